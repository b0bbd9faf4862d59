"""What all readers of files share: the limits, and complaints that name the file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]


MOST_BYTES = 2 * 10**9
MOST_JSON_BYTES = 64 * 10**6
MOST_ROWS = 50 * 10**6
MOST_COLUMNS = 16_384
MOST_LINE_CHARACTERS = 10**6
MOST_STATES = 500  # and as many inputs


@contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Put the name of the file in front of any complaint about it."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn the many ways in which a library fails on a damaged file into one message."""
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"it is damaged, cut short or not {kind} ({str(error) or type(error).__name__}). "
            "Save or copy it again"
        ) from None


def require_size(what: str, size: int, most: int = MOST_BYTES) -> None:
    """Refuse a number of bytes above the limit."""
    if size > most:
        raise ValueError(
            f"{what} {size / 1e6:,.0f} MB, and the limit is {most / 1e6:,.0f} MB. "
            "Save only the part that you need"
        )


def require_count(what: str, count: int, most: int) -> None:
    """Refuse a dimension above the limit."""
    if count > most:
        raise ValueError(f"there are {count:,} {what}, and the limit is {most:,}")
