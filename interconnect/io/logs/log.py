"""A recorded log: states and inputs, and which of its rows follow each other."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from blocks.arguments import Matrix, Vector, as_choice
from interconnect.io.arrays import read_arrays
from interconnect.io.file_kinds import kind_of
from interconnect.io.logs.clock import Clock, choose_clock
from interconnect.io.logs.columns import Columns
from interconnect.io.logs.delimited import read_delimited
from interconnect.io.logs.names import Choice, as_names
from interconnect.io.logs.variables import read_variables, variables_of
from interconnect.io.logs.workbook import read_workbook
from interconnect.saving.files import naming

_LISTED = 5
_SIGNAL = re.compile(r".+\.\w+(\[[\d,]+\])?")  # as a trace names its columns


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
        The name of the time column, its values and its median step, or None. Dates and times of
        day become seconds since the first.
    lines
        The line of the file, the row of the sheet or the sample that each row came from, from 1.
    notes
        What was dropped or assumed, in sentences.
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

    def transitions(self) -> tuple[Matrix, Matrix, Matrix]:
        """`x`, `u` and `x_next`, with one row for each usable transition."""
        return self.x[:-1][self.usable], self.u[:-1][self.usable], self.x[1:][self.usable]

    def where(self, row: int) -> str:
        """Where the source has this row, such as "line 17"."""
        return f"{self._line_word} {self.lines[row]}"

    def __repr__(self) -> str:
        return (
            f"Log of {len(self.x):,} rows and {self.usable.sum():,} usable transitions; "
            f"states {list(self.states)}, inputs {list(self.inputs)}"
        )


def read_log(
    source: Any,
    states: str | Sequence[str],
    inputs: str | Sequence[str],
    *,
    time: str | bool = True,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Log:
    """Read the states and inputs of a recorded log.

    Parameters
    ----------
    source
        The path of a CSV, TSV, space-separated, .xlsx, .npz or .mat file. Or a data frame, a
        trace, or a dictionary of arrays.
    states, inputs
        The names of the columns or arrays. Letter case, spaces and a unit in brackets may differ.
    time
        The name of the column whose gaps show lost samples. True looks for one by its name or its
        dates, and False takes all rows as consecutive.
    sheet
        The sheet of a workbook, if several have the columns.
    decimal
        "." or ",", for a file that does not show which is its decimal mark.

    Raises
    ------
    ValueError
        With the name of the file, the line and the cause.
    """
    if not isinstance(time, str | bool):
        raise ValueError(f"time must be the name of a column, True or False, but is {time!r:.60}")
    choice = Choice(as_names("states", states), as_names("inputs", inputs), time)
    if decimal is not None:
        as_choice("decimal", decimal, (".", ","))
    if not isinstance(source, str | os.PathLike):
        return _log(read_variables(variables_of(source), choice, decimal), choice)
    with naming(source):
        kind = kind_of(path := Path(source))
        if kind == "xlsx":
            return _log(read_workbook(path, choice, decimal, sheet), choice)
        if sheet is not None:
            raise ValueError("it is not a workbook, so it has no sheet to choose")
        if kind == "text":
            return _log(read_delimited(path, choice, decimal), choice)
        variables = read_arrays(path, kind)
        return _log(
            read_variables(variables, choice, decimal), choice, "algoloop.format" in variables
        )


def _log(columns: Columns, choice: Choice, from_trace: bool = False) -> Log:
    values, lines, word, notes = columns.values, columns.lines, columns.line_word, [*columns.notes]
    names, count = columns.states + columns.inputs, len(columns.states)
    values[np.isinf(values)] = np.nan
    for name, column in zip(names, values.T, strict=True):
        if np.isnan(column).all():
            formulas = ". If it has formulas, open and save it in a spreadsheet" * (word == "row")
            raise ValueError(f"the column {name!r} holds no numbers{formulas}")

    t = None
    if clock := choose_clock(columns, choice, notes):
        if from_trace or all(map(_SIGNAL.fullmatch, names)):
            _require_every_step(clock)
        t, kept = clock.t, ~columns.empty  # the time tells whether an empty row was a sample
        if not kept.all():
            values, lines = values[kept], lines[kept]
        if clock.step < 0:
            values, lines, t = values[::-1], lines[::-1], t[::-1]
            notes.append(f"{clock.name} runs backwards, so the rows are read from the last.")

    missing = np.isnan(values)
    missing[-1, count:] = False  # the last input acts on nothing that was recorded
    usable: np.ndarray = np.logical_not(missing[:-1].any(axis=1) | missing[1:, :count].any(axis=1))
    if not usable.all():
        rows = np.flatnonzero(missing.any(axis=1))
        places = [f"{word} {lines[i]} ({names[missing[i].argmax()]})" for i in rows[:_LISTED]]
        notes.append(_dropped((~usable).sum(), "empty or missing values", places, len(rows)))
    if clock and t is not None:
        gaps = np.flatnonzero(usable & ~Clock(clock.name, t, abs(clock.step)).regular())
        usable[gaps] = False
        if len(gaps):
            places = [f"{word} {lines[i + 1]} ({_step(t[i + 1] - t[i])})" for i in gaps[:_LISTED]]
            cause = f"gaps in {clock.name}, whose usual step is {abs(clock.step):.4g}"
            notes.append(_dropped(len(gaps), cause, places, len(gaps)))
    if not usable.any():
        raise ValueError(
            "no two whole rows follow each other, so there is no transition to learn from. "
            + " ".join(notes or ["Record longer"])
        )
    x, u = values[:, :count], values[:, count:]
    time, step = (clock.name, abs(clock.step)) if clock else (None, None)
    return Log(columns.states, columns.inputs, x, u, usable, time, t, step, lines, (*notes,), word)


def _require_every_step(clock: Clock) -> None:
    """Refuse the times t = 1, 1 + k, ... of a thinned trace."""
    name, t, step = clock
    if name == "t" and t[0] == 1 and step > 1 and step.is_integer() and t[1] == 1 + step:
        raise ValueError(
            f"the trace was recorded with every={step:.0f}, so it lacks the inputs that acted "
            "between its rows. Simulate again with every=1, and save memory with record=[...]. "
            "Only if each input was held from row to row, give --no-time (time=False in Python)"
        )


def _step(step: float) -> str:
    return "no time" if np.isnan(step) else f"a step of {step:.4g}"


def _dropped(count: int, cause: str, places: list[str], total: int) -> str:
    more = f" and {total - len(places):,} more" if total > len(places) else ""
    noun = "transition" if count == 1 else "transitions"
    return f"Dropped {count:,} {noun} for {cause}: {', '.join(places)}{more}."
