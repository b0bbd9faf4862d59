"""From a log to a model and a controller."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import as_bounds, as_integer, as_weights
from blocks.lqr.confidence import as_deviations, as_risk, require_one_noise
from interconnect.fitting.from_outputs import fit_outputs
from interconnect.fitting.from_states import fit_states
from interconnect.fitting.output_fit import OutputFit
from interconnect.fitting.result import Fit
from interconnect.io.logs.log import Log
from interconnect.io.logs.names import as_names
from interconnect.io.logs.reading import read_log
from interconnect.saving.files import MOST_STATES

Names: TypeAlias = str | Sequence[str]


@overload
def fit(
    source: Any, *, outputs: Names | Literal[True], inputs: Names | None = None, **options: Any
) -> OutputFit: ...
@overload
def fit(
    source: Any,
    states: Names | None = None,
    inputs: Names | None = None,
    *,
    outputs: None = None,
    **options: Any,
) -> Fit: ...
def fit(
    source: Any,
    states: Names | None = None,
    inputs: Names | None = None,
    *,
    outputs: Names | Literal[True] | None = None,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    lags: int | None = None,
    delay: int | None = None,
    integral: bool = False,
    noise_bound: ArrayLike | None = None,
    noise_std: ArrayLike | None = None,
    confidence: float = 0.99,
    constant: bool = True,
    stepwise: bool = False,
    **reading: Any,
) -> Fit | OutputFit:
    """Learn a linear model and its optimal controller from a log, and validate them.

    Parameters
    ----------
    source, inputs, **reading
        The arguments of `interconnect.io.read_log`. A `Log` needs no others.
    states
        The columns of the whole state. The result is a `Fit`: x⁺ = A x + B u + c and a gain.
    outputs
        Instead: the columns of whatever was measured, or True with a `Log`. The result is an
        `OutputFit`: a model on past outputs and inputs, and a dynamic controller.
    Q, R
        The weights of the states or outputs and of the inputs, in the units of the log. By
        default, identity matrices. With `outputs`, a number stands for that times the identity.
    lags, delay
        With `outputs`: how many past samples the model uses, and how many samples late the inputs
        act. By default the data choose.
    integral
        With `outputs`: whether the controller has integral action.
    noise_bound
        With `states`: a bound on the Euclidean norm of what the model leaves out of a step, for
        the certificate. A number, or one for each row of the log but the last.
    noise_std, confidence
        Instead of a bound: the known standard deviation of Gaussian noise, as a number or one for
        each state, and the probability with which the certificate then holds.
    constant
        Whether to fit c, which data need unless they are deviations from an equilibrium.
    stepwise
        With `states`: give each transition of a long log its own step, as an online controller
        would. By default the log is condensed first, which gives the same result far sooner.

    Warns
    -----
    UserWarning
        With each of the result's `notes`, and with the reason if it has no gain or controller.
    """
    log = _log(source, states, outputs, inputs, reading)
    n, m = len(log.states), len(log.inputs)
    result: Fit | OutputFit
    if outputs is None:
        _refuse("outputs", lags=lags is not None, delay=delay is not None, integral=integral)
        Q, R = as_weights(np.eye(n) if Q is None else Q, np.eye(m) if R is None else R, n, m)
        noise = _noise(log, noise_bound, noise_std, confidence)
        result = fit_states(log, Q, R, noise, bool(constant), stepwise)
        lacking = result.no_gain and f"There is no gain: {result.no_gain}."
    else:
        given = {"noise_bound": noise_bound is not None, "noise_std": noise_std is not None}
        _refuse("states", stepwise=stepwise, **given)
        Q, R = as_weights(_weight(Q, n), _weight(R, m), n, m)
        lags, delay = _orders(lags, delay, n, m)
        result = fit_outputs(log, Q, R, lags, delay, bool(integral), bool(constant))
        lacking = result.no_controller and f"There is no controller: {result.no_controller}."
    for note in (*result.notes, *([lacking] if lacking else [])):
        warnings.warn(note, UserWarning, stacklevel=2)
    return result


def _log(source: Any, states: Any, outputs: Any, inputs: Any, reading: dict[str, Any]) -> Log:
    if states is not None and outputs is not None:
        raise ValueError(
            "Give states or outputs, not both. Outputs serve whenever the columns may not be the "
            "whole state"
        )
    if not isinstance(source, Log):
        names = as_names("states", states) if outputs is None else as_names("outputs", outputs)
        return read_log(source, names, as_names("inputs", inputs), **reading)
    if states is None and inputs is None and not reading and (outputs is None or outputs is True):
        return source
    raise ValueError(
        "A Log is already read. Give the columns and options to read_log, and outputs=True here "
        "if its states are outputs"
    )


def _refuse(needed: str, **given: bool) -> None:
    for name in filter(given.__getitem__, given):
        raise ValueError(
            f"--{name.replace('_', '-')} ({name}= in Python) goes only with --{needed} ({needed}=)"
        )


def _weight(given: Any, size: int) -> Any:
    weight = 1.0 if given is None else given
    return weight * np.eye(size) if isinstance(weight, int | float | np.number) else weight


def _orders(lags: Any, delay: Any, outputs: int, inputs: int) -> tuple[int | None, int | None]:
    lags = None if lags is None else as_integer("lags", lags, 1)
    delay = None if delay is None else as_integer("delay", delay, 0)
    size = (lags or 1) * (outputs + inputs) + ((delay or 0) - 1) * inputs
    if size > MOST_STATES:
        raise ValueError(
            f"These lags and this delay make a model of {size:,} states, and the limit is "
            f"{MOST_STATES}. Ask for less, or keep only every few rows of the log"
        )
    return lags, delay


def _noise(log: Log, bound: Any, deviation: Any, confidence: float) -> dict[str, Any]:
    """The arguments of `certify` that state the noise of the usable transitions."""
    as_risk(confidence)
    if bound is None and deviation is None:
        return {}
    require_one_noise(deviation, bound)
    if bound is None:
        return {"noise_std": as_deviations(deviation, len(log.states)), "confidence": confidence}
    every = "transitions of the log, dropped ones too"
    return {"noise_bound": as_bounds("noise_bound", bound, len(log.usable), every)[log.usable]}
