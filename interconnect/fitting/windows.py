"""A log as a regression on its own past: each output on the outputs and inputs before it.

A model is a matrix `theta` with a column for each output. With p lags and a delay d, a row of
regressors is [y_t … y_{t-p+1}, u_{t-d} … u_{t-d-p+1}, 1], and the row times `theta` is y_{t+1}.
Every signal counts from its mean and in units of its spread.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular

from blocks.arguments import Array, Matrix, Vector
from blocks.lqr.lagged import Lags
from interconnect.fitting.regression import ROUND_OFF, require_moderate
from interconnect.io.logs.log import Log

# Each regressor is taken to have noise of the first size, which settles the coefficients that
# noise-free data leave open. The second is the least error of a prediction: no lag improves on it.
RIDGE, FLOOR = 1e-11, 1e-9
_PRIORS = np.geomspace(1e-9, 10, 31)  # the noise over the size of a coefficient
_WORK = 2e9  # rows times columns squared
_MOST_SAMPLED, _STEPS_KEPT = 100_000, 10
_MOSTLY = 0.6
_HELD, _EARLY = 2, 130  # depths
_CELLS_AT_ONCE = 500_000


class Triangle(NamedTuple):
    """The factor R of a QR factorisation of rows [regressors, targets], and their number.

    It has the same sums of squares as the rows, which is all that least squares needs.
    """

    R: Matrix
    rows: int
    targets: int

    @property
    def size(self) -> int:
        """The number of regressors."""
        return len(self.R) - self.targets

    def theta(self) -> Matrix:
        """The least-squares coefficients."""
        size = self.size
        return np.asarray(solve_triangular(self.R[:size, :size], self.R[:size, size:]))

    def noise(self) -> Matrix:
        """A matrix S such that Sᵀ S estimates the covariance of the residuals."""
        return self.R[self.size :, self.size :] / max(self.rows - self.size, 1) ** 0.5

    def deviation(self, draw: Matrix) -> Matrix:
        """The error of `theta` that a matrix of standard normal numbers stands for."""
        size = self.size
        return np.asarray(solve_triangular(self.R[:size, :size], draw @ self.noise()))

    def of(self, regressors: np.ndarray, targets: np.ndarray | None = None) -> "Triangle":
        """The regression on some of the columns, by default of the same targets."""
        targets = np.arange(self.size, len(self.R)) if targets is None else targets
        R = _factor(self.R[:, np.r_[regressors, targets]])
        return Triangle(R, self.rows, len(targets))

    def log_volumes(self, sizes: Sequence[int]) -> Vector:
        """The log-determinant of the residuals' sums of squares, for some first regressors."""
        left = np.arange(len(self.R)) >= np.array(sizes)[:, None]
        roots = _factor(left[:, :, None] * self.R[:, self.size :])
        return np.asarray(2 * np.log(np.abs(roots.diagonal(axis1=1, axis2=2))).sum(axis=1))

    def shrunk(self, first: int) -> "Triangle":
        """With the likeliest normal prior on the coefficients from `first` to the last but one.

        Those are the inputs'. A smooth input shows only their sum, and plain least squares would
        give them large values of alternating sign. Where the data decide, the prior is negligible.
        """
        count = self.size - 1 - first
        order = np.r_[:first, self.size - 1, first : self.size - 1]
        tail = self.of(order).R[first + 1 :, first + 1 :]

        def surprise(weight: float) -> float:  # minus twice the log of the marginal likelihood
            R = _factor(np.vstack([tail, weight * np.eye(count, len(tail))]))
            logs = np.log(np.abs(R.diagonal()))
            spent = logs[:count].sum() - count * np.log(weight)
            return float(self.rows * logs[count:].sum() + self.targets * spent)

        prior = min(_PRIORS, key=surprise) * np.eye(count, len(self.R), first)
        return self._replace(R=_factor(np.vstack([self.R, prior])))


def joined(parts: list[Triangle]) -> Triangle:
    """The regression on the rows of all the parts."""
    R = _factor(np.vstack([part.R for part in parts]))
    return Triangle(R, sum(part.rows for part in parts), parts[0].targets)


