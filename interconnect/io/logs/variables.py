"""Logs in named arrays: those of an .npz or MATLAB file, a dictionary, a trace or a data frame."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from blocks.arguments import Matrix
from interconnect.io.arrays import dense, hint_at_objects
from interconnect.io.logs.cells import BadCell, Notation
from interconnect.io.logs.clock import PEEKED_ROWS, with_times
from interconnect.io.logs.columns import Columns, RunReader, Runs
from interconnect.io.logs.names import Choice, Names
from interconnect.io.logs.times import TimeReader, Times
from interconnect.saving.files import MOST_ROWS, MOST_STATES, require_count, require_size

_ONE_COLUMN = re.compile(r"(.+)\[(\d+)\]")


def variables_of(source: Any) -> dict[str, Any]:
    """The named arrays of an object in memory."""
    if isinstance(source, np.ndarray) and source.dtype.names:
        return {name: source[name] for name in source.dtype.names}
    if not hasattr(source, "items"):
        raise ValueError(
            "A log is a path, a data frame, a trace, or a dictionary such as "
            f'{{"x": x, "u": u}}, but this is {type(source).__name__}'
        )
    variables: dict[str, Any] = {}
    for name, value in source.items():
        if variables.setdefault(str(name), value) is not value:
            raise ValueError(f"Two columns are named {name!r}; rename one")
    if isinstance(source, Mapping) and hasattr(source, "t"):  # a trace
        variables.setdefault("t", source.t)
    elif hasattr(source, "index"):  # a data frame, whose index shows the rows taken out of it
        levels = source.index.nlevels
        index = source.index.get_level_values(levels - 1)
        variables.setdefault(str(index.name or "index"), index)
        variables.setdefault("index", index)
        for level in range(levels - 1):  # as pandas.concat labels the frames that it joins
            outer = source.index.get_level_values(level)
            variables.setdefault(str(outer.name or "run"), outer)
    return variables


def read_variables(variables: dict[str, Any], choice: Choice, decimal: str | None) -> Columns:
    """Read the chosen arrays. A matrix gives a column for each of its signals."""
    variables = variables | _single_columns(variables, choice)
    names, arrays = Names(variables), [*variables.values()]
    try:
        places = names.locate(choice)
    except ValueError as error:
        raise ValueError(f"{error}{hint_at_objects(variables)}") from None
    states, inputs = (
        {names.shown[i]: _numbers(names.shown[i], arrays[i], decimal) for i in group}
        for group in (places.states, places.inputs)
    )
    rows = len(next(iter(states.values())))
    for name, array in (states | inputs).items():
        if len(array) != rows and not (name in inputs and len(array) == rows - 1):
            raise ValueError(
                f"{next(iter(states))} has {rows:,} samples, but {name} has {len(array):,}. All "
                "must have as many, except that an input may lack the last"
            )
    labels = [_labels(what, group) for what, group in (("states", states), ("inputs", inputs))]
    require_size("the chosen columns take", 8 * rows * sum(map(len, labels)))
    values = np.hstack([_padded(array, rows) for array in (*states.values(), *inputs.values())])
    if choice.time is True:
        places = with_times(places, names, lambda place: _peek(arrays[place], rows, decimal))
    times = []
    for place in places.times:
        try:
            times.append(_times(names.shown[place], arrays[place], rows, decimal))
        except ValueError:
            if isinstance(choice.time, str):
                raise
    lines = np.arange(1, rows + 1, dtype=np.int32)
    runs = None
    for place in places.runs:
        try:
            runs = _runs(names.shown[place], arrays[place], rows)
        except ValueError:
            if isinstance(choice.run, str):
                raise
    empty = np.zeros(rows, bool)
    return Columns(labels[0], labels[1], values, times, lines, "sample", empty, [], runs)


def _single_columns(variables: dict[str, Any], choice: Choice) -> dict[str, Any]:
    """The columns that are asked for as in data[0]."""
    names, arrays, columns = Names(variables), [*variables.values()], {}
    for name in choice.names:
        asked = _ONE_COLUMN.fullmatch(name)
        if asked and not names.matches(name) and names.matches(asked[1]):
            matrix = _samples(asked[1], arrays[names.find(asked[1])[0]])
            if int(asked[2]) >= matrix.shape[1]:
                raise ValueError(
                    f"there is no {name}: its columns count from 0 to {matrix.shape[1] - 1}"
                )
            columns[name] = matrix[:, int(asked[2])]
    return columns


def _samples(name: str, value: Any) -> np.ndarray:
    """The variable with one row a sample. Time runs along its longer axis."""
    value = dense(name, value)
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.squeeze(np.asarray(value))
    except ValueError:
        raise ValueError(f"the rows of {name} differ in length") from None
    if array.ndim > 2 or array.size == 0:
        raise ValueError(f"{name} must be a vector or a matrix, but has shape {np.shape(value)}")
    array = array.reshape(-1, 1) if array.ndim < 2 else array
    require_count(f"samples in {name}", max(array.shape), MOST_ROWS)
    require_size(f"{name} takes", 8 * array.size)
    return array if len(array) >= array.shape[1] else array.T


def _numbers(name: str, value: Any, decimal: str | None) -> Matrix:
    array = _samples(name, value)
    if array.dtype.kind in "OU":
        cells, notation = _cells(array), Notation(decimal, ".")
        notation.settle(cells)
        numbers = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                numbers[index] = notation.number(cell)
            except BadCell as error:
                sample = index // array.shape[1] + 1
                raise ValueError(f"sample {sample} of {name}: {cell!r:.40} {error}") from None
        return numbers.reshape(array.shape)
    if array.dtype.kind not in "biufc" or (array.dtype.kind == "c" and array.imag.any()):
        raise ValueError(f"{name} must hold real numbers, but holds {array.dtype}")
    return np.asarray(array.real, float)


def _cells(array: np.ndarray) -> list[Any]:
    """Numbers and texts. A MATLAB cell array wraps each in an array of its own."""
    cells = array.ravel().tolist()
    for index, cell in enumerate(cells):
        if isinstance(cell, np.ndarray | np.generic) and cell.size <= 1:
            cell = cell.item() if cell.size else None
        cells[index] = cell if isinstance(cell, int | float) else str(cell)
    return cells


def _peek(value: Any, rows: int, decimal: str | None) -> Times | None:
    """The start of a variable as times, if it has one value for each sample."""
    with suppress(ValueError):
        if np.size(value) in (rows, rows - 1):
            start = _samples("", value)[:PEEKED_ROWS]
            return _times("", start, len(start), decimal)
    return None


def _times(name: str, value: Any, rows: int, decimal: str | None) -> Times:
    array = _samples(name, value)
    if array.shape not in ((rows, 1), (rows - 1, 1)):
        raise ValueError(f"{name} must have one time for each of the {rows:,} samples")
    from_clock = array.dtype.kind in "mM"
    if from_clock:
        with suppress(IndexError):
            array = array - array[~np.isnat(array)][0]
        values = array.astype("m8[ns]") / np.timedelta64(1, "s")
    elif array.dtype.kind in "OU":
        reader = TimeReader(name, Notation(decimal, "."))
        reader.add(_cells(array))
        _, column, from_clock = reader.times()
        values = column[:, None]
    else:
        values = _numbers(name, array, decimal)
    if len(values) < rows:  # the times of the inputs: the last state comes one step later
        values = np.vstack([values, values[-1] + np.median(np.diff(values, axis=0))])
    return Times(name, values[:, 0], from_clock)


def _runs(name: str, value: Any, rows: int) -> Runs:
    if (array := _samples(name, value)).shape != (rows, 1):
        raise ValueError(f"{name} must have one label for each of the {rows:,} samples")
    reader = RunReader(name)
    reader.add(_cells(array) if array.dtype.kind == "O" else array.ravel().tolist())
    return reader.runs()


def _labels(what: str, group: dict[str, Matrix]) -> tuple[str, ...]:
    require_count(what, sum(array.shape[1] for array in group.values()), MOST_STATES)
    return tuple(
        f"{name}[{index}]" if array.shape[1] > 1 else name
        for name, array in group.items()
        for index in range(array.shape[1])
    )


def _padded(array: Matrix, rows: int) -> Matrix:
    return np.pad(array, ((0, 1), (0, 0)), constant_values=np.nan) if len(array) < rows else array
