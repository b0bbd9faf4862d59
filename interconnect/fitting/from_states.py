"""From a log of states and inputs to a model, a gain and a certificate."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from blocks.arguments import Matrix
from blocks.lqr import UnstableError, policy_iteration
from blocks.lqr.lagged import Lags
from blocks.lqr.lyapunov import is_stable
from interconnect.analysis.certificates.certificate import Certificate, certify
from interconnect.fitting.excitation import (
    Excitation,
    assess,
    is_determined,
    level_in_words,
    negligible_prior,
    stabilised_share,
)
from interconnect.fitting.feedback import equilibrium
from interconnect.fitting.learning import learn
from interconnect.fitting.orders import choose, left_in_residuals
from interconnect.fitting.regression import Regression
from interconnect.fitting.result import Fit
from interconnect.fitting.shortfall import Shortfall, find_shortfall
from interconnect.fitting.support import LEAST_SHARE, SAFE_SHARE
from interconnect.fitting.validation import Parts, Validation, validate
from interconnect.fitting.windows import Windows
from interconnect.io.logs.log import Log

_NOT_THE_FIT = "The model is not the least-squares fit: the data fix none to working precision."


class _NoGain(Exception):
    """The data support no gain. The argument says why."""


def fit_states(
    log: Log, Q: Matrix, R: Matrix, noise: dict[str, Any], constant: bool, stepwise: bool
) -> Fit:
    """Run RLS and PI over a log. `noise` has the arguments of `certify` on it, if there are any."""
    n, m = len(log.states), len(log.inputs)
    data = Regression.of(log, constant)
    learned = learn(data, Q, R, negligible_prior(data), stepwise)
    theta = learned.theta[-1]
    A, B = theta[:, :n].copy(), theta[:, n : n + m].copy()
    shift = theta[:, -1] if constant else np.zeros(n)
    c = shift + data.centre[:n] - theta[:, : n + m] @ data.centre
    residuals = np.full((len(log.usable), n), np.nan)
    residuals[log.usable] = errors = data.residuals(theta)
    excitation, standard_errors, cautions, explored = assess(log, data, theta, errors)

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
        move = equilibrium(
            Lags(n, m, 1), theta[:, : n + m], shift, np.zeros(n + m), data.spread[: n + m]
        )
        x_op, u_op = np.split(data.centre + move, [n])
        certificate = _certificate(log, K, Q, R, noise, constant) if noise else None

    validation, shortfall = _validated(log, constant, K, explored)
    if shortfall and no_gain:  # the richer model shows that the inputs were rich enough
        no_gain = f"{shortfall.cause}, so these states give no model to rest one on"
        excitation = replace(excitation, sufficient=True, reason=level_in_words(excitation.levels))
    if shortfall and shortfall.delay:  # that, and not the excitation, is why the inputs seem weak
        notes = [note for note in notes if "too little excitation" not in note]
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
        notes=(*([str(shortfall)] if shortfall else []), *notes),
        validation=validation,
        shortfall=shortfall,
    )


def _validated(
    log: Log, constant: bool, K: Matrix | None, explored: bool
) -> tuple[Validation, Shortfall | None]:
    windows = Windows.of(log, constant)
    layout, (search, best) = windows.layout(1), choose(windows)
    parts, residuals = Parts.of(windows, layout), left_in_residuals(windows, layout, best)
    models = parts.models(lambda _, triangle: triangle.theta())
    shortfall = find_shortfall(log, search, best, residuals, K) if explored else None
    return validate(windows, layout, parts, models, residuals), shortfall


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
    if share < LEAST_SHARE:
        raise _NoGain(fragile)
    if share < SAFE_SHARE:
        yield f"Take care: {fragile}."
    if excitation.silent_inputs:
        yield (
            f"No effect of {', '.join(excitation.silent_inputs)} stands out from the noise: there "
            "is none, or too little excitation. Do not rely on that part of B and K."
        )


def _certificate(
    log: Log, K: Matrix, Q: Matrix, R: Matrix, noise: dict[str, Any], constant: bool
) -> Certificate:
    """Certify on the data as they were recorded, each transition on its own.

    The true c is as unknown as A and B, so subtracting the fitted one would not be sound. It
    enters as the effect of one more input, which is always 1 and which the gain does not move.
    """
    x, u, x_next = log.transitions()
    if constant:
        u = np.column_stack([u, np.ones(len(u))])
        K, R = np.vstack([K, np.zeros(len(Q))]), block_diag(R, 1.0)
    return certify(x, u, K, Q=Q, R=R, x_next=x_next, **noise)
