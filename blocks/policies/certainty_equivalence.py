"""The optimal gain of a changing model."""

from blocks.arguments import Matrix
from blocks.lqr.least_squares import split
from blocks.lqr.lyapunov import UnstableError
from blocks.policies.policy import Policy, PolicyState


class CertaintyEquivalence(Policy):
    """The Riccati gain of each estimate θ = [A B].

    It never needs a restart. For an estimate that has no Riccati gain, ``guard="restart"`` holds
    the last one, and the other settings stop the run. See `Policy` for ports and parameters.
    """

    def update(self, state: PolicyState, theta: Matrix) -> PolicyState:
        A, B = split(theta)
        K, P, _, held = self._restart(state, A, B)
        if held and not self._restarts:
            raise UnstableError(
                'the estimated model has no stabilising Riccati gain. guard="restart" holds the '
                "last gain until it has one"
            )
        return PolicyState(K, P, False, held)
