"""Hold the noise bound of each step against the data, not only the sum of their squares.

Bounds that hold at each step hold in every weighted sum. A search proposes the weights, and
nothing rests on it: they count only once `model_set` has refuted the weighted data.
"""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from blocks.arguments import Matrix, Vector
from blocks.lqr.stacks import norms
from interconnect.analysis.certificates.model_set import (
    Refuted,
    Unexcited,
    model_set,
    power_of_two,
    slip_of,
)

_CLOSE = 1.001  # the search ends once it knows the least bound that fits to within this factor
_BATCH = 100  # the steps that join the search in a round, beyond two for each regressor
_ROUNDS = 12
_SWEEPS = 300
_FLOORS = (1e-8, 1e-5, 1e-2)  # shares of weight left on all steps, so that they still span [x; u]


def shortfall(Z: Matrix, Y: Matrix, bounds: Vector, precision: float, theta: Matrix) -> float:
    """A factor by which the bounds are proved too small for Y = Z θᵀ + w, or 1 if none is found.

    The search starts from the fit `theta`.
    """
    slip = slip_of(Z.shape[1], precision)
    round_off = norms(slip * np.abs(Z) @ np.abs(theta.T) + slip * np.abs(Y))
    levels = bounds + round_off
    # A step that is known almost exactly pins the fit down with very little weight.
    prior = levels / (levels + round_off / slip)
    Z, Y, bounds = Z / levels[:, None], Y / levels[:, None], bounds / levels
    factor = 1.0
    with suppress(np.linalg.LinAlgError):
        rows, weights = _search(Z, Y - Z @ theta.T, prior)
        for floor in _FLOORS if len(rows) else ():
            roots = np.sqrt(_floored(weights, prior[rows], floor))[:, None]
            try:
                model_set(Z[rows] * roots, Y[rows] * roots, bounds[rows] * roots[:, 0], precision)
            except Refuted as refuted:
                factor = max(factor, refuted.args[0])
            except Unexcited:
                continue
    return factor


def _search(Z: Matrix, E: Matrix, prior: Vector) -> tuple[NDArray[np.intp], Vector]:
    """Rows, and weights under which no fit of E by Z has a mean square of 1; or no rows.

    Each round passes over the record once, and takes in the rows that the last fit misses most.
    """
    nothing = np.empty(0, np.intp), np.empty(0)
    misses = _lengths(E)
    if not (misses.max() > _CLOSE and np.isfinite(misses).all() and np.isfinite(Z).all()):
        return nothing
    Z = Z / power_of_two(np.abs(Z * np.sqrt(prior)[:, None]).max(axis=0))
    batch = min(_BATCH + 2 * Z.shape[1], len(Z))
    rows = _spanning(Z * np.sqrt(prior)[:, None]) if batch < len(Z) else nothing[0]
    for _ in range(_ROUNDS):
        rows = np.union1d(rows, np.argpartition(misses, -batch)[-batch:])
        weights, least, fit = _lawson(Z[rows], E[rows], prior[rows])
        misses = _lengths(E - Z @ fit)
        reached, misses[rows] = misses[rows].max(), 0
        if misses.max() <= max(reached, _CLOSE * max(least, 1)):
            break
    return (rows, weights) if least > 1 else nothing


def _lawson(Z: Matrix, E: Matrix, prior: Vector) -> tuple[Vector, float, Matrix]:
    """Lawson's reweighting, with momentum, toward the fit whose largest residual is least.

    Returns the best weights, the lower bound that they give on that residual, and the best fit.
    """
    weights = best = last = prior / prior.sum()
    least, most, closest = 0.0, np.inf, np.zeros((Z.shape[1], E.shape[1]))
    before, streak = 0.0, 0
    for _ in range(_SWEEPS):
        roots = np.sqrt(weights)[:, None]
        fit = np.linalg.lstsq(Z * roots, E * roots)[0]
        misses = _lengths(E - Z @ fit)
        mean = float(np.sqrt(weights @ misses**2))
        if mean > least:
            least, best = mean, weights
        if misses.max() < most:
            most, closest = misses.max(), fit
        if most <= _CLOSE * max(least, 1) or not 0 < mean < np.inf:
            break
        streak = streak + 1 if mean > before else 0
        plain = _floored(weights * misses, prior, _FLOORS[0])
        weights = _floored(plain * (plain / last) ** (streak / (streak + 3)), prior, _FLOORS[0])
        before, last = mean, plain
    return best, least, closest


def _spanning(Z: Matrix) -> NDArray[np.intp]:
    """As many rows as Z has columns, which span as much as they can."""
    return np.asarray(linalg.qr(Z.T, mode="r", pivoting=True)[1][: Z.shape[1]])


def _floored(weights: Vector, prior: Vector, floor: float) -> Vector:
    return weights * ((1 - floor) / weights.sum()) + prior * (floor / prior.sum())


def _lengths(rows: Matrix) -> Vector:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))
