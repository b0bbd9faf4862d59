"""Whether a record says enough about the plant to rest a gain on."""

from dataclasses import dataclass

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.lqr.lyapunov import is_stable
from interconnect.fitting.regression import Regression
from interconnect.fitting.rounding import NOTABLE, resolution, rounding_of
from interconnect.io.logs.log import Log

_DEPENDENT = 1e-9  # a level below this is round-off
_VAST, _DEPENDENT_IF_VAST = 1e4, 1e-12  # over such a span, the small rows still part the signals
_FAINT = 1e-2  # an input's own motion below this may be mere rounding, unless clear of the noise
_CLEAR_OF_NOISE = 3
_MOST_UNCERTAINTY = 0.3
_UNEVEN = 5  # the residuals of the largest rows of a diverging record, relative to the usual one
_FALSE_ALARM = 1e-3
_PART = 0.1  # a signal takes part in a direction from this share of its largest entry
_LEAST_NOISE = 1e-13  # round-off, relative to the spread of a state
_TOGETHER = (
    "{} move together, as under fixed feedback, so their effects cannot be told apart. Vary each "
    "input on its own, as dither does, and leave out a column that follows from others"
)


@dataclass(frozen=True, eq=False)
class Excitation:
    """How well a record explores [x; u]. Each signal counts in units of its own spread.

    It is true in an ``if`` when it is sufficient. That is a statistical judgement, not a proof.

    Attributes
    ----------
    sufficient, reason
        Whether the data support a gain, and why, in a sentence.
    levels
        The root mean square of the data along each principal direction, largest first. All are 1
        for unrelated signals, and one is 0 if a signal follows from the others.
    weakest
        The last of those directions, with an entry for each state and input.
    uncertainty
        The estimated standard error of the model along it, relative to the spread of the states.
    silent_inputs
        The inputs whose effect on every state is within the noise.
    """

    sufficient: bool
    reason: str
    levels: Vector
    weakest: Vector
    uncertainty: float
    silent_inputs: tuple[str, ...]

    def __bool__(self) -> bool:
        return self.sufficient


def is_determined(data: Regression) -> bool:
    """Whether one model fits best."""
    offset = np.abs(data.centre / data.spread[: len(data.names)]).max(initial=1)
    least = min(_DEPENDENT_IF_VAST * offset, _DEPENDENT) if data.span > _VAST else _DEPENDENT
    return bool(data.levels[-1] > least)


def negligible_prior(data: Regression) -> float:
    """A weight for the first model that leaves no trace in the fit, if the data determine one."""
    return 1e-5 * data.levels[-1] if is_determined(data) else 1e-4


def assess(
    log: Log, data: Regression, theta: Matrix, residuals: Matrix
) -> tuple[Excitation, Matrix, list[str], bool]:
    """The excitation, the standard error of each entry of [A B], and notes to go with a gain.

    Last comes whether the inputs move on their own, so that only large residuals can be at fault.
    """
    from scipy.special import stdtrit

    (count, n), signals = residuals.shape, len(data.names)
    levels, weakest = _without_constant(data)
    freedom = count - data.size
    if freedom < 1 or not is_determined(data):
        reason = f"too little excitation: {_why_undetermined(data, theta, weakest)}"
        errors = np.full((n, signals), np.inf)
        return Excitation(False, reason, levels, weakest, np.inf, ()), errors, [], False

    deviation = np.linalg.norm(residuals, axis=0) / np.sqrt(freedom)
    noise = float((deviation / data.spread[:n]).max())
    uncertainty = float(noise / (levels[-1] * np.sqrt(count)))
    inverse = data.directions / data.levels[:, None]
    own = 1 / np.linalg.norm(inverse, axis=0)  # what no other signal explains of each
    deviation = np.maximum(deviation, _LEAST_NOISE * data.spread[:n])
    errors = np.outer(deviation, 1 / (own * data.spread * np.sqrt(count)))[:, :signals]
    margins = -stdtrit(freedom, _FALSE_ALARM / (2 * n)) * errors
    heard = np.abs(theta[:, :signals]) > margins
    silent = tuple(data.names[i] for i in range(n, signals) if not heard[:, i].any())
    faintest = n + int(own[n:signals].argmin())

    rounded, notes = _rounding(log, data, inverse, theta, margins, deviation)

    fault = None
    if own[faintest] < min(_FAINT, _CLEAR_OF_NOISE * noise):
        fault = _TOGETHER.format(_involved(data, (inverse.T @ inverse[:, faintest])[:signals]))
    elif rounded:
        fault = rounded
    explored = not fault
    if explored and uncertainty > _MOST_UNCERTAINTY:
        fault = (
            f"the noise leaves the effect of {_involved(data, weakest)} uncertain by "
            f"{uncertainty:.0%} of the spread of the states. Add dither, or record longer"
        )
    elif explored and len(silent) == signals - n:
        fault = "no input has an effect that stands out from the noise. Vary the inputs more"
    diverges = _divergence(data, theta) if own[faintest] > _FAINT and not rounded else None
    if diverges and (fault or _grow_with_the_states(data, residuals)):
        fault, explored = diverges, False
    reason = f"too little excitation: {fault}" if fault else level_in_words(levels)
    excitation = Excitation(not fault, reason, levels, weakest, uncertainty, silent)
    return excitation, errors, notes, explored


