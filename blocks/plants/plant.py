"""The linear plant."""

from typing import Any

from blocks.arguments import Matrix, Vector, as_system
from blocks.block import Shapes
from blocks.models import ModelBlock
from blocks.plants.state_measured import StateMeasured, advance, plant_shapes, start_state
from blocks.ports import output


class Plant(ModelBlock, StateMeasured):
    """The linear plant x⁺ = A x + B u + w.

    Inputs: `u`, `w`. Outputs: `x`, and `x_next`, which feeds through.

    Parameters
    ----------
    A, B
        The matrices. One discrete-time `control.StateSpace` or `scipy.signal.dlti` may stand
        for both.
    x0
        The state at t = 1, by default zero.
    """

    _equation = r"$x_{t+1} = A x_t + B u_t + w_t$"

    A: Matrix
    B: Matrix
    x0: Vector | None = None

    def validate(self) -> dict[str, Any]:
        A, B = as_system(self.A, self.B)
        return {"A": A, "B": B, "x0": start_state(self.x0, len(A))}

    def shapes(self) -> Shapes:
        return plant_shapes(*self.B.shape)

    @output
    def x_next(self, state: Vector, u: Vector, w: Vector) -> Vector:
        return advance(self.A, self.B, state, u, w)
