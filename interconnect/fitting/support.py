"""Whether a log supports a lagged model, and a controller that rests on it."""

from typing import NamedTuple

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.lqr.lagged import Lags
from blocks.lqr.lqg import Law, closed_loop
from blocks.lqr.lyapunov import is_stable
from interconnect.fitting.orders import FALSE_ALARM, MOST_DELAY, MOST_LAGS, Search, evidence
from interconnect.fitting.regression import growth
from interconnect.fitting.rounding import resolution
from interconnect.fitting.windows import FLOOR, Windows, input_lags
from interconnect.io.logs.log import Log

LEAST_SHARE, SAFE_SHARE = 0.8, 0.99  # of the likely models: below them, no controller or a note
_LEAST_ROWS = 2  # for each unknown
_ROWS_OF_A_DRAW, _MOST_DRAWN = 5, 200  # for each unknown, and unknowns in all
_SAME_ROW = 0.2  # a share of a variance
_DIVERGING = 1e6
_DEPENDENT, _UNRELATED = 1e-6, 0.5  # an input's own motion, relative to its spread
_LAW_LAGS = 4  # enough for a filtered PID
_SWITCH = 3  # the most values of an input that is switched, and so not rounded
_OUTLIER = 5.5  # standard deviations, which a sum of rounding errors does not reach
_DITHER = "Add steps or a random binary signal to each input, or to its set point"


def lack_of_excitation(log: Log, search: Search, layout: Lags) -> str | None:
    """Why the data cannot show what the inputs do, and what experiment would. None if they can."""
    windows, names = search.windows, np.array(log.states + log.inputs)
    count, unknowns = (
        len(windows.times(layout)),
        len(search.columns_of(layout)),
    )
    if count < _LEAST_ROWS * unknowns + layout.outputs:
        return (
            f"each output has {unknowns} unknown coefficients, and the usable transitions "
            f"number only {count}. Record longer, and without gaps"
        )
    if windows.still.any():
        return (
            f"there is no change at all in {', '.join(names[windows.still])}. Record while it "
            "varies, or leave it out"
        )
    for place, name in enumerate(log.inputs):
        if _follows_from_the_rest(log, search, place):
            return (
                f"{name} follows from the other signals and the past, as under feedback without "
                f"dither or in a single sine wave. {_DITHER}, well above the rounding of the log"
            )
    everything = search.columns_of(layout)
    found = evidence(search.triangle, search.columns(layout.lags, range(0)), everything)
    if not found.p_value < FALSE_ALARM / min(search.reach, MOST_DELAY):  # each delay was a try
        if (span := max(growth(y[np.isfinite(y)]) for y in log.x.T)) > _DIVERGING:
            return (
                f"the outputs grow {span:.0e}-fold, which drowns what the inputs do. Fit only the "
                "rows before they grow large, or record under a stabilising controller with dither"
            )
        return (
            "no input has an effect that stands out from the noise. Make larger steps in the "
            "inputs, hold each until the outputs have answered, and record several"
        )
    return None


def silent_inputs(log: Log, search: Search, layout: Lags) -> list[str]:
    """The inputs without which the model predicts as well."""
    everything, silent = search.columns_of(layout), []
    for place, name in enumerate(log.inputs):
        own = everything[layout.first_input : -1][place :: layout.inputs]
        if evidence(search.triangle, np.setdiff1d(everything, own), own).p_value > FALSE_ALARM:
            silent.append(name)
    return silent


def acts_within_its_row(log: Log, search: Search) -> bool:
    """Whether the inputs move with the outputs of their own row, though not through feedback."""
    lags = min(search.lags, _LAW_LAGS + 1)
    past, outputs = search.columns(range(1, lags), range(1, lags)), search.columns(1, range(0))[:-1]
    found = evidence(search.triangle, past, search.now(), outputs)
    if not found.p_value < FALSE_ALARM or found.explained.max() < _SAME_ROW or search.feedback():
        return False
    return not any(_follows_from_the_rest(log, search, i) for i in range(len(log.inputs)))


