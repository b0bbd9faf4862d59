"""The fixed controller of a lagged model: LQR about the steady state of a set point.

All signals count from an operating point. With z the lagged state and r the set point::

    u = K z + K_r r + K_d d        d_t = d_{t-1} + rate (y_t - ŷ_t - d_{t-1})

d estimates a constant disturbance from the errors of the model's predictions ŷ. That is integral
action which leaves the answer to a set point as it was, and which cannot wind up, because ŷ is
predicted from the input that was applied.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from blocks.arguments import Matrix, Vector
from blocks.lqr.lagged import Lags
from blocks.lqr.lqg import Law
from blocks.lqr.riccati import require_optimum
from interconnect.fitting.windows import state_and_input

_TIE = 1e-7  # the weight of the input among steady states that meet a set point equally well


class Feedback(NamedTuple):
    """The equations above. Its memory is z without y_t, and then d less `rate` y_t."""

    layout: Lags
    coefficients: Matrix
    K: Matrix
    K_r: Matrix
    K_d: Matrix
    rate: float

    def act(self, memory: Vector, y: Vector, r: Vector) -> Vector:
        """The input. Like `remember`, it takes matrices column by column."""
        z, d = self._recall(memory, y)
        return self.K @ z + self.K_r @ r + self.K_d @ d

    def remember(self, memory: Vector, y: Vector, u: Vector) -> Vector:
        """The next memory, once u was applied."""
        z, d = self._recall(memory, y)
        predicted = self.coefficients @ np.concatenate((z, u))
        past = self.layout.shifted(z, u, y)[self.layout.outputs :]
        return np.concatenate((past, (1 - self.rate) * d - self.rate * predicted))

    def at_rest(self, y: Vector, u: Vector) -> Vector:
        """The memory of a plant that has stayed at y under u, with d = 0."""
        return np.concatenate((self.layout.at_rest(y, u)[self.layout.outputs :], -self.rate * y))

    def system(self) -> Law:
        """A, B, C and D from [y; r] to u."""
        n, size = self.layout.outputs, self.layout.size
        memory, y, r = np.split(np.eye(size + 2 * n), [size, size + n])
        u = self.act(memory, y, r)
        used = size if self.rate else size - n
        after = self.remember(memory, y, u)[:used]
        return after[:, :used], after[:, size:], u[:, :used], u[:, size:]

    def law(self) -> Law:
        """A, B, C and D from y to u."""
        A, B, C, D = self.system()
        return A, B[:, : self.layout.outputs], C, D[:, : self.layout.outputs]

    def _recall(self, memory: Vector, y: Vector) -> tuple[Vector, Vector]:
        past = self.layout.size - self.layout.outputs
        return np.concatenate((y, memory[:past])), memory[past:] + self.rate * y


def optimal_gain(
    layout: Lags, coefficients: Matrix, Q: Matrix, R: Matrix, spread: Vector
) -> Matrix:
    """The LQR gain on z, computed with [y u] in units of `spread` to keep its digits."""
    z, u = np.split(state_and_input(layout, spread), [layout.size])
    A, B, _ = layout.system(coefficients)
    scaled = A * z / z[:, None], B * u / z[:, None], layout.weight(Q) * np.outer(z, z)
    return require_optimum(*scaled, R * np.outer(u, u), "the fitted model")[0] * u[:, None] / z


def steady_state(layout: Lags, coefficients: Matrix) -> Matrix:
    """M of the equation M [y; u] = d, which holds at rest under the disturbance d."""
    n, m = layout.outputs, layout.inputs
    return np.asarray(np.eye(n, n + m) - coefficients @ _rest(layout))


def with_set_points(
    layout: Lags, coefficients: Matrix, K: Matrix, Q: Matrix, R: Matrix, spread: Vector
) -> Feedback:
    """Regulate to the steady state whose y is nearest to r in Q, with the least input in R."""
    n = layout.outputs
    M = steady_state(layout, coefficients) * spread / spread[:n, None]
    free, forced = null_space(M) * spread[:, None], np.linalg.pinv(M) * spread[:, None] / spread[:n]
    roots = [_root(W, scale) for W, scale in zip((Q, R), np.split(spread, [n]), strict=True)]
    weight = np.block([[roots[0], np.zeros((n, len(R)))], [np.zeros((len(R), n)), _TIE * roots[1]]])
    nearest = free @ np.linalg.pinv(weight @ free) @ weight
    holding = np.hstack([-K, np.eye(len(R))]) @ _rest(layout)
    K_r, K_d = holding @ nearest[:, :n], holding @ (forced - nearest @ forced)
    return Feedback(layout, coefficients, K, K_r, K_d, 0.0)


def _rest(layout: Lags) -> Matrix:
    """The map from [y; u] at rest to [z; u]."""
    y, u = np.split(np.eye(layout.outputs + layout.inputs), [layout.outputs])
    return np.vstack([layout.at_rest(y, u), u])


def _root(W: Matrix, scale: Vector) -> Matrix:
    """S with Sᵀ S proportional to W, and of size 1 on signals of this scale."""
    values, vectors = np.linalg.eigh(W * np.outer(scale, scale))
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0) / (values.max() or 1))).T / scale)
