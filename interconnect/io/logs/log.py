"""A recorded log: states and inputs, and which of its rows follow each other."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from blocks.arguments import Matrix, Vector

_SAME_STEP = 0.02  # the most by which the sample times of experiments may differ


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """The chosen columns of a record. Row k holds a state and the input that then acted on it.

    Attributes
    ----------
    states, inputs
        The names of the columns, as the source spells them.
    x, u
        One row a sample, with NaN where a value is missing.
    usable
        For each row but the last, whether it and the next make a whole transition.
    time, t, sample_time
        The name of the time column, its values and its usual step, or None. Dates and times of
        day become seconds since the first.
    lines
        The line of the file, the row of the sheet or the sample that each row came from, from 1.
    notes
        What was dropped or assumed, in sentences.
    starts
        The first row of each experiment.
    reading
        The arguments of `read_log` that were given, with the paths as "files".
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    x: Matrix
    u: Matrix
    usable: np.ndarray
    time: str | None
    t: Vector | None
    sample_time: float | None
    lines: np.ndarray
    notes: tuple[str, ...]
    _line_word: str
    starts: tuple[int, ...] = (0,)
    reading: dict[str, Any] = field(default_factory=dict)
    _sources: tuple[tuple[int, str], ...] = ()

    def transitions(self) -> tuple[Matrix, Matrix, Matrix]:
        """`x`, `u` and `x_next`, with one row for each usable transition."""
        return self.x[:-1][self.usable], self.u[:-1][self.usable], self.x[1:][self.usable]

    def where(self, row: int) -> str:
        """Where the source has this row, such as "line 17"."""
        sources = [f" of {label}" for start, label in self._sources if start <= row % len(self.x)]
        return f"{self._line_word} {self.lines[row]}{''.join(sources[-1:])}"

    def __repr__(self) -> str:
        return (
            f"Log of {len(self.x):,} rows and {self.usable.sum():,} usable transitions; "
            f"states {list(self.states)}, inputs {list(self.inputs)}"
        )


def joined(logs: Sequence[Log], labels: Sequence[str]) -> Log:
    """One log of several experiments, with no transition from one to the next."""
    first = logs[0]
    timed = [(log, label) for log, label in zip(logs, labels, strict=True) if log.sample_time]
    for log, label in zip(logs, labels, strict=True):
        if (len(log.states), len(log.inputs)) != (len(first.states), len(first.inputs)):
            raise ValueError(
                f"{label} gives the columns {[*log.states, *log.inputs]}, but {labels[0]} gives "
                f"{[*first.states, *first.inputs]}. Experiments must have the same signals"
            )
    steps = [log.sample_time or 0.0 for log, _ in timed]
    for (log, label), step in zip(timed, steps, strict=True):
        if abs(step / steps[0] - 1) > _SAME_STEP:
            raise ValueError(
                f"{log.time} advances by {step:.4g} a step in {label}, but {timed[0][0].time} by "
                f"{steps[0]:.4g} in {timed[0][1]}. One model has one sample time, so fit them "
                "apart. If only the units differ, give --no-time (time=False in Python)"
            )
    notes = [
        f"{label}: {note}" for log, label in zip(logs, labels, strict=True) for note in log.notes
    ]
    notes += [
        f"{label} has the columns {[*log.states, *log.inputs]}, which are taken to be "
        f"{[*first.states, *first.inputs]}, in the same units."
        for log, label in zip(logs, labels, strict=True)
        if log.states + log.inputs != first.states + first.inputs
    ]
    starts = np.cumsum([0, *(len(log.x) for log in logs[:-1])])
    times = [np.full(len(log.x), np.nan) if log.t is None else log.t for log in logs]
    return Log(
        first.states,
        first.inputs,
        np.vstack([log.x for log in logs]),
        np.vstack([log.u for log in logs]),
        np.concatenate([np.r_[log.usable, False] for log in logs])[:-1],
        timed[0][0].time if timed else None,
        np.concatenate(times) if timed else None,
        steps[0] if timed else None,
        np.concatenate([log.lines for log in logs]),
        tuple(notes),
        first._line_word,
        tuple(
            int(start + row) for start, log in zip(starts, logs, strict=True) for row in log.starts
        ),
        _sources=tuple(zip(starts.tolist(), labels, strict=True)),
    )
