"""One Lyapunov matrix for all the closed loops G = F + L Φ C with ‖Φ‖₂ ≤ 1.

A Riccati equation proposes the matrix. It counts only once `proves` has checked it.
"""

import numpy as np

from blocks.arguments import Matrix
from blocks.lqr.riccati import _doubling as doubling
from blocks.lqr.rounded import Rounded, exact
from blocks.primitives import norm, solve


def robust_kernel(F: Matrix, L: Matrix, stage: Matrix, weight: float) -> Matrix:
    """The least P = stage + Fᵀ P F + Fᵀ P L (weight I - Lᵀ P L)⁻¹ Lᵀ P F; anything if none is."""
    P = doubling(F, -(L / weight) @ L.T, stage)
    return (P + P.T) * 0.5


def is_solution(P: Matrix, F: Matrix, L: Matrix, stage: Matrix, weight: float) -> bool:
    """Whether P meets the equation of `robust_kernel`. If none does, the iteration is chaotic."""
    ahead = solve(np.eye(len(P)) - (L / weight) @ L.T @ P, F)
    return norm(stage + F.T @ P @ ahead - P) < 1e-8 * norm(P)


def proves(P: Matrix, W: Rounded, F: Rounded, L: Matrix, C: Rounded, weight: float) -> bool:
    """Whether P ≻ 0 and P ≻ W + Gᵀ P G for every closed loop G, with a margin for round-off.

    By the S-procedure it is enough that, for the multiplier λ = `weight`,
    diag(P - W - λ Cᵀ C, λ I) - [F L]ᵀ P [F L] ≻ 0.
    """
    kernel, zero = exact(P), np.zeros(P.shape)
    if not kernel.is_positive():
        return False
    corner = kernel.minus(W).minus(exact(weight * np.eye(len(C.value))).between(C))
    supply = Rounded(
        _diagonal(corner.value, weight * np.eye(len(P))), _diagonal(corner.error, zero)
    )
    step = Rounded(np.hstack((F.value, L)), np.hstack((F.error, zero)))
    return supply.minus(kernel.between(step)).is_positive()


def _diagonal(first: Matrix, second: Matrix) -> Matrix:
    zero = np.zeros(first.shape)
    return np.vstack((np.hstack((first, zero)), np.hstack((zero, second))))
