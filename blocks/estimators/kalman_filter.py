"""The Kalman filter."""

from typing import Any, NamedTuple

import numpy as np

from blocks.arguments import Array, Matrix, Vector, as_system, as_weight
from blocks.block import Shapes
from blocks.lqr.lqg import correct, stationary_covariance
from blocks.models import ModelBlock, as_output_matrix
from blocks.plants.state_measured import start_state
from blocks.ports import output


class Belief(NamedTuple):
    """An estimate of the state, and the covariance of its error."""

    x: Vector
    P: Matrix


class KalmanFilter(ModelBlock):
    """The state of x⁺ = A x + B u + w, estimated from y = C x + v.

    With the prediction x̄ and its covariance P̄::

        x̂ = x̄ + M (y - C x̄)        M = P̄ Cᵀ (C P̄ Cᵀ + V)⁻¹
        x̄⁺ = A x̂ + B u             P̄⁺ = A P Aᵀ + W,  where P = (I - M C) P̄

    Inputs: `y`, and `u`, read in `update` only. Outputs: the estimate `x`, which uses this step's
    y, its covariance `P`, and the `innovation` y - C x̄.

    Parameters
    ----------
    A, B, C
        The matrices. One discrete-time model object with D = 0 may stand for all three.
    W, V
        The covariances of w and v. A number means a multiple of the identity.
    x0, P0
        x̄ and P̄ at t = 1. By default zero, and the stationary covariance, so that M is constant.
    """

    _equation = r"$\hat x_t = \bar x_t + M_t (y_t - C \bar x_t)$"
    _taken = 3

    A: Matrix
    B: Matrix
    C: Matrix
    W: Array
    V: Array
    x0: Vector | None = None
    P0: Array | None = None

    def validate(self) -> dict[str, Any]:
        A, B = as_system(self.A, self.B)
        C = as_output_matrix(self.C, len(A))
        W, V = _covariance("W", self.W, len(A)), _covariance("V", self.V, len(C), definite=True)
        P0 = None if self.P0 is None else _covariance("P0", self.P0, len(A))
        x0 = start_state(self.x0, len(A))
        start = Belief(x0, stationary_covariance(A, C, W, V) if P0 is None else P0)
        return {"A": A, "B": B, "C": C, "W": W, "V": V, "x0": x0, "P0": P0, "_start": start}

    @classmethod
    def _doubt(cls, model: Any, C: Matrix, D: Matrix) -> None:
        if np.any(D):
            raise ValueError(
                "KalmanFilter needs a model with D = 0. Give it A, B and C, and feed it y - D u"
            )

    def shapes(self) -> Shapes:
        (n, m), outputs = self.B.shape, self.C.shape[:1]
        return {"u": (m,), "y": outputs, "x": (n,), "P": (n, n), "innovation": outputs}

    def initial_state(self) -> Belief:
        return vars(self)["_start"]

    @output
    def innovation(self, state: Belief, y: Vector) -> Vector:
        return y - self.C @ state.x

    @output
    def _corrected(self, state: Belief) -> tuple[Matrix, Matrix]:
        return correct(self.C, self.V, state.P)

    @output
    def x(self, state: Belief, _corrected: tuple[Matrix, Matrix], innovation: Vector) -> Vector:
        return state.x + _corrected[0] @ innovation

    @output
    def P(self, _corrected: tuple[Matrix, Matrix]) -> Matrix:
        return _corrected[1]

    def update(self, x: Vector, P: Matrix, u: Vector) -> Belief:
        ahead = self.A @ P @ self.A.T
        return Belief(self.A @ x + self.B @ u, (ahead + ahead.T) * 0.5 + self.W)


def _covariance(name: str, value: Array, size: int, *, definite: bool = False) -> Matrix:
    matrix = value.item() * np.eye(size) if value.size == 1 else value
    return as_weight(name, matrix, size, definite=definite)
