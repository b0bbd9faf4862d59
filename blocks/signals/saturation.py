"""Limits on a signal."""

from typing import Any

import numpy as np

from blocks.arguments import Array, as_array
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
        low, high = _as_limit("low", self.low), _as_limit("high", self.high)
        if low.ndim and high.ndim and low.shape != high.shape:
            raise ValueError(f"low has shape {low.shape}, but high has shape {high.shape}")
        if (low > high).any():
            raise ValueError(f"low must not exceed high, but low = {low} and high = {high}")
        return {"low": low, "high": high}

    def shapes(self) -> Shapes:
        shape = self.low.shape or self.high.shape or "shape"
        return {"x": shape, "y": shape}

    @output
    def y(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.low), self.high)


def _as_limit(name: str, value: Any) -> Array:
    as_array(name, np.nan_to_num(value, nan=np.nan))  # refuses all that is wrong but infinity
    return np.array(value, dtype=float)
