"""Stability of a matrix, and the discrete Lyapunov equation."""

from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Matrix, as_square, as_symmetric
from blocks.primitives import (
    by_precision,
    kronecker_lyapunov,
    largest_modulus,
    norm,
    schur_lyapunov,
)

_MARGIN = 1e-12  # a pole closer than this to the unit circle may lie on it
_SMALL = 6  # up to this size one linear system is the quickest way
_WELL_CONDITIONED = 1e6  # beyond this it loses digits that the other ways keep


class UnstableError(ValueError):
    """A matrix that must be stable is not, or no gain can make it so."""


def spectral_radius(F: ArrayLike) -> float:
    """The largest modulus of an eigenvalue of the square matrix F."""
    return largest_modulus(as_square("F", F))


def solve_lyapunov(F: ArrayLike, W: ArrayLike) -> Matrix:
    """Solve P = W + Fᵀ P F for a stable F and a symmetric W.

    Raises
    ------
    UnstableError
        If F is not stable. The equation may still have a solution then, but it is not the sum
        of (Fᵀ)ᵏ W Fᵏ, and so not a cost.
    """
    F = as_square("F", F)
    require_stable("F", F)
    return lyapunov(F, as_symmetric("W", W, len(F)))


def require_stable(subject: str, F: Matrix, name: str = "") -> None:
    """Raise `UnstableError` unless F is stable. `name` fills the {0} in the message's `subject`."""
    if not is_stable(F):
        _refuse(subject, F, name)


def _refuse(subject: str, F: Matrix, name: str) -> NoReturn:
    raise UnstableError(
        f"{subject.format(name)} is unstable: its spectral radius is {largest_modulus(F):.6g}, "
        "and must be below 1"
    )


def is_stable(F: Matrix) -> bool:
    """Whether all eigenvalues of F lie inside the unit circle."""
    # Any power with a norm below 1 proves it, and a few squarings cost less than eigenvalues.
    power, size = F, norm(F)
    if not size < np.inf:
        return False
    for _ in range(12):
        if size < 0.999:
            return True
        if size > by_precision(1e3, 30):  # further squaring loses too many digits to prove anything
            break
        power = power @ power
        size = norm(power)
    return largest_modulus(F) < 1 - by_precision(_MARGIN, 1e-6)


def radius_bound(F: Matrix) -> float:
    """‖Fᵏ‖^(1/k) for k = 2²⁴: just above the spectral radius, but for round-off. NaN stays NaN."""
    logarithm = 0.0
    for squarings in range(25):
        size = norm(F) + 1e-300
        logarithm += np.log(size) / 2**squarings
        F = F / size
        F = F @ F
    return np.exp(logarithm)


def lyapunov(F: Matrix, W: Matrix) -> Matrix:
    """The solution of P = W + Fᵀ P F, whether F is stable or not. NaN if it is not unique."""
    if len(F) <= _SMALL:
        P = kronecker_lyapunov(F, W)
        if norm(P) * (1 + norm(F) ** 2) <= by_precision(_WELL_CONDITIONED, 1e3) * norm(W):
            return P
    # Doubling sums the series with products alone. It counts only if its residual is round-off.
    P, power = W, F
    negligible, round_off = by_precision(1e-9, 1e-4), by_precision(1e-14, 1e-6) * len(F)
    for _ in range(40):
        P = P + power.T @ P @ power
        power = power @ power
        size = norm(power)
        if size < negligible and norm(W + F.T @ P @ F - P) <= round_off * norm(P):
            return (P + P.T) * 0.5
        if not negligible <= size < 1e12:
            break
    return schur_lyapunov(F, W)
