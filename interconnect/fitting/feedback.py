"""The fixed controller of a lagged model: LQR about the steady state of a set point.

All signals count from an operating point. With z the lagged state and r the set point::

    u = K z + K_r r + K_d d        d_t = d_{t-1} + rate (y_t - ŷ_t - d_{t-1})

d estimates a constant disturbance from the errors of the model's predictions ŷ. That is integral
action which leaves the answer to a set point as it was, and which cannot wind up, because ŷ is
predicted from the input that was applied.
"""

from typing import NamedTuple

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.lqr.lagged import Lags
from blocks.lqr.lqg import Law
from blocks.lqr.riccati import require_optimum
from blocks.lqr.tracking import steady_state

_TIE = 1e-11  # the weight of the input among steady states that meet a set point equally well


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
    coefficients, Q, R = _scaled(layout, coefficients, Q, R, spread)
    K = require_optimum(*layout.system(coefficients)[:2], layout.weight(Q), R, "the fitted model")[
        0
    ]
    z, u = np.split(layout.resting() @ spread, [layout.size])
    return K * u[:, None] / z


def with_set_points(
    layout: Lags, coefficients: Matrix, K: Matrix, Q: Matrix, R: Matrix, spread: Vector
) -> Feedback:
    """Regulate to the steady state whose y is nearest to r in Q, with the least input in R."""
    n, m = layout.outputs, layout.inputs
    scaled, Q, R = _scaled(layout, coefficients, Q, R, spread)
    Q, R = Q / (np.trace(Q) or 1), _TIE * R / np.trace(R)
    r, d = np.split(np.diag(np.tile(1 / spread[:n], 2)), 2)
    rest = steady_state(layout, scaled, Q, R, d, r, np.zeros((m, 2 * n)), slack=0.0)
    gains = np.hstack([-K, np.eye(m)]) * (layout.resting() @ spread) @ rest
    return Feedback(layout, coefficients, K, gains[:, :n], gains[:, n:], 0.0)


def balance(layout: Lags, coefficients: Matrix) -> Matrix:
    """M of the equation M [y; u] = c, which holds at rest."""
    return np.eye(layout.outputs, layout.outputs + layout.inputs) - coefficients @ layout.resting()


def equilibrium(
    layout: Lags, coefficients: Matrix, c: Vector, centre: Vector, spread: Vector
) -> Vector:
    """The [y; u] at rest that is nearest to the centre of the data, in units of their spreads."""
    M, own = balance(layout, coefficients), spread[: layout.outputs]
    move = np.linalg.lstsq(M * spread / own[:, None], (c - M @ centre) / own)[0]
    return np.asarray(centre + spread * move)


def _scaled(
    layout: Lags, coefficients: Matrix, Q: Matrix, R: Matrix, spread: Vector
) -> tuple[Matrix, Matrix, Matrix]:
    y, u = np.split(spread, [layout.outputs])
    scaled = coefficients * (layout.resting() @ spread) / y[:, None]
    return scaled, Q * np.outer(y, y), R * np.outer(u, u)
