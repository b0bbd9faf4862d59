"""The few operations that the mathematics needs from LAPACK.

They check nothing, and go straight to LAPACK because at small sizes the checks of the usual
wrappers cost more than the work. The compiled engine has a small-loop form of each.
"""

import inspect

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from blocks.arguments import Matrix, Vector

_qr_insert = inspect.unwrap(linalg.qr_insert)  # without the loop over stacks of matrices


def by_precision(double: float, single: float) -> float:
    """A threshold that is tuned to round-off: `double`, or `single` in C that is exported so."""
    return double


def norm(M: Matrix) -> float:
    """The largest absolute row sum, which bounds the spectral radius. NaN if M holds one."""
    return lapack.dlange("1", M.T)


def solve(M: Matrix, N: Matrix) -> Matrix:
    """M⁻¹ N, or NaN everywhere if M is singular."""
    *_, solution, singular = lapack.dgesv(M, N)
    return np.full(N.shape, np.nan) if singular else solution


def largest_modulus(M: Matrix) -> float:
    """The spectral radius of a finite matrix."""
    # Some builds of LAPACK scale a very large or small matrix, and do not scale the result back.
    largest = np.abs(M).max()
    if 0 < largest < 1e-100 or 1e100 < largest < np.inf:
        M = lapack.dgebal(M, scale=1, permute=1)[0]
        unit = 2.0 ** (np.frexp(np.abs(M).max())[1] - 1)
        return float(unit) * largest_modulus(M / unit)
    real, imaginary, *_, failed = lapack.dgeev(M, compute_vl=0, compute_vr=0)
    return np.nan if failed else float(np.hypot(real, imaginary).max())


def solve_upper(R: Matrix, N: Matrix) -> Matrix:
    """R⁻¹ N for an upper-triangular R, in O(size²) a column. Not finite if R is singular."""
    solution, singular = lapack.dtrtrs(R, N)
    return np.full(N.shape, np.nan) if singular else solution


def givens_update(root: Matrix, row: Vector) -> tuple[Matrix, Vector]:
    """Add an outer product to H = rootᵀ root, in O(size²).

    Returns the upper-triangular root of H⁺ = H + row rowᵀ, with a positive diagonal, and the
    vector (H⁺)⁻¹ row. Half of that solve is read off the rotations, which keeps its error
    proportional to the condition of the root, not of H.
    """
    size = len(row)
    rotations, stacked = _qr_insert(np.eye(size), root, row, size, "row", check_finite=False)
    root = stacked[:size]  # each rotation keeps the sign of the diagonal entry that it works on
    return root, lapack.dtrtrs(root, rotations[size, :size])[0]


def kronecker_lyapunov(F: Matrix, W: Matrix) -> Matrix:
    """Solve P = W + Fᵀ P F as one linear system, in O(n⁶)."""
    n = len(F)
    operator = np.eye(n * n) - (F.T[:, None, :, None] * F.T[:, None]).reshape(n * n, n * n)
    P = solve(operator, W.reshape(-1, 1)).reshape(n, n)
    return (P + P.T) * 0.5


def schur_lyapunov(F: Matrix, W: Matrix) -> Matrix:
    """Solve P = W + Fᵀ P F column by column in the Schur basis of F, in O(n³)."""
    if not np.isfinite(F).all():
        return np.full(F.shape, np.nan)
    F, (scale, _) = linalg.matrix_balance(F, permute=False, separate=True)
    units = np.outer(scale, scale)
    T, U = linalg.rsf2csf(*linalg.schur(F))
    lower, identity = T.conj().T, np.eye(len(F))
    X = U.conj().T @ (W * units) @ U
    for j in range(len(F)):
        known = X[:, j] + lower @ (X[:, :j] @ T[:j, j])
        X[:, j], singular = lapack.ztrtrs(identity - T[j, j] * lower, known, lower=1)
        if singular:
            return np.full(F.shape, np.nan)
    P = (U @ X @ U.conj().T).real / units
    return (P + P.T) * 0.5
