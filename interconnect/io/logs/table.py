"""From the rows of a table to columns of numbers."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any, Self

import numpy as np

from blocks.arguments import Vector
from interconnect.io.logs.cells import BadCell, Notation, is_number
from interconnect.io.logs.columns import Columns, RunReader
from interconnect.io.logs.layout import Layout, Row, is_empty, texts_of
from interconnect.io.logs.times import TimeReader
from interconnect.io.text import folded, printable

_CELLS_AT_ONCE = 20_000
_FEW = 16
_FOOT_ROWS = 20
_SUMMARY = re.compile(
    "((grand|sub)?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|median|std(dev)?"
    "|min(imum)?|max(imum)?|count|合计|合計|итого):?"
)


@dataclass(frozen=True)
class Grid:
    """Rows of one width, in one flat list. That is far quicker than a list for each."""

    lines: Sequence[int]
    cells: list[Any]
    width: int

    @classmethod
    def of(cls, rows: list[Row], width: int) -> Self:
        """Join rows that have this width."""
        return cls([line for line, _ in rows], [c for _, cells in rows for c in cells], width)

    def column(self, place: int) -> list[Any]:
        """One cell of each row."""
        return self.cells[place :: self.width]

    def __len__(self) -> int:
        return len(self.lines)

    def __iter__(self) -> Iterator[Row]:
        for index, line in enumerate(self.lines):
            yield line, self.cells[index * self.width : (index + 1) * self.width]


def part_size(layout: Layout) -> int:
    """How many rows to read at a time."""
    return max(_CELLS_AT_ONCE // len(layout.header), 4 * _FOOT_ROWS)


def read_table(
    parts: Iterable[Grid | list[Row]],
    layout: Layout,
    line_word: str,
    decimal: str | None,
    usual: str,
) -> Columns:
    """Read the chosen columns of the data. The last two arguments are those of `Notation`."""
    reader = _Reader(layout, line_word, decimal, usual)
    held: list[Grid | list[Row]] = []  # what may be the end, which is judged as a whole
    for part in parts:
        if len(part) > 2 * _FOOT_ROWS and not all(is_empty(cells) for _, cells in part):
            for earlier in filter(None, held):
                reader.add(earlier)
            held.clear()
        held.append(part)
    if not (end := [*chain.from_iterable(held)]):
        raise ValueError("the names are there, but no rows of numbers follow")
    reader.add(reader.without_footer(end))
    return reader.columns()


class _Reader:
    def __init__(self, layout: Layout, line_word: str, decimal: str | None, usual: str) -> None:
        self.layout, self.line_word = layout, line_word
        self.places = layout.places.states + layout.places.inputs
        self.notation = Notation(decimal, usual)
        self.times = {
            place: TimeReader(layout.names.shown[place], Notation(decimal, usual))
            for place in layout.places.times
        }
        self.runs = {place: RunReader(layout.names.shown[place]) for place in layout.places.runs}
        self.values: list[np.ndarray] = []
        self.lines: list[np.ndarray] = []
        self.empty: list[int] = []
        self.short: list[int] = []
        self.notes: list[str] = []

    def add(self, part: Grid | list[Row]) -> None:
        """Take the next rows. The cheapest way that serves is used."""
        width = len(self.layout.header)
        if isinstance(part, list) and all(len(cells) == width for _, cells in part):
            part = Grid.of(part, width)
        plain = self._plain(part) if isinstance(part, Grid) else []
        # An empty row or a second header spoils every column.
        if not isinstance(part, Grid) or all(column is None for column in plain):
            part = Grid.of([(line, self._regular(line, cells)) for line, cells in part], width)
            plain = self._plain(part)
        values = [
            self._carefully(place, part.lines, part.column(place)) if column is None else column
            for place, column in zip(self.places, plain, strict=True)
        ]
        self.values.append(np.column_stack(values))
        self.lines.append(np.array(part.lines, np.int32))
        for place, reader in self.times.items():
            reader.add(part.column(place))
        for place, labels in self.runs.items():
            labels.add(part.column(place))

    def without_footer(self, part: list[Row]) -> list[Row]:
        """Leave out the totals and remarks below the data."""
        end = len(part)
        while end > 1 and self._is_blank_or_remark(part[end - 1][1]):
            end -= 1
        tail = range(max(end - _FOOT_ROWS, 1), end)
        # A word such as "max" labels a summary only if it ends the table and is new to its column.
        for index in reversed(tail):
            cells = part[index][1]
            if any(_is_label(part[: tail.start], i, cell) for i, cell in enumerate(cells)):
                end = index
            elif not self._is_blank_or_remark(cells):
                break
        while end > 1 and self._is_blank_or_remark(part[end - 1][1]):
            end -= 1
        ignored = [line for line, cells in part[end:] if any(map(is_number, cells))]
        if ignored:
            self.notes.append(
                f"The table is taken to end above {self.line_word} {ignored[0]}, which looks like "
                "a summary or a remark."
            )
        return part[:end]

    def columns(self) -> Columns:
        shown, places, lines = self.layout.names.shown, self.layout.places, np.hstack(self.lines)
        if self.short:
            self.notes.append(
                f"Rows with too few cells count as missing: {len(self.short):,}, "
                f"first in {self.line_word} {self.short[0]}."
            )
        return Columns(
            tuple(shown[place] for place in places.states),
            tuple(shown[place] for place in places.inputs),
            np.vstack(self.values),
            [reader.times() for reader in self.times.values()],
            lines,
            self.line_word,
            np.isin(lines, self.empty),
            self.notes,
            next((reader.runs() for reader in self.runs.values()), None),
        )

    def _plain(self, grid: Grid) -> list[Any]:
        columns = [grid.column(place) for place in self.places]
        self.notation.settle(chain(*columns), grid.cells)
        return [self.notation.plain(cells) for cells in columns]

    def _carefully(self, place: int, lines: Sequence[int], cells: list[Any]) -> Vector:
        values = np.empty(len(cells))
        for start in range(0, len(cells), _FEW):
            few = slice(start, start + _FEW)
            plain = self.notation.plain(cells[few])
            slowly = map(self._number, repeat(place), lines[few], cells[few])
            values[few] = [*slowly] if plain is None else plain
        return values

    def _number(self, place: int, line: int, cell: Any) -> float:
        try:
            return self.notation.number(cell)
        except BadCell as error:
            raise ValueError(
                f"{self.line_word} {line}, column {self.layout.names.shown[place]!r}: "
                f"{printable(str(cell))[:40]!r} {error}"
            ) from None

    def _regular(self, line: int, cells: Sequence[Any]) -> Sequence[Any]:
        """The row with one cell for each column, all of them empty if it holds no sample."""
        width = len(self.layout.header)
        if len(cells) == width and self._has_number(cells):
            return cells
        if is_empty(cells):
            self.empty.append(line)
        elif self._is_header(cells):  # two logs, one after the other
            pass
        elif len(cells) < self.layout.filled:
            self.short.append(line)
        elif not is_empty(cells[width:]):
            raise ValueError(
                f"{self.line_word} {line} has {len(cells)} cells, but the table has {width} "
                "columns. Put quotes around a text or a number that holds the separator, and "
                "give each column a name"
            )
        else:
            return [*cells, *[""] * width][:width]
        return [""] * width

    def _has_number(self, cells: Sequence[Any]) -> bool:
        return any(is_number(cells[place]) for place in self.places if place < len(cells))

    def _is_header(self, cells: Sequence[Any]) -> bool:
        return [*map(folded, texts_of(cells))] == [*map(folded, texts_of(self.layout.header))]

    def _is_blank_or_remark(self, cells: Sequence[Any]) -> bool:
        if len(cells) < self.layout.filled:
            return not cells or not (is_number(cells[0]) or self._has_number(cells[2:]))
        return not any(map(is_number, cells))


def _is_label(above: list[Row], place: int, cell: Any) -> bool:
    if not (isinstance(cell, str) and _SUMMARY.fullmatch(folded(cell))):
        return False
    column = [cells[place] for _, cells in above if place < len(cells)]
    words = [folded(c) for c in column if isinstance(c, str) and c.strip().isalpha()]
    return not any(map(_SUMMARY.fullmatch, words)) and (place == 0 or not words)
