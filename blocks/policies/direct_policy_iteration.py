"""Policy iteration on the Q-function, with no model."""

from functools import cached_property

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.lqr.policy import stage_cost
from blocks.lqr.quadratic import Products, products
from blocks.lqr.rounded import is_positive
from blocks.lqr.sums import Sums
from blocks.policies.direct import DirectPolicy
from blocks.primitives import solve


class DirectPolicyIteration(DirectPolicy):
    """One step of least-squares policy iteration for each transition, on all the data so far.

    With d = [x; u], the Q-function dᵀ H d of the gain K meets Bellman's equation::

        dᵀ H d + c = xᵀ Q x + uᵀ R u + E[x⁺ᵀ P x⁺],    P = [I; K]ᵀ H [I; K]
        K⁺ = -H_uu⁻¹ H_ux

    The expectation is the regression of the products of x⁺ on those of d and a constant. That is
    LSTD-Q. The constant takes up the variance of the process noise, which so leaves no bias.

    See `DirectPolicy` for the ports and the parameters `K0`, `Q` and `R`.
    """

    _equation = r"evaluate $Q_{K_t}$ on the data, improve $K_t$"

    def _regression(self, d: Vector, x_next: Vector) -> tuple[Vector, Vector]:
        return np.concatenate((self._pairs.of(d), np.ones(1))), self._state_pairs.of(x_next)

    def _evaluate(self, fit: Matrix, K: Matrix) -> tuple[Matrix, bool]:
        pairs, identity = self._state_pairs, np.eye(len(self.Q))
        closed = fit[:, :-1] @ self._pairs.substitution(np.vstack((identity, K)), pairs)
        # Q may be singular, so stability is read off the kernel for the cost xᵀ x.
        costs = np.vstack(
            (pairs.coefficients(stage_cost(self.Q, self.R, K)), pairs.coefficients(identity))
        )
        kernels = solve(np.eye(len(closed)) - closed.T, costs.T)
        return pairs.kernel(kernels[:, 0]), is_positive(pairs.kernel(kernels[:, 1]))

    def _improve(self, sums: Sums, fit: Matrix, K: Matrix, P: Matrix) -> Matrix:
        n, ahead = len(P), self._pairs.kernel(self._state_pairs.coefficients(P) @ fit[:, :-1])
        curvature = self.R + ahead[n:, n:]
        if not is_positive(curvature):  # the Q-function has no least value, and NaN is never safe
            return np.full(K.shape, np.nan)
        return -solve(curvature, ahead[n:, :n])

    @cached_property
    def _pairs(self) -> Products:
        return products(sum(self.K0.shape))

    @cached_property
    def _state_pairs(self) -> Products:
        return products(len(self.Q))
