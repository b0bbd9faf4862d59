"""From a log to a model, a gain and a certificate."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from blocks.arguments import Matrix, Vector, as_bounds, as_weights
from blocks.lqr import UnstableError, policy_iteration
from blocks.lqr.lyapunov import is_stable
from interconnect.analysis.certificates.certificate import Certificate, certify
from interconnect.fitting.excitation import (
    Excitation,
    assess,
    is_determined,
    negligible_prior,
    stabilised_share,
)
from interconnect.fitting.learning import learn
from interconnect.fitting.regression import Regression
from interconnect.fitting.result import Fit
from interconnect.io.logs.log import Log, read_log
from interconnect.io.logs.names import as_names

_LEAST_SHARE, _SAFE_SHARE = 0.8, 0.99
_NOT_THE_FIT = "The model is not the least-squares fit: the data fix none to working precision."


class _NoGain(Exception):
    """The data support no gain. The argument says why."""


def fit(
    source: Any,
    states: str | Sequence[str] | None = None,
    inputs: str | Sequence[str] | None = None,
    *,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    noise_bound: ArrayLike | None = None,
    constant: bool = True,
    stepwise: bool = False,
    **reading: Any,
) -> Fit:
    """Learn x⁺ = A x + B u + c and its LQR gain from a record, with RLS and policy iteration.

    Parameters
    ----------
    source, states, inputs, **reading
        The arguments of `interconnect.io.read_log`, or else a `Log` alone.
    Q, R
        The weights of the cost, in the units of the log. By default, identity matrices.
    noise_bound
        A bound on the Euclidean norm of what the model leaves out of a step, for the certificate:
        a number, or one for each row of the log but the last.
    constant
        Whether to fit c, which data need unless they are deviations from an equilibrium.
    stepwise
        Give each transition of a long record its own step, as an online controller would. By
        default the record is condensed first, which gives the same result far sooner.

    Warns
    -----
    UserWarning
        With each of the result's `notes`, and with the reason if it has no gain.
    """
    if not isinstance(source, Log):
        log = read_log(source, as_names("states", states), as_names("inputs", inputs), **reading)
    elif states is None and inputs is None and not reading:
        log = source
    else:
        raise ValueError("A Log is already read. Give the columns and options to read_log")
    n, m = len(log.states), len(log.inputs)
    Q, R = as_weights(np.eye(n) if Q is None else Q, np.eye(m) if R is None else R, n, m)
    bounds = None if noise_bound is None else _bounds(noise_bound, log.usable)

    data = Regression.of(log, bool(constant))
    learned = learn(data, Q, R, negligible_prior(data), stepwise)
    theta = learned.theta[-1]
    A, B = theta[:, :n].copy(), theta[:, n : n + m].copy()
    shift = theta[:, -1] if constant else np.zeros(n)
    c = shift + data.centre[:n] - theta[:, : n + m] @ data.centre
    residuals = np.full((len(log.usable), n), np.nan)
    residuals[log.usable] = errors = data.residuals(theta)
    excitation, standard_errors, cautions = assess(log, data, theta, errors)

    K = P = x_op = u_op = certificate = no_gain = None
    notes = [*log.notes, *([] if is_determined(data) else [_NOT_THE_FIT])]
    try:
        if not excitation:
            raise _NoGain(excitation.reason)
        gain, kernel = _settled(A, B, Q, R, learned.K[-1])
        notes += [*_doubts(excitation, stabilised_share(data, theta, errors, gain)), *cautions]
    except _NoGain as reason:
        no_gain = str(reason)
    else:
        K, P = gain, kernel
        x_op, u_op = np.split(_equilibrium(data, A, B, shift), [n])
        certificate = None if bounds is None else _certificate(log, K, Q, R, bounds, constant)
    for note in (*notes, *([f"There is no gain: {no_gain}."] if no_gain else [])):
        warnings.warn(note, UserWarning, stacklevel=2)
    return Fit(
        A=A,
        B=B,
        c=c,
        standard_errors=standard_errors,
        residuals=residuals,
        excitation=excitation,
        Q=Q,
        R=R,
        K=K,
        P=P,
        x_op=x_op,
        u_op=u_op,
        no_gain=no_gain,
        certificate=certificate,
        history={
            "transitions": learned.transitions,
            "theta": learned.theta[:, :, : n + m],
            "K": learned.K,
        },
        engine=learned.engine,
        log=log,
        notes=tuple(notes),
    )


def _bounds(noise_bound: ArrayLike, usable: np.ndarray) -> Vector:
    """The bound for each usable transition."""
    every = "transitions of the log, dropped ones too"
    return as_bounds("noise_bound", noise_bound, len(usable), every)[usable]


def _settled(A: Matrix, B: Matrix, Q: Matrix, R: Matrix, K: Matrix) -> tuple[Matrix, Matrix]:
    """Go on with policy iteration on the last estimate, until the gain stops improving."""
    try:
        with np.errstate(all="ignore"):
            iterates = policy_iteration(A, B, Q, R, K if is_stable(A + B @ K) else None)
    except UnstableError as error:
        raise _NoGain(f"the fitted model {error}") from None
    return iterates.K[-1], iterates.P[-1]


def _doubts(excitation: Excitation, share: float) -> Iterator[str]:
    """Notes on a gain that stabilises this share of the likely models, if it is fit to be given."""
    fragile = (
        f"the optimal gain of the fitted model stabilises an estimated {share:.0%} of the models "
        "that fit the data about as well. The inputs hardly move a slow or unstable mode, or there "
        "is too little excitation to see that they do"
    )
    if share < _LEAST_SHARE:
        raise _NoGain(fragile)
    if share < _SAFE_SHARE:
        yield f"Take care: {fragile}."
    if excitation.silent_inputs:
        yield (
            f"No effect of {', '.join(excitation.silent_inputs)} stands out from the noise: there "
            "is none, or too little excitation. Do not rely on that part of B and K."
        )


def _equilibrium(data: Regression, A: Matrix, B: Matrix, shift: Vector) -> Vector:
    """The [x; u] at rest that is nearest to the centre of the data, in units of their spreads."""
    spread, own = data.spread[: len(data.names)], data.spread[: len(A)]
    drift = np.hstack([A - np.eye(len(A)), B]) * spread / own[:, None]
    return data.centre + spread * np.linalg.lstsq(drift, -shift / own)[0]


def _certificate(
    log: Log, K: Matrix, Q: Matrix, R: Matrix, bounds: Vector, constant: bool
) -> Certificate:
    """Certify on the data as they were recorded, each transition on its own.

    The true c is as unknown as A and B, so subtracting the fitted one would not be sound. It
    enters as the effect of one more input, which is always 1 and which the gain does not move.
    """
    x, u, x_next = log.transitions()
    if constant:
        u = np.column_stack([u, np.ones(len(u))])
        K, R = np.vstack([K, np.zeros(len(Q))]), block_diag(R, 1.0)
    return certify(x, u, K, bounds, Q=Q, R=R, x_next=x_next)
