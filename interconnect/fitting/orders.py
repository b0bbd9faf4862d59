"""How many lags and what delay a log calls for, and whether a model's residuals hold more."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.lqr.lagged import Lags
from interconnect.fitting.rounding import decimal_place
from interconnect.fitting.simulation import feedback_of, respond, stretches
from interconnect.fitting.windows import Triangle, Windows, coefficients_of, input_lags, look_back

MOST_LAGS, MOST_DELAY = 30, 100
FALSE_ALARM = 1e-3
_MOST_COLUMNS = 400
_ROWS_A_LAG = 4  # for each unknown
_EXACT, _SIMULATED = 3e-3, 5000  # an error relative to the spread, over so many rows
_FURTHER = 4  # the lags that a test of residuals adds


class Evidence(NamedTuple):
    """What more regressors explain: a share of each variance, and the chance of as much by luck."""

    explained: Vector
    p_value: float


@dataclass(frozen=True)
class Search:
    """One regression on a long past. Every model that is compared is a choice of its columns.

    Attributes
    ----------
    lags, reach
        The numbers of past outputs and of past inputs in it, the newest included.
    """

    windows: Windows
    triangle: Triangle
    lags: int
    reach: int

    @classmethod
    def of(
        cls,
        windows: Windows,
        lags: int | None,
        delay: int | None,
        far: int = MOST_LAGS + MOST_DELAY,
    ) -> Self:
        """Look back `far` samples if the log allows, and at least as far as is asked for."""
        n, m = windows.y.shape[1], windows.u.shape[1]
        depths = windows.depth[windows.depth > 0]
        far = look_back(depths, far)
        affordable = min(len(depths) // _ROWS_A_LAG, _MOST_COLUMNS * 3 // 4) // (n + m)
        most = max(windows.allowed(min(MOST_LAGS, far, affordable)), lags or 1)
        reach = min(far, (_MOST_COLUMNS - most * n) // m)
        reach = max(reach, most, (lags or 1) + (delay or 0))
        times = windows.times(windows.layout(most, reach - most))
        if not len(times):
            raise ValueError(
                f"These lags and this delay need {reach + 1} rows in sequence, but the longest "
                f"stretch of the log has {depths.max() + 1}. Ask for less, or record longer"
            )
        times = windows.sample(times, most * n + reach * m)
        return cls(windows, windows.triangle(times, most, range(reach)), most, reach)

    def columns(self, lags: int | range, input_lags: range) -> np.ndarray:
        """Where some lags of the outputs, some of the inputs, and the 1 are in `triangle`."""
        n, m = self.windows.y.shape[1], self.windows.u.shape[1]
        lags = range(lags) if isinstance(lags, int) else lags
        inputs = self.lags * n + np.arange(input_lags.start * m, input_lags.stop * m)
        return np.asarray(np.r_[lags.start * n : lags.stop * n, inputs, self.triangle.size - 1])

    def columns_of(self, layout: Lags) -> np.ndarray:
        """Where the regressors of a model are in `triangle`."""
        return self.columns(layout.lags, input_lags(layout))

    def best(self, lags: int | None = None, delay: int | None = None) -> Lags:
        """The lags and the delay that the data prefer, unless they are given.

        That is the choice of Schwarz's criterion, or the larger model of Hannan and Quinn's if a
        test shows that it explains more. A delay must skip no input that has an effect.
        """
        delays = (
            range(min(self.reach, MOST_DELAY + 1)) if delay is None else range(delay, delay + 1)
        )
        if lags is None and len(delays) > 3 * _FURTHER:
            # A quick look with few lags may overrate the delay, but hardly underrates it.
            layouts, scores = self._scores(range(1, _FURTHER + 1), delays)
            delays = delays[: layouts[scores[1].argmin()].delay + _FURTHER]
        layouts, scores = self._scores(
            range(1, self.lags + 1) if lags is None else range(lags, lags + 1), delays
        )
        while True:
            strict, lenient = (layouts[i] for i in scores.argmin(axis=1))
            best = lenient if self._adds(strict, self.columns_of(lenient)) else strict
            if delay is not None or not self._adds(best, self.columns(0, range(best.delay))):
                return best
            scores[:, [other.delay >= best.delay for other in layouts]] = np.inf  # they act sooner

    def _scores(self, lags: range, delays: range) -> tuple[list[Lags], Matrix]:
        """The models that fit into the search, and a row of scores for each of the two criteria."""
        n, m, rows = self.windows.y.shape[1], self.windows.u.shape[1], self.triangle.rows
        outputs, inputs = np.split(np.arange(self.triangle.size - 1), [self.lags * n])
        layouts, misfits, unknowns = [], [], []
        for delay in delays:
            if (most := min(lags[-1], self.lags, self.reach - delay)) < lags[0]:
                break
            by_lag = outputs.reshape(-1, n)[:most], inputs.reshape(-1, m)[delay : delay + most]
            nested = self.triangle.of(np.r_[self.triangle.size - 1, np.hstack(by_lag).ravel()])
            layouts += [self.windows.layout(count, delay) for count in range(lags[0], most + 1)]
            sizes = np.arange(lags[0], most + 1) * (n + m) + 1
            misfits += [*rows * nested.log_volumes([*sizes])]
            # Few rows make an unknown cost more, and each delay is one more chance to fit noise.
            dearer = rows / np.maximum(rows - sizes - n - 1, 1e-9)
            unknowns += [*n * sizes * dearer + np.log1p(delay) / 2]
        prices = np.log(max(rows, 16)), 2 * np.log(np.log(max(rows, 16)))
        return layouts, np.array(misfits) + np.outer(prices, unknowns)

    def _adds(self, layout: Lags, columns: np.ndarray) -> bool:
        return evidence(self.triangle, self.columns_of(layout), columns).p_value < FALSE_ALARM

    def is_exact(self, layout: Lags) -> bool:
        """Whether a model misses only the rounding of the log, which more lags would then fit."""
        triangle = self.triangle.of(self.columns_of(layout))
        theta, noise = triangle.theta(), np.linalg.norm(triangle.noise(), axis=0)
        if noise.max() > _EXACT:
            return False
        windows, times = self.windows, self.windows.times(layout)
        times = times[max(stretches(times), key=lambda run: run.stop - run.start)][:_SIMULATED]
        signals = windows.spread * np.hstack([windows.y[times], windows.u[times]]) + windows.centre
        steps = np.array([decimal_place(column) for column in signals.T]) / windows.spread
        rounding = (
            steps[: layout.outputs] ** 2
            + coefficients_of(layout, theta) ** 2 @ (layout.resting() @ steps) ** 2
        )
        if (noise**2 > 2 * rounding / 12).any():
            return False
        errors = respond(feedback_of(layout, theta), windows.residuals(times, layout, theta))
        return bool(np.abs(errors).max() < _EXACT)

    def feedback(self) -> bool:
        """Whether earlier outputs help to predict the inputs."""
        lags = min(self.lags, 1 + _FURTHER)
        own_past = self.columns(0, range(1, lags))
        found = evidence(
            self.triangle, own_past, self.columns(range(1, lags), range(0)), self.now()
        )
        return found.p_value < FALSE_ALARM

    def now(self) -> np.ndarray:
        """Where the newest inputs are in `triangle`."""
        return self.columns(0, range(1))[:-1]


def choose(
    windows: Windows, lags: int | None = None, delay: int | None = None
) -> tuple[Search, Lags]:
    """The lags and the delay of a log, unless they are given, and the search that found them.

    A long look back cannot use the first rows, which a short log can ill spare. So a second
    search looks little further than the first found to be needed.
    """
    search = Search.of(windows, lags, delay)
    best = search.best(lags, delay)
    if (far := best.lags + best.delay + _FURTHER) < search.reach:
        search = Search.of(windows, lags, delay, far)
        best = search.best(lags, delay)
    fewer = (best._replace(lags=count) for count in range(1, best.lags if lags is None else 0))
    return search, next(filter(search.is_exact, fewer), best)


def left_in_residuals(windows: Windows, layout: Lags, best: Lags) -> Evidence:
    """What a longer past, and that of the `best` model, explain of a model's residuals."""
    n, m = layout.outputs, layout.inputs
    for further in (_FURTHER, 1) if _FURTHER * (n + m) <= _MOST_COLUMNS else (1,):
        lags, reach = max(layout.lags + further, best.lags), layout.lags + layout.delay + further
        longest = max(lags, reach, best.lags + best.delay)
        if len(windows.times(windows.layout(lags, longest - lags))) > 2 * (lags * n + reach * m):
            search = Search.of(windows, lags, longest - lags, 1)
            more = np.union1d(search.columns(lags, range(reach)), search.columns_of(best))
            return evidence(search.triangle, search.columns_of(layout), more)
    return Evidence(np.zeros(n), np.nan)


def evidence(
    triangle: Triangle, some: np.ndarray, more: np.ndarray, targets: np.ndarray | None = None
) -> Evidence:
    """Whether `more` regressors improve on `some`: Bartlett's test of the likelihood ratio."""
    from scipy.special import chdtrc

    added = np.setdiff1d(more, some)
    both = triangle.of(np.r_[some, added], targets)
    n, freedom = both.targets, both.rows - both.size
    if not len(added) or freedom <= n:
        return Evidence(np.zeros(n), np.nan)
    ratio = np.subtract(*both.log_volumes([len(some), both.size]))
    statistic = (freedom - (n - len(added) + 1) / 2) * max(ratio, 0)
    before, after = ((both.R[size:, both.size :] ** 2).sum(0) for size in (len(some), both.size))
    explained = 1 - after / freedom / (before / (both.rows - len(some)))
    return Evidence(np.maximum(explained, 0), float(chdtrc(n * len(added), statistic)))
