"""A recorded signal."""

from blocks.arguments import Array
from blocks.block import Block, Shapes
from blocks.ports import source


class Replay(Block):
    """A recorded signal: `rows[0]` at t = 1, and so on. A step beyond the last row fails."""

    rows: Array

    def validate(self) -> None:
        if self.rows.ndim == 0:
            raise ValueError("rows must hold one row for each step; use Constant for one value")

    def shapes(self) -> Shapes:
        return {"value": self.rows.shape[1:]}

    @source
    def value(self, t: Array) -> Array:
        if t[-1] > len(self.rows):
            raise IndexError(f"the replay has only {len(self.rows)} rows; give one for each step")
        return self.rows[t.astype(int) - 1]
