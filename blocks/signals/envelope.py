"""The size of a signal over time: a number, or a function of t."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from blocks.arguments import Array, as_array

Envelope: TypeAlias = float | Callable[[Any], Any]


def as_envelope(name: str, value: Any, size: int = 1) -> Any:
    """Check a function of time, or a level: one number, or one for each of `size` entries."""
    if callable(value):
        return value
    level = as_array(name, value).reshape(-1)
    if len(level) not in (1, size):
        per_entry = f", {size} numbers" if size > 1 else ""
        raise ValueError(f"{name} must be a number{per_entry} or a function of t")
    if level.min() < 0:
        raise ValueError(f"{name} must not be negative, but is {value}")
    return level.item() if len(level) == 1 else level


def levels(name: str, envelope: Envelope, t: Array) -> Array:
    """The envelope at the times `t`, one row each."""
    if not callable(envelope):
        return np.full((len(t), np.size(envelope)), envelope)
    try:  # most formulas take all the times at once
        values = np.asarray(envelope(t.copy()), dtype=float)
    except Exception:
        values = np.empty(0)
    # As many values as times may also be one value for each entry, so one time is tried alone.
    if values.shape != t.shape or np.ndim(envelope(int(t[0]))) != 0:
        values = np.array([envelope(int(time)) for time in t], dtype=float)
    if values.size != len(t):
        raise ValueError(f"{name}(t) must return one number, but has shape {values.shape[1:]}")
    if values.min() < 0:
        raise ValueError(f"{name}(t) must not be negative, but is {values.min()}")
    return values.reshape(-1, 1)
