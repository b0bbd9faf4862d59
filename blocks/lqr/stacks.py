"""Norms, spectral radii and costs of many matrices at once, for judging whole records."""

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Array
from blocks.lqr.lyapunov import is_stable, lyapunov, spectral_radius


def norms(stack: ArrayLike, leading: int = 1) -> Array:
    """The Frobenius norm for each index of the `leading` axes, without overflow."""
    return np.hypot.reduce(stack, axis=tuple(range(leading, np.ndim(stack))), initial=0.0)


def frobenius(M: ArrayLike) -> float:
    """The Frobenius norm, without overflow."""
    return float(norms(M, leading=0))


def traces(M: Array) -> Array:
    """The trace of each matrix."""
    return np.trace(M, axis1=-2, axis2=-1)


def spectral_radii(F: Array) -> Array:
    """The spectral radius of each matrix. Infinite or NaN for a matrix that is."""
    finite = np.isfinite(F).all(axis=(-2, -1))
    radii = np.where(np.isinf(F).any(axis=(-2, -1)), np.inf, np.nan)
    radii[finite] = abs(np.linalg.eigvals(F[finite])).max(axis=1)
    for at in np.argwhere(finite & (abs(F).max(axis=(-2, -1), initial=0) > 1e100)):
        radii[*at] = spectral_radius(F[*at])  # which does not leave the scaling to LAPACK
    return radii


def kernel_traces(F: Array, W: Array, G: Array | None = None) -> Array:
    """The trace of P = W + Fᵀ P F, or of Gᵀ P G, for a stack of F that seem stable, and W ⪰ 0.

    Doubling sums all the series at once. Those that it leaves in doubt are solved one by one.
    """
    P, power, pending = W.copy(), F, np.arange(len(F))
    for _ in range(25):
        P[pending] += power.mT @ P[pending] @ power
        power = power @ power
        going = ~(abs(power).max(axis=(1, 2)) < 1e-9)
        power, pending = power[going], pending[going]
        if len(pending) == 0:
            break
    costs = traces(P)
    doubtful = ~(abs(W + F.mT @ P @ F - P).max(axis=(1, 2)) <= 1e-13 * costs) | np.isinf(costs)
    doubtful[pending] = True
    for i in np.flatnonzero(doubtful):
        P[i] = lyapunov(F[i], W[i]) if is_stable(F[i]) else np.inf
    costs = traces(P if G is None else G.mT @ P @ G)
    return np.where(costs >= 0, costs, np.inf)  # or too near instability for double precision
