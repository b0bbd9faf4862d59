"""Which column of a log is its time, by its name or by what it holds."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from blocks.arguments import Vector
from interconnect.io.logs.columns import Columns
from interconnect.io.logs.names import Choice, Names, Places, without_unit
from interconnect.io.logs.stamps import rounded_step
from interconnect.io.logs.times import Times, from_day_numbers
from interconnect.io.text import folded

PEEKED_ROWS = 30
_PEEKED_COLUMNS = 200
_JITTER = 0.5  # a step further than this from the usual one, relative to it, is a gap
_STEADY = 0.8  # the share of regular steps that marks numbers of any name as a likely time
_UNIT = "(/?(in)?([mnuμ]?s|secs?|seconds?|millis|min|minutes?|h|hours?|utc))?"
_NAMES = [  # from the surest sign of a time column to the weakest
    re.compile(pattern)
    for pattern in (
        "(elapsed|sim|rel|unix|epoch)?"
        f"(time|zeit|temps|tiempo|tempo|tijd|время|时间|時間|시간){_UNIT}",
        f"(.*timestamp|date/?time|zeitstempel|uhrzeit|elapsed|tout|t){_UNIT}|secs?|seconds|millis",
        f"(stamp|epoch|xvalue|(created|recorded|logged)at){_UNIT}",
        "date|datum|fecha",
        "k|step|sample",
        r"index|unnamed:0",
    )
]
_SURE, _DATE, _COUNTER, _INDEX, _OTHER = 1, 3, 4, 5, 6


class Clock(NamedTuple):
    """The times of the rows that are not empty, and their usual step, or NaN if there is none.

    `tick` is what the times were rounded to, if that shows in their steps.
    """

    name: str
    t: Vector
    step: float
    tick: float = 0.0

    def regular(self) -> np.ndarray:
        """For each step, whether it is the usual one."""
        return np.abs(np.diff(self.t) - self.step) < max(_JITTER * abs(self.step), self.tick)

    def is_regular(self, share: float) -> bool:
        """Whether at least this share of the steps is."""
        return bool(self.regular().sum() >= share * (len(self.t) - 1) > 0)


def with_times(places: Places, names: Names, peek: Callable[[int], Times | None]) -> Places:
    """Add the columns that may be the time, best first. `peek` reads the first rows of one."""
    used = {*places.states, *places.inputs, *places.runs}
    ranks = {i: _rank(name) for i, name in enumerate(names.shown) if i not in used}
    found = sorted(
        names.beside(places.states, (i for i in ranks if ranks[i] < _OTHER)), key=ranks.__getitem__
    )[:4]
    if not any(names_a_time(names.shown[i]) for i in found):
        others = [i for i in ranks if ranks[i] >= _INDEX][:_PEEKED_COLUMNS]
        starts = {i: start for i in others if (start := peek(i))}
        dates = [
            i for i, s in starts.items() if s.from_clock and np.isfinite(s.values).mean() > 0.5
        ]
        steady = [i for i, start in starts.items() if _clock(start).is_regular(_STEADY)]
        named = [i for i in found if ranks[i] <= _DATE]
        found = [*dict.fromkeys([*named, *dates[:3], *found, *steady[:3]])]
    return places._replace(times=found)


def choose_clock(columns: Columns, choice: Choice, notes: list[str]) -> Clock | None:
    """The first possible time column that mostly advances by one step.

    Unless one tells more than the number of the row, those that are passed over get a note.
    """
    index, faults, hints = None, [], []
    for times in columns.times:
        if (rank := _rank(times.name)) == _DATE:
            times = from_day_numbers(times)
        clock = _clock(times, ~columns.empty)
        trusted = choice.time is not True or times.from_clock or rank < _INDEX
        if trusted and rank != _COUNTER:
            clock = _unrounded(clock)
        if trusted and clock.is_regular(0.5):
            if abs(clock.step) < 1.5 * clock.tick:
                notes.append(
                    f"The stamps of {clock.name} are taken as rounded to {clock.tick:.4g}, with a "
                    f"true step of {abs(clock.step):.4g}. If instead samples were lost or repeated "
                    "at even intervals, the model is wrong."
                )
            return clock
        if rank == _INDEX and clock.step > 0 and clock.is_regular(0.5):
            index = index or clock
        elif not trusted and clock.is_regular(_STEADY):
            hints.append(clock)
        elif len(clock.t) > 1 and (choice.time is not True or _promises_time(times, clock)):
            faults.append(f"{times.name} {_fault(clock.step)}")
    if faults and choice.time is not True:
        raise ValueError(
            f"the time column {faults[0]}. A discrete-time model needs evenly spaced samples: "
            "resample the log, or take its rows as they are with --no-time (time=False in Python)"
        )
    if faults:
        notes.append(
            f"The column {faults[0]}, so it is not used as the time. The rows are taken as "
            "evenly spaced; if they are not, the model is wrong."
        )
    notes += [note for hint in hints if (note := _hint(hint, index, columns))][:1]
    return index


def names_a_time(name: str) -> bool:
    """Whether a column of this name is surely a time."""
    return _rank(name) <= _SURE and not _is_vague(name)


def _unrounded(clock: Clock) -> Clock:
    if np.isnan(clock.step):
        return clock
    sign = np.sign(clock.step) or 1.0
    found = rounded_step(sign * clock.t, abs(clock.step))
    return clock._replace(step=float(sign * found.step), tick=found.tick) if found else clock


def _rank(name: str) -> int:
    bare = without_unit(folded(name)).lstrip("#%").rpartition(".")[2]
    return next((i for i, pattern in enumerate(_NAMES) if pattern.fullmatch(bare)), _OTHER)


def _is_vague(name: str) -> bool:
    """Whether a name of the time as often means something else, as T does a temperature."""
    return bool(re.fullmatch(r"T_?(s|h|min)?|(?i:k|step|sample|epoch)", without_unit(name)))


def _promises_time(times: Times, clock: Clock) -> bool:
    """Whether a user would expect that this column is used. One date for all rows is a label."""
    rank, readable = _rank(times.name), not np.isnan(clock.step)
    if rank >= _DATE and readable and np.nanmin(clock.t) == np.nanmax(clock.t):
        return False
    if times.from_clock and readable:
        return True
    return readable if rank == _INDEX else rank < _INDEX and not _is_vague(times.name)


def _clock(times: Times, kept: np.ndarray | slice = slice(None)) -> Clock:
    t = np.where(np.isfinite(times.values), times.values, np.nan)[kept]
    steps = np.diff(t)
    steps = steps[~np.isnan(steps)]
    if not len(steps):
        return Clock(times.name, t, np.nan)
    step = float(np.sign(np.median(steps)) * np.quantile(np.abs(steps), 0.5, method="lower"))
    return Clock(times.name, t - np.nanmin(t) if times.from_clock else t, step)


def _fault(step: float) -> str:
    if np.isnan(step):
        return "holds no times that can be read"
    return "has no regular step" if step else "mostly repeats its value from row to row"


def _hint(clock: Clock, index: Clock | None, columns: Columns) -> str | None:
    """A note on numbers that advance like a time, if the fit would change were they one."""
    gaps = np.flatnonzero(~clock.regular() & (index.regular() if index else True))
    if clock.step < 0:
        sign = "runs backwards"
    elif len(gaps):
        sign = f"has a gap at {columns.line_word} {columns.lines[~columns.empty][gaps[0] + 1]}"
    else:
        return None
    return (
        f"The column {clock.name} moves in even steps like a time, and {sign}. The rows are taken "
        "as they stand. If it is the time, name it with --time (time= in Python)."
    )
