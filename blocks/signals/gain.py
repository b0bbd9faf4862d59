"""A fixed gain."""

from typing import Any

import numpy as np

from blocks.arguments import Array, as_matrix
from blocks.block import Block, Shapes
from blocks.ports import output


class Gain(Block):
    """y = gain · x, for a matrix and a vector, or a number and a signal of any shape.

    Input: `x`. Output: `y`.
    """

    gain: Array

    def validate(self) -> dict[str, Any]:
        return {"gain": as_matrix("gain", self.gain)} if self.gain.ndim else {}

    def shapes(self) -> Shapes:
        if self.gain.ndim == 0:
            return {"x": "shape", "y": "shape"}
        return {"x": self.gain.shape[1:], "y": self.gain.shape[:1]}

    @output
    def y(self, x: Array) -> Array:
        return np.dot(self.gain, x)
