"""The small-loop form of each function in `blocks.primitives`, and of NumPy's solves."""

import math
from typing import Any

import numpy as np

from interconnect.engine.compiled.arithmetic import by_type, copied, dimensions
from interconnect.engine.compiled.arrays import eye
from interconnect.engine.compiled.lapack import dgeev, dgesv
from interconnect.engine.compiled.linking import helper
from interconnect.engine.compiled.memory import Defer, grid, scratch

_LAPACK_PAYS = 24  # unknowns
_N = ord("N")


@helper
def _norm(M: Any) -> float:
    largest = 0.0
    for i in range(M.shape[0]):
        total = 0.0
        for j in range(M.shape[1]):
            total += abs(M[i, j])
        if total > largest or total != total:
            largest = total
    return largest


@helper
def _eliminate(M: Any, X: Any) -> None:
    """Overwrite X with M⁻¹ X, by Gaussian elimination with partial pivoting."""
    n, columns = X.shape
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(M[i, k]) > abs(M[pivot, k]):
                pivot = i
        if pivot != k:
            for j in range(k, n):
                M[k, j], M[pivot, j] = M[pivot, j], M[k, j]
            for j in range(columns):
                X[k, j], X[pivot, j] = X[pivot, j], X[k, j]
        M[k, k] = 1 / M[k, k] if M[k, k] != 0 else math.nan
        for i in range(k + 1, n):
            factor = M[i, k] * M[k, k]
            for j in range(k + 1, n):
                M[i, j] -= factor * M[k, j]
            for j in range(columns):
                X[i, j] -= factor * X[k, j]
    for j in range(columns):
        for k in range(n - 1, -1, -1):
            total = X[k, j]
            for i in range(k + 1, n):
                total -= M[k, i] * X[i, j]
            X[k, j] = total * M[k, k]


@helper
def _solve(M: Any, N: Any) -> Any:
    n, columns = N.shape
    if M.shape != (n, n):
        raise Defer
    if n < _LAPACK_PAYS:
        X = copied(N)
        _eliminate(copied(M), X)
        return X
    X = copied(N.T)
    if dgesv((n, columns, copied(M.T), n, scratch((n,)), X, n, 0)):
        raise Defer
    return copied(grid(X).T)


@helper
def _largest_modulus(M: Any) -> float:
    n = len(M)
    real, imaginary, work = scratch((n,)), scratch((n,)), scratch((64 * n,))
    if dgeev((_N, _N, n, copied(M.T), n, real, imaginary, work, 1, work, 1, work, len(work), 0)):
        raise Defer
    largest = 0.0
    for i in range(n):
        largest = max(largest, math.hypot(real[i], imaginary[i]))
    return largest


@helper
def _givens_update(root: Any, row: Any) -> Any:
    n = len(root)
    if root.shape != (n, n) or row.shape != (1, n):
        raise Defer
    root, rest, gain = copied(root), copied(row)[0], scratch((n,))
    carried = 1.0
    for i in range(n):
        square = root[i, i] * root[i, i] + rest[i] * rest[i]
        if not 1e-290 < square < 1e290:  # LAPACK rescales here
            raise Defer
        length = math.sqrt(square)
        cosine, sine = root[i, i] / length, rest[i] / length
        root[i, i] = length
        for j in range(i + 1, n):
            above, below = root[i, j], rest[j]
            root[i, j], rest[j] = cosine * above + sine * below, cosine * below - sine * above
        gain[i], carried = sine * carried, cosine * carried
    for i in range(n - 1, -1, -1):
        total = gain[i]
        for j in range(i + 1, n):
            total -= root[i, j] * gain[j]
        gain[i] = total * (1 / root[i, i])
    return root, gain


@helper
def _kronecker_lyapunov(F: Any, W: Any) -> Any:
    """As P is symmetric, only its lower triangle is unknown."""
    n = len(F)
    if F.shape != (n, n) or W.shape != (n, n):
        raise Defer
    unknowns = n * (n + 1) // 2
    M, X, P = scratch((unknowns, unknowns)), scratch((unknowns, 1)), scratch((n, n))
    row = 0
    for i in range(n):
        for j in range(i + 1):
            column = 0
            for a in range(n):
                for b in range(a):
                    M[row, column + b] = -F[a, i] * F[b, j] - F[b, i] * F[a, j]
                M[row, column + a] = -F[a, i] * F[a, j]
                column += a + 1
            M[row, row] += 1
            X[row, 0] = (W[i, j] + W[j, i]) * 0.5
            row += 1
    _eliminate(M, X)
    row = 0
    for i in range(n):
        for j in range(i + 1):
            P[i, j] = P[j, i] = X[row, 0]
            row += 1
    return P


@by_type
def norm(M: Any) -> Any:
    return lambda M: _norm(grid(M))


@by_type
def solve(M: Any, N: Any) -> Any:
    return lambda M, N: _solve(grid(M), grid(N))


@by_type
def largest_modulus(M: Any) -> Any:
    return lambda M: _largest_modulus(grid(M))


@by_type
def givens_update(root: Any, row: Any) -> Any:
    return lambda root, row: _givens_update(grid(root), grid(row))


@by_type
def kronecker_lyapunov(F: Any, W: Any) -> Any:
    return lambda F, W: _kronecker_lyapunov(grid(F), grid(W))


@by_type
def schur_lyapunov(F: Any, W: Any) -> Any:
    """The last resort for a large, ill-conditioned equation is rare enough to leave to NumPy."""

    def defer(F: Any, W: Any) -> Any:
        if len(F):
            raise Defer
        return scratch(F.shape)

    return defer


@helper
def _regular_solve(M: Any, N: Any) -> Any:
    X = _solve(M, N)
    if not _norm(grid(X)) < math.inf:  # NumPy raises an error for a singular matrix
        raise Defer
    return X


@by_type
def linalg_solve(M: Any, N: Any) -> Any:
    return {
        (2, 2): lambda M, N: _regular_solve(grid(M), grid(N)),
        (2, 1): lambda M, N: _regular_solve(grid(M), grid(N).T).reshape(len(N)),
    }.get((dimensions(M) or 0, dimensions(N) or 0), lambda M, N: np.linalg.solve(M, N))


@by_type
def linalg_inv(M: Any) -> Any:
    return (lambda M: linalg_solve(M, eye(len(M)))) if dimensions(M) else lambda M: np.linalg.inv(M)
