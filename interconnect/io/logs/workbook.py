"""Logs in Excel workbooks. A formula is never evaluated: its cell has the value that was saved."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from interconnect.graph.errors import optional_import, suggest
from interconnect.io.logs.columns import Columns
from interconnect.io.logs.layout import HEAD_ROWS, Layout, NotFound, Row, find_layout
from interconnect.io.logs.names import Choice
from interconnect.io.logs.table import part_size, read_table
from interconnect.io.text import folded, printable
from interconnect.saving.files import parsing

_KIND = "an .xlsx file"


def read_workbook(path: Path, choice: Choice, decimal: str | None, sheet: str | None) -> Columns:
    """Read the chosen columns from the one sheet that has them."""
    openpyxl = optional_import("openpyxl", "tables")
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of styles and such
        with parsing(_KIND):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            found, failures = {}, []
            for candidate in _sheets(book, sheet):
                head = [*islice(_rows(candidate), HEAD_ROWS)]
                try:
                    found[candidate] = find_layout(head, choice, "row")
                except NotFound as error:
                    message = f"sheet {printable(candidate.title)!r}: {error}"
                    failures.append(NotFound(message, error.closeness))
            if not found:
                raise max(failures, key=lambda failure: failure.closeness)
            if len(found) > 1:
                raise ValueError(
                    "several sheets have these columns. Choose one with --sheet (sheet= in "
                    f"Python): {', '.join(printable(candidate.title) for candidate in found)}"
                )
            [(chosen, layout)] = found.items()
            return read_table(_parts(chosen, layout), layout, "row", decimal, ".")


def _parts(sheet: Any, layout: Layout) -> Iterator[list[Row]]:
    """The data. A cell's column is never in doubt, so no row is too short or too long."""
    width, data = len(layout.header), (row for row in _rows(sheet) if row[0] >= layout.start)
    while part := [*islice(data, part_size(layout))]:
        yield [(number, (*cells, *[None] * width)[:width]) for number, cells in part]


def _sheets(book: Any, name: str | None) -> list[Any]:
    sheets = [s for s in book.worksheets if name is None or folded(s.title) == folded(name)]
    if not sheets:
        titles = [printable(sheet.title) for sheet in book.worksheets]
        raise ValueError(f"no sheet is named {name!r}. {suggest(name or '', titles)}")
    return sheets


def _rows(sheet: Any) -> Iterator[Row]:
    with parsing(_KIND):
        sheet.reset_dimensions()  # some programs declare wrong ones
        for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            if any(cell is not None for cell in cells):
                yield number, cells
