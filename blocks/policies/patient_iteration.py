"""Policy iteration that does not leap at a mode which the input hardly reaches."""

from functools import cached_property

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.lqr.least_squares import split
from blocks.lqr.policy import improve, stage_cost
from blocks.lqr.tracking import per_weight
from blocks.policies.policy import Policy, PolicyState

_LEAP = 3.0  # the factor by which the cost may rise in one step
_YOUNG = 5  # for so many steps a column of θ, it may rise by any factor


class PatientIteration(Policy):
    """`PolicyIteration`, with a step of value iteration wherever its cost would leap.

    A model with spare lags learns a smooth disturbance as a mode of its own, which for a while may
    seem unstable. The input hardly reaches that mode, so the gain that stabilises it is enormous.
    Value iteration raises the gain only as fast as the mode would grow, and `held` is set
    meanwhile. So a false mode passes first, and a true one is still caught.

    See `Policy` for the ports and the parameters.
    """

    _equation = r"improve $\hat K_t$, evaluate $\hat P_t$"

    def update(self, state: PolicyState, t: int, theta: Matrix) -> PolicyState:
        A, B = split(theta)
        K = improve(A, B, self.R, state.P)
        new = self.adopt(state, A, B, K)
        leaps = self._scale @ np.diag(new.P) > _LEAP * (self._scale @ np.diag(state.P))
        if not (leaps and t > _YOUNG * theta.shape[1]):
            return new
        F = A + B @ K
        P = stage_cost(self.Q, self.R, K) + F.T @ state.P @ F
        return PolicyState(K, (P + P.T) * 0.5, False, True)

    @cached_property
    def _scale(self) -> Vector:
        """The weights of P's diagonal in a cost that has no units."""
        return per_weight(self.Q)
