"""Bounds on the state and the data of the physical loop x⁺ = (A + B K) x + B e + w."""

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Array, as_matrix, as_system, as_vector
from blocks.lqr.lyapunov import is_stable, lyapunov, spectral_radius
from blocks.lqr.stacks import frobenius
from interconnect.analysis.assumptions import AssumptionError, Estimated, as_size, as_times, marked
from interconnect.analysis.paper.constants import Constants


def state_bound(
    B: ArrayLike, contraction: float, x0: ArrayLike, dither: float, noise: float
) -> float:
    """Lemma 1: |x_t| ≤ max((|B| ē + ‖w‖∞) / (1 - K̄_cl), |x0|), for gains that may change.

    Parameters
    ----------
    contraction
        K̄_cl, a bound on the induced norm ‖A + B K_t‖₂ at every step.
    dither, noise
        Bounds on |e_t| and |w_t|.

    Raises
    ------
    AssumptionError
        If `contraction` is not below 1.
    """
    if not (rate := as_size("contraction", contraction)) < 1:
        raise AssumptionError(f"‖A + B K‖₂ reaches {contraction:.4g}, and must stay below 1")
    push = frobenius(as_matrix("B", B)) * as_size("dither", dither) + as_size("noise", noise)
    bound = max(push / (1 - rate), frobenius(as_vector("x0", x0)))
    return marked(bound, contraction, dither, noise)


def data_bound(state: float, gain: float, dither: float) -> float:
    """Lemma 2: |d_t| ≤ (1 + K̄) x̄ + ē, from bounds on |x_t|, |K_t| and |e_t|."""
    bound = (1 + as_size("gain", gain)) * as_size("state", state) + as_size("dither", dither)
    return marked(bound, state, gain, dither)


def on_policy_data_bound(
    x0: ArrayLike, dither: float, noise: float, constants: Constants
) -> Estimated:
    """Theorem 5's D̄: Lemmas 1 and 2 for all the gains that can be learned under Assumption 4.

    It takes the place of d̄ in `max_model_error`, `pointwise_bound` and `energy_bound`.
    """
    A, B, P, slack = constants.A, constants.B, constants.P, float(constants.tolerance)
    gain = frobenius(np.linalg.inv(constants.R)) * (frobenius(P) + float(constants.delta))
    gain *= (frobenius(B) + slack) * (frobenius(A) + slack)
    state = state_bound(B, constants.contraction, x0, dither, noise)  # type: ignore[arg-type]
    return Estimated(data_bound(state, gain, dither))


def fixed_gain_bound(
    t: ArrayLike,
    A: ArrayLike,
    B: ArrayLike,
    K: ArrayLike,
    x0: ArrayLike,
    dither: float,
    noise: float,
) -> Array:
    """A bound on |x_t| under one stabilising gain, also where ‖A + B K‖₂ ≥ 1. `x0` is x_1.

    It is Lemma 1's argument in a norm |S x| in which the loop contracts. Several S are tried,
    from Lyapunov equations of different decay rates, and each step takes its least bound.

    Raises
    ------
    AssumptionError
        If K does not stabilise (A, B).
    """
    (A, B), steps = as_system(A, B), as_times(t) - 1
    F, x0 = A + B @ as_matrix("K", K, B.shape[1], len(A)), as_vector("x0", x0, len(A))
    dither, noise, radius = as_size("dither", dither), as_size("noise", noise), spectral_radius(F)
    if not is_stable(F):
        raise AssumptionError(f"the gain does not stabilise: the spectral radius is {radius:.4g}")
    identity, bounds = np.eye(len(F)), []
    decays = radius + (1 - radius) * np.array([0.1, 0.3, 0.6, 1.0])
    for P in (identity, *(lyapunov(F / decay, identity) for decay in decays)):
        try:
            S = np.linalg.cholesky(P).T
            rate = np.linalg.norm(S @ F @ np.linalg.inv(S), 2)
        except np.linalg.LinAlgError:
            continue
        if rate < 1:  # measured and not assumed, so an inexact P costs only tightness
            largest, least = np.linalg.svd(S, compute_uv=False)[[0, -1]]
            limit = (np.linalg.norm(S @ B, 2) * dither + largest * noise) / (1 - rate)
            bounds.append((rate**steps * frobenius(S @ x0) + (1 - rate**steps) * limit) / least)
    if not bounds:
        raise AssumptionError("the loop is too near instability for double precision")
    return np.min(bounds, axis=0)
