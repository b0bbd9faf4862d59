"""Turn the words of a command line into values. A bad one is reported with its option's name."""

import json
import math
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import Any

from blocks import BoundedNoise

PAPER_NOISES = {
    "PB1": (BoundedNoise.pb1, "0.5/t + 0.5"),
    "PB2": (BoundedNoise.pb2, "0.5/t"),
    "EB": (BoundedNoise.eb, "0.5/t^2"),
}
"""For each of the paper's noises, what makes its block, and its magnitude in words."""


def whole_number(least: int) -> Callable[[str], int]:
    """A reader of whole numbers from `least` up, which may be written like 1e5."""

    def read(text: str) -> int:
        value = int(text) if text.isdecimal() and len(text) < 300 else _float(text)
        if not (value >= least and value % 1 == 0):
            raise ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
        return int(value)

    return read


def number(text: str) -> float:
    """A finite number."""
    if not math.isfinite(value := _float(text)):
        raise ArgumentTypeError(f"{text!r} is not a number such as 0.5")
    return value


def level(text: str) -> float:
    """A finite number that is not negative, or "none" for zero."""
    if (value := 0.0 if text.lower() == "none" else number(text)) < 0:
        raise ArgumentTypeError(f"{text!r} is negative; give 0 or more")
    return value


def array(text: str) -> Any:
    """A number, a vector or a matrix, written as in JSON."""
    if math.isfinite(value := _float(text)):
        return value
    try:
        rows = json.loads(text, parse_int=float)
    except (ValueError, RecursionError):
        rows = None
    if not isinstance(rows, list):
        raise ArgumentTypeError(f"{text[:60]!r} is not a number, [1, 2] or [[1, 2], [3, 4]]")
    return rows


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
