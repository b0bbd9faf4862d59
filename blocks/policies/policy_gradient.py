"""Policy gradient on a changing model."""

import math
from typing import Any

from blocks.arguments import Matrix
from blocks.lqr.least_squares import split
from blocks.lqr.lyapunov import is_stable
from blocks.lqr.policy import half_gradient
from blocks.policies.policy import Policy, PolicyState


class PolicyGradient(Policy):
    """One gradient step on trace(P) for each estimate θ = [A B]: the paper's ORLS+PG.

    With F = A + B K, P the cost kernel of K on θ, and Σ = I + F Σ Fᵀ::

        K⁺ = K - step_size (R K + Bᵀ P F) Σ

    Under ``guard="restart"`` a step that would leave the estimate's stabilising set is halved
    until it stays inside. See `Policy` for the ports and the other parameters.

    Parameters
    ----------
    step_size
        It multiplies half the gradient, as in the authors' scripts.
    natural
        Follow the natural gradient, which leaves out Σ.
    """

    _equation = r"a gradient step from $\hat K_t$"

    step_size: float = 0.005
    natural: bool = False

    def validate(self) -> dict[str, Any]:
        require_step_size(self.step_size)
        return super().validate() | {"natural": bool(self.natural)}

    def update(self, state: PolicyState, theta: Matrix) -> PolicyState:
        A, B = split(theta)
        F = A + B @ state.K
        if not self._allows(F):
            return self._restart(state, A, B)
        step = self.step_size * half_gradient(F, B, self.Q, self.R, state.K, self.natural)
        if self._restarts:
            step = shortened(step, F, B)
        return self.adopt(state, A, B, state.K - step)


def require_step_size(step_size: float) -> None:
    """Refuse a step size that is not positive and finite."""
    if not 0 < step_size < math.inf:
        raise ValueError(f"step_size must be positive and finite, but is {step_size}")


def shortened(step: Matrix, F: Matrix, B: Matrix) -> Matrix:
    """Halve a step in the gain until the closed loop F - B step is stable."""
    for _ in range(100):
        if is_stable(F - B @ step):
            break
        step = 0.5 * step
    return step