@dataclass(frozen=True)
class Windows:
    """The scaled signals of a log.

    Attributes
    ----------
    centre, spread
        What was subtracted from [y u], and what they were then divided by.
    still
        Which of those signals never change.
    depth
        For each transition, how many usable ones end with it, itself included.
    first_step
        None, unless most of an input's movement comes so soon after the start that a long look
        back would miss it, as in a step test. It is then the depth at which it comes, and the
        inputs are taken to have been held before the log began.
    """

    y: Matrix
    u: Matrix
    centre: Vector
    spread: Vector
    still: np.ndarray
    depth: np.ndarray
    constant: bool
    first_step: int | None

    @classmethod
    def of(cls, log: Log, constant: bool) -> Self:
        """Scale a log. Without a constant term nothing is subtracted."""
        signals = np.array([*log.x.T, *log.u.T]).T  # sums over whole columns are far quicker
        low, high = np.nanmin(signals, axis=0), np.nanmax(signals, axis=0)
        largest = np.maximum(-low, high)
        require_moderate(log.states + log.inputs, largest)
        still = high - low <= ROUND_OFF * largest
        centre = np.nanmean(signals, axis=0) if constant else np.zeros(len(low))
        signals -= centre
        signals[:, still & constant] = 0
        spread = np.sqrt(np.nanmean(signals**2, axis=0))
        spread[spread == 0] = 1
        signals /= spread
        places = np.arange(len(log.usable))
        depth = places - np.maximum.accumulate(np.where(log.usable, -1, places))
        y, u = np.hsplit(signals, [len(log.states)])
        return cls(
            y.copy(), u.copy(), centre, spread, still, depth, constant, _first_step(u, depth)
        )

    def layout(self, lags: int, delay: int = 0) -> Lags:
        """The lagged state of these signals."""
        return Lags(self.y.shape[1], self.u.shape[1], lags, delay)

    def allowed(self, lags: int) -> int:
        """As many of these lags as leave some rows before the first step."""
        return min(lags, self.first_step // 2) if self.first_step else lags

    def times(self, layout: Lags) -> np.ndarray:
        """The transitions whose past is known as far back as the layout looks."""
        return np.flatnonzero(self.depth >= layout.lags + layout.delay * (not self.first_step))

    def sample(self, times: np.ndarray, columns: int) -> np.ndarray:
        """As many of the times as a regression takes in about half a second.

        They are drawn at random, and those after each input's largest steps are always among them.
        """
        count = max(min(int(_WORK / columns**2), _MOST_SAMPLED), 20 * columns)
        if len(times) <= count:
            return times
        chosen = np.zeros(len(self.depth) + _EARLY, bool)
        chosen[np.random.default_rng(0).choice(times, count, replace=False)] = True
        chosen[self._largest_steps[..., None] + np.arange(_EARLY)] = True
        return np.asarray(times[chosen[times]])

    @cached_property
    def _largest_steps(self) -> np.ndarray:
        moves = np.nan_to_num(np.abs(np.diff(self.u, axis=0)))
        return np.argpartition(moves, -_STEPS_KEPT, axis=0)[-_STEPS_KEPT:].copy()

    def rows(self, times: np.ndarray, lags: int, input_lags: range) -> Matrix:
        """[regressors, y_next] at some times, with any lags of the inputs."""
        outputs = self.y.take(times[:, None] - np.arange(lags), axis=0)
        back = np.array(input_lags, int)
        if self.first_step:
            back = np.minimum(back, self.depth[times, None] - 1)
        inputs = self.u.take(times[:, None] - back, axis=0)
        flat = [
            part.reshape(len(times), part.shape[1] * part.shape[2]) for part in (outputs, inputs)
        ]
        return np.hstack([*flat, np.full((len(times), 1), self.constant), self.y[times + 1]])

    def triangle(
        self, times: np.ndarray, lags: int, input_lags: range, ridge: float = RIDGE
    ) -> Triangle:
        """The regression at some times. Its memory does not grow with their number."""
        targets = self.y.shape[1]
        size = lags * targets + len(input_lags) * self.u.shape[1] + 1
        R = (
            np.diag(np.r_[np.full(size, ridge), np.full(targets, FLOOR)])
            * max(len(times), 1) ** 0.5
        )
        for part in _parts(times, len(R)):
            R = _factor(np.vstack([R, self.rows(part, lags, input_lags)]))
        return Triangle(R, len(times), targets)

    def regression(self, times: np.ndarray, layout: Lags) -> Triangle:
        """The regression of one model."""
        return self.triangle(times, layout.lags, input_lags(layout))

    def residuals(self, times: np.ndarray, layout: Lags, theta: Matrix) -> Matrix:
        """The errors of a model's predictions of one step."""
        weights = np.vstack([-theta, np.eye(layout.outputs)])
        parts = _parts(times, len(weights))
        return np.vstack([self.rows(t, layout.lags, input_lags(layout)) @ weights for t in parts])

    def unscaled(self, layout: Lags, theta: Matrix) -> tuple[Matrix, Vector]:
        """The coefficients and c of y⁺ = coefficients [z; u] + c, in the units of the log."""
        n = layout.outputs
        centre, spread = (layout.resting() @ v for v in (self.centre, self.spread))
        scaled = coefficients_of(layout, theta) * self.spread[:n, None] / spread
        return scaled, self.centre[:n] + self.spread[:n] * theta[
            -1
        ] * self.constant - scaled @ centre


def input_lags(layout: Lags) -> range:
    """How far back the inputs lie that act on the next output."""
    return range(layout.delay, layout.delay + layout.lags)


def coefficients_of(layout: Lags, theta: Matrix) -> Matrix:
    """A model without its constant term, as coefficients of [z; u]."""
    first, m = layout.first_input, layout.inputs
    inputs = np.vstack([np.zeros((layout.delay * m, layout.outputs)), theta[first:-1]])
    return np.vstack([theta[:first], inputs[m:], inputs[:m]]).T


def look_back(depth: np.ndarray, most: int) -> int:
    """How far back a regression can look and keep most of the transitions."""
    return int(min(np.quantile(depth[depth > 0], 0.3) / 2 + 1, most))


def _first_step(u: Matrix, depth: np.ndarray) -> int | None:
    moves = np.diff(u[:-1], axis=0) ** 2
    moves[depth[1:] < 2] = 0
    early = depth[1:] <= look_back(depth, _EARLY)
    if moves[depth[1:] <= _HELD].any() or not (moves[early].sum(0) > _MOSTLY * moves.sum(0)).any():
        return None
    return int(depth[1:][early][moves[early].sum(axis=1).argmax()])


def _factor(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _parts(times: np.ndarray, columns: int) -> list[np.ndarray]:
    rows = max(_CELLS_AT_ONCE // columns, 4 * columns)
    return np.array_split(times, len(times) // rows + 1)
