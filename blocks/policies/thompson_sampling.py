"""The optimal gain of a model that is drawn at random from those that the data allow."""

from typing import Any

from numpy.random import Generator

from blocks.arguments import Array, Matrix, Vector
from blocks.block import Shapes
from blocks.lqr.confidence import as_deviations
from blocks.lqr.least_squares import split
from blocks.lqr.lyapunov import is_stable
from blocks.lqr.policy import evaluate
from blocks.lqr.riccati import riccati
from blocks.policies.policy import Policy, PolicyState
from blocks.ports import source
from blocks.primitives import solve


class ThompsonSampling(Policy):
    """The Riccati gain of a draw from the posterior of θ = [A B], at each step.

    With the estimator's `information_root`, H = rootᵀ root, and standard normal entries in Ξ::

        θ̃ = θ + diag(noise_std) Ξ root⁻ᵀ

    The last gain is `held` while there are fewer transitions than entries of [x; u], and when the
    draw has no gain that stabilises the estimate. The guard acts if the last gain does not either.
    `Every` makes episodes. See `Policy` for the other ports and parameters.

    Parameters
    ----------
    noise_std
        The standard deviation of the process noise: a number, or one for each state. A larger one
        explores more, and zero is certainty equivalence.
    """

    _equation = r"the optimal gain of a draw near $\hat\theta_t$"

    noise_std: Vector

    def validate(self) -> dict[str, Any]:
        fields = super().validate()
        return fields | {"noise_std": as_deviations(self.noise_std, len(fields["A0"]))}

    def shapes(self) -> Shapes:
        size = sum(self.B0.shape)
        return {**super().shapes(), "information_root": (size, size)}

    @source
    def _draw(self, t: Array, rng: Generator) -> Array:
        return rng.standard_normal((len(t), sum(self.B0.shape), len(self.A0))) * self.noise_std

    def update(
        self, state: PolicyState, t: int, theta: Matrix, information_root: Matrix, _draw: Matrix
    ) -> PolicyState:
        if t <= len(_draw):
            return PolicyState(state.K, state.P, False, True)
        A, B = split(theta)
        drawn_A, drawn_B = split(theta + solve(information_root, _draw).T)
        K, _, found = riccati(drawn_A, drawn_B, self.Q, self.R)
        held = not (found and is_stable(A + B @ K))
        K = state.K if held else K
        if not self._allows(F := A + B @ K):
            return self._restart(state, A, B)
        return PolicyState(K, evaluate(F, self.Q, self.R, K), False, held)
