"""Any linear system in discrete time."""

from typing import Any

import numpy as np

from blocks.arguments import Matrix, Vector, as_matrix, as_system
from blocks.block import Shapes
from blocks.models import ModelBlock, as_output_matrix
from blocks.plants.state_measured import start_state
from blocks.ports import output


class StateSpace(ModelBlock):
    """A linear plant, filter or controller: x⁺ = A x + B u, y = C x + D u.

    Input: `u`. Outputs: `x`, and `y`, which feeds through only if D is not zero.

    Parameters
    ----------
    A, B, C, D
        The matrices. By default C is the identity and D is zero. One discrete-time model of
        python-control or SciPy, a transfer function too, may stand for all four.
    x0
        The state at t = 1, by default zero.
    """

    _equation = r"$x_{t+1} = A x_t + B u_t,\; y_t = C x_t + D u_t$"
    _taken = 4

    A: Matrix
    B: Matrix
    C: Matrix = None  # type: ignore[assignment]
    D: Matrix = None  # type: ignore[assignment]
    x0: Vector | None = None

    def validate(self) -> dict[str, Any]:
        A, B = as_system(self.A, self.B)
        C = np.eye(len(A)) if self.C is None else as_output_matrix(self.C, len(A))
        shape = len(C), B.shape[1]
        is_zero = self.D is None or (self.D.size == 1 and not self.D.any())
        D = np.zeros(shape) if is_zero else as_matrix("D", self.D, *shape)
        if type(self) in (StateSpace, _StrictlyProper):  # ports belong to the class
            object.__setattr__(self, "__class__", StateSpace if D.any() else _StrictlyProper)
        return {"A": A, "B": B, "C": C, "D": D, "x0": start_state(self.x0, len(A))}

    @classmethod
    def _matrices_of(cls, model: Any, fields: dict[str, Any]) -> tuple[Any, ...]:
        A, B, C, D = super()._matrices_of(model, fields)
        if np.size(A):
            return A, B, C, D
        return 0, np.zeros((1, D.shape[1])), np.zeros((len(D), 1)), D  # a static gain

    def shapes(self) -> Shapes:
        return {"u": self.B.shape[1:], "x": self.B.shape[:1], "y": self.C.shape[:1]}

    def initial_state(self) -> Vector | None:
        return self.x0

    @output
    def x(self, state: Vector) -> Vector:
        return state

    @output
    def y(self, state: Vector, u: Vector) -> Vector:
        return self.C @ state + self.D @ u

    def update(self, state: Vector, u: Vector) -> Vector:
        return self.A @ state + self.B @ u


class _StrictlyProper(StateSpace):
    """What a `StateSpace` with D = 0 becomes, so that it can stand in a loop."""

    def y(self, state: Vector) -> Vector:  # type: ignore[override]
        return self.C @ state


_StrictlyProper.__name__ = StateSpace.__name__
