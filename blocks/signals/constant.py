"""A signal that never changes."""

from blocks.arguments import Array
from blocks.block import Block, Shapes
from blocks.ports import output


class Constant(Block):
    """The same `level`, of any shape, at every step. Output: `value`."""

    level: Array

    def shapes(self) -> Shapes:
        return {"value": self.level.shape}

    @output
    def value(self) -> Array:
        return self.level
