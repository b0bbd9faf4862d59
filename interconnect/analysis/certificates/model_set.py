"""All the models that could have made some data, given a bound on the noise or its level.

docs/certificates.md derives the set. Nothing here trusts the fit or the factorisation: whatever
they get wrong is measured afterwards, and widens the set. All scaling is by powers of two, which
is exact.
"""

from dataclasses import dataclass
from math import ulp

import numpy as np

from blocks.arguments import Array, Matrix, Vector
from blocks.lqr.confidence import error_radius, noise_length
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

    @property
    def is_finite(self) -> bool:
        """Whether nothing overflowed."""
        return bool(np.isfinite(self.theta).all() and np.isfinite(self.spread).all())


def model_set(regressors: Matrix, targets: Matrix, bounds: Vector, precision: float) -> ModelSet:
    """The set around the least-squares fit of targets = regressors θᵀ + w, for |w_k| ≤ bounds[k].

    `precision` is the machine epsilon of the arithmetic that made and stored the data.
    """
    fit = _Fit(regressors, targets, precision)
    energy = frobenius(bounds) * (1 + fit.slip + fit.summing) + ulp(0.0)
    round_off = fit.round_off(energy)
    total = frobenius(round_off * fit.own)
    explained = max(frobenius(fit.residuals * fit.own) * (1 - fit.summing) - total, 0.0)
    if explained > energy:
        # A larger bound would let the true model, and so the round-off, be larger too.
        growth = 1 + np.sqrt(len(fit.own)) * fit.leak / (1 - fit.leak)
        raise Refuted(1 + (explained / energy - 1) / growth)
    hidden = np.sqrt(energy - explained) * np.sqrt(energy + explained)
    return fit.widened(hidden, round_off, hidden + total)


def confidence_set(
    regressors: Matrix, targets: Matrix, deviations: Vector, risk: float, precision: float
) -> ModelSet:
    """The set for sub-Gaussian noise. It misses the true model with probability `risk` at most."""
    fit, states = _Fit(regressors, targets, precision), len(deviations)
    lengths, reaches = _lengths(regressors), norms(fit.shape) / fit.units
    hidden = deviations * error_radius(lengths, reaches, states, risk) * (1 + fit.summing)
    allowed = deviations * noise_length(len(targets), states, risk) + ulp(0.0)
    round_off = fit.round_off(np.maximum(hidden, allowed))
    explained = (_lengths(fit.residuals) * (1 - fit.summing) - round_off) * fit.own
    if (explained > allowed).any():
        raise Refuted((explained / allowed).max())
    return fit.widened(hidden, round_off, frobenius(hidden) + frobenius(round_off * fit.own))


class _Fit:
    """A least-squares fit in scaled coordinates, with bounds on what round-off did to it."""

    def __init__(self, regressors: Matrix, targets: Matrix, precision: float) -> None:
        (steps, size), states = regressors.shape, targets.shape[1]
        self.slip = slip_of(size, precision)
        self.summing = 2 * (steps * states + size) * EPS  # of a sum over the whole record
        self.units = power_of_two(np.abs(regressors).max(axis=0))
        self.own = self.units[:states]
        Z, Y = regressors / self.units, targets / self.own
        self.shape, white, blur = _whitening(Z, self.summing)
        self.leak = self.slip * np.linalg.norm(Z) * np.linalg.norm(self.shape, 2)
        if not self.leak < 0.5:
            raise Unexcited
        self.centre = (self.shape @ np.linalg.lstsq(white, Y)[0]).T
        self.residuals = Y - Z @ self.centre.T
        self._errors = self.slip * _lengths(np.abs(Z) @ np.abs(self.centre.T) + np.abs(Y)) + 1e-300
        self._errors += _lengths(white.T @ self.residuals) + blur * _lengths(self.residuals)

    def round_off(self, noise: Vector | float) -> Vector:
        """For each state, all that is neither noise nor orthogonal to Z, summed in squares."""
        # The data's round-off goes with the true model, which the noise may take further from zero.
        return self._errors + self.leak * (noise / self.own + self._errors) / (1 - self.leak)

    def widened(self, hidden: Vector | float, round_off: Vector, total: float) -> ModelSet:
        """The set for the noise that may hide in the fit. `total` bounds it with the round-off."""
        spread = np.hypot(
            np.sqrt(1 + _SHARE) * hidden / self.own,
            np.sqrt((1 + 1 / _SHARE) * len(self.own)) * round_off,
        )
        least, slack = self.units.min(), 1 + self.summing
        reach = np.linalg.norm(self.shape * (least / self.units)[:, None], 2)
        radius = float(total / least * reach * slack)
        return ModelSet(self.centre, spread * slack, self.shape, self.units, radius)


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
