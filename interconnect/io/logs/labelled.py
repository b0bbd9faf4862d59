"""Logs whose lines name each value, as a serial monitor's do: 12:00:00.050 -> pos:0.1,vel:0.4"""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

from interconnect.io.logs.cells import is_number
from interconnect.io.logs.clock import names_a_time
from interconnect.io.logs.columns import Columns
from interconnect.io.logs.layout import HEAD_ROWS, Row, find_layout
from interconnect.io.logs.names import Choice
from interconnect.io.logs.table import part_size, read_table
from interconnect.io.text import open_text

_STAMP = re.compile(
    r"\s*\[?((?:\d+[-./]\d+[-./]\d+[ T])?\d+:\d\d:\d\d(?:[.,]\d+)?(?: ?[AP]M)?)\]?\s*(?:-?>)?"
)
_DECORATION = re.compile(r'\x1b\[[\d;]*m|["\0]')  # a terminal's colours, and quotes
_BETWEEN = re.compile(r"[;\t|]|,(?!\d)")
_PAIR = re.compile(r"(?<!\w)([^\W\d][^:=]{0,80}?)\s*[:=]\s*([^\s:=]*)(?![^\s]*[:=])")
_WITH_UNIT = re.compile(r"([+-]?[\d.,]*\d(?:[eE][+-]?\d+)?)\s*((?![eE][+-]?$)[^\d\s.,+-]\S*)")


def is_labelled(lines: Sequence[str]) -> bool:
    """Whether most of these first lines of a file hold several named numbers."""
    last = [line[:1000] for line in lines if line.strip()][-40:]
    named = sum(sum(map(is_number, _pairs(line)[1].values())) > 1 for line in last)
    return 2 * named > len(last)


def read_labelled(path: Path, lines: Sequence[str], choice: Choice, decimal: str | None) -> Columns:
    """Read the chosen values. The names are those that most of the first `lines` have."""
    head = [pairs for _, pairs in map(_pairs, lines[:HEAD_ROWS]) if len(pairs) > 1]
    every = dict.fromkeys(name for pairs in head for name in pairs)
    names = [name for name in every if 10 * sum(name in pairs for pairs in head) >= len(head)]
    # The device's own clock is better than the time at which its lines arrived.
    header = ["received" if any(map(names_a_time, names)) else "time", *names]
    stamped = any(_pairs(line)[0] for line in lines[-40:])

    def rows() -> Iterator[Row]:
        with open_text(path) as file:
            started = False
            for number, line in enumerate(file, 1):
                stamp, pairs = _pairs(line)
                started = started or sum(name in pairs for name in names) > 1
                if started and line.strip() and not line.startswith("#"):
                    # A message, such as that of a restart, counts as a missing sample.
                    yield (
                        number,
                        [stamp, *(pairs.get(name, "NaN") for name in names)][not stamped :],
                    )

    layout = find_layout([(1, header[not stamped :]), *islice(rows(), 50)], choice, "line")
    data = rows()
    parts = iter(lambda: [*islice(data, part_size(layout))], [])
    return read_table(parts, layout, "line", decimal, ".")


def _pairs(line: str) -> tuple[str, dict[str, str]]:
    """The time stamp of a line, and its values by name. A unit becomes part of the name."""
    line = _DECORATION.sub("", line)
    stamp, pairs = _STAMP.match(line), {}
    for piece in _BETWEEN.split(line[stamp.end() :] if stamp else line):
        found = [*_PAIR.finditer(piece)]
        for pair in found:
            name, value = pair[1], piece[pair.start(2) :].strip() if len(found) == 1 else pair[2]
            if measured := _WITH_UNIT.fullmatch(value):
                name, value = f"{name} ({measured[2]})", measured[1]
            pairs[name] = value
    return stamp[1] if stamp else "", pairs
