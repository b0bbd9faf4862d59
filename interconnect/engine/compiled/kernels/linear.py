"""Products, linear systems and rotations."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from interconnect.engine.compiled.graph import (
    Node,
    compute,
    current,
    index,
    select,
    span,
    tuning,
    when,
)
from interconnect.engine.compiled.kernels.entries import Entries, entries_of, node_of, nodes_of
from interconnect.engine.compiled.kernels.entrywise import folded, is_finite, larger, op
from interconnect.engine.compiled.kernels.places import (
    Place,
    cell,
    every,
    in_memory,
    run,
    scratch,
)


def muladd(a: Node, b: Node, c: Node) -> Node:
    """a b + c."""
    return compute("muladd", a, b, c)


def product(A: Entries, B: Entries) -> Entries:
    """The product of two matrices of floats."""
    (rows, inner), columns = A.shape, B.shape[1]
    if rows * inner * columns <= tuning.get().inline:
        left, right = [nodes_of(row) for row in A], [nodes_of(column) for column in B.T]
        return entries_of((_dot(a, b) for a in left for b in right), (rows, columns))
    C = scratch(rows, columns)
    run(_product, [in_memory(A), in_memory(B, dense=rows > 1 and columns > 1)], [C])
    return C.entries()


def _dot(a: list[Node], b: list[Node]) -> Node:
    total = current().const("f", 0)  # so that products of -0 add up to 0, as in NumPy
    for x, y in zip(a, b, strict=True):
        total = muladd(x, y, total)
    return total


def _product(A: Place, B: Place, C: Place) -> None:
    current().product = A, B
    (rows, inner), columns = A.shape, B.shape[1]
    for i in span(0, rows):
        for j in span(0, columns):
            C[i, j] = muladd(A[i, 0], B[0, j], current().const("f", 0))
        for k in span(1, inner):
            factor = A[i, k]
            for j in span(0, columns):
                C[i, j] = muladd(factor, B[k, j], C[i, j])


def norm(M: Entries) -> Node:
    """The largest absolute row sum."""
    return node_of(folded(larger, folded(op("add"), M, abs)))


def solve(M: Entries, N: Entries) -> tuple[Entries, Entries]:
    """M⁻¹ N, or NaN if M is singular, and pivots whose product is the determinant."""
    X, pivots = scratch(*N.shape), scratch(len(M))
    run(_solve, [in_memory(M, True), in_memory(N, True)], [X, pivots], unroll=True)
    return X.entries(), pivots.entries()


def _solve(M: Place, N: Place, X: Place, pivots: Place) -> None:
    n, columns = N.shape
    W = scratch(n, n + columns)
    for i in span(0, n):
        for j in span(0, n):
            W[i, j] = M[i, j]
        for j in span(0, columns):
            W[i, j + n] = N[i, j]
    _eliminate(W)
    for i in span(0, n):
        pivots[i] = W[i, i]
        for j in span(0, columns):
            X[i, j] = W[i, j + n]


def _eliminate(W: Place) -> None:
    """Turn [M N] into [pivots, M⁻¹ N], by Gaussian elimination with partial pivoting."""
    n, width = W.shape
    inverses = scratch(n)
    for k in span(0, n):
        for i in span(k + 1, n):
            with when(abs(W[i, k]) > abs(W[k, k]), rarely=True):
                for j in span(k, width):  # the sign keeps the determinant
                    W[k, j], W[i, j] = W[i, j], -W[k, j]
        inverses[k] = 1 / W[k, k]
        for i in span(k + 1, n):
            factor = -W[i, k] * inverses[k]
            for j in span(k + 1, width):
                W[i, j] = muladd(factor, W[k, j], W[i, j])
    for back in span(0, n):
        k = n - 1 - back
        for j in span(n, width):
            W[k, j] = W[k, j] * select(W[k, k].eq(0), np.nan, inverses[k])
        for i in span(0, k):
            factor = -W[i, k]
            for j in span(n, width):
                W[i, j] = muladd(factor, W[k, j], W[i, j])


def _inverse(pivot: Node) -> Node:
    return select(pivot.eq(0), np.nan, 1 / pivot)


def solve_upper(R: Entries, N: Entries) -> Entries:
    """R⁻¹ N for an upper-triangular R."""
    X = scratch(*N.shape)
    run(_solve_upper, [in_memory(R), in_memory(N)], [X], unroll=True)
    return X.entries()


def _solve_upper(R: Place, N: Place, X: Place) -> None:
    n, columns = N.shape
    for j in span(0, columns):
        for back in span(0, n):
            k = n - 1 - back
            total = cell(N[k, j])
            for i in span(k + 1, n):
                total[()] = muladd(-R[k, i], X[i, j], total[()])
            X[k, j] = total[()] * _inverse(R[k, k])


def cholesky(M: Entries) -> Entries:
    """The lower-triangular L with L Lᵀ = M. It holds NaN unless M is clearly positive definite."""
    L = scratch(*M.shape)
    run(_cholesky, [in_memory(M)], [L], unroll=True)
    return L.entries()


def _cholesky(M: Place, L: Place) -> None:
    for at in every(L.shape):
        L[at] = 0.0
    for j in span(0, M.shape[0]):
        for i in span(j, M.shape[0]):
            L[i, j] = M[i, j]
            for k in span(0, j):
                L[i, j] = muladd(-L[i, k], L[j, k], L[i, j])
        L[j, j] = root = compute("sqrt", select(L[j, j] > 1e-14 * M[j, j], L[j, j], np.nan))
        for i in span(j + 1, M.shape[0]):
            L[i, j] = L[i, j] / root


def givens_update(root: Entries, row: Entries) -> tuple[Entries, Entries]:
    """As `blocks.primitives.givens_update`."""
    new, gain = scratch(*root.shape), scratch(len(row))
    run(_givens_update, [in_memory(root), in_memory(row)], [new, gain], unroll=True)
    return new.entries(), gain.entries()


def _givens_update(root: Place, row: Place, new: Place, gain: Place) -> None:
    if not current().unrolled:
        _rotate_in_turn(root, row, new, gain)
        return
    growth = _rotate_at_once(root, row, new, gain)
    with when(~(growth < 1e12), rarely=True):
        run(_rotate_in_turn, [root, row], [new, gain])


def _rotate_at_once(root: Place, row: Place, new: Place, gain: Place) -> Node:
    """The same rotations, arranged so that none waits for the square root of the one before.

    What is left of the row is kept unscaled (Gentleman, 1973). With rootᵀ z = row, the product of
    the first k cosines is then 1 / √(1 + z₁² + ... + zₖ²). It returns 1 + |z|², which may overflow.
    """
    n = row.shape[0]
    inverses, rest = [1 / root[k, k] for k in range(n)], [row[j] for j in range(n)]
    growth = length = shrink = current().const("f", 1)
    z = []
    for k in range(n):
        z.append(rest[k] * inverses[k])
        growth, before, weight = muladd(z[k], z[k], growth), length, z[k] * shrink
        length = compute("sqrt", growth)
        shrink = 1 / length
        cos, weight = before * shrink, weight * shrink
        for j in range(n):
            new[k, j] = muladd(weight, rest[j], cos * root[k, j]) if j >= k else 0.0
        for j in range(k + 1, n):
            rest[j] = muladd(-z[k], root[k, j], rest[j])
    for k in reversed(range(n)):
        solved = z[k] * inverses[k]
        gain[k] = solved * (1 / growth)
        for i in range(k):
            z[i] = muladd(-root[i, k], solved, z[i])
    return growth


def _rotate_in_turn(root: Place, row: Place, new: Place, gain: Place) -> None:
    n = row.shape[0]
    rest, half, inverses, cosines = scratch(n), scratch(n), scratch(n), cell(1.0)
    for j in span(0, n):
        rest[j] = row[j]
    for k in span(0, n):
        a, b = root[k, k], rest[k]
        new[k, k] = length = compute("copysign", hypot(a, b), a)
        inverses[k], cosine = 1 / length, cell(a * (1 / length))
        with when(abs(length) < 2.3e-308, rarely=True):  # too small to divide by
            inverses[k], cosine[()] = 0.0, 1.0
        cos, sin = cosine[()], b * inverses[k]
        for j in span(0, k):
            new[k, j] = 0.0
        for j in span(k + 1, n):
            above, below = root[k, j], rest[j]
            new[k, j], rest[j] = muladd(sin, below, cos * above), muladd(cos, below, -sin * above)
        half[k], cosines[()] = sin * cosines[()], cos * cosines[()]
    for back in span(0, n):
        k = n - 1 - back
        gain[k] = solved = half[k] * inverses[k]
        for i in span(0, k):
            half[i] = muladd(-new[i, k], solved, half[i])


def hypot(a: Node, b: Node) -> Node:
    """√(a² + b²), by the slow way only where the squares leave the range of floats."""
    square = muladd(b, b, a * a)
    length = cell(compute("sqrt", square))
    with when(~(is_finite(square) & (square > 1e-30)), rarely=True):
        length[()] = compute("hypot", a, b)
    return length[()]


def kronecker_lyapunov(F: Entries, W: Entries) -> Entries:
    """The symmetric P with P = (W + Wᵀ) / 2 + Fᵀ P F, from one linear system for its triangle."""
    P = scratch(*F.shape)
    run(_kronecker, [in_memory(F, True), in_memory(W, True)], [P], unroll=len(F) <= 3)
    return P.entries()


def _kronecker(F: Place, W: Place, P: Place) -> None:
    n = F.shape[0]
    size = n * (n + 1) // 2
    system = scratch(size, size + 1)
    for row, i, j in _triangle(n):
        for column, a, b in _triangle(n):
            twin = select(index(a).eq(b), 0.0, F[b, i] * F[a, j])
            system[row, column] = -muladd(F[a, i], F[b, j], twin)
        system[row, row], system[row, size] = system[row, row] + 1, (W[i, j] + W[j, i]) * 0.5
    _eliminate(system)
    for row, i, j in _triangle(n):
        P[i, j] = P[j, i] = system[row, size]


def _triangle(n: int) -> Iterator[tuple[Node, Any, Any]]:
    """Loop over the pairs j ≤ i, each with its number."""
    for i in span(0, n):
        for j in span(0, i + 1):
            yield compute("shift_right", index(i * (i + 1)), 1) + j, i, j
