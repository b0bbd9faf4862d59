"""What every reader of a log hands on."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from blocks.arguments import Matrix
from interconnect.io.logs.cells import is_missing
from interconnect.io.logs.times import Times


class Runs(NamedTuple):
    """The name of a column of labels, and for each row a number that stands for its label."""

    name: str
    numbers: np.ndarray


class RunReader:
    """Collects the labels of the experiments. A row without one belongs to the run above it."""

    def __init__(self, name: str) -> None:
        self._name, self._last, self._count = name, "", 0
        self._parts: list[np.ndarray] = []

    def add(self, cells: Sequence[Any]) -> None:
        """Take the next cells."""
        numbers: list[int] = []
        for cell, alike in groupby(cells):
            if cell == cell and not is_missing(cell) and (label := str(cell).strip()) != self._last:
                self._last, self._count = label, self._count + bool(self._last)
            numbers += (self._count for _ in alike)
        self._parts.append(np.array(numbers, np.int32))

    def runs(self) -> Runs:
        """The whole column."""
        return Runs(self._name, np.concatenate(self._parts))


class Columns(NamedTuple):
    """The chosen columns as they stand in the source, with NaN where a value is missing.

    Attributes
    ----------
    values
        The states and then the inputs, one row for each row of the source.
    times
        The columns that may be the time, best first.
    lines, line_word
        The number that a user finds each row under, and what such a number counts.
    empty
        The rows that have separators and nothing else.
    runs
        The column that may tell experiments apart.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    values: Matrix
    times: list[Times]
    lines: np.ndarray
    line_word: str
    empty: np.ndarray
    notes: list[str]
    runs: Runs | None
