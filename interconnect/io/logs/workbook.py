"""Logs in Excel workbooks. A formula is never evaluated: its cell has the value that was saved."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import IO, Any

from interconnect.graph.errors import optional_import, suggest
from interconnect.graph.quiet import ignoring
from interconnect.io.logs.columns import Columns
from interconnect.io.logs.layout import HEAD_ROWS, Layout, NotFound, Row, find_layout
from interconnect.io.logs.names import Choice
from interconnect.io.logs.table import part_size, read_table
from interconnect.io.text import folded, printable
from interconnect.saving.files import parsing

_KIND = "an .xlsx file"
_STRICT, _USUAL = b"http://purl.oclc.org/ooxml/", b"http://schemas.openxmlformats.org/"
_NAMESPACES = {
    b"spreadsheetml/main": b"spreadsheetml/2006/main",
    b"officeDocument/relationships": b"officeDocument/2006/relationships",
}
_FIRST_YEAR = 1910  # a sheet counts days from 1900 or 1904, so an earlier date is a duration


def read_workbook(path: Path, choice: Choice, decimal: str | None, sheet: str | None) -> Columns:
    """Read the chosen columns from the one sheet that has them."""
    openpyxl = optional_import("openpyxl", "tables")
    with _opened(path) as file, ignoring():  # the warnings are of styles and such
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


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    """The file, or if it is Strict Open XML, a copy in the namespaces that openpyxl reads."""
    with parsing(_KIND), zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as part:
        strict = _STRICT in part.read(2**16)
    with tempfile.TemporaryFile() if strict else path.open("rb") as file:
        if strict:
            with parsing(_KIND):
                _translate(path, file)
        yield file


def _translate(path: Path, file: IO[bytes]) -> None:
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(file, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            with archive.open(name) as old, copy.open(name, "w", force_zip64=True) as new:
                start = old.read(2**22)  # namespaces are declared at the top of a part
                for strict, usual in _NAMESPACES.items():
                    start = start.replace(_STRICT + strict, _USUAL + usual)
                new.write(start)
                shutil.copyfileobj(old, new)


def _parts(sheet: Any, layout: Layout) -> Iterator[list[Row]]:
    """The data. A cell's column is never in doubt, so no row is too short or too long."""
    width, data = len(layout.header), (row for row in _rows(sheet) if row[0] >= layout.start)
    while part := [*islice(data, part_size(layout))]:
        yield [(number, (*cells, *[None] * width)[:width]) for number, cells in part]


def _sheets(book: Any, name: str | None) -> list[Any]:
    if not book.worksheets:
        raise ValueError("it has no sheet of cells that can be read. Save it as plain .xlsx or CSV")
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
                early = any(type(cell) is datetime and cell.year < _FIRST_YEAR for cell in cells)
                yield number, [_elapsed(cell, sheet) for cell in cells] if early else cells


def _elapsed(cell: Any, sheet: Any) -> Any:
    """A time of 24 hours or more in the format h:mm:ss, which openpyxl takes for a date."""
    from openpyxl.utils.datetime import to_excel

    if isinstance(cell, datetime) and cell.year < _FIRST_YEAR:
        return timedelta(days=to_excel(cell, sheet.parent.epoch))
    return cell
