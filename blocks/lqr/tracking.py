"""Where a plant should come to rest, to hold a set point. Nothing here checks."""

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.lqr.lagged import Lags
from blocks.lqr.lqg import Law
from blocks.primitives import solve

KEPT = 0.99  # the share of its distance from the operating point that a steady input keeps


def caution(t: float) -> float:
    """The weight on a move of the steady input at time t, beside R. It fades as data come in."""
    return max((1 + t / 50) ** -2, 1e-6)


def steady_state(
    layout: Lags,
    coefficients: Matrix,
    Q: Matrix,
    R: Matrix,
    offset: Vector,
    r: Vector,
    near: Vector,
) -> Vector:
    """The equilibrium [z; u] of y⁺ = coefficients [z; u] + offset that is best for the set point.

    It has the least (y - r)ᵀ Q (y - r) + (u - near)ᵀ R (u - near). If `near` is the last such u,
    the sequence tends to the input that holds y at r. But a young model, whose static gain may be
    near zero, cannot ask for a leap. Matrices are solved column by column.
    """
    p, size = layout.outputs, layout.outputs + layout.inputs
    resting = layout.resting()
    balance = np.eye(p, size) - coefficients @ resting
    system = np.zeros((size + p, size + p))
    system[:p, :p], system[p:size, p:size] = Q, R
    system[size:, :size], system[:size, size:] = balance, balance.T
    # The two small terms settle what the problem leaves open: an output that costs nothing, and
    # an integrator that no input reaches.
    system[:p, :p] += 1e-20 * np.trace(Q) * np.eye(p)
    system[size:, size:] -= 1e-20 / (np.trace(Q) + 1e-100) * np.eye(p)
    known = np.concatenate((system[:p, :p] @ r, R @ near, offset))
    return resting @ solve(system, known.reshape(size + p, -1)).reshape(known.shape)[:size]


def tracking_law(
    layout: Lags, coefficients: Matrix, K: Matrix, Q: Matrix, R: Matrix, rate: float
) -> Law:
    """u = ū + K (z - z̄) as a system from y to u, where the offset follows the model's errors.

    The offset moves the share `rate` of the way to each error, and [z̄; ū] is its steady state.
    """
    if rate == 0:
        return layout.law(K)
    # The state is the last step's [z; u; offset; ū]. Each signal is a matrix on that and on y.
    n, p, m = layout.size, layout.outputs, layout.inputs
    z, u, offset, steady, y = np.split(np.eye(n + 2 * (m + p)), np.cumsum([n, m, p, m]))
    offset = offset + rate * (y - coefficients @ np.vstack((z, u)) - offset)
    z = layout.shifted(z, u, y)
    rest = steady_state(layout, coefficients, Q, R, offset, 0 * y, KEPT * steady)
    u = rest[n:] + K @ (z - rest[:n])
    state = np.vstack((z, u, offset, rest[n:]))
    return state[:, :-p], state[:, -p:], u[:, :-p], u[:, -p:]
