"""What all policies share: their ports, their start and their guard."""

from dataclasses import KW_ONLY
from functools import cached_property
from typing import Any, Literal, NamedTuple

from blocks.arguments import Matrix, as_choice, as_system, as_weights
from blocks.block import Shapes, frozen
from blocks.lqr.lyapunov import UnstableError, is_stable
from blocks.lqr.policy import as_stabilising_gain, evaluate
from blocks.lqr.riccati import require_optimum, riccati
from blocks.models import ModelBlock
from blocks.ports import output


class PolicyState(NamedTuple):
    """A gain, its cost kernel on the estimate, and whether the guard stepped in to make it."""

    K: Matrix
    P: Matrix
    restarted: bool
    held: bool


class Policy(ModelBlock):
    """The base of the blocks that learn a gain from a stream of model estimates.

    Input: `theta`, read in `update` only. Outputs: the gain `K`, its cost kernel `P`, and the
    flags `restarted` and `held`, which are true when the guard chose this step's gain.

    A subclass defines ``update(self, state, theta)``, which chooses a gain from `state.K`,
    `state.P` and the estimate, and returns ``self.adopt(state, A, B, K)``.

    Parameters
    ----------
    A0, B0
        The initial model. One discrete-time model object may stand for both.
    Q, R
        The weights of the cost xᵀ Q x + uᵀ R u.
    guard
        What to do when the next gain does not stabilise the estimate. "restart" takes the
        estimate's Riccati gain instead, or holds the last gain if the estimate has none.
        "raise" stops the run. "off" carries on, as the paper does.
    K0
        The first gain, which must stabilise the initial model. By default, its optimal gain.
    """

    A0: Matrix
    B0: Matrix
    Q: Matrix
    R: Matrix
    _: KW_ONLY
    guard: Literal["restart", "raise", "off"] = "restart"
    K0: Matrix | None = None

    def validate(self) -> dict[str, Any]:
        as_choice("guard", self.guard, ("restart", "raise", "off"))
        A0, B0 = as_system(self.A0, self.B0, ("A0", "B0"))
        Q, R = as_weights(self.Q, self.R, *B0.shape)
        if self.K0 is None:
            K0 = None
            K, P = require_optimum(A0, B0, Q, R, "The initial model (A0, B0)")
        else:
            K = K0 = as_stabilising_gain("K0", self.K0, A0, B0)
            P = evaluate(A0 + B0 @ K, Q, R, K)
        start = frozen(PolicyState(K, P, False, False))
        return {"A0": A0, "B0": B0, "Q": Q, "R": R, "K0": K0, "_start": start}

    def shapes(self) -> Shapes:
        n, m = self.B0.shape
        return {"theta": (n, n + m), "K": (m, n), "P": (n, n)}

    def initial_state(self) -> PolicyState:
        return vars(self)["_start"]

    @output
    def K(self, state: PolicyState) -> Matrix:
        return state.K

    @output
    def P(self, state: PolicyState) -> Matrix:
        return state.P

    @output
    def restarted(self, state: PolicyState) -> bool:
        return state.restarted

    @output
    def held(self, state: PolicyState) -> bool:
        return state.held

    def adopt(self, state: PolicyState, A: Matrix, B: Matrix, K: Matrix) -> PolicyState:
        """The next state: the gain K, evaluated on the estimate (A, B), if the guard allows it."""
        F = A + B @ K
        if self._allows(F):
            return PolicyState(K, evaluate(F, self.Q, self.R, K), False, False)
        return self._restart(state, A, B)

    def _allows(self, F: Matrix) -> bool:
        """Whether the guard lets a gain with the estimated closed loop F through."""
        if not self._guarded or is_stable(F):
            return True
        if not self._restarts:
            raise UnstableError(
                "the next gain does not stabilise the estimated model. "
                'guard="restart" recovers from this'
            )
        return False

    def _restart(self, state: PolicyState, A: Matrix, B: Matrix) -> PolicyState:
        K, P, found = riccati(A, B, self.Q, self.R)
        if found:
            return PolicyState(K, P, True, False)
        return PolicyState(state.K, state.P, False, True)

    # As flags the guard is data to the compiled engine, so all three settings share their code.
    @cached_property
    def _guarded(self) -> bool:
        return self.guard != "off"

    @cached_property
    def _restarts(self) -> bool:
        return self.guard == "restart"
