"""Among the models that predict one step about equally well, find one that also simulates well.

Least squares hardly sees the slow response, which is what a controller moves. So this minimises::

    χ² + weight × (mean over the outputs of the log of the squared error of long simulations)

where χ² is the squared distance from the least-squares fit, in standard errors. The first term
grows with the log and the second does not, so the estimate stays consistent, under feedback too.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from blocks.arguments import Array, Matrix
from blocks.lqr.lagged import Lags
from interconnect.fitting.simulation import (
    feedback_of,
    impulse_response,
    radius_of,
    respond,
    stretches,
)
from interconnect.fitting.windows import FLOOR, Triangle, Windows, input_lags

_WEIGHTS = 100, 30, 10, 3
_UNDER_FEEDBACK = 10, 3  # later inputs then hold the noise, which misleads a simulation
_CLOSE = 0.03  # a share of a variance. So small an error leaves feedback little room to mislead
_HORIZONS = np.array([1, 3, 5, 7]) / 8  # as shares of the length of a simulation
_SHORTEST, _LONGEST = 10, 5000
_MOST_CELLS, _MOST_ROWS, _PIECES = 4_000_000, 40_000, 4
_GROWTH = 1e3  # of an unstable model, over the length of a simulation
_UNSTABLE = 10  # a growth that feedback may have held in check
_BY_CHANCE = 10  # the χ² up to which noise alone may have made a model grow so
_PASSES, _ITERATIONS = 6, 40


def refined(
    windows: Windows, times: np.ndarray, layout: Lags, triangle: Triangle, feedback: bool
) -> Matrix:
    """The model for the transitions `times`, whose regression is `triangle`.

    It is no further from least squares than the truth is expected to be: χ² is at most the number
    of coefficients. An unstable model under feedback is moved only if noise may have made it so.
    """
    theta, width = triangle.theta(), max(len(triangle.R), len(_HORIZONS) * layout.outputs**2)
    times = _some(times, min(_MOST_CELLS // width, _MOST_ROWS))
    lengths = [run.stop - run.start for run in stretches(times)]
    rows, longest = windows.rows(times, layout.lags, input_lags(layout)), max(lengths, default=0)
    depth = np.concatenate([np.arange(length) + 1 for length in [0, *lengths]])
    full = min(len(times) // 3, longest, _LONGEST)

    def rate(model: Matrix) -> float:
        return float(np.log(max(radius_of(feedback_of(layout, model)), 1e-300)))

    def moved(weights: Sequence[int], most: float, worst: float) -> Matrix:
        """The model of the first weight whose χ² is at most `most`, unless its error > `worst`."""
        for weight in weights:
            move = np.zeros(theta.shape)
            for _ in range(_PASSES):
                growth = max(rate(theta + triangle.deviation(move)), 1e-9)
                steps = min(full, int(np.log(_GROWTH) / growth))
                if steps < max(_SHORTEST, layout.lags + 1):
                    return theta
                move, error = _minimum(rows, depth, steps, layout, triangle, weight, move)
                if steps == full:
                    break
            if steps < full or error > worst:
                return theta
            if (move**2).sum() <= most:
                return theta + triangle.deviation(move)
        return theta

    if feedback and full * rate(theta) > np.log(_UNSTABLE):
        return moved(_UNDER_FEEDBACK[-1:], min(theta.size, _BY_CHANCE), _CLOSE)
    return moved(_UNDER_FEEDBACK if feedback else _WEIGHTS, theta.size, np.inf)


def _some(times: np.ndarray, count: int) -> np.ndarray:
    """At most so many of the times, in a few long pieces from all over the log."""
    if len(times) <= count:
        return times
    starts = np.linspace(0, len(times) - count // _PIECES, _PIECES).astype(int)
    return np.asarray(times[(starts[:, None] + np.arange(count // _PIECES)).ravel()])


def _minimum(
    rows: Matrix,
    depth: np.ndarray,
    steps: int,
    layout: Lags,
    triangle: Triangle,
    weight: float,
    start: Matrix,
) -> tuple[Matrix, float]:
    """The best move from least squares, in standard errors, and its mean squared error.

    A simulation starts at every row, so that no start can be fitted. Its error after k steps is
    the residuals convolved with the first k terms of the impulse response. `depth` counts the
    rows in sequence that end with each.
    """
    from scipy.fft import irfft, next_fast_len, rfft
    from scipy.optimize import minimize

    n, size, least_squares = layout.outputs, triangle.size, triangle.theta()
    regressors, targets, length = rows[:, :size], rows[:, size:].T, next_fast_len(len(rows), True)
    horizons = np.ceil(steps * _HORIZONS)[:, None, None]
    within = np.arange(horizons.max()) < horizons[..., None]
    reached = np.pad(depth, (0, length - len(rows))) >= horizons
    count = reached.sum()

    def cost(flat: Array) -> tuple[float, Array]:
        theta = least_squares + triangle.deviation(flat.reshape(start.shape))
        a = feedback_of(layout, theta)
        impulse = impulse_response(a, within.shape[-1])
        H = rfft(within * impulse.transpose(1, 2, 0), length)
        E = rfft(targets - (regressors @ theta).T, length)
        errors = reached * irfft(np.einsum("hijf,jf->hif", H, E), length)
        squares = (errors**2).sum(axis=(0, 2)) / count + FLOOR**2
        if not squares.max() < 1e200:
            return float(1e6 + flat @ flat), 2 * flat
        # The gradient comes from the adjoint equations, which run backwards in time.
        G = rfft(errors / (count * squares[:, None]))
        by_residual = irfft(np.einsum("hijf,hif->jf", H.conj(), G), length)[:, : len(rows)]
        by_impulse = within * irfft(G[:, :, None] * E.conj(), length)[..., : len(impulse)]
        adjoint = respond(a.transpose(0, 2, 1), by_impulse.sum(0).transpose(2, 0, 1)[::-1])[::-1]
        slope = (by_residual @ regressors).T
        for lag in range(1, layout.lags + 1):
            slope[(lag - 1) * n : lag * n] -= np.einsum(
                "tjk,tik->ji", impulse[:-lag], adjoint[lag:]
            )
        slope = solve_triangular(triangle.R[:size, :size], slope, trans="T") @ triangle.noise().T
        value = flat @ flat + weight * np.log(squares).mean()
        return value, 2 * flat - 2 * weight / n * slope.ravel()

    options = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS, "ftol": 1e-6}
    with np.errstate(all="ignore"):
        found = minimize(cost, start.ravel(), jac=True, method="L-BFGS-B", options=options)
        error = np.exp((found.fun - found.x @ found.x) / weight)
    return np.reshape(found.x, start.shape), float(error)
