"""Where a table is in its file: the header, and the first row of data."""

import re
from collections.abc import Sequence
from functools import partial
from statistics import median_low
from typing import Any, NamedTuple, TypeAlias

from interconnect.io.logs.cells import Notation, is_missing, is_number
from interconnect.io.logs.clock import PEEKED_ROWS, with_times
from interconnect.io.logs.names import Choice, Names, Places
from interconnect.io.logs.times import TimeReader, Times
from interconnect.io.text import folded
from interconnect.saving.files import MOST_COLUMNS, MOST_STATES, require_count

Row: TypeAlias = tuple[int, Sequence[Any]]
"""The number of a line, and its cells."""

HEAD_ROWS = 1000
_HEAD_CELLS = 3 * MOST_COLUMNS


class Layout(NamedTuple):
    """Where a table's data are.

    Attributes
    ----------
    header
        The cells that name the columns, or placeholders if there are none.
    start
        The line of the first row of data.
    filled
        How many cells a row has up to its last number. One with fewer is cut short.
    labelled
        Whether the first column is free text.
    """

    header: Sequence[Any]
    names: Names
    places: Places
    start: int
    filled: int
    labelled: bool


class NotFound(ValueError):
    """The table is not in these rows. `closeness` ranks this against other such failures."""

    def __init__(self, message: str, closeness: tuple[int, ...]) -> None:
        super().__init__(message)
        self.closeness = closeness


def find_layout(head: list[Row], choice: Choice, line_word: str) -> Layout:
    """Find the header and the first data among the first rows."""
    head = [row for row in head if not is_empty(row[1])]
    failure = NotFound("it holds no table: a row of column names, and rows of numbers", (-1,))
    searched = 0
    for index, (line, cells) in enumerate(head):
        require_count(f"columns in {line_word} {line}", len(cells), MOST_COLUMNS)
        if not _may_be_header(cells, below := head[index + 1 :]):
            continue
        if (searched := searched + len(cells)) > _HEAD_CELLS:
            break
        names = _names(cells)
        try:
            return _layout(cells, names, names.locate(choice), below, choice)
        except ValueError as error:
            found = sum(bool(names.matches(name)) for name in choice.names)
            above_numbers = any(len(c) == len(cells) and _is_data(c) for _, c in below[:2])
            closeness = found, above_numbers and len(cells) > 1, sum(map(bool, names.shown))
            if closeness > failure.closeness:
                failure = NotFound(f"in {line_word} {line}, {error}", closeness)
    data = (
        i for i, (_, cells) in enumerate(head) if not _may_be_header(cells, head[i + 1 : i + 2])
    )
    first = next(data, None)
    if first is not None and all(name.isdecimal() for name in choice.names):
        return _numbered_layout(head, first, choice)
    if first == 0 and failure.closeness[0] < 1:
        raise NotFound(
            "it has no row of column names. Add one, or choose the columns by their numbers, "
            "counted from 1",
            (0, True, len(head[0][1])),
        )
    raise failure


def texts_of(cells: Sequence[Any]) -> list[str]:
    """The cells as text."""
    return ["" if cell is None else str(cell) for cell in cells]


def is_empty(cells: Sequence[Any]) -> bool:
    """Whether no cell holds anything."""
    return all(cell is None or not str(cell).strip() for cell in cells)


def _names(header: Sequence[Any]) -> Names:
    """The names of the columns. Row labels, which pandas and R leave without one, are "index"."""
    first, *others = texts_of(header)
    return Names([first if first.strip() or "index" in map(folded, others) else "index", *others])


def _peek(rows: list[Row], place: int) -> Times:
    reader = TimeReader("", Notation(None, "."))
    reader.add([cells[place] if place < len(cells) else None for _, cells in rows])
    return reader.times()


def _layout(
    header: Sequence[Any], names: Names, places: Places, below: list[Row], choice: Choice
) -> Layout:
    require_count("states", len(places.states), MOST_STATES)
    require_count("inputs", len(places.inputs), MOST_STATES)
    chosen = places.states + places.inputs
    for index, (line, cells) in enumerate(below):
        values = [cells[place] for place in chosen if place < len(cells)]
        if any(map(is_number, values)) or _is_data(cells) or any(map(_starts_a_number, values)):
            first = below[index : index + 50]
            if choice.time is True:
                places = with_times(places, names, partial(_peek, first[:PEEKED_ROWS]))
            filled = median_low(_last_number(cells) for _, cells in first)
            labelled = not median_low(is_number(cells[0]) for _, cells in first)
            labelled &= 0 not in chosen + places.times
            return Layout(header, names, places, line, min(filled, len(header)), labelled)
        other = Names(texts_of(cells))
        if all(other.matches(name) for name in choice.names):
            break  # the header is still to come
    raise ValueError("the names are there, but no rows of numbers follow")


def _numbered_layout(head: list[Row], first: int, choice: Choice) -> Layout:
    below = head[first : first + 50]
    width = median_low(len(cells) for _, cells in below)
    below = below[[len(cells) for _, cells in below].index(width) :]
    above = [cells for line, cells in head[:first] if len(cells) == width]
    header = above[-1] if above else [f"column {number + 1}" for number in range(width)]
    names = Names(texts_of(header))
    try:
        return _layout(header, names, names.locate(choice, by_number=True), below, choice)
    except ValueError as error:
        raise NotFound(str(error), (len(choice.names), True, width)) from None


def _is_data(cells: Sequence[Any], least: int = 1) -> bool:
    """Whether at least half of the cells that hold something are numbers."""
    numbers = sum(map(is_number, cells))
    return numbers >= least and 2 * numbers >= sum(not is_missing(cell) for cell in cells)


def _may_be_header(cells: Sequence[Any], below: list[Row]) -> bool:
    """Whether the row is mostly words, or numbers that name the columns, such as "t,1,2"."""
    if not _is_data(cells, 2):
        return True
    texts = [text.strip() for text in texts_of(cells) if text.strip()]
    if not all(text.isdecimal() for text in texts if is_number(text)):
        return False
    pairs = zip(cells, below[0][1] if below else (), strict=False)
    word_above_number = any(is_number(b) and not (is_number(a) or is_missing(a)) for a, b in pairs)
    return word_above_number or texts == [*map(str, range(len(texts)))]  # as pandas writes


def _starts_a_number(cell: Any) -> bool:
    return isinstance(cell, str) and bool(re.match(r"\s*[+-]?\d+([.,]\d|\s)", cell))


def _last_number(cells: Sequence[Any]) -> int:
    return next((i for i in range(len(cells), 0, -1) if is_number(cells[i - 1])), 0)
