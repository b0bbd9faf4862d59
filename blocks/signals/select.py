"""Some entries of a vector."""

from typing import Any

import numpy as np

from blocks.arguments import Vector, as_integer
from blocks.block import Block, Shapes
from blocks.ports import output


class Select(Block):
    """y = x[indices], for a vector x. One index gives a vector of one entry.

    Input: `x`. Output: `y`. Indices count from 0, or from the end if negative, and may repeat.
    """

    indices: Any

    def validate(self) -> dict[str, Any]:
        given = np.array(self.indices, dtype=object, ndmin=1)
        if given.ndim > 1 or not given.size:
            raise ValueError(f"indices must be a list such as [0, 2], but is {self.indices!r:.60}")
        return {"indices": np.array([as_integer("Each index", index) for index in given])}

    def shapes(self) -> Shapes:
        return {"x": ("n",), "y": self.indices.shape}

    @output
    def y(self, x: Vector) -> Vector:
        return x[self.indices]
