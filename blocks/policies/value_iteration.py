"""Value iteration on a changing model."""

from blocks.arguments import Matrix
from blocks.lqr.least_squares import split
from blocks.lqr.policy import improve, stage_cost
from blocks.policies.policy import Policy, PolicyState


class ValueIteration(Policy):
    """One step of the Riccati recursion for each estimate θ = [A B].

    ::

        K⁺ = -(R + Bᵀ P B)⁻¹ Bᵀ P A
        P⁺ = Q + K⁺ᵀ R K⁺ + (A + B K⁺)ᵀ P (A + B K⁺)

    So `P` is the value iterate, not the cost of `K`. See `Policy` for ports and parameters.
    """

    def update(self, state: PolicyState, theta: Matrix) -> PolicyState:
        A, B = split(theta)
        K = improve(A, B, self.R, state.P)
        F = A + B @ K
        if not self._allows(F):
            return self._restart(state, A, B)
        P = stage_cost(self.Q, self.R, K) + F.T @ state.P @ F
        return PolicyState(K, (P + P.T) * 0.5, False, False)
