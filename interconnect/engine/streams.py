"""Random streams, and the `@source` outputs that are drawn from them a page at a time.

A page is a fixed range of steps. Its rows depend on the seed, the run, the signal's name and the
page alone, so they are the same however the work is split, and a checkpoint need not store them.
Changing the pages or the hash would change every seeded result that users have.
"""

import hashlib
import secrets
import threading
from typing import Any, NamedTuple

import numpy as np

from blocks.arguments import as_integer
from interconnect.graph.schedule import Call

_SHORTEST, _LONGEST = 256, 4096
_thread = threading.local()


def as_seed(seed: int | None) -> int:
    """Check a seed, or make a fresh one for None."""
    return secrets.randbits(53) if seed is None else as_integer("seed", seed, least=0)


def generator(*key: int | str) -> np.random.Generator:
    """This thread's generator, set to the start of the stream that `key` names."""
    if not hasattr(_thread, "rng"):  # setting a state is ten times quicker than a new generator
        _thread.rng = np.random.Generator(np.random.PCG64(0))
    digest = hashlib.blake2b(repr(key).encode(), digest_size=32).digest()
    _thread.rng.bit_generator.state = {
        "bit_generator": "PCG64",
        "state": {"state": int.from_bytes(digest[:16]), "inc": int.from_bytes(digest[16:]) | 1},
        "has_uint32": 0,
        "uinteger": 0,
    }
    return _thread.rng


def page_of(t: int) -> range:
    """The steps that are drawn together with step t. Pages double in length, up to a limit."""
    length = min(max(1 << (t - 1).bit_length() >> 1, _SHORTEST), _LONGEST)
    start = (t - 1) // length * length + 1
    return range(start, start + length)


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
