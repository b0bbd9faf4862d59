"""The state-feedback controller."""

from blocks.arguments import Matrix, Vector
from blocks.block import Block, Shapes
from blocks.ports import output


class Controller(Block):
    """State feedback with a dither: u = K x + e.

    Inputs: `K`, `x`, `e`. Output: `u`. The gain is a signal, so a policy can change it.
    """

    _equation = r"$u_t = K_t x_t + e_t$"

    def shapes(self) -> Shapes:
        return {"K": ("m", "n"), "x": ("n",), "e": ("m",), "u": ("m",)}

    @output
    def u(self, K: Matrix, x: Vector, e: Vector) -> Vector:
        return K @ x + e
