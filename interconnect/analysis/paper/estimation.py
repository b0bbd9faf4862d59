"""The error of recursive least squares: what it is exactly, and the bounds on it."""

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Array, Matrix, as_bounds, as_matrix, as_rows
from blocks.lqr.least_squares import as_information, information_root
from blocks.lqr.stacks import frobenius
from blocks.primitives import givens_update
from interconnect.analysis.assumptions import (
    EPS,
    AssumptionError,
    as_size,
    as_sizes,
    as_times,
    marked,
)
from interconnect.analysis.paper.excitation import Persistency, prior_weight


def rls_error(d: ArrayLike, w: ArrayLike, initial_error: ArrayLike, H0: ArrayLike) -> Array:
    """The error identity: θ̂_t - θ = ((θ̂_0 - θ) H_0 + Σ w_k d_kᵀ) H_t⁻¹, for t = 1, 2, ...

    Parameters
    ----------
    d, w
        The data [x; u] and the noise, one row a step.
    initial_error
        The matrix θ̂_0 - θ.
    """
    d = as_rows("d", d)
    w, H0 = as_rows("w", w, len(d)), as_information(H0, d.shape[1])
    error = as_matrix("initial_error", initial_error, w.shape[1], d.shape[1])
    # It is the least-squares fit of w to d, so a QR factor gives it without forming H_t.
    size, root = d.shape[1], information_root(H0)
    factor, factors = np.hstack([root, root @ error.T]), []
    for row in np.hstack([d, w]):
        factor = np.asarray(np.linalg.qr(np.vstack([factor, row]), mode="r"))[:size]
        factors.append(factor)
    stack = np.array(factors)
    return np.asarray(np.linalg.solve(stack[..., :size], stack[..., size:]), dtype=float).mT


def tight_rls_bound(d: ArrayLike, noise: ArrayLike, initial_error: float, H0: ArrayLike) -> Array:
    """|θ̂_t - θ| ≤ ‖H_0‖₂ |θ̂_0 - θ| / λ_t + √(Σ |w_k|² / λ_t), for t = 1, 2, ...

    Here λ_t is the least eigenvalue of H_t. It needs no assumption on the data.

    Parameters
    ----------
    d
        The data [x; u], one row a step.
    noise
        A bound on |w_t|: a number, or one for each step.
    initial_error
        A bound on |θ̂_0 - θ|.
    """
    d = as_rows("d", d)
    H0, sizes = as_information(H0, d.shape[1]), as_bounds("noise", noise, len(d))
    error = as_size("initial_error", initial_error)
    bound = tight_bound(information_range(d, H0)[0], sizes, error, H0)
    return marked(bound, noise, initial_error)


def tight_bound(least: Array, noise: Array, initial_error: float, H0: Matrix) -> Array:
    """`tight_rls_bound` from the square root of each λ_t, without checks of the arguments."""
    return (np.linalg.norm(H0, 2) * initial_error / least + np.hypot.accumulate(noise)) / least


def pointwise_bound(
    t: ArrayLike, noise: float, initial_error: float, H0: ArrayLike, excitation: Persistency
) -> Array:
    """Theorem 3: |θ̂_t - θ| ≤ β(|θ̂_0 - θ|, t) + d̄ η ‖w‖∞, where `noise` is ‖w‖∞.

    With H0 = a I, β(s, t) = a (M + N) s / (min(a, α) t) and η = size (M + N) / min(a, α).
    """
    bound = _bound(as_times(t), as_size("noise", noise), initial_error, H0, excitation)
    return marked(bound, noise)


def vanishing_bound(
    noise: ArrayLike, initial_error: float, H0: ArrayLike, excitation: Persistency
) -> Array:
    """Corollary 1, as a bound for t = 1, 2, ... that tends to zero if the sizes |w_t| do.

    It is Theorem 3 with the mean of `noise` = |w_1|, |w_2|, ... up to t in place of ‖w‖∞.
    """
    sizes = np.atleast_1d(as_sizes("noise", noise))
    t = np.arange(1.0, len(sizes) + 1)
    return marked(_bound(t, sizes.cumsum() / t, initial_error, H0, excitation), noise)


def energy_bound(
    t: ArrayLike, energy: float, initial_error: float, H0: ArrayLike, excitation: Persistency
) -> Array:
    """Corollary 2: |θ̂_t - θ| ≤ β(|θ̂_0 - θ|, t) + d̄ η ‖w‖₂ / √t, where `energy` is ‖w‖₂.

    That may be the paper's Σ |w_t|, or the smaller √(Σ |w_t|²).
    """
    t = as_times(t)
    bound = _bound(t, as_size("energy", energy) / np.sqrt(t), initial_error, H0, excitation)
    return marked(bound, energy)


def max_model_error(
    noise: float, initial_error: float, H0: ArrayLike, excitation: Persistency
) -> float:
    """Both maximum estimation errors: a bound on |θ̂_t - θ| for all t ≥ 0.

    `noise` is ‖w‖∞ for point-wise bounded noise, and ‖w‖₂ for energy-bounded noise.
    """
    # β(s, 1) ≥ 2 s, so the paper's maximum with the initial error never takes effect.
    return pointwise_bound(1, noise, initial_error, H0, excitation)  # type: ignore[return-value]


def information_range(d: Matrix, H0: Matrix) -> tuple[Array, Array]:
    """The square roots of the least and the largest eigenvalue of each H_t. The least errs low."""
    first = root = information_root(H0)
    values = np.empty(d.shape)
    for t, row in enumerate(d):
        root = givens_update(root, row)[0]
        values[t] = np.linalg.svd(root, compute_uv=False) if frobenius(root) < np.inf else np.inf
    least = np.nan_to_num(values[:, -1] - 4 * len(H0) * EPS * values[:, 0])
    floor = np.linalg.svd(first, compute_uv=False)[-1]
    return np.maximum.accumulate(np.maximum(least, floor)), values[:, 0]


def _bound(
    t: Array, noise: Array | float, initial_error: float, H0: ArrayLike, excitation: Persistency
) -> Array:
    if not isinstance(excitation, Persistency):
        raise TypeError("excitation must be a result of persistency or best_persistency")
    a = prior_weight(H0, excitation.size)
    if not excitation.alpha > 0:
        raise AssumptionError("Assumption 1 fails: α is zero for this window and interval")
    slowness = (excitation.window + excitation.interval) / min(a, float(excitation.alpha))
    transient = a * as_size("initial_error", initial_error) / t
    bound = slowness * (transient + float(excitation.data_bound) * excitation.size * noise)
    return marked(bound, initial_error, excitation.data_bound)
