"""Run a lagged model: y_t = a_1 y_{t-1} + … + a_p y_{t-p} + drive_t.

The error of a simulation obeys the same equation, driven by the errors of one step.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtbtrs

from blocks.arguments import Array, Matrix, Vector
from blocks.lqr.lagged import Lags
from interconnect.fitting.windows import Triangle

_BAND_CELLS = 1_000_000


class Start(NamedTuple):
    """Predicts the first rows of a free run whose past is shorter than the model looks back.

    Each comes from the least-squares model on as many lags as there are by then. `triangle` has
    the inputs within the delay too: they do not act yet, but tell of those before the run.
    """

    triangle: Triangle
    centre: Vector
    spread: Vector
    constant: bool

    def extended(self, layout: Lags, y: Matrix, u: Matrix) -> Matrix:
        """y with more rows, until it has `lags` + `delay` or as many as u."""
        n, back = layout.outputs, min(layout.lags + layout.delay, len(u))
        rows = [*(y - self.centre[:n]) / self.spread[:n]]
        u = (u[:back] - self.centre[n:]) / self.spread[n:]
        for known in range(len(y), back):
            outputs = np.ravel(rows[::-1][: layout.lags])
            inputs = u[:known][::-1].ravel()
            columns = np.r_[: len(outputs), layout.first_input + np.arange(len(inputs)), -1 - n]
            rows.append(np.r_[outputs, inputs, self.constant] @ self.triangle.of(columns).theta())
        return np.vstack([y, (self.centre[:n] + self.spread[:n] * rows)[len(y) :]])


def feedback_of(layout: Lags, theta: Matrix) -> Array:
    """The matrices a_1 … a_p of a model."""
    n = layout.outputs
    return theta[: layout.first_input].reshape(layout.lags, n, n).transpose(0, 2, 1)


def poles_of(a: Array) -> np.ndarray:
    """The poles, without those at zero that the past inputs add."""
    lags, n, _ = a.shape
    return np.linalg.eigvals(np.vstack([np.hstack([*a]), np.eye((lags - 1) * n, lags * n)]))


def radius_of(a: Array) -> float:
    """The largest modulus of a pole."""
    return float(np.abs(poles_of(a)).max())


def respond(a: Array, drive: Array) -> Array:
    """y from rest, for a `drive` of shape (steps, outputs), or (steps, outputs, cases).

    All steps together are a banded triangular system, which LAPACK solves without a Python loop.
    """
    lags, n, _ = a.shape
    column = np.vstack([np.eye(n), *-a, np.zeros((n, n))])
    band = np.column_stack([column[j : j + n * (lags + 1), j] for j in range(n)])
    steps = max(min(_BAND_CELLS // band.size, len(drive)), 1)
    band = np.tile(band.T, (steps, 1)).T
    y = np.array(drive, float).reshape(len(drive), n, -1 if drive.size else 1)
    with np.errstate(all="ignore"):
        for start in range(0, len(y), steps):
            part = y[start : start + steps]
            for lag in range(1, lags + 1 if start else 0):  # what the earlier parts leave
                first, last = max(lag - start, 0), min(lag, len(part))
                if first < last:
                    part[first:last] += a[lag - 1] @ y[start + first - lag : start + last - lag]
            flat = part.reshape(len(part) * n, -1)
            part[:] = dtbtrs(band[:, : len(flat)], flat, uplo="L", diag="U")[0].reshape(part.shape)
    return y.reshape(drive.shape)


def impulse_response(a: Array, steps: int) -> Array:
    """The answer of y to a unit drive on each output, with shape (steps, outputs, outputs)."""
    drive = np.zeros((steps, *a.shape[1:]))
    drive[0] = np.eye(a.shape[1])
    return respond(a, drive)


def stretches(times: np.ndarray) -> list[slice]:
    """The runs of consecutive numbers in an increasing array."""
    edges = np.r_[0, np.flatnonzero(np.diff(times) > 1) + 1, len(times)]
    return [slice(a, b) for a, b in pairwise(edges) if a < b]
