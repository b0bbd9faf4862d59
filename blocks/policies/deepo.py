"""Data-enabled policy optimisation."""

from typing import Any

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.lqr.least_squares import split
from blocks.lqr.lyapunov import is_stable, lyapunov
from blocks.lqr.policy import evaluate
from blocks.lqr.sums import Sums
from blocks.policies.direct import DirectPolicy
from blocks.policies.policy_gradient import require_step_size, shortened
from blocks.primitives import solve


class DeePO(DirectPolicy):
    """One projected gradient step for each transition, after Zhao, Dörfler, Chiuso and You.

    Let X̄, Ū and X̄⁺ be the sample means of x dᵀ, u dᵀ and x⁺ dᵀ, for d = [x; u]. The gain is
    K = Ū V, where X̄ V = I, and its closed loop is F = X̄⁺ V. With Π the projection on the null
    space of X̄, P the cost kernel of F, and Σ = I + F Σ Fᵀ::

        V⁺ = V - η Π 2 (Ūᵀ R Ū + X̄⁺ᵀ P X̄⁺) V Σ

    A step that would make F unstable is halved. See `DirectPolicy` for the ports and the
    parameters `K0`, `Q` and `R`.

    Parameters
    ----------
    step_size
        η, but a step never goes past the least value of a quadratic model of the cost. By default
        it goes just there, since a good η varies with the fourth power of the dither.
    """

    _equation = r"a gradient step from $K_t$, on the data"

    step_size: float | None = None

    def validate(self) -> dict[str, Any]:
        if self.step_size is not None:
            require_step_size(self.step_size)
        return super().validate()

    def _regression(self, d: Vector, x_next: Vector) -> tuple[Vector, Vector]:
        return d, x_next

    def _evaluate(self, fit: Matrix, K: Matrix) -> tuple[Matrix, bool]:
        A, B = split(fit)
        F = A + B @ K
        if not is_stable(F):
            return np.zeros(F.shape), False
        return evaluate(F, self.Q, self.R, K), True

    def _improve(self, sums: Sums, fit: Matrix, K: Matrix, P: Matrix) -> Matrix:
        # V itself has the squared condition of the data, so the step is taken in K. With the mean
        # Φ of d dᵀ, X̄⁺ is fit Φ, and Ū Π Ūᵀ is the inverse of the inputs' block of Φ⁻².
        (A, B), (n, size) = split(fit), fit.shape
        root, F = sums.root[:size, :size], A + B @ K
        inverse = sums.steps * solve(root, solve(root.T, np.eye(size)[:, n:]))
        covariance = lyapunov(F.T, np.eye(n))
        gradient = 2 * (self.R @ K + B.T @ P @ F) @ covariance
        direction = solve(inverse.T @ inverse, gradient)
        curvature = 2 * (direction * ((self.R + B.T @ P @ B) @ direction @ covariance)).sum()
        if not curvature > 0:  # K is optimal
            return K
        eta = (direction * gradient).sum() / curvature
        if self.step_size is not None:
            eta = min(eta, self.step_size)
        return K - shortened(eta * direction, F, B)
