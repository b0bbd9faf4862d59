"""A delay of one step."""

from blocks.arguments import Array
from blocks.block import Block, Shapes
from blocks.ports import output


class Delay(Block):
    """y_t = x_{t-1}, with y_1 = `initial`. It breaks an algebraic loop.

    Input: `x`. Output: `y`.
    """

    initial: Array

    def shapes(self) -> Shapes:
        return {"x": self.initial.shape, "y": self.initial.shape}

    def initial_state(self) -> Array:
        return self.initial

    @output
    def y(self, state: Array) -> Array:
        return state

    def update(self, x: Array) -> Array:
        return x
