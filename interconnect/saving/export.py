"""Recorded arrays for other programs: pandas, CSV and MATLAB."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from interconnect.graph.errors import optional_import
from interconnect.saving.archive import VERSION
from interconnect.saving.atomic import atomic_write
from interconnect.saving.files import FilePath

Arrays = Mapping[str, np.ndarray]

_CELLS_AT_ONCE = 200_000
_NOT_FINITE = {"nan": "NaN", "inf": "Inf", "-inf": "-Inf"}
# Where a spreadsheet could start a formula. In many countries it splits a line at semicolons.
_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@＝＋－＠])')
_LONGEST_MATLAB_NAME = 63
_LARGEST_MATLAB_VARIABLE = 2**31 - 2**10
_MATLAB_KEYWORDS = re.compile(
    "break|case|catch|classdef|continue|else|elseif|end|for|function|global|if|otherwise|parfor|"
    "persistent|return|spmd|switch|try|while"
)


class Table(NamedTuple):
    """Arrays with one row for each combination of the values in `levels`, the last one fastest."""

    levels: Arrays
    arrays: Arrays

    def columns(self) -> dict[str, np.ndarray]:
        """The levels, and then one column for each entry of each array, such as "policy.K[0,1]"."""
        grids = np.meshgrid(*self.levels.values(), indexing="ij")
        named = [(name, grid.ravel()) for name, grid in zip(self.levels, grids, strict=True)]
        for name, array in self.arrays.items():
            for entry in np.ndindex(array.shape[1:]):
                named.append((entry_name(name, entry), array[:, *entry]))
        return _by_unique_names(named)


def entry_name(name: str, entry: tuple[int, ...]) -> str:
    """The name of one entry of an array."""
    return f"{name}[{','.join(map(str, entry))}]" if entry else str(name)


def to_pandas(table: Table) -> Any:
    """A `pandas.DataFrame` with a copy of the data."""
    return optional_import("pandas", "tables").DataFrame(table.columns()).set_index([*table.levels])


def write_csv(path: FilePath, table: Table) -> None:
    """Write one line of names and then numbers, with all the digits that they need."""
    named = []
    for name, column in table.columns().items():
        if column.dtype.kind == "c":
            named += [(f"{name}.real", column.real), (f"{name}.imag", column.imag)]
        else:
            named.append((name, column.view(np.uint8) if column.dtype == bool else column))
    columns = _by_unique_names(named)
    names, chunk = ",".join(map(_quoted, columns)) + "\n", _CELLS_AT_ONCE // len(columns) + 1
    labels = (level for level in table.levels.values() if level.dtype.kind == "U")
    is_ascii = all(text.isascii() for text in chain([names], *labels))
    with atomic_write(path, seekable=False) as file:
        file.write(names.encode("ascii" if is_ascii else "utf-8-sig"))  # Excel needs a mark
        for start in range(0, len(named[0][1]), chunk):
            cells = (_cells(column[start : start + chunk]) for column in columns.values())
            file.write("".join(",".join(row) + "\n" for row in zip(*cells, strict=True)).encode())


def _cells(column: np.ndarray) -> Iterable[str]:
    if column.dtype.kind == "U":
        return map(_quoted, column.tolist())
    texts = map(repr, column.tolist())
    return texts if np.isfinite(column).all() else (_NOT_FINITE.get(text, text) for text in texts)


def _quoted(text: str) -> str:
    return '"' + _FORMULA.sub("'", text).replace('"', '""') + '"'


def write_mat(
    path: FilePath, kind: str, t: np.ndarray, arrays: Arrays, facts: Mapping[str, Any]
) -> None:
    """Write `t`, a variable for each array, and a struct `algoloop` of the facts and the names."""
    from scipy.io import savemat

    for name, array in arrays.items():
        if array.nbytes > _LARGEST_MATLAB_VARIABLE:
            raise ValueError(
                f"{name} takes {array.nbytes / 1e9:.1f} GB, but a variable of a .mat file holds "
                "2 GB at most. Record less of it, or use save"
            )
    named = [(_matlab_name(str(name)), array) for name, array in arrays.items()]
    variables = _by_unique_names([("t", t.astype(float)), ("algoloop", None), *named])
    names = cell_array(zip([*variables][2:], map(str, arrays), strict=True), 2)
    about = {"format": f"algoloop {kind}", "version": VERSION, **facts, "names": names}
    variables["algoloop"] = {name: _matlab_value(value) for name, value in about.items()}
    with atomic_write(path) as file:
        savemat(file, variables, oned_as="column")


def cell_array(rows: Iterable[Iterable[Any]], width: int) -> np.ndarray:
    """Rows of texts and numbers in the form that becomes a MATLAB cell array."""
    return np.array([[*map(_matlab_value, row)] for row in rows], dtype=object).reshape(-1, width)


def _matlab_value(value: Any) -> Any:
    if type(value) is int:  # MATLAB counts in doubles, which would round a long seed
        return float(value) if value <= 2**53 else str(value)
    return "" if value is None else value


def _matlab_name(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    word = re.sub(r"\W", "_", plain)
    valid = word[:1].isalpha() and not _MATLAB_KEYWORDS.fullmatch(word)
    return (word if valid else f"x{word}")[: _LONGEST_MATLAB_NAME - 7]  # with room for a number


def _by_unique_names(named: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A dictionary in which a name that comes again gets _2, _3, ..."""
    values: dict[str, Any] = {}
    for name, value in named:
        unique, count = name, 1
        while unique in values:
            count += 1
            unique = f"{name}_{count}"
        values[unique] = value
    return values
