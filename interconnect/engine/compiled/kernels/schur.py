"""The complex Schur form, for the spectral radius and for hard Lyapunov equations.

These run rarely, so they are short rather than quick: one kind of rotation does all the work.
"""

from typing import Any, NamedTuple

import numpy as np

from interconnect.engine.compiled.graph import (
    Node,
    compute,
    current,
    index,
    repeat,
    select,
    span,
    when,
)
from interconnect.engine.compiled.kernels.entries import Entries
from interconnect.engine.compiled.kernels.entrywise import is_finite
from interconnect.engine.compiled.kernels.linear import hypot
from interconnect.engine.compiled.kernels.places import (
    Place,
    cell,
    every,
    in_memory,
    run,
    scratch,
)

_MOST_SWEEPS = 100  # for one eigenvalue


class _Complex(NamedTuple):
    re: Any
    im: Any

    def plus(self, other: "_Complex") -> "_Complex":
        return _Complex(self.re + other.re, self.im + other.im)

    def minus(self, other: "_Complex") -> "_Complex":
        return _Complex(self.re - other.re, self.im - other.im)

    def times(self, other: "_Complex") -> "_Complex":
        return _Complex(
            self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re
        )

    def scaled(self, factor: Any) -> "_Complex":
        return _Complex(self.re * factor, self.im * factor)

    def over(self, other: "_Complex") -> "_Complex":
        inverse = 1 / other.modulus()
        return self.times(other.conjugate().scaled(inverse)).scaled(inverse)

    def conjugate(self) -> "_Complex":
        return _Complex(self.re, -self.im)

    def modulus(self) -> Node:
        return hypot(self.re, self.im)

    def size(self) -> Node:
        return abs(self.re) + abs(self.im)

    def root(self) -> "_Complex":
        big = compute("sqrt", (self.modulus() + abs(self.re)) * 0.5)
        small = select(big > 0, self.im * 0.5 / big, 0.0)
        return _Complex(select(self.re < 0, small, big), select(self.re < 0, big, small))


class _Matrix:
    """Complex numbers in a place whose last axis holds the two parts."""

    def __init__(self, place: Place) -> None:
        self.place = place

    def __getitem__(self, at: tuple[Any, ...]) -> _Complex:
        return _Complex(self.place[(*at, 0)], self.place[(*at, 1)])

    def __setitem__(self, at: tuple[Any, ...], value: _Complex) -> None:
        self.place[(*at, 0)], self.place[(*at, 1)] = value


def eigenvalues(M: Entries) -> tuple[Entries, Entries]:
    """Their real parts and moduli, in no particular order. Some are NaN unless M is finite."""
    real, moduli = scratch(len(M)), scratch(len(M))
    run(_eigenvalues, [in_memory(M, True)], [real, moduli])
    return real.entries(), moduli.entries()


def _eigenvalues(M: Place, real: Place, moduli: Place) -> None:
    T, _, _ = _decomposed(M)
    for i in span(0, M.shape[0]):
        real[i], moduli[i] = T[i, i].re, T[i, i].modulus()


def schur_lyapunov(F: Entries, W: Entries) -> Entries:
    """As `blocks.primitives.schur_lyapunov`."""
    P = scratch(*F.shape)
    run(_schur_lyapunov, [in_memory(F, True), in_memory(W, True)], [P])
    return P.entries()


def _schur_lyapunov(F: Place, W: Place, P: Place) -> None:
    n = F.shape[0]
    T, U, scale = _decomposed(F)
    X, Y, known = _Matrix(scratch(n, n, 2)), _Matrix(scratch(n, n, 2)), _Matrix(scratch(n, 2))

    def multiply(result: _Matrix, term: Any) -> None:
        for i, j in every((n, n)):
            result[i, j] = _Complex(0.0, 0.0)
            for k in span(0, n):
                result[i, j] = result[i, j].plus(term(i, k, j))

    multiply(Y, lambda i, k, j: U[k, j].scaled(W[i, k] * scale[i] * scale[k]))
    multiply(X, lambda i, k, j: U[k, i].conjugate().times(Y[k, j]))
    for j, i in every(
        (n, n)
    ):  # X = X₀ + Tᴴ X T, where known[k] is (X T)[k, j] as far as it is known
        known[i,] = _Complex(0.0, 0.0)
        for k in span(0, j):
            known[i,] = known[i,].plus(X[i, k].times(T[k, j]))
        for k in span(0, i + 1):
            X[i, j] = X[i, j].plus(T[k, i].conjugate().times(known[k,]))
        X[i, j] = X[i, j].over(_Complex(1.0, 0.0).minus(T[i, i].conjugate().times(T[j, j])))
        known[i,] = known[i,].plus(X[i, j].times(T[j, j]))
    multiply(Y, lambda i, k, j: U[i, k].times(X[k, j]))
    multiply(X, lambda i, k, j: Y[i, k].times(U[j, k].conjugate()))
    for i, j in every((n, n)):
        P[i, j] = (X[i, j].re + X[j, i].re) * 0.5 / (scale[i] * scale[j])


def _decomposed(M: Place) -> tuple[_Matrix, _Matrix, Place]:
    """T, U and D with D⁻¹ M D = U T Uᴴ. T holds NaN if the iteration fails."""
    n = M.shape[0]
    T, U, scale = scratch(n, n, 2), scratch(n, n, 2), scratch(n)
    run(_schur, [M], [T, U, scale])
    return _Matrix(T), _Matrix(U), scale


