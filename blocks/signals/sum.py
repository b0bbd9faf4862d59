"""The weighted sum of signals."""

from typing import Any

from blocks.arguments import Array, Vector, as_vector
from blocks.block import Block, Shapes
from blocks.ports import output


class Sum(Block):
    """y = weights[0] a + weights[1] b, for signals of one shape. ``Sum([1, -1])`` subtracts.

    Inputs: `a`, `b`. Output: `y`.
    """

    weights: Vector = (1, 1)  # type: ignore[assignment]

    def validate(self) -> dict[str, Any]:
        return {"weights": as_vector("weights", self.weights, 2)}

    def shapes(self) -> Shapes:
        return {"a": "shape", "b": "shape", "y": "shape"}

    @output
    def y(self, a: Array, b: Array) -> Array:
        return self.weights[0] * a + self.weights[1] * b
