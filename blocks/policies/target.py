"""The equilibrium that holds a set point."""

from typing import NamedTuple

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.block import Block, Shapes
from blocks.lqr.lagged import Lags
from blocks.lqr.tracking import KEPT, caution, target
from blocks.ports import output


class Steady(NamedTuple):
    """The last steady input less u_op, and the weight that was put on moving it."""

    u: Vector
    caution: float


class Target(Block):
    """The model's equilibrium whose output is nearest to the set point, as Q measures it.

    The model is y⁺ = θ [z; u] + offset, with the offset that makes it true of the `mean`
    transition. The steady input moves there in steps, of which each starts within the limits. So
    nothing winds up while a set point is out of reach.

    Inputs: `theta`, and whether it is `trusted`; `mean`; the `reference`; `u_op`, `u_min` and
    `u_max`. Outputs: the equilibrium's `z` and `u`, the `offset`, and the `caution` of the step.

    Parameters
    ----------
    layout
        The sizes.
    Q, R
        The weights of the output and the input.
    """

    _equation = r"$\bar z_t, \bar u_t$ that hold $r_t$"

    layout: Lags
    Q: Matrix
    R: Matrix

    def shapes(self) -> Shapes:
        n, p, m = self.layout.size, self.layout.outputs, self.layout.inputs
        inputs = dict.fromkeys(("u", "u_op", "u_min", "u_max"), (m,))
        others = {"z": (n,), "theta": (n, n + m), "mean": (2 * n + m,)}
        return inputs | others | {"reference": (p,), "offset": (p,)}

    def initial_state(self) -> Steady:
        return Steady(np.zeros(self.layout.inputs), 1e-4)

    @output
    def offset(self, theta: Matrix, mean: Vector) -> Vector:
        p, size = self.layout.outputs, theta.shape[1]
        return mean[size : size + p] - theta[:p] @ mean[:size]

    @output
    def caution(self, t: int, theta: Matrix, trusted: float) -> float:
        return caution(t, self.layout, theta[: self.layout.outputs], self.Q, self.R, trusted > 0)

    @output
    def _rest(
        self,
        state: Steady,
        caution: float,
        theta: Matrix,
        offset: Vector,
        reference: Vector,
        u_op: Vector,
        u_min: Vector,
        u_max: Vector,
    ) -> Vector:
        model, near, R = theta[: self.layout.outputs], u_op + KEPT * state.u, caution * self.R
        return target(self.layout, model, self.Q, R, offset, reference, near, u_min, u_max)

    @output
    def z(self, _rest: Vector) -> Vector:
        return _rest[: self.layout.size]

    @output
    def u(self, _rest: Vector) -> Vector:
        return _rest[self.layout.size :]

    def update(
        self, u: Vector, caution: float, u_op: Vector, u_min: Vector, u_max: Vector
    ) -> Steady:
        return Steady(np.minimum(np.maximum(u, u_min), u_max) - u_op, caution)
