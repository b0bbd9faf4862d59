"""Among the models that predict one step about equally well, find one that also simulates well.

Least squares hardly sees the slow response, which is what a controller moves. So this minimises::

    χ² + weight × (mean over the outputs of the log of the squared error of long simulations)

where χ² is the squared distance from the least-squares fit, in standard errors. The first term
grows with the log and the second does not, so the estimate stays consistent, under feedback too.
"""

import numpy as np
from scipy.linalg import solve_triangular

from blocks.arguments import Array, Matrix
from blocks.lqr.lagged import Lags
from interconnect.fitting.simulation import feedback_of, radius_of, respond, stretches
from interconnect.fitting.windows import FLOOR, Triangle, Windows, input_lags

_WEIGHTS = 100, 30, 10, 3
_UNDER_FEEDBACK = 10, 3  # later inputs then hold the noise, which misleads a simulation
_STARTS = 12
_SHORTEST, _LONGEST = 10, 5000
_MOST_CELLS = 4_000_000
_GROWTH = 1e3  # of an unstable model, over the length of a simulation
_UNSTABLE = 10  # a growth that feedback may have held in check, and that is then believed
_PASSES, _ITERATIONS = 3, 40


def refined(
    windows: Windows, times: np.ndarray, layout: Lags, triangle: Triangle, feedback: bool
) -> Matrix:
    """The model for the transitions `times`, whose regression is `triangle`.

    It is no further from least squares than the truth is expected to be: χ² is at most the number
    of coefficients. A plant that is clearly unstable keeps its least-squares model.
    """
    theta, runs = triangle.theta(), stretches(times)
    longest = max((run.stop - run.start for run in runs), default=0)
    full = min(len(times) // 3, longest, _LONGEST, _MOST_CELLS // (_STARTS * len(triangle.R)))
    if feedback and full * np.log(radius_of(feedback_of(layout, theta)) or 1) > np.log(_UNSTABLE):
        return theta
    for weight in _UNDER_FEEDBACK if feedback else _WEIGHTS:
        move = np.zeros(theta.shape)
        for _ in range(_PASSES):
            radius = radius_of(feedback_of(layout, theta + triangle.deviation(move)))
            steps = min(full, int(np.log(_GROWTH) / np.log(radius))) if radius > 1 else full
            if steps < max(_SHORTEST, layout.lags + 1):
                return theta
            starts = np.concatenate(
                [times[run][: max(run.stop - run.start - steps + 1, 0)] for run in runs]
            )
            chosen = starts[np.linspace(0, len(starts) - 1, _STARTS).astype(int)]
            all_times = (np.arange(steps)[:, None] + chosen).ravel()
            rows = windows.rows(all_times, layout.lags, input_lags(layout))
            move = _minimum(rows.reshape(steps, _STARTS, -1), layout, triangle, weight, move)
            if steps == full:
                break
        else:
            return theta
        if (move**2).sum() <= move.size:
            return theta + triangle.deviation(move)
    return theta


def _minimum(rows: Array, layout: Lags, triangle: Triangle, weight: float, start: Matrix) -> Matrix:
    """The best move from least squares, in standard errors, for rows[step, simulation]."""
    from scipy.optimize import minimize

    n, size, least_squares = layout.outputs, triangle.size, triangle.theta()
    regressors, targets = rows[..., :size].reshape(-1, size), rows[..., size:]

    def cost(flat: Array) -> tuple[float, Array]:
        theta = least_squares + triangle.deviation(flat.reshape(start.shape))
        a, residuals = (
            feedback_of(layout, theta),
            targets - (regressors @ theta).reshape(targets.shape),
        )
        errors = respond(a, residuals.transpose(0, 2, 1))
        squares = (errors**2).sum(axis=(0, 2)) + FLOOR**2 * len(regressors)
        if not squares.max() < 1e200:
            return float(1e6 + flat @ flat), 2 * flat
        # The gradient comes from the adjoint equation, which runs backwards in time.
        adjoint = respond(a.transpose(0, 2, 1), (errors / squares[:, None])[::-1])[::-1]
        errors, adjoint = (v.transpose(0, 2, 1).reshape(-1, n) for v in (errors, adjoint))
        slope = regressors.T @ adjoint
        for lag in range(1, layout.lags + 1):
            shift = lag * rows.shape[1]
            slope[(lag - 1) * n : lag * n] -= errors[:-shift].T @ adjoint[shift:]
        slope = solve_triangular(triangle.R[:size, :size], slope, trans="T") @ triangle.noise().T
        value = flat @ flat + weight * np.log(squares).mean()
        return value, 2 * flat - 2 * weight / n * slope.ravel()

    options = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 1e-6}
    with np.errstate(all="ignore"):
        found = minimize(cost, start.ravel(), jac=True, method="L-BFGS-B", options=options)
    return np.reshape(found.x, start.shape)
