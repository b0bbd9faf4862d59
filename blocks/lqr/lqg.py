"""The Kalman filter, and the cost of output feedback under white noise. Nothing here checks.

The plant is x⁺ = A x + B u + w, y = C x + v, where w and v have the covariances W and V. A law
is the four matrices of a system from y to u.
"""

from typing import TypeAlias

import numpy as np

from blocks.arguments import Matrix
from blocks.lqr.lagged import Lags
from blocks.lqr.lyapunov import UnstableError, is_stable, lyapunov
from blocks.lqr.policy import improve
from blocks.lqr.riccati import require_optimum, riccati

Law: TypeAlias = tuple[Matrix, Matrix, Matrix, Matrix]


def correct(C: Matrix, V: Matrix, P: Matrix) -> tuple[Matrix, Matrix]:
    """The gain M of x̂ + M (y - C x̂) for an estimate of covariance P, and the new covariance."""
    identity = np.eye(len(P))
    M = -improve(identity, C.T, V, P).T  # filtering is the dual of control
    kept = identity - M @ C
    return M, kept @ P @ kept.T + M @ V @ M.T  # Joseph's form stays positive in round-off


@np.errstate(all="ignore")
def stationary_covariance(A: Matrix, C: Matrix, W: Matrix, V: Matrix) -> Matrix:
    """The covariance at which the error of the prediction of x settles."""
    _, P, found = riccati(A.T, C.T, W, V)
    if not found:
        raise UnstableError(
            "There is no stable Kalman filter: either C does not see a mode of A that is not "
            "stable, or the process noise does not stir one on the unit circle. Measure more, or "
            "add noise to every state"
        )
    return P


def lqg_law(A: Matrix, B: Matrix, C: Matrix, Q: Matrix, R: Matrix, W: Matrix, V: Matrix) -> Law:
    """The law of least `stationary_cost` among those that may use the newest y."""
    M = correct(C, V, stationary_covariance(A, C, W, V))[0]  # first, to name a mode that C hides
    K = require_optimum(A, B, Q, R)[0]
    F, kept = A + B @ K, np.eye(len(A)) - M @ C
    return F @ kept, F @ M, K @ kept, K @ M


def predictor(layout: Lags, A: Matrix, B: Matrix, C: Matrix, W: Matrix, V: Matrix) -> Matrix:
    """The coefficients on [z; u] of the best prediction of y⁺ from z alone.

    It is the Kalman filter, started at the oldest lag with no knowledge of the state.
    """
    pairs = layout.by_age().reshape(layout.lags, layout.outputs + layout.inputs, -1)
    state, P = np.zeros((len(A), pairs.shape[2])), 1e8 * W
    for pair in pairs[::-1]:
        M, P = correct(C, V, P)
        state = A @ (state + M @ (pair[: len(C)] - C @ state)) + B @ pair[len(C) :]
        P = A @ P @ A.T + W
    return C @ state


def closed_loop(A: Matrix, B: Matrix, C: Matrix, law: Law) -> Matrix:
    """The transition matrix of the plant's state and the law's."""
    a, b, c, d = law
    return np.block([[A + B @ d @ C, B @ c], [b @ C, a]])


def stationary_cost(
    A: Matrix, B: Matrix, C: Matrix, Q: Matrix, R: Matrix, W: Matrix, V: Matrix, law: Law
) -> float:
    """The mean of xᵀ Q x + uᵀ R u under a law. It is infinite if the loop is unstable."""
    F, n = closed_loop(A, B, C, law), len(A)
    if not is_stable(F):
        return np.inf
    _, b, c, d = law
    from_sensors, to_u = np.vstack([B @ d, b]), np.hstack([d @ C, c])
    noise = from_sensors @ V @ from_sensors.T
    noise[:n, :n] += W
    covariance = lyapunov(F.T, noise)
    inputs = to_u @ covariance @ to_u.T + d @ V @ d.T
    cost = np.trace(Q @ covariance[:n, :n]) + np.trace(R @ inputs)
    return float(cost) if cost >= 0 else np.inf  # too near instability for double precision
