"""Recursive least squares."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from blocks.arguments import Array, Matrix, Vector, as_system
from blocks.block import Shapes
from blocks.lqr.least_squares import as_information, information_root
from blocks.models import ModelBlock
from blocks.on_demand import on_demand
from blocks.ports import output
from blocks.primitives import givens_update


class Estimate(NamedTuple):
    """The estimate [Â B̂], and the upper-triangular root of its information H = rootᵀ root."""

    theta: Matrix
    root: Matrix


class RLS(ModelBlock):
    """Recursive least squares for θ = [A B], in square-root form: O(size²) a step.

    With d = [x; u] and the forgetting factor λ::

        H_t = λ H_{t-1} + d dᵀ
        θ_t = θ_{t-1} + (x_next - θ_{t-1} d) dᵀ H_t⁻¹

    Inputs: `x`, `u`, `x_next`. Output: `theta`, already updated with this step's data.

    Two more outputs are computed only in a diagram that reads or names them: `information`, which
    is H_{t-1}, and its upper-triangular `information_root`, with H = rootᵀ root. They lack this
    step's data, so they do not feed through, and a dither may choose e_t by them.

    Parameters
    ----------
    A0, B0
        The initial model. One discrete-time model object may stand for both.
    H0
        The confidence in it. A number means H0 · I.
    forgetting
        λ, in (0, 1]. A direction that the data stop exciting is forgotten only until its
        information is 10⁻⁸ of that in H0, so the estimate stays finite through any pause.
    """

    _equation = r"$\hat\theta_t = [\hat A_t \; \hat B_t]$"

    A0: Matrix
    B0: Matrix
    H0: Array = 0.1  # type: ignore[assignment]
    forgetting: float = 1.0

    def validate(self) -> dict[str, Any]:
        A0, B0 = as_system(self.A0, self.B0, ("A0", "B0"))
        if not 0 < self.forgetting <= 1:
            raise ValueError(f"forgetting must lie in (0, 1], but is {self.forgetting}")
        return {"A0": A0, "B0": B0, "H0": as_information(self.H0, sum(B0.shape))}

    def shapes(self) -> Shapes:
        n, m = self.B0.shape
        squares = dict.fromkeys(("information", "information_root"), (n + m, n + m))
        return {"x": (n,), "u": (m,), "x_next": (n,), "theta": (n, n + m), **squares}

    def initial_state(self) -> Estimate:
        return Estimate(np.hstack([self.A0, self.B0]), information_root(self.H0))

    @output
    def _estimate(self, state: Estimate, x: Vector, u: Vector, x_next: Vector) -> Estimate:
        d = np.concatenate((x, u))
        root, gain = self.absorb(state.root, d)
        return Estimate(state.theta + np.outer(x_next - state.theta @ d, gain), root)

    @output
    def theta(self, _estimate: Estimate) -> Matrix:
        return _estimate.theta

    @on_demand
    def information(self, state: Estimate) -> Matrix:
        return state.root.T @ state.root

    @on_demand
    def information_root(self, state: Estimate) -> Matrix:
        return state.root

    def update(self, _estimate: Estimate) -> Estimate:
        return _estimate

    def absorb(self, root: Matrix, d: Vector) -> tuple[Matrix, Vector]:
        """From the root of H_{t-1} to the root of H_t and the gain H_t⁻¹ d."""
        if self.forgetting == 1:
            return givens_update(root, d)
        decay = np.empty((len(d), 1))
        for i in range(len(d)):
            decay[i, 0] = max(self.forgetting**0.5, self._floor[i] / root[i, i])
        return givens_update(decay * root, d)

    @cached_property
    def _floor(self) -> Vector:
        return 1e-4 * np.diag(information_root(self.H0))
