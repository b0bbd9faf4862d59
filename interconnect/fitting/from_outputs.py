"""From a log of outputs and inputs to a lagged model and a controller."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.lqr import UnstableError
from blocks.lqr.lagged import Lags
from interconnect.fitting import support
from interconnect.fitting.closed_loop import Margins, margins, step_response, with_integral_action
from interconnect.fitting.feedback import Feedback, equilibrium, optimal_gain, with_set_points
from interconnect.fitting.orders import MOST_LAGS, Search, choose, left_in_residuals
from interconnect.fitting.output_fit import RISK, OutputFit
from interconnect.fitting.refinement import refined
from interconnect.fitting.simulation import Start
from interconnect.fitting.support import LEAST_SHARE, SAFE_SHARE
from interconnect.fitting.validation import POOR_FIT, Parts, Validation, validate
from interconnect.fitting.windows import Triangle, Windows, joined
from interconnect.io.logs.log import Log

_CLEAR_SHARE, _REFUTED_SHARE = 0.9, 0.2
_OUTLIER = 0.2
_FRAGILE = 3  # a peak sensitivity
_IDLE = 1e-3  # a loop gain, and a ratio of costs
_OTHER_WEIGHTS = 10, 100, 1e4, 0.1, 0.01  # an unstable plant may need a firmer controller
_MISFIT = 2  # a dispersion beyond which no linear model with steady noise is true
_CREEPING = 0.05  # the largest change of an input in one sample, as a share of its range


class _Withheld(Exception):
    """The data support no controller. The argument says why."""


def fit_outputs(
    log: Log,
    Q: Matrix,
    R: Matrix,
    lags: int | None,
    delay: int | None,
    integral: bool,
    constant: bool,
) -> OutputFit:
    """Choose, fit and validate a model, and design its controller if the data support one."""
    windows = Windows.of(log, constant)
    search, layout = choose(windows, lags, delay)
    parts, under_feedback = Parts.of(windows, layout), search.feedback()
    lack = support.lack_of_excitation(log, search, layout)

    def estimate(times: np.ndarray, triangle: Triangle) -> Matrix:
        return refined(windows, times, layout, triangle.shrunk(layout.first_input), under_feedback)

    times = windows.times(layout)
    theta, models = estimate(times, joined(parts.triangles)), parts.models(estimate)
    best = layout if lags is None and delay is None else choose(windows)[1]
    validation = validate(windows, layout, parts, models, left_in_residuals(windows, layout, best))
    coefficients, c = windows.unscaled(layout, theta)
    residuals = np.full((len(log.usable), layout.outputs), np.nan)
    residuals[times] = windows.residuals(times, layout, theta) * windows.spread[: layout.outputs]

    notes = [*log.notes, *_on_the_log(log, search, residuals)]
    doubts = [] if lack else [*_on_the_model(log, search, layout, best, validation)]
    feedback, found, no_controller = None, None, lack and f"too little excitation: {lack}"
    if not lack:
        try:
            advice = _advice(log, parts.dispersion())
            feedback, more = _supported(
                windows, layout, coefficients, models, Q, R, integral, under_feedback, advice
            )
        except _Withheld as reason:
            no_controller, notes, doubts = str(reason), notes + doubts, []
        else:
            found = margins(feedback)
            doubts += [*more, *_on_the_margins(found)]
            notes += _on_the_controller(feedback, found, Q, R, windows.spread)
    rest = equilibrium(layout, coefficients, c, windows.centre, windows.spread)
    y_op, u_op = np.split(rest, [layout.outputs])
    start = search.triangle.of(search.columns(layout.lags, range(layout.lags + layout.delay)))
    return OutputFit(
        layout=layout,
        coefficients=coefficients,
        c=c,
        y_op=y_op,
        u_op=u_op,
        residuals=residuals,
        validation=validation,
        Q=Q,
        R=R,
        integral=integral,
        margins=found,
        step_response=None if feedback is None else step_response(feedback),
        no_controller=no_controller,
        log=log,
        doubts=tuple(doubts),
        notes=(" ".join([RISK, *doubts]), *notes) if doubts else tuple(notes),
        _feedback=feedback,
        _start=Start(start.shrunk(layout.first_input), windows.centre, windows.spread, constant),
    )


def _advice(log: Log, dispersion: float) -> str:
    """What to record for a better controller."""
    advice = "Record longer, with steps of several sizes and lengths in each input, short ones too"
    jumps = np.nan_to_num(np.abs(np.diff(log.u, axis=0))[log.usable]).max(axis=0)
    creeping = jumps < _CREEPING * (np.nanmax(log.u, axis=0) - np.nanmin(log.u, axis=0))
    if creeping.any():
        advice = (
            f"The log has only slow changes of {', '.join(np.array(log.inputs)[creeping])}, which "
            "hide the plant's quick response. Record sudden steps of several sizes and lengths"
        )
    if dispersion > _MISFIT:
        advice += (
            ". The parts of the log also give different models, as friction, a dead zone or a "
            "changing load would: stay in a range where the plant answers in proportion"
        )
    return advice


def _supported(
    windows: Windows,
    layout: Lags,
    coefficients: Matrix,
    models: Sequence[Matrix],
    Q: Matrix,
    R: Matrix,
    integral: bool,
    under_feedback: bool,
    advice: str,
) -> tuple[Feedback, list[str]]:
    """The optimal controller and the doubts about it, if the data support it."""
    likely = support.Likely.of(windows, layout, layout.lags + 2)
    longer = support.Likely.of(windows, layout, 2 * layout.lags + 8)

    def tried(factor: float) -> tuple[Feedback, float, int]:
        try:
            K = optimal_gain(layout, coefficients, Q, factor * R, windows.spread)
        except UnstableError as error:
            raise _Withheld(str(error)) from None
        feedback = with_set_points(layout, coefficients, K, Q, R, windows.spread)
        feedback = with_integral_action(feedback) if integral else feedback
        law = feedback.law()
        failed = sum(not support.stabilises(law, windows, layout, model) for model in models)
        return feedback, likely.stabilised_share(law), failed

    feedback, share, failed = tried(1)
    doubt = (
        f"stabilises an estimated {share:.0%} of the models that fit the data about as well"
        if share < LEAST_SHARE or not failed
        else f"destabilises {failed} of the {len(models)} models fitted to parts of the log"
    )
    if share >= LEAST_SHARE and failed <= 1:
        doubts = [doubt] * (share < SAFE_SHARE or failed > 0)
        slow = _on_slow_modes(longer, feedback, advice)
        if under_feedback and not slow and longer.layout.lags < MOST_LAGS:
            # Feedback can hide even an unstable mode. So many lags are too noisy to refute, though.
            longest = support.Likely.of(windows, layout, MOST_LAGS)
            slow = _on_slow_modes(longest, feedback, advice, may_refute=False)
        doubts += slow
        return feedback, [f"The controller {'. It '.join(doubts)}. {advice}."] * bool(doubts)
    reason = f"the optimal controller of the model {doubt}. {advice}"
    for factor in _OTHER_WEIGHTS:
        with suppress(_Withheld):
            other, share, failed = tried(factor)
            if share >= _CLEAR_SHARE and failed <= 1:
                _on_slow_modes(longer, other, advice)  # so that it is not withheld in its turn
                reason += f". Or multiply R by {factor:g}: these data support that controller"
                break
    raise _Withheld(reason)


def _on_slow_modes(
    longer: support.Likely, feedback: Feedback, advice: str, may_refute: bool = True
) -> list[str]:
    """A slow mode that the outputs hardly show is missed by few lags, but not by many."""
    law, lags = feedback.law(), longer.layout.lags
    if lags <= feedback.layout.lags + 2 or (share := longer.stabilised_share(law)) >= _CLEAR_SHARE:
        return []
    doubt = (
        f"stabilises an estimated {share:.0%} of the models with {lags} lags that fit the data, so "
        "the log may hide a slow mode"
    )
    if may_refute and share < _REFUTED_SHARE and longer.refute(law):
        raise _Withheld(f"the optimal controller of the model {doubt}. {advice}")
    return [doubt]


def _on_the_log(log: Log, search: Search, residuals: Matrix) -> Iterator[str]:
    squares = np.nansum((residuals / search.windows.spread[: len(log.states)]) ** 2, axis=1)
    share = squares.max() / max(squares.sum(), 1e-4)
    if share > max(_OUTLIER, 30 / np.isfinite(residuals[:, 0]).sum()):
        yield (
            f"The step to {log.where(int(squares.argmax()) + 1)} alone makes up {share:.0%} of the "
            "squared residuals. If that is a faulty sample or the join of two experiments, empty "
            "its cells."
        )
    if support.acts_within_its_row(log, search):
        yield (
            "The outputs move with the inputs of their own row, which the model cannot follow. If "
            "each row was logged after its input had acted, give --shift-inputs "
            "(shift_inputs=True in Python). Under feedback this is normal."
        )


def _on_the_model(
    log: Log, search: Search, layout: Lags, best: Lags, validation: Validation
) -> Iterator[str]:
    if best != layout and not validation.white:
        yield (
            f"The data call for --lags {best.lags} --delay {best.delay}, and the model "
            "that you asked for leaves part of them unexplained."
        )
    if validation.mean_fit < POOR_FIT:
        yield (
            "The model simulates the data that were left out poorly. Disturbances "
            "outweigh the inputs, the plant is not linear over this range, or each kind of "
            "movement occurs only once. Record several steps about one operating point."
        )
    if silent := support.silent_inputs(log, search, layout):
        yield (
            f"No effect of {', '.join(silent)} stands out from the noise: there is none, or too "
            "little excitation. Do not rely on that part of the model and the controller."
        )


def _on_the_margins(found: Margins) -> Iterator[str]:
    if found.sensitivity > _FRAGILE:
        yield (
            f"The peak sensitivity is {found.sensitivity:.3g}, so a small error of the model can "
            "destabilise the loop. If the plant is stable, raise R."
        )


def _on_the_controller(
    feedback: Feedback, found: Margins, Q: Matrix, R: Matrix, spread: Vector
) -> Iterator[str]:
    y, u = np.split(spread**2, [len(Q)])
    ratio = (Q.diagonal() @ y) / (R.diagonal() @ u)
    if 0 < ratio < _IDLE and found.sensitivity < 1 + _IDLE and found.phase == np.inf:
        yield (
            "The controller hardly reacts to the outputs, because Q and R are in the units of the "
            f"log. To weigh its outputs and inputs alike, multiply R by {ratio:.0e}."
        )
    if feedback.rate and feedback.layout.outputs > feedback.layout.inputs:
        yield (
            "There are more outputs than inputs, so integral action cannot remove every offset. "
            "It brings the outputs as near to their set points as Q weighs them."
        )