def stabilises(law: Law, windows: Windows, layout: Lags, theta: Matrix) -> bool:
    """Whether a law, in the units of the log, stabilises a model."""
    return is_stable(closed_loop(*layout.system(windows.unscaled(layout, theta)[0]), law))


class Likely(NamedTuple):
    """Models that fit the data about as well as the chosen one.

    They are drawn from the normal law of an estimate that has more lags and one sample less of
    delay, because the data leave those in doubt too.
    """

    windows: Windows
    layout: Lags
    estimate: Matrix
    models: list[Matrix]

    @classmethod
    def of(cls, windows: Windows, layout: Lags, lags: int) -> "Likely":
        """Draw them with up to so many lags. There are fewer draws if they are large."""
        affordable = min(len(windows.times(layout)) // _ROWS_OF_A_DRAW, _MOST_DRAWN)
        lags = windows.allowed(lags)
        lags = max(
            min(lags, affordable // (layout.outputs + layout.inputs), MOST_LAGS + 2), layout.lags
        )
        richer = windows.layout(lags, max(layout.delay - (lags > layout.lags), 0))
        if len(times := windows.times(richer)) < len(windows.times(layout)) / 2:
            richer, times = layout, windows.times(layout)
        times = windows.sample(times, richer.size)
        # Without noise, more lags leave some coefficients open. The ridge keeps those small.
        triangle = windows.triangle(times, richer.lags, input_lags(richer), 3 * FLOOR)
        triangle = triangle.shrunk(richer.first_input)
        theta, rng = triangle.theta(), np.random.default_rng(0)
        count = 200 if richer.size <= 30 else 100 if richer.size <= 80 else 30
        draws = rng.normal(size=(count, *theta.shape))
        return cls(windows, richer, theta, [theta + triangle.deviation(draw) for draw in draws])

    def refute(self, law: Law) -> bool:
        """Whether a law destabilises the estimate itself, and not only some draws."""
        return not stabilises(law, self.windows, self.layout, self.estimate)

    def stabilised_share(self, law: Law) -> float:
        """The share of them that a law stabilises."""
        return float(np.mean([stabilises(law, self.windows, self.layout, m) for m in self.models]))


def _follows_from_the_rest(log: Log, search: Search, place: int) -> bool:
    """Whether a linear law gives an input exactly, or to within the rounding of the log."""
    windows, lags = search.windows, min(search.lags, _LAW_LAGS)
    n = len(log.states)
    times, target = windows.times(windows.layout(lags)), lags * n + place
    triangle = windows.triangle(times, lags, range(lags), _DEPENDENT / 100)
    law = triangle.of(np.delete(np.arange(triangle.size), target), np.array([target]))
    if law.rows <= _LEAST_ROWS * law.size:
        return False
    own = abs(law.noise().item())  # what the law leaves of the input
    if own < _DEPENDENT:
        return True
    if own > _UNRELATED or _is_set_in_steps(log.u[times, place]):
        return False
    relation = np.insert(-law.theta().ravel(), target, 1)
    steps = np.array([resolution(column[times]) for column in (*log.x.T, *log.u.T)])
    y_steps, u_steps = np.split(steps / windows.spread, [n])
    # Where noise-free data leave the law open, its weights on past inputs mean nothing.
    weights = np.abs(relation[: lags * n]), np.minimum(np.abs(relation[lags * n : -1]), 3)
    reach = np.r_[weights[0] * np.tile(y_steps, lags), weights[1] * np.tile(u_steps, lags)] / 2
    if not u_steps[place] / 8 < own < 1.5 * np.linalg.norm(reach) / 3**0.5:
        return False
    unexplained = windows.rows(times, lags, range(lags))[:, :-n] @ relation
    return bool(np.abs(unexplained).max() < min(1.2 * reach.sum(), _OUTLIER * own))


def _is_set_in_steps(values: Vector) -> bool:
    """Whether an input is a switch, or is held and jumps further than a rounded signal creeps."""
    jumps = np.abs(np.diff(values))
    held = 3 * np.count_nonzero(jumps) < len(jumps) and jumps.max() > 1.5 * resolution(values)
    return bool(held or len(np.unique(values)) <= _SWITCH)
