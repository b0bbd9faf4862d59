"""The weighted sum of signals."""

from typing import Any

from blocks.arguments import Array, Vector
from blocks.block import Shapes
from blocks.ports import output
from blocks.signals.many_inputs import ManyInputs


class Sum(ManyInputs):
    """y = weights[0] a + weights[1] b + ..., for signals of one shape. ``Sum([1, -1])`` subtracts.

    Inputs: `a`, `b`, `c`, ..., one for each weight, which `inputs` lists. Output: `y`.
    """

    weights: Vector = (1, 1)  # type: ignore[assignment]

    def validate(self) -> dict[str, Any]:
        if len(self.weights) < 2:
            raise ValueError("weights must have at least 2 entries; for one signal use Gain")
        return self._with_inputs(len(self.weights))

    def shapes(self) -> Shapes:
        return dict.fromkeys((*self.inputs, "y"), "shape")

    @output
    def y(self, a: Array, b: Array, *more: Array) -> Array:
        total = self.weights[0] * a + self.weights[1] * b
        for i in range(len(more)):
            total = total + self.weights[i + 2] * more[i]
        return total
