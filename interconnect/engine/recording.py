"""What to keep of a run, and the memory for it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, Self

import numpy as np

from blocks.arguments import as_integer
from interconnect.engine.free_memory import free_memory
from interconnect.engine.values import Layout
from interconnect.graph.errors import WiringError, suggest
from interconnect.graph.schedule import Schedule

Arrays = dict[str, np.ndarray]
_MOST_STEPS = 10**15


@dataclass(frozen=True)
class Recording:
    """Which signals of a run of `steps` steps to keep, by the user's names, and at which times."""

    signals: Mapping[str, str]
    times: range
    steps: int

    @classmethod
    def of(
        cls,
        schedule: Schedule,
        steps: int,
        record: str | Iterable[str] | None,
        every: int,
        last: bool,
    ) -> Self:
        """Check what the user asked for."""
        steps, every = as_integer("steps", steps, least=1), as_integer("every", every, least=1)
        if steps > _MOST_STEPS:
            raise ValueError(f"steps must be at most {_MOST_STEPS:.0e}; ask for a shorter run")
        if last and every != 1:
            raise ValueError("every and last both choose the steps to keep; give one of them")
        asked = [record] if isinstance(record, str) else record
        names = [
            name
            for pattern in (schedule.signals if asked is None else asked)
            for name in _matching(schedule, pattern)
        ]
        times = range(steps if last else 1, steps + 1, min(every, steps))
        return cls({name: schedule.signal(name) for name in names}, times, steps)

    def layouts(self, of_signals: Mapping[str, Layout]) -> dict[str, Layout]:
        """The layout of each array of one run."""
        return {
            name: Layout((len(self.times), *of_signals[signal].shape), of_signals[signal].dtype)
            for name, signal in self.signals.items()
        }

    def record(self, values: Mapping[str, Any], arrays: Arrays, run: int) -> None:
        """Keep the step that gave `values`, if it is wanted, in row `run` of the arrays."""
        if (t := values["t"] - 1) in self.times:
            row = run, self.times.index(t)
            for name, signal in self.signals.items():
                arrays[name][row] = values[signal]

    def rows_before(self, t: int) -> int:
        """How many of the times lie before t."""
        return len(range(self.times.start, min(t, self.times.stop), self.times.step))

    def t(self) -> np.ndarray:
        """The times as an array."""
        return np.arange(self.times.start, self.times.stop, self.times.step)


def size_of(layouts: Mapping[str, Layout]) -> int:
    """The bytes that one run takes."""
    return sum(math.prod(shape) * dtype.itemsize for shape, dtype in layouts.values())


def allocate(layouts: Mapping[str, Layout], runs: int) -> Arrays:
    """Arrays with one row a run."""
    return {name: np.zeros((runs, *shape), dtype) for name, (shape, dtype) in layouts.items()}


def require_memory(layouts: Mapping[str, Layout], runs: int) -> None:
    """Refuse a recording that cannot fit."""
    needed = runs * size_of(layouts)
    if needed > 2**26 and needed > (free := free_memory()):
        largest = max(layouts, key=lambda name: size_of({name: layouts[name]}))
        measure = ", or a function of each run with measure=" if runs > 1 else ""
        raise MemoryError(
            f"The recording needs {needed / 1e9:,.1f} GB, but {free / 1e9:,.1f} GB are free. "
            f"Keep fewer signals with record=[...] (the largest is {largest}), every k-th step "
            f"with every=k, the last step with last=True{measure}"
        )


def blank(array: np.ndarray, rows: Any = ...) -> None:
    """Mark rows for which there is no result."""
    array[rows] = False if array.dtype == bool else np.nan


def _matching(schedule: Schedule, name: str) -> list[str]:
    """The names that a pattern such as "plant.*" stands for. Any other name stands for itself."""
    if name in schedule.signals or not isinstance(name, str) or set(name).isdisjoint("*?["):
        return [name]
    if found := [signal for signal in schedule.signals if fnmatchcase(signal, name)]:
        return found
    raise WiringError(f"No signal matches {name!r}. {suggest(name, schedule.signals)}")
