"""Where a plant should come to rest, to hold a set point. Nothing here checks."""

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.lqr.lagged import Lags
from blocks.lqr.lqg import Law
from blocks.primitives import solve

KEPT = 0.99  # the share of its distance from the operating point that a steady input keeps
_SLACK = 0.01  # an error in the model's balance costs as much as ten times that error in y
_STIFF = 1e4  # finite, since the balance of an integrating plant may fix an input beyond its limit


def caution(
    t: float, layout: Lags, coefficients: Matrix, Q: Matrix, R: Matrix, trusted: bool
) -> float:
    """The weight on a move of the steady input at time t, as a multiple of R.

    It fades as data come in. An input whose effect is `trusted` to be weak may move further.
    """
    weight = max((1 + t / 50) ** -2, 1e-4)
    if not trusted:
        return weight
    return weight * min(max((_effects(layout, coefficients, Q) / np.diag(R)).max(), 1e-12), 1.0)


def target(
    layout: Lags,
    coefficients: Matrix,
    Q: Matrix,
    R: Matrix,
    offset: Vector,
    r: Vector,
    near: Vector,
    low: Vector,
    high: Vector,
) -> Vector:
    """The `steady_state`, with the inputs that it would put beyond their limits held near them.

    The last free input is never held, so that it presses on its limit.
    """
    pull, free = R @ near, np.ones(layout.inputs)
    rest = steady_state(layout, coefficients, Q, R, offset, r, pull)
    for _ in range(layout.inputs - 1):
        u = rest[layout.size :]
        within = np.minimum(np.maximum(u, low), high)
        stiffness = np.maximum(_effects(layout, coefficients, Q), np.diag(R))
        excess = free * stiffness * (u - within) ** 2
        if not excess.max() > 0:
            break
        held = np.where(excess == excess.max(), 1.0, 0.0)
        springs, free = _STIFF * held * stiffness, free - held
        R, pull = R + np.diag(springs), pull + springs * within
        rest = steady_state(layout, coefficients, Q, R, offset, r, pull)
    return rest


def _effects(layout: Lags, coefficients: Matrix, Q: Matrix) -> Vector:
    """For each input, the sum over the lags of the cost of its coefficients."""
    columns = coefficients[:, layout.first_input :]
    return (columns * (Q @ columns)).sum(axis=0).reshape(-1, layout.inputs).sum(axis=0)


def _cancelled(layout: Lags, coefficients: Matrix, R: Matrix) -> Vector:
    """For each output: 1 if the inputs' coefficients sum to zero, down to 0 if 5% remain."""
    lagged = coefficients[:, layout.first_input :].reshape(layout.outputs, -1, layout.inputs)
    lasting = (lagged.sum(axis=1) ** 2 / np.diag(R)).sum(axis=1)
    little = 0.05**2 * ((lagged**2).sum(axis=1) / np.diag(R)).sum(axis=1)
    return np.maximum(little - lasting, 0.0) / np.where(little > 0, little, 1.0)


def per_weight(Q: Matrix) -> Vector:
    """1 / Q_ii for each entry that has a weight, and zero for the others."""
    weighed = np.diag(Q) > 0
    return np.where(weighed, 1 / np.where(weighed, np.diag(Q), 1.0), 0.0)


def steady_state(
    layout: Lags,
    coefficients: Matrix,
    Q: Matrix,
    R: Matrix,
    offset: Vector,
    r: Vector,
    pull: Vector,
    slack: float = _SLACK,
) -> Vector:
    """The equilibrium [z; u] of y⁺ = coefficients [z; u] + offset that is best for the set point.

    With pull = R near, it has the least (y - r)ᵀ Q (y - r) + (u - near)ᵀ R (u - near). If `near` is
    the last such u, the sequence tends to the input that holds y at r. But a young model, whose
    static gain may be near zero, cannot ask for a leap. Nor can one that has learned a drift and so
    has no equilibrium, since a balance from which the inputs have cancelled may be missed at a
    price. Matrices are solved column by column.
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
    system[size:, size:] -= slack * np.diag(per_weight(Q) * _cancelled(layout, coefficients, R))
    known = np.concatenate((system[:p, :p] @ r, pull, offset))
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
    rest = steady_state(layout, coefficients, Q, R, offset, 0 * y, KEPT * R @ steady)
    u = rest[n:] + K @ (z - rest[:n])
    state = np.vstack((z, u, offset, rest[n:]))
    return state[:, :-p], state[:, -p:], u[:, :-p], u[:, -p:]
