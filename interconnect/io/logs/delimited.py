"""Logs in text: CSV, TSV and columns between spaces."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, islice, repeat
from pathlib import Path

from interconnect.io.logs.cells import is_missing, is_number
from interconnect.io.logs.columns import Columns
from interconnect.io.logs.labelled import is_labelled, read_labelled
from interconnect.io.logs.layout import HEAD_ROWS, Layout, NotFound, Row, find_layout
from interconnect.io.logs.names import Choice
from interconnect.io.logs.table import Grid, part_size, read_table
from interconnect.io.text import open_text
from interconnect.saving.files import MOST_LINE_CHARACTERS, MOST_ROWS, require_count

_SPACES, _WIDE_SPACES = " ", "  "
_SEPARATORS = (";", "\t", ",", "|", _SPACES, _WIDE_SPACES)
_COMMENT_MARKS = ("#", "%")
_WORD = re.compile(
    r"""  "([^"]*)"  |  ( \S+ (?:\s [(\[] [^()\[\]]* [)\]] (?!\S))? )  """, re.VERBOSE
)
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
_JSON = re.compile(r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:|\s*\[\s*\[\s*["\d-]')
_DAY_AND_CLOCK = re.compile(r"\d+[-./]\d+[-./]\d+ \d+:\d\d\S*")


def read_delimited(path: Path, choice: Choice, decimal: str | None) -> Columns:
    """Read the chosen columns. The separator is the one that makes a table with their names."""
    _require_few_lines(path)
    with open_text(path) as file:
        head = file.read(2 * MOST_LINE_CHARACTERS)
        whole = not file.read(1)
    if len(_CONTROL.findall(head[:2000])) > 0.05 * len(head[:2000]):
        raise ValueError("it is neither text nor an .xlsx, .npz or .mat file. Save it as CSV")
    if _JSON.match(head):
        raise ValueError(
            "it is a JSON file, and logs in JSON are not read. Convert it with "
            "pandas.read_json(path).to_csv('log.csv'), with lines=True if each line is a record. "
            "In Python, that data frame or a dictionary of lists can be passed as it is"
        )
    lines = head.split("\n", HEAD_ROWS)
    require_count("characters in a line", max(map(len, lines[:HEAD_ROWS])), MOST_LINE_CHARACTERS)
    lines = lines if whole and len(lines) <= HEAD_ROWS else lines[:-1]
    try:
        separator, layout = _dialect(lines, choice)
    except NotFound:
        if is_labelled(lines):
            return read_labelled(path, lines, choice, decimal)
        raise
    with open_text(path) as file:
        parts = _parts(islice(file, layout.start - 1, None), separator, layout)
        return read_table(parts, layout, "line", decimal, "," if separator == ";" else ".")


def _require_few_lines(path: Path) -> None:
    if path.stat().st_size > MOST_ROWS:
        with path.open("rb") as file:
            lines = sum(part.count(b"\n") for part in iter(partial(file.read, 2**22), b""))
        require_count("lines", lines, MOST_ROWS)


def _dialect(lines: list[str], choice: Choice) -> tuple[str, Layout]:
    found, failures = [], []
    for separator in _SEPARATORS:
        if separator.strip(" ") and not any(separator in line for line in lines):
            continue
        head = _with_row_labels([*_head(lines, separator)], lines, separator)
        try:
            layout = find_layout(head, choice, "line")
        except NotFound as failure:
            failures.append(failure)
            continue
        body = [cells for line, cells in head if line >= layout.start][:50]
        chosen = layout.places.states + layout.places.inputs
        width = len(layout.header)
        fitting = [c for c in body if len(c) == width or len(_joined(c, separator)) == width]
        numbers = sum(is_number(cells[place]) for cells in fitting for place in chosen)
        if 2 * numbers > len(body) * len(chosen):
            return separator, layout
        if separator.strip(" ") or 2 * len(fitting) > len(body):
            found.append((separator, layout))
        else:
            message = (
                f"line {layout.start} has {len(body[0])} cells between its spaces, but there are "
                f"{width} names above it. Separate the columns with commas or tabs, or put quotes "
                "around what holds a space"
            )
            failures.append(NotFound(message, (len(choice.names) + 1,)))
    if found:
        return found[0]
    raise max(failures, key=lambda failure: failure.closeness)


def _head(lines: list[str], separator: str) -> Iterator[Row]:
    """The first rows. A header may be written as a comment, and a title may have a stray quote."""
    index = 0
    while index < len(lines):
        text, count = lines[index], 1
        if text.startswith(_COMMENT_MARKS) and not _starts_with_an_error(text.split(separator)):
            text = text.lstrip("#%")
        if text.count('"') % 2:  # a line break within quotes, if the quote closes a cell soon
            for extra, line in enumerate(lines[index + 1 : index + 30], 1):
                joined = "\n".join([text, *lines[index + 1 : index + 1 + extra]])
                if joined.count('"') % 2 == 0:
                    if re.search(rf'[^"{separator}]"({re.escape(separator)}|$)', line):
                        text, count = joined, extra + 1
                    break
        with suppress(csv.Error):
            yield index + 1, _split(text, separator)
        index += count


def _starts_with_an_error(cells: Sequence[str]) -> bool:
    """Whether a # starts a spreadsheet's error in a row of data, such as #N/A, and not a name."""
    first, *others = cells
    is_data = any(map(is_number, others)) or all(map(is_missing, others))
    return is_missing(first) and is_data


def _with_row_labels(head: list[Row], lines: list[str], separator: str) -> list[Row]:
    """Give an empty name to row labels, if the header plainly has no cell for them.

    That the rows have one cell more is not enough, since the spare one could be any.
    """
    rows = [row for row in head if row[1]]
    for index, (line, names) in enumerate(rows):
        below = rows[index + 1 : index + 12]
        if below and len(below[0][1]) < len(names):  # pandas puts the name of the labels here
            del below[0]
        body = (_joined(cells, separator) for _, cells in below)
        if not below or not all(len(c) == len(names) + 1 and c[-1].strip() for c in body):
            continue
        header, texts = lines[line - 1].rstrip(), [lines[n - 1].rstrip() for n, _ in below]
        quoted = header.count('"') == 2 * len(names) and all(t.startswith('"') for t in texts)
        indent = len(header) - len(header.lstrip(" "))
        aligned = all(len(text) == len(header) and text[:indent].strip() for text in texts)
        if quoted or (aligned and all(len(text.split()[0]) < indent for text in texts)):
            return [(n, ["", *cells] if n == line else cells) for n, cells in head]
    return head


def _split(line: str, separator: str) -> list[str]:
    if separator == _WIDE_SPACES:
        return re.split(r"\s\s+|\t", line.strip())
    if separator != _SPACES:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    if '"' in line or "(" in line or "[" in line:
        return [quoted or word for quoted, word in _WORD.findall(line)]
    return line.split()


def _joined(cells: Sequence[str], separator: str) -> Sequence[str]:
    """Between spaces, a day and the time of day that follows it, as one cell."""
    for index in range(len(cells) - 1 if separator == _SPACES else 0):
        if ":" in cells[index + 1] and _DAY_AND_CLOCK.fullmatch(" ".join(cells[index : index + 2])):
            return [*cells[:index], " ".join(cells[index : index + 2]), *cells[index + 2 :]]
    return cells


def _parts(file: Iterator[str], separator: str, layout: Layout) -> Iterator[Grid | list[Row]]:
    """The rows of a file that is at its first data."""
    start, width = layout.start, len(layout.header)
    while lines := [*islice(file, part_size(layout))]:
        if cells := _regular_cells(lines, separator, width):
            yield Grid(range(start, start + len(lines)), cells, width)
            start += len(lines)
        elif separator.strip(" "):
            rows, start = _quoted_rows(chain(lines, file), len(lines), separator, start)
            yield [*_without_comments(rows, separator, layout)]
        else:
            rows = [(line, _split(text, separator)) for line, text in enumerate(lines, start)]
            yield [*_without_comments(rows, separator, layout)]
            start += len(lines)


def _regular_cells(lines: list[str], separator: str, width: int) -> list[str] | None:
    """All cells, if each line has as many as the header, with no comments and only idle quotes."""
    text = "".join(lines)
    if separator == _WIDE_SPACES or any(mark in text for mark in _COMMENT_MARKS):
        return None
    if separator == _SPACES:
        regular = '"' not in text and {*map(len, map(str.split, lines))} == {width}
        return text.split() if regular else None
    if '"' in text:
        quoted = "".join(text.split('"')[1::2])
        if separator in quoted or "\n" in quoted:
            return None
        text = text.replace('"', "")
    if {*map(str.count, lines, repeat(separator))} != {width - 1}:
        return None
    return text.removesuffix("\n").replace("\n", separator).split(separator)


def _without_comments(rows: list[Row], separator: str, layout: Layout) -> Iterator[Row]:
    """The rows that are neither blank lines nor comments."""
    width = len(layout.header)
    for line, cells in rows:
        if len(cells) != width or cells[0].startswith(_COMMENT_MARKS):
            start = cells[0].strip() if cells else ""
            if len(cells) < 2 and not start.strip("\0\x1a"):
                continue
            is_value = len(cells) == width and (layout.labelled or _starts_with_an_error(cells))
            if start.startswith(_COMMENT_MARKS) and not is_value:
                if _is_sample_or_header(cells, layout):
                    yield line, ["NaN"] * width
                continue
            cells = _joined(cells, separator) if len(cells) > width else cells
        yield line, cells


def _is_sample_or_header(comment: Sequence[str], layout: Layout) -> bool:
    """Whether the rows on both sides of a comment are not neighbours."""
    cells = [cell for cell in (comment[0].strip().lstrip("#%"), *comment[1:]) if cell.strip()]
    numbers = sum(map(is_number, cells))
    repeats = [cell.strip() for cell in cells] == [cell.strip() for cell in layout.header]
    return repeats or (len(cells) == len(layout.header) and 2 * numbers > len(cells))


def _quoted_rows(
    lines: Iterable[str], count: int, separator: str, start: int
) -> tuple[list[Row], int]:
    """The rows that start in the first `count` lines, and the number of the line after them."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    line = start
    try:
        while reader.line_num < count:
            cells = next(reader)
            if start + reader.line_num > line + 1 and _swallows_rows(cells, separator):
                raise csv.Error
            rows.append((line, cells))
            line = start + reader.line_num
    except csv.Error:
        raise ValueError(
            f"line {line} opens a quote that is not closed, or has a cell of more than "
            f"{csv.field_size_limit():,} characters. Mend or remove it"
        ) from None
    return rows, line


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether the line breaks within quotes hide rows of the table, not just lines of a remark."""
    inner = (line.split(separator) for cell in cells for line in cell.split("\n")[1:])
    return any(len(parts) > 1 and any(map(is_number, parts)) for parts in inner)
