"""Limits on a signal."""

from typing import Any

import numpy as np

from blocks.arguments import Array, as_array, as_vector
from blocks.block import Block, Shapes
from blocks.ports import output


class Saturation(Block):
    """y = x, clipped entry by entry to [low, high].

    Input: `x`. Output: `y`. Each limit is a number, which may be infinite, or an array of the
    signal's shape.
    """

    low: Any
    high: Any

    def validate(self) -> dict[str, Any]:
        low, high = as_limits(self.low, self.high)
        return {"low": low, "high": high}

    def shapes(self) -> Shapes:
        shape = self.low.shape or self.high.shape or "shape"
        return {"x": shape, "y": shape}

    @output
    def y(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.low), self.high)


def as_limits(
    low: Any, high: Any, size: int | None = None, names: tuple[str, str] = ("low", "high")
) -> tuple[Array, Array]:
    """Copy a lower and an upper limit. Infinity and None are no limit.

    With a `size`, each becomes a vector of that many entries, and one number stands for all.
    """
    low = _as_limit(names[0], -np.inf if low is None else low, size)
    high = _as_limit(names[1], np.inf if high is None else high, size)
    if low.ndim and high.ndim and low.shape != high.shape:
        raise ValueError(f"{names[0]} has shape {low.shape}, but {names[1]} has shape {high.shape}")
    if (low > high).any():
        raise ValueError(
            f"{names[0]} must not exceed {names[1]}, but {names[0]} = {low} and {names[1]} = {high}"
        )
    return low, high


def _as_limit(name: str, value: Any, size: int | None) -> Array:
    finite = as_array(name, np.nan_to_num(value, nan=np.nan))  # refuses all else that is wrong
    limit = np.array(value, dtype=float)
    if size is None:
        return limit
    if len(as_vector(name, finite)) not in (1, size):
        raise ValueError(f"{name} must be a number or have {size} entries, but has {limit.size}")
    return np.full(size, limit.ravel())
