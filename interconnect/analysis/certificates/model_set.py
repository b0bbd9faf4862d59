"""All the models that could have made some data, given a bound on the noise.

docs/certificates.md derives the set. Nothing here trusts the fit or the factorisation: whatever
they get wrong is measured afterwards, and widens the set. All scaling is by powers of two, which
is exact.
"""

from dataclasses import dataclass
from math import ulp

import numpy as np

from blocks.arguments import Array, Matrix, Vector
from blocks.lqr.stacks import frobenius, norms
from interconnect.analysis.assumptions import EPS

_SHARE = 1e-4  # in (a + b)² ≤ (1 + s) a² + (1 + 1 / s) b², for noise a and round-off b


class Unexcited(Exception):
    """The data leave a direction of [x; u] unexplored, to working precision."""


class Refuted(Exception):
    """No linear model explains the data. The argument is the least factor the bound is short by."""


@dataclass(frozen=True)
class ModelSet:
    """The models centre + diag(spread) Φ shapeᵀ with ‖Φ‖₂ ≤ 1, in scaled coordinates.

    Attributes
    ----------
    units
        The unit of each entry of [x; u] in those coordinates.
    radius
        A bound on the Frobenius distance from `theta` to the true model, in the data's own units.
    """

    centre: Matrix
    spread: Vector
    shape: Matrix
    units: Vector
    radius: float

    @property
    def theta(self) -> Matrix:
        """The centre in the data's own units."""
        return self.centre * (self.units[: len(self.centre), None] / self.units)


def model_set(regressors: Matrix, targets: Matrix, bounds: Vector, precision: float) -> ModelSet:
    """The set around the least-squares fit of targets = regressors θᵀ + w, for |w_k| ≤ bounds[k].

    `precision` is the machine epsilon of the arithmetic that made and stored the data.
    """
    (steps, size), states = regressors.shape, targets.shape[1]
    slip = slip_of(size, precision)
    summing = 2 * (steps * states + size) * EPS  # of a sum over the whole record
    units = power_of_two(np.abs(regressors).max(axis=0))
    Z, Y, own = regressors / units, targets / units[:states], units[:states]
    shape, white, blur = _whitening(Z, summing)
    leak = slip * np.linalg.norm(Z) * np.linalg.norm(shape, 2)
    if not leak < 0.5:
        raise Unexcited
    centre = (shape @ np.linalg.lstsq(white, Y)[0]).T
    residuals = Y - Z @ centre.T
    energy = frobenius(bounds) * (1 + slip + summing) + ulp(0.0)

    # For each state, all that is neither noise nor orthogonal to Z, summed over time in squares.
    round_off = slip * _lengths(np.abs(Z) @ np.abs(centre.T) + np.abs(Y)) + 1e-300
    round_off += _lengths(white.T @ residuals) + blur * _lengths(residuals)
    # The data's round-off goes with the true model, which is this much further from zero at most.
    round_off += leak * (energy / own + round_off) / (1 - leak)
    total = frobenius(round_off * own)

    explained = max(frobenius(residuals * own) * (1 - summing) - total, 0.0)
    if explained > energy:
        # A larger bound would let the true model, and so the round-off, be larger too.
        raise Refuted(1 + (explained / energy - 1) / (1 + np.sqrt(states) * leak / (1 - leak)))
    hidden = np.sqrt(energy - explained) * np.sqrt(energy + explained)
    spread = np.hypot(
        np.sqrt(1 + _SHARE) * hidden / own, np.sqrt((1 + 1 / _SHARE) * states) * round_off
    )
    least = units.min()
    reach = np.linalg.norm(shape * (least / units)[:, None], 2)
    radius = (hidden + total) / least * reach * (1 + summing)
    return ModelSet(centre, spread * (1 + summing), shape, units, float(radius))


def slip_of(size: int, precision: float) -> float:
    """The relative round-off of one product θ d: in the data, in weighting, and in the residual."""
    return 4 * (size + 2) * precision


def power_of_two(sizes: Array) -> Array:
    """The largest power of two that does not exceed each size, and 1/2 for zero."""
    return np.ldexp(0.5, np.frexp(sizes)[1])


def _whitening(Z: Matrix, summing: float) -> tuple[Matrix, Matrix, float]:
    """M with (Z M)ᵀ Z M ⪰ I for certain, the product Z M, and a bound on that product's error."""
    size = Z.shape[1]
    _, values, directions = np.linalg.svd(Z, full_matrices=False)
    if len(values) < size or not values[-1] > EPS * values[0]:
        raise Unexcited
    M = directions.T / values
    blur = (size + 2) * EPS * np.linalg.norm(np.abs(Z) @ np.abs(M)) + size * summing
    least = np.linalg.svd(Z @ M, compute_uv=False)[-1] - 2 * blur
    if not least > 0.5:
        raise Unexcited
    M = M / least
    return M, Z @ M, float(blur / least)


def _lengths(columns: Matrix) -> Vector:
    return norms(columns.T)
