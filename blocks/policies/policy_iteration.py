"""Policy iteration on a changing model."""

from blocks.arguments import Matrix
from blocks.lqr.least_squares import split
from blocks.lqr.policy import improve
from blocks.policies.policy import Policy, PolicyState


class PolicyIteration(Policy):
    """One step of policy iteration for each estimate θ = [A B]: the paper's Algorithm 2.

    ::

        K⁺ = -(R + Bᵀ P B)⁻¹ Bᵀ P A
        P⁺ = Q + K⁺ᵀ R K⁺ + (A + B K⁺)ᵀ P⁺ (A + B K⁺)

    See `Policy` for the ports and the parameters `A0`, `B0`, `Q`, `R`, `guard` and `K0`.
    """

    _equation = r"improve $\hat K_t$, evaluate $\hat P_t$"

    def update(self, state: PolicyState, theta: Matrix) -> PolicyState:
        A, B = split(theta)
        return self.adopt(state, A, B, improve(A, B, self.R, state.P))