def _schur(M: Place, triangle: Place, basis: Place, scale: Place) -> None:
    n, T, U, total = M.shape[0], _Matrix(triangle), _Matrix(basis), cell(0.0)
    for i, j in every((n, n)):
        T[i, j], U[i, j] = _Complex(M[i, j], 0.0), _Complex(select(index(i).eq(j), 1.0, 0.0), 0.0)
        total[()] = total[()] + M[i, j] * 0.0  # NaN unless all are finite
    current().smooth = False  # it takes no step where the matrix is triangular already
    _balance(triangle, scale)
    for j in span(0, n - 2):  # to Hessenberg form
        for i in span(j + 2, n):
            rotation = _rotation(T[j + 1, j], T[i, j])
            _rotate_rows(T, rotation, j + 1, i, j)
            _rotate_columns(T, U, rotation, j + 1, i, n)
    rotations = _Matrix(scratch(n, 2, 2))
    for done in span(0, n - 1):
        last, sweeps = n - 1 - done, cell(0.0)
        with repeat() as leave_if:
            beside = T[last, last].size() + T[last - 1, last - 1].size()
            with when(sweeps[()] >= _MOST_SWEEPS):
                total[()] = np.nan
            leave_if((beside + 0.5 * T[last, last - 1].size() <= beside) | ~is_finite(total[()]))
            sweeps[()] = sweeps[()] + 1
            shift = _shift(T, last, sweeps[()])
            for k in span(0, last + 1):
                T[k, k] = T[k, k].minus(shift)
            for k in span(0, last):
                rotations[k, 0], rotations[k, 1] = rotation = _rotation(T[k, k], T[k + 1, k])
                _rotate_rows(T, rotation, k, k + 1, k)
            for k in span(0, last):
                _rotate_columns(T, U, (rotations[k, 0], rotations[k, 1]), k, k + 1, k + 2)
            for k in span(0, last + 1):
                T[k, k] = T[k, k].plus(shift)
    triangle[0, 0, 0] = triangle[0, 0, 0] + total[()]


def _balance(T: Place, scale: Place) -> None:
    """Scale by powers of two until each row is about as large as its column."""
    n, passes, moved = scale.shape[0], cell(0.0), cell(False, "b")
    for i in span(0, n):
        scale[i] = 1.0
    with repeat() as leave_if:
        moved[()], passes[()] = False, passes[()] + 1
        for i in span(0, n):
            row, column = cell(0.0), cell(0.0)
            for j in span(0, n):
                row[()], column[()] = row[()] + abs(T[i, j, 0]), column[()] + abs(T[j, i, 0])
            power = compute("trunc", (compute("log2", row[()]) - compute("log2", column[()])) * 0.5)
            with when(is_finite(power) & power.ne(0)):
                factor = compute("exp2", power)
                moved[()], scale[i] = True, scale[i] * factor
                for j in span(0, n):
                    with when(index(j).ne(i)):
                        T[i, j, 0], T[j, i, 0] = T[i, j, 0] / factor, T[j, i, 0] * factor
        leave_if(~moved[()] | (passes[()] >= 30))


def _shift(T: _Matrix, last: Any, sweeps: Node) -> _Complex:
    """Wilkinson's shift, and every tenth time another, which breaks any cycle."""
    a, b, c, d = (T[last - i, last - j] for i in (1, 0) for j in (1, 0))
    unit = a.size() + b.size() + c.size() + d.size()
    half, both = a.minus(d).scaled(0.5 / unit), b.scaled(1 / unit).times(c.scaled(1 / unit))
    root = half.times(half).plus(both).root()
    far = half.plus(root.scaled(select(half.re * root.re + half.im * root.im < 0, -1.0, 1.0)))
    step = both.over(far).scaled(unit)
    shift = d.minus(_Complex(*(select(far.size() > 0, part, 0.0) for part in step)))
    kick = select(compute("fmod", sweeps, 10.0).eq(0), c.size(), 0.0)
    return shift.plus(_Complex(0.75 * kick, 0.4 * kick))


def _rotation(a: _Complex, b: _Complex) -> tuple[_Complex, _Complex]:
    """The unit vector along (a, b)."""
    length = hypot(a.modulus(), b.modulus())
    parts = [select(length > 0, part / length, k == 0) for k, part in enumerate((*a, *b))]
    return _Complex(*parts[:2]), _Complex(*parts[2:])


def _rotate_rows(T: _Matrix, rotation: Any, one: Any, other: Any, start: Any) -> None:
    c, s = rotation
    for j in span(start, T.place.shape[0]):
        x, y = T[one, j], T[other, j]
        T[one, j] = c.conjugate().times(x).plus(s.conjugate().times(y))
        T[other, j] = c.times(y).minus(s.times(x))
    T[other, start] = _Complex(0.0, 0.0)


def _rotate_columns(T: _Matrix, U: _Matrix, rotation: Any, one: Any, other: Any, rows: Any) -> None:
    c, s = rotation
    for matrix, count in ((T, rows), (U, U.place.shape[0])):
        for i in span(0, count):
            x, y = matrix[i, one], matrix[i, other]
            matrix[i, one] = x.times(c).plus(y.times(s))
            matrix[i, other] = y.times(c.conjugate()).minus(x.times(s.conjugate()))
