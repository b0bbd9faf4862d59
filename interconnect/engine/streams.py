"""Random streams, and the `@source` outputs that are drawn from them a page at a time.

A page is a fixed range of steps. Its rows depend on the seed, the run, the signal's name and the
page alone, so they are the same however the work is split, and a checkpoint need not store them.
Changing the pages or the hash would change every seeded result that users have.
"""

import hashlib
import secrets
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from blocks.arguments import as_integer
from interconnect.graph.schedule import Call

_SHORTEST, _LONGEST = 256, 4096

# NumPy drops the interpreter's lock around each small draw. Two threads that draw at once would
# spend their time handing it back and forth, so they take turns at one generator.
_shared, _drawing = np.random.Generator(np.random.PCG64(0)), threading.Lock()


def as_seed(seed: int | None) -> int:
    """Check a seed, or make a fresh one for None."""
    return secrets.randbits(53) if seed is None else as_integer("seed", seed, least=0)


def generator(*key: int | str) -> np.random.Generator:
    """A new generator at the start of the stream that `key` names. Its spawns follow from it."""
    state = _start_of(key)
    bits = np.random.PCG64(np.random.SeedSequence(state["state"]["inc"]))
    bits.state = state
    return np.random.Generator(bits)


def _start_of(key: tuple[int | str, ...]) -> Any:
    digest = hashlib.blake2b(repr(key).encode(), digest_size=32).digest()
    return {
        "bit_generator": "PCG64",
        "state": {"state": int.from_bytes(digest[:16]), "inc": int.from_bytes(digest[16:]) | 1},
        "has_uint32": 0,
        "uinteger": 0,
    }


class _Generators:
    """The streams of many runs as one generator, whose arrays have a leading axis of runs."""

    def __init__(self, keys: Iterable[tuple[int | str, ...]]) -> None:
        self._keys = list(keys)

    def uniform(self, low: float, high: float, size: tuple[int, ...]) -> np.ndarray:
        numbers = self._filled(_shared.random, size)
        numbers *= high - low
        numbers += low
        return numbers

    def standard_normal(self, size: tuple[int, ...]) -> np.ndarray:
        return self._filled(_shared.standard_normal, size)

    def _filled(self, draw: Callable[..., Any], size: tuple[int, ...]) -> np.ndarray:
        numbers, bits = np.empty((len(self._keys), *size)), _shared.bit_generator
        with _drawing:
            for key, rows in zip(self._keys, numbers, strict=True):
                bits.state = _start_of(key)
                draw(out=rows)
        return numbers


def page_of(t: int) -> range:
    """The steps that are drawn together with step t. Pages double in length, up to a limit."""
    length = min(max(1 << (t - 1).bit_length() >> 1, _SHORTEST), _LONGEST)
    start = (t - 1) // length * length + 1
    return range(start, start + length)


def by_page(times: range) -> Iterator[range]:
    """Some steps, cut where the pages end."""
    while times:
        yield (part := range(times.start, min(page_of(times.start).stop, times.stop)))
        times = times[len(part) :]


class Page(NamedTuple):
    """The rows of a page, and the error that cut them short, if one did."""

    times: range
    run: int
    rows: np.ndarray
    error: Exception | None


class Stream:
    """The values of one `@source` output, in any run of one seed."""

    def __init__(self, call: Call, seed: int) -> None:
        self._call, self._seed = call, seed
        self.random = "rng" in call.reads
        self._last: Page | None = None

    def row(self, run: int, t: int) -> Any:
        """The value at step t."""
        page = self.page(run, t)
        if page.error is not None and t - page.times.start >= len(page.rows):
            raise page.error
        return page.rows[t - page.times.start]

    def page(self, run: int, t: int) -> Page:
        """The page that holds step t."""
        run, page = run if self.random else 0, self._last
        if page is None or t not in page.times or page.run != run:
            page = self._last = self._longest_page(run, page_of(t))
        return page

    def for_many_runs(self, runs: range, times: range) -> np.ndarray | None:
        """The rows (runs, times, ...), if the source can give all runs in one call."""
        call, pages = self._call, []
        method = getattr(call.block, call.method)
        if not hasattr(method, "_many_runs"):
            return None
        for part in by_page(times):
            start = page_of(part.start).start
            rng = _Generators((self._seed, run, call.writes, start) for run in runs)
            try:
                rows = method(t=np.arange(start, part.stop, dtype=float), rng=rng)
            except Exception:  # `page` finds the step that fails
                return None
            pages.append(rows[:, part.start - start :])
        return np.concatenate(pages, axis=1) if len(pages) > 1 else pages[0]

    def _longest_page(self, run: int, times: range) -> Page:
        """Bisect for the first step that fails: it may well lie beyond the end of the run."""
        rows, error = np.empty(0), None
        good, count, bad = 0, len(times), len(times) + 1
        while count > good:
            try:
                rows, good = self._draw(run, times[:count]), count
            except Exception as failure:
                error, bad = failure, count
            count = (good + bad) // 2
        return Page(times, run, rows, error)

    def _draw(self, run: int, times: range) -> np.ndarray:
        call = self._call
        given: dict[str, Any] = {"t": np.arange(times.start, times.stop, dtype=float)}
        if self.random:
            given["rng"] = generator(self._seed, run, call.writes, times.start)
        rows = np.asarray(getattr(call.block, call.method)(**given))
        if rows.shape[:1] != (len(times),):
            raise ValueError(
                f"the @source {call.writes} must return one row for each of the len(t) times, "
                f"but returned shape {rows.shape} for {len(times)}"
            )
        return rows