def level_in_words(levels: Vector) -> str:
    """The reason that goes with sufficient excitation."""
    return f"the weakest direction of the data has level {levels[-1]:.2g}, where 1 is ideal"


def stabilised_share(data: Regression, theta: Matrix, residuals: Matrix, K: Matrix) -> float:
    """An estimate of the share that K stabilises of the models that fit about as well as `theta`.

    They are drawn from the normal law of a least-squares estimate. The share is low if K rests on
    an entry of B that is only noise, as it does for an unstable mode that no input moves.
    """
    (count, n), signals = residuals.shape, len(data.names)
    floor = np.diag(_LEAST_NOISE * data.spread[:n])
    samples = np.vstack([residuals / np.sqrt(count - data.size), floor])
    noise = np.transpose(np.linalg.qr(samples, mode="r"))
    feedback = np.vstack([np.eye(n), K])
    doubt = (data.directions / data.spread)[:, :signals] @ feedback
    doubt /= data.levels[:, None] * np.sqrt(count)
    F, rng = theta[:, :signals] @ feedback, np.random.default_rng(0)
    draws = (rng.normal(size=(n, data.size)) for _ in range(400 if n <= 50 else 40))
    return float(np.mean([is_stable(F + noise @ draw @ doubt) for draw in draws]))


def _without_constant(data: Regression) -> tuple[Vector, Vector]:
    """The levels and the weakest direction of the states and inputs alone."""
    root = data.levels[:, None] * data.directions[:, : len(data.names)]
    _, levels, directions = np.linalg.svd(root, full_matrices=False)
    weakest = directions[-1]
    return levels, weakest * np.sign(weakest[np.abs(weakest).argmax()])


def _rounding(
    log: Log, data: Regression, inverse: Matrix, theta: Matrix, margins: Matrix, deviation: Vector
) -> tuple[str | None, list[str]]:
    """The fault if an input's own motion may be mere rounding, or notes where it is in part."""
    steps, notes = np.array([resolution(column) for column in (*log.x.T, *log.u.T)]), []
    # A state that the model predicts exactly, such as a past input, lost nothing to rounding.
    steps[: data.states][deviation < _DEPENDENT * data.spread[: data.states]] = 0
    for place, name in enumerate(log.inputs, data.states):
        direction = inverse.T @ inverse[:, place]
        relation = direction / data.spread * (data.spread[place] / direction[place])
        share, mere = rounding_of(data, steps, place, relation, theta, margins[:, place])
        if mere:
            return (
                f"{_involved(data, direction[: len(steps)])} move together, as under fixed "
                f"feedback: what {name} does on its own hardly exceeds the rounding of the log. "
                "Add dither well above the rounding steps, or record more digits"
            ), []
        if share > NOTABLE:
            notes.append(
                f"Take care: the rounding of the log makes up an estimated {share:.0%} of what "
                f"{name} does on its own, which biases the model and the gain. Vary it more, or "
                "record more digits."
            )
    return None, notes


def _grow_with_the_states(data: Regression, residuals: Matrix) -> bool:
    """Whether the residuals do, as in a file that keeps a fixed number of significant digits."""
    spread = data.spread[: data.states]
    sizes = np.linalg.norm(
        (data.rows[:, : data.states] + data.centre[: data.states]) / spread, axis=1
    )
    errors = np.linalg.norm(residuals / spread, axis=1)
    return bool(errors[sizes >= np.quantile(sizes, 0.9)].mean() > _UNEVEN * np.median(errors))


def _divergence(data: Regression, theta: Matrix) -> str | None:
    if data.span <= _VAST or is_stable(theta[:, : data.states]):
        return None
    return (
        f"the record diverges. The states grow {data.span:.0e}-fold, so the errors of the largest "
        "rows drown what the others say. Fit only the rows before they grow large, or record under "
        "a stabilising gain with dither"
    )


def _why_undetermined(data: Regression, theta: Matrix, weakest: Vector) -> str:
    if len(data.rows) <= data.size:
        return (
            f"each state has {data.size} unknown coefficients, and the number of transitions is "
            f"only {len(data.rows)}. Record longer"
        )
    if data.still.any():
        return (
            f"there is no change at all in {_involved(data, data.still)}, so the effect cannot be "
            "learned. Record while it varies, or leave it out"
        )
    if np.abs(weakest[data.states :]).max() > _PART * np.abs(weakest).max():
        return _TOGETHER.format(_involved(data, weakest))
    return _divergence(data, theta) or (
        f"{_involved(data, weakest)} move together, so their effects cannot be told apart. Leave "
        "out a state that follows from others"
    )


def _involved(data: Regression, direction: np.ndarray) -> str:
    """The names of the signals that take part in a direction."""
    parts = np.abs(direction)
    *others, last = [data.names[i] for i in np.flatnonzero(parts > _PART * parts.max())]
    if len(others) > 6:
        others, last = others[:6], f"{len(others) - 5} more"
    return f"{', '.join(others)} and {last}" if others else last
