"""Check the vectors that a live controller is given at each sample, quickly if they are right."""

from math import isfinite
from typing import Any

import numpy as np

from blocks.arguments import Vector, as_vector
from blocks.estimators.history import OVERFLOW

_FLOAT = np.dtype(float)


def measured(name: str, value: Any, size: int) -> Vector:
    """Copy a finite vector."""
    is_plain = type(value) is np.ndarray and value.dtype is _FLOAT and value.shape == (size,)
    if is_plain and isfinite(sum(value.tolist())):
        return value.copy()
    if value is None:
        raise ValueError(f"{name} is missing")
    return as_vector(name, value, size)


def partly_measured(name: str, value: Any, size: int) -> tuple[Vector, Vector]:
    """Copy a vector whose entries may be None, masked or not finite. Also a flag for each other."""
    if value is None:
        return np.zeros(size), np.zeros(size)
    try:
        entries: Vector = np.ma.filled(np.ma.asarray(value, dtype=float), np.nan)
    except (TypeError, ValueError):
        return measured(name, value, size), np.ones(size)  # which says what is wrong
    known = np.abs(entries) < OVERFLOW
    return as_vector(name, np.where(known, entries, 0), size), known.reshape(-1).astype(float)
