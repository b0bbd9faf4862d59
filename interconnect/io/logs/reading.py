"""From a file or from arrays to a `Log`."""

import os
import re
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from blocks.arguments import as_choice
from interconnect.io.arrays import read_arrays
from interconnect.io.file_kinds import kind_of
from interconnect.io.logs.clock import Clock, choose_clock
from interconnect.io.logs.columns import Columns
from interconnect.io.logs.delimited import read_delimited
from interconnect.io.logs.log import Log, joined
from interconnect.io.logs.names import Choice, as_names
from interconnect.io.logs.variables import read_variables, variables_of
from interconnect.io.logs.workbook import read_workbook
from interconnect.saving.files import naming

_LISTED = 5
_SIGNAL = re.compile(r".+\.\w+(\[[\d,]+\])?")  # as a trace names its columns


def read_log(
    source: Any,
    states: str | Sequence[str],
    inputs: str | Sequence[str],
    *,
    time: str | bool = True,
    run: str | bool = True,
    sheet: str | None = None,
    decimal: str | None = None,
    shift_inputs: bool = False,
) -> Log:
    """Read the states and inputs of a recorded log.

    Parameters
    ----------
    source
        The path of a CSV, TSV, space-separated, .xlsx, .npz or .mat file. Or a data frame, a
        trace, or a dictionary of arrays. Or a list of those, one for each experiment.
    states, inputs
        The names of the columns or arrays. Letter case, spaces and a unit in brackets may differ.
    time
        The name of the column whose gaps show lost samples. True looks for one by its name or its
        dates, and False takes all rows as consecutive.
    run
        The name of the column that tells experiments apart. True looks for one by its name, and
        False takes all rows as one experiment.
    sheet
        The sheet of a workbook, if several have the columns.
    decimal
        "." or ",", for a file that does not show which is its decimal mark.
    shift_inputs
        Whether each row holds the input that led to it, and not the one that acted next.

    Raises
    ------
    ValueError
        With the name of the file, the line and the cause.
    """
    for name, value in (("time", time), ("run", run)):
        if not isinstance(value, str | bool):
            raise ValueError(
                f"{name} must be the name of a column, True or False, but is {value!r:.60}"
            )
    choice = Choice(as_names("states", states), as_names("inputs", inputs), time, run)
    if decimal is not None:
        as_choice("decimal", decimal, (".", ","))
    sources = [*source] if isinstance(source, list | tuple) and source else [source]
    paths = [os.fspath(one) if isinstance(one, str | os.PathLike) else None for one in sources]
    labels = [path or f"experiment {number}" for number, path in enumerate(paths, 1)]
    logs = []
    for one, path, label in zip(sources, paths, labels, strict=True):
        with (
            naming(label if path is None else path)
            if path is not None or len(sources) > 1
            else nullcontext()
        ):
            logs.append(_log(*_columns(one, choice, decimal, sheet), choice, bool(shift_inputs)))
    options = {"time": time, "run": run, "sheet": sheet, "decimal": decimal}
    reading: dict[str, Any] = {
        "files": paths if all(paths) else [],
        "states": choice.states,
        "inputs": choice.inputs,
    }
    reading |= {name: value for name, value in options.items() if value not in (True, None)}
    reading |= {"shift_inputs": True} if shift_inputs else {}
    return replace(joined(logs, labels) if len(logs) > 1 else logs[0], reading=reading)


def _columns(
    source: Any, choice: Choice, decimal: str | None, sheet: str | None
) -> tuple[Columns, bool]:
    """The chosen columns, and whether they are those of a saved trace."""
    if not isinstance(source, str | os.PathLike):
        return read_variables(variables_of(source), choice, decimal), False
    kind = kind_of(path := Path(source))
    if kind == "xlsx":
        return read_workbook(path, choice, decimal, sheet), False
    if sheet is not None:
        raise ValueError("it is not a workbook, so it has no sheet to choose")
    if kind == "text":
        return read_delimited(path, choice, decimal), False
    variables = read_arrays(path, kind)
    return read_variables(variables, choice, decimal), "algoloop.format" in variables


