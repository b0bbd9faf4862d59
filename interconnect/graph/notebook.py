"""Tables for notebooks. They need no library, and all text in them is escaped."""

from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice

import numpy as np

_MOST_ROWS = 60
_MOST_ENTRIES = 12
_CELL = 'style="text-align: left; white-space: pre-wrap"'


def html_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A line of text above a table. Numbers and arrays are rounded, and a long table is cut."""
    rows = list(islice(rows, _MOST_ROWS + 1))
    body = "".join(_row("td", row) for row in rows[:_MOST_ROWS])
    more = f"<p>Only the first {_MOST_ROWS} rows are shown.</p>" * (len(rows) > _MOST_ROWS)
    table = f"<table><thead>{_row('th', header)}</thead><tbody>{body}</tbody></table>"
    return f"<p>{escape(caption)}</p>{table}{more}"


def _row(tag: str, cells: Sequence[object]) -> str:
    return f"<tr>{''.join(f'<{tag} {_CELL}>{escape(_text(c))}</{tag}>' for c in cells)}</tr>"


def _text(value: object) -> str:
    if not isinstance(value, float | np.ndarray | np.inexact):
        return "" if value is None else str(value)
    return np.array2string(
        np.asarray(value),
        threshold=_MOST_ENTRIES,
        edgeitems=2,
        separator=", ",
        formatter={"float_kind": "{:.4g}".format, "complex_kind": "{:.4g}".format},
    )
