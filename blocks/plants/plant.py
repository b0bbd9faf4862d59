"""The linear plant."""

from typing import Any

import numpy as np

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
        for both. If its outputs are not the whole state, that warns: see `StateSpace`.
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

    @classmethod
    def _doubt(cls, model: Any, C: Matrix, D: Matrix) -> str | None:
        if C.size == 0:
            return None
        if hasattr(model, "A") and not np.any(D) and np.linalg.matrix_rank(C) == C.shape[1]:
            return None
        return (
            "Plant drops the model's C and D, and gives the whole state as if it were measured. "
            "For the model's outputs use StateSpace(model), and output_loop to learn from them. "
            "If the state is what you want, write Plant(A, B)"
        )

    def shapes(self) -> Shapes:
        return plant_shapes(*self.B.shape)

    @output
    def x_next(self, state: Vector, u: Vector, w: Vector) -> Vector:
        return advance(self.A, self.B, state, u, w)