def _log(columns: Columns, from_trace: bool, choice: Choice, shift_inputs: bool) -> Log:
    values, lines, word, notes = columns.values, columns.lines, columns.line_word, [*columns.notes]
    names, count = columns.states + columns.inputs, len(columns.states)
    values[np.isinf(values)] = np.nan
    for name, column in zip(names, values.T, strict=True):
        if np.isnan(column).all():
            formulas = ". If it has formulas, open and save it in a spreadsheet" * (word == "row")
            raise ValueError(f"the column {name!r} holds no numbers{formulas}")

    t, runs = None, _run_numbers(columns, choice)
    if clock := choose_clock(columns, choice, notes):
        if from_trace or all(map(_SIGNAL.fullmatch, names)):
            _require_every_step(clock)
        t, kept = clock.t, ~columns.empty  # the time tells whether an empty row was a sample
        if not kept.all():
            values, lines, runs = values[kept], lines[kept], runs[kept]
        if clock.step < 0:
            values, lines, runs, t = values[::-1], lines[::-1], runs[::-1], t[::-1]
            notes.append(f"{clock.name} runs backwards, so the rows are read from the last.")
    within = np.diff(runs) == 0
    if shift_inputs:
        values[:-1, count:] = values[1:, count:].copy()
        values[np.r_[~within, True], count:] = np.nan

    missing = np.isnan(values)
    missing[np.r_[~within, True], count:] = False  # a last input acts on nothing that was recorded
    usable: np.ndarray = within & ~(missing[:-1].any(axis=1) | missing[1:, :count].any(axis=1))
    if lost := int((within & ~usable).sum()):
        rows = np.flatnonzero(missing.any(axis=1))
        places = [f"{word} {lines[i]} ({names[missing[i].argmax()]})" for i in rows[:_LISTED]]
        notes.append(_dropped(lost, "empty or missing values", places, len(rows)))
    if clock and t is not None:
        gaps = np.flatnonzero(usable & ~clock._replace(t=t, step=abs(clock.step)).regular())
        usable[gaps] = False
        if len(gaps):
            places = [f"{word} {lines[i + 1]} ({_step(t[i + 1] - t[i])})" for i in gaps[:_LISTED]]
            cause = f"gaps in {clock.name}, whose usual step is {abs(clock.step):.4g}"
            notes.append(_dropped(len(gaps), cause, places, len(gaps)))
    starts = (0, *(np.flatnonzero(~within) + 1).tolist())
    if columns.runs and len(starts) > 1 and choice.run is True:
        notes.append(
            f"The column {columns.runs.name} tells {len(starts):,} experiments apart, so no step "
            "from one to the next is fitted. If it does not, give --no-run (run=False in Python)."
        )
    if not usable.any():
        raise ValueError(
            "no two whole rows follow each other, so there is no transition to learn from. "
            + " ".join(notes or ["Record longer"])
        )
    x, u = values[:, :count], values[:, count:]
    time, step = (clock.name, abs(clock.step)) if clock else (None, None)
    return Log(
        columns.states, columns.inputs, x, u, usable, time, t, step, lines, (*notes,), word, starts
    )


def _run_numbers(columns: Columns, choice: Choice) -> np.ndarray:
    """A number for each row's experiment. Labels that change from row to row are something else."""
    rows = len(columns.values)
    if columns.runs and 2 * (columns.runs.numbers[-1] + 1) <= rows:
        return columns.runs.numbers
    if columns.runs and choice.run is not True:
        raise ValueError(
            f"the column {columns.runs.name!r} changes in most rows, so it does not tell "
            "experiments apart. Sort the rows by experiment, or name another column"
        )
    return np.zeros(rows, np.int8)


def _require_every_step(clock: Clock) -> None:
    """Refuse the times t = 1, 1 + k, ... of a thinned trace."""
    name, t, step, _ = clock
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
