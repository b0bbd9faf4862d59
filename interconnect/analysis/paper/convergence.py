"""Bounds on the errors of policy iteration, on an exact model or on estimates."""

from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Array, as_integer
from interconnect.analysis.assumptions import (
    AssumptionError,
    Estimated,
    as_size,
    as_sizes,
    as_times,
)
from interconnect.analysis.paper.constants import Constants, as_constants


def kernel_bound(
    t: ArrayLike,
    initial_error: float,
    model_error: float,
    constants: Constants,
    *,
    local: bool = False,
    start: int = 0,
) -> Estimated:
    """|P̂_t - P*| ≤ rate^(t - start) |P̂_start - P*| + gain / (1 - rate) ‖Δθ‖∞.

    It is Theorem 4, with the rate c and the gain C̄, or if `local` Theorem 5 and Corollary 5, with
    σ and p̄_a + p̄_b. With no model error it is Theorem 1 or 2, and with `start` Corollary 3.

    Parameters
    ----------
    initial_error
        |P̂_start - P*|.
    model_error
        The largest |θ̂_k - θ| from k = `start` on.

    Raises
    ------
    AssumptionError
        If an error lies beyond the radius that the constants cover.
    """
    start = as_integer("start", start, 0)
    error, size = as_size("initial_error", initial_error), as_size("model_error", model_error)
    rate, gain = _rate_and_gain(constants, error, size, local)
    return Estimated(rate ** (as_times(t, start) - start) * error + gain / (1 - rate) * size)


def robust_pi_bound(
    t: ArrayLike, initial_error: float, A_error: float, B_error: float, constants: Constants
) -> Estimated:
    """Theorem 6: |P̂_t - P*| ≤ σᵗ |P̂_0 - P*| + (p̄_a ‖ΔA‖∞ + p̄_b ‖ΔB‖∞) / (1 - σ), and ≤ δ₁.

    Raises
    ------
    AssumptionError
        If one of the three errors exceeds its radius δ₁, ā_p or b̄_p.
    """
    bound = kernel_bound(t, initial_error, 0, constants, local=True)
    a, b = as_size("A_error", A_error), as_size("B_error", B_error)
    _require("the error in A", a, "ā_p", constants.a)
    _require("the error in B", b, "b̄_p", constants.b)
    bound = bound + (constants.p_a * a + constants.p_b * b) / (1 - constants.sigma)
    return Estimated(np.minimum(bound, constants.delta))


def vanishing_kernel_bound(
    initial_error: float, model_errors: ArrayLike, constants: Constants, *, local: bool = False
) -> Estimated:
    """Corollary 4, as a bound on |P̂_t - P*| that tends to zero if the model errors do.

    It follows the step |P̂_{t+1} - P*| ≤ rate |P̂_t - P*| + gain |θ̂_t - θ| of `kernel_bound`. Its
    first entry is `initial_error`, and there is one more for each of the `model_errors`.
    """
    error = as_size("initial_error", initial_error)
    sizes = np.atleast_1d(as_sizes("model_errors", model_errors))
    rate, gain = _rate_and_gain(constants, error, sizes.max(), local)
    return Estimated(list(accumulate(sizes, lambda e, size: rate * e + gain * size, initial=error)))


def gain_error_bound(
    kernel_error: ArrayLike, model_error: ArrayLike, constants: Constants
) -> Estimated:
    """Corollary 4's last claim: a bound on |K̂_{t+1} - K*| from |P̂_t - P*| and |θ̂_t - θ|.

    For P̂ ⪰ 0, (R + B̂ᵀ P̂ B̂)(K* - K̂) = B̂ᵀ P̂ F̂ - Bᵀ P* F, where F and F̂ are the loops that K*
    closes around θ and θ̂. The bound expands that difference factor by factor.
    """
    dP, dB = as_sizes("kernel_error", kernel_error), as_sizes("model_error", model_error)
    A, B, K = constants.A, constants.B, constants.K
    b, p, f, k = (np.linalg.norm(M, 2) for M in (B, constants.P, A + B @ K, K))
    dF = dB * np.hypot(1, k)
    difference: Array = dB * (p + dP) * (f + dF) + b * (dP * (f + dF) + p * dF)
    return Estimated(difference / np.linalg.eigvalsh(constants.R)[0])


def _rate_and_gain(
    constants: Constants, kernel_error: float, model_error: float, local: bool
) -> tuple[float, float]:
    constants = as_constants(constants)
    if not local:
        _require("the model error", model_error, "the radius sampled for C̄", constants.radius)
        return float(constants.c), float(constants.C)
    _require("the first |P̂ - P*|", kernel_error, "δ₁", constants.delta)
    _require("the model error", model_error, "min(ā_p, b̄_p)", constants.tolerance)
    return float(constants.sigma), float(constants.p_a + constants.p_b)


def _require(what: str, size: float, name: str, limit: Estimated | float) -> None:
    if not size <= limit * (1 + 1e-12):
        raise AssumptionError(f"{what} is {size:.3g}, above {name} = {limit:.3g}")
