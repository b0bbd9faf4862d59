"""What the policies share that learn from the data themselves, with no estimator."""

from typing import Any, NamedTuple

import numpy as np

from blocks.arguments import Matrix, Vector, as_matrix, as_square, as_weights
from blocks.block import Block, Shapes
from blocks.lqr.sums import Sums, no_sums
from blocks.ports import output


class DirectState(NamedTuple):
    """The data so far, a gain, its cost kernel on them, and why the gain is not a new one."""

    sums: Sums
    K: Matrix
    P: Matrix
    restarted: bool
    held: bool


class DirectPolicy(Block):
    """The base of the blocks that evaluate and improve a gain on sums of the data.

    Inputs: `x`, `u` and `x_next`, read in `update` only. Outputs: the gain `K`, its cost kernel `P`
    on the data, which is zero until they give one, and two flags:

    - `held`: the gain is the last one. The data are too few (under two transitions for each
      regressor), or do not excite every direction, or show that the next gain does not stabilise.
    - `restarted`: the data now show that the last gain does not stabilise, so it is `K0` again.

    Parameters
    ----------
    K0
        The first gain, which must stabilise the plant.
    Q, R
        The weights of the cost xᵀ Q x + uᵀ R u.
    """

    K0: Matrix
    Q: Matrix
    R: Matrix

    def validate(self) -> dict[str, Any]:
        n, m = len(as_square("Q", self.Q)), len(as_square("R", self.R))
        Q, R = as_weights(self.Q, self.R, n, m)
        return {"K0": as_matrix("K0", self.K0, m, n), "Q": Q, "R": R}

    def shapes(self) -> Shapes:
        m, n = self.K0.shape
        return {"x": (n,), "u": (m,), "x_next": (n,), "K": (m, n), "P": (n, n)}

    def initial_state(self) -> DirectState:
        m, n = self.K0.shape
        sums = no_sums(sum(map(len, self._regression(np.zeros(n + m), np.zeros(n)))))
        return DirectState(sums, self.K0, np.zeros((n, n)), False, False)

    @output
    def K(self, state: DirectState) -> Matrix:
        return state.K

    @output
    def P(self, state: DirectState) -> Matrix:
        return state.P

    @output
    def restarted(self, state: DirectState) -> bool:
        return state.restarted

    @output
    def held(self, state: DirectState) -> bool:
        return state.held

    def update(self, state: DirectState, x: Vector, u: Vector, x_next: Vector) -> DirectState:
        regressors, targets = self._regression(np.concatenate((x, u)), x_next)
        sums, size = state.sums.added(regressors, targets), len(regressors)
        if sums.steps < 2 * size or not sums.determine(size):
            return DirectState(sums, state.K, state.P, False, True)
        fit = sums.fit(size)
        P, stable = self._evaluate(fit, state.K)
        if not stable:
            moved = np.abs(state.K - self.K0).max() > 0
            return DirectState(sums, self.K0, np.zeros(P.shape), moved, not moved)
        K = self._improve(sums, fit, state.K, P)
        P_next, stable = self._evaluate(fit, K)
        if not stable:
            return DirectState(sums, state.K, P, False, True)
        return DirectState(sums, K, P_next, False, False)

    def _regression(self, d: Vector, x_next: Vector) -> tuple[Vector, Vector]:
        """The regressors and the targets that one transition adds to the sums."""
        raise NotImplementedError

    def _evaluate(self, fit: Matrix, K: Matrix) -> tuple[Matrix, bool]:
        """The cost kernel of a gain on the data, and whether they show it to stabilise."""
        raise NotImplementedError

    def _improve(self, sums: Sums, fit: Matrix, K: Matrix, P: Matrix) -> Matrix:
        """The gain to follow K, whose cost kernel is P."""
        raise NotImplementedError
