"""Products, `np.linalg`, and the primitives of `blocks`."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from blocks import arguments, primitives
from interconnect.engine.compiled.graph import const, tuning
from interconnect.engine.compiled.kernels import linear, schur
from interconnect.engine.compiled.kernels.entries import Entries, constants
from interconnect.engine.compiled.kernels.entrywise import surely_finite
from interconnect.engine.compiled.tracing.arithmetic import cast, truth, ufunc
from interconnect.engine.compiled.tracing.context import RULES, Untraceable, guard, rule
from interconnect.engine.compiled.tracing.indexing import array, like
from interconnect.engine.compiled.tracing.numpy_rules import floats
from interconnect.engine.compiled.tracing.reduction_rules import total
from interconnect.engine.compiled.tracing.values import (
    StandIn,
    Traced,
    lift,
    number,
    plain,
    settled,
    traced,
)


def _matrix(given: Any, *shape: int | None) -> Entries:
    """The entries as floats, which must have this shape. None stands for the first size."""
    entries = cast(lift(given), "f")
    wanted = tuple(len(entries) if n is None else n for n in shape)
    if entries.shape != wanted or not entries.size:
        raise Untraceable(f"a matrix has shape {entries.shape}, where {wanted} is needed")
    return entries


def _square(given: Any) -> Entries:
    return _matrix(given, None, None)


def _columns(given: Any, rows: int) -> Entries:
    return _matrix(given, rows, *lift(given).shape[1:2]).reshape(rows, -1)


def _result(entries: Entries) -> Any:
    return plain(traced(entries, "f"))


@rule(np.matmul)
def matmul(left: Any, right: Any) -> Any:
    """`left @ right`."""
    a, b = lift(left), lift(right)
    shape = np.shape(np.matmul(np.zeros(a.shape, bool), np.zeros(b.shape, bool)))
    if not (a.size and b.size):
        _, kind = sorted((a.kind, b.kind), key="bif".index)
        return plain(traced(constants(kind, np.zeros(shape)), kind))
    if (a.whole & b.whole).is_(False) and max(a.ndim, b.ndim) <= 2:
        A, B = cast(a, "f").reshape(-1, a.shape[-1]), cast(b, "f").reshape(len(b), -1)
        return _result(linear.product(A, B).reshape(shape))
    a, b = a[None] if a.ndim == 1 else a, b[:, None] if b.ndim == 1 else b
    terms = a[..., None] * b[..., None, :, :]
    result = (RULES[np.any] if terms.kind == "b" else total)(terms, -2)
    return like(result, result.entries.reshape(shape)[()])


@rule(np.dot)
def _dot(left: Any, right: Any) -> Any:
    a, b = lift(left), lift(right)
    if b.ndim > 2:
        raise Untraceable("dot compiles for at most two axes; use @")
    return matmul(a, b) if a.ndim and b.ndim else ufunc(np.multiply, a, b)


@rule(np.kron)
def _kron(left: Any, right: Any) -> Any:
    a, b = RULES[np.atleast_2d](left), RULES[np.atleast_2d](right)
    if max(a.ndim, b.ndim) > 2 or not (lift(left).ndim and lift(right).ndim):
        raise Untraceable("kron compiles for vectors and matrices")
    result = (a[:, None, :, None] * b[:, None]).reshape(len(a) * len(b), -1)
    return result[0] if lift(left).ndim == lift(right).ndim == 1 else result


RULES[np.outer] = lambda a, b: array(a).flatten()[:, None] * array(b).flatten()
RULES[np.vdot] = lambda a, b: matmul(array(a).flatten(), array(b).flatten())
RULES[np.inner] = lambda a, b: _dot(a, lift(b).T if lift(a).ndim and lift(b).ndim == 2 else b)
RULES[np.linalg.multi_dot] = lambda matrices: reduce(_dot, matrices)


@rule(np.linalg.norm)
def _norm(given: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    value, ord = lift(floats(given)), settled(ord)
    if ord is None or (ord == "fro" and value.ndim == 2 and axis is None):
        return ufunc(np.sqrt, total(value * value, axis, keepdims=keepdims))
    if axis is None and value.ndim == 2 and ord == 2 and not keepdims:
        unit = ufunc(np.maximum, RULES[np.max](abs(value)), 1e-30)
        return ufunc(np.sqrt, _eigvalsh(matmul(value.T / unit, value / unit))[-1]) * unit
    if axis is None and value.ndim == 2 and ord in (1, np.inf) and not keepdims:
        return RULES[np.max](total(abs(value), 0 if ord == 1 else 1))
    if not (isinstance(axis, int) or value.ndim == 1) or not ord > 0:
        raise Untraceable("this norm of a matrix does not compile")
    if ord == np.inf:
        return RULES[np.max](abs(value), axis, keepdims=keepdims)
    return total(abs(value) ** ord, axis, keepdims=keepdims) ** (1 / ord)


@rule(np.linalg.solve)
def _solve(M: Any, N: Any) -> Any:
    matrix = _square(M)
    X, pivots = map(_result, linear.solve(matrix, _columns(N, len(matrix))))
    # Whether a pivot that cancels comes out as zero is a matter of round-off, so LAPACK decides.
    clear = abs(pivots) > _by_precision(1e-14, 1e-6) * RULES[np.min](
        RULES[np.where](lift(M) == 0, np.inf, abs(floats(M))), 0
    )
    guard(~truth(RULES[np.all](clear)), "the matrix is singular, or nearly so")
    return X.reshape(lift(N).shape)


@rule(np.linalg.inv)
def _inverse(M: Any) -> Any:
    return _solve(M, np.eye(len(M)))


@rule(np.linalg.det)
def _determinant(M: Any) -> Any:
    matrix = _square(M)
    determinant = RULES[np.prod](_result(linear.solve(matrix, matrix[:, :1])[1]))
    guard(~surely_finite(matrix), "the matrix is not finite", "range")
    return RULES[np.where](determinant != determinant, 0.0, determinant)[()]  # after a zero pivot


@rule(np.linalg.slogdet)
def _log_determinant(M: Any) -> Any:
    matrix = _square(M)
    pivots = _result(linear.solve(matrix, matrix[:, :1])[1])
    size = total(ufunc(np.log, abs(pivots)))
    guard(~truth(ufunc(np.isfinite, size)), "the matrix is singular, or not finite", "range")
    return type(np.linalg.slogdet([[1]]))(RULES[np.prod](ufunc(np.sign, pivots)), size)


@rule(np.linalg.cholesky)
def _cholesky(M: Any) -> Any:
    L = linear.cholesky(_square(M))
    guard(~surely_finite(L), "the matrix is not clearly positive definite")
    return _result(L)


def _eigenvalues(M: Any) -> list[Any]:
    found = schur.eigenvalues(_square(M))
    guard(~surely_finite(found[1]), "the matrix is not finite")
    return [*map(_result, found)]


@rule(np.linalg.eigvalsh)
def _eigvalsh(M: Any) -> Any:
    return RULES[np.sort](_eigenvalues(RULES[np.tril](M) + RULES[np.tril](M, -1).T)[0])


class _Unordered(StandIn):
    """Numbers that NumPy would give in an order of LAPACK's, so only their extremes compile."""

    def __init__(self, values: Any) -> None:
        self.max, self.min = values.max, values.min


class _Spectrum(StandIn):
    """Enough of complex eigenvalues for `max(abs(eigvals(F)))` and `eigvals(A).real.max()`."""

    def __init__(self, M: Any) -> None:
        self.real, self._moduli = map(_Unordered, _eigenvalues(M))

    def __abs__(self) -> _Unordered:
        return self._moduli


def _also_for(cls: type, shortcut: Callable[[Any], Any], *functions: Any) -> None:
    def chosen(usual: Any, *args: Any, **kwargs: Any) -> Any:
        special = len(args) == 1 and not kwargs and isinstance(args[0], cls)
        return shortcut(*args) if special else usual(*args, **kwargs)

    RULES.update({function: partial(chosen, RULES[function]) for function in functions})


RULES[np.linalg.eigvals] = _Spectrum
_also_for(_Spectrum, abs, np.abs)
_also_for(_Unordered, lambda values: values.max(), max, np.max, np.amax)
_also_for(_Unordered, lambda values: values.min(), min, np.min, np.amin)


@rule(np.linalg.matrix_power)
def _matrix_power(M: Traced, n: Any) -> Any:
    if (n := settled(n)) < 1:
        return _matrix_power(_inverse(M), -n) if n else lift(np.eye(len(_square(M)), dtype=M.dtype))
    half = _matrix_power(M @ M, n // 2) if n > 1 else None
    return M if half is None else half @ M if n % 2 else half


@rule(primitives.norm)
def _row_sum_norm(M: Any) -> Any:
    return number(linear.norm(_matrix(M, None, lift(M).shape[1])), python=True)


@rule(primitives.solve)
def _unchecked_solve(M: Any, N: Any) -> Any:
    return _result(linear.solve(_square(M), _columns(N, len(M)))[0].reshape(lift(N).shape))


@rule(primitives.solve_upper)
def _solve_upper(R: Any, N: Any) -> Any:
    return _result(linear.solve_upper(_square(R), _columns(N, len(R))).reshape(lift(N).shape))


@rule(primitives.largest_modulus)
def _largest_modulus(M: Any) -> Any:
    return RULES[float](RULES[np.max](_result(schur.eigenvalues(_square(M))[1])))


@rule(primitives.givens_update)
def _givens_update(root: Any, row: Any) -> Any:
    return tuple(map(_result, linear.givens_update(_square(root), _matrix(row, len(root)))))


@rule(primitives.kronecker_lyapunov)
def _kronecker_lyapunov(F: Any, W: Any) -> Any:
    return _result(linear.kronecker_lyapunov(_square(F), _matrix(W, *F.shape)))


@rule(primitives.schur_lyapunov)
def _schur_lyapunov(F: Any, W: Any) -> Any:
    return _result(schur.schur_lyapunov(_square(F), _matrix(W, *F.shape)))


@rule(arguments.as_array)
def _as_array(name: str, value: Any) -> Any:
    result = array(value, float)
    guard(~surely_finite(result.entries) | const(not result.size), f"{name} is not finite")
    return result


@rule(arguments.least_eigenvalue_exceeds)
def _least_eigenvalue_exceeds(M: Any, bound: Any) -> Any:
    """A close call goes to the NumPy engine, as the error would."""
    shifted = M - (bound + _by_precision(1e-14, 1e-6)) * lift(np.eye(len(M)))
    guard(~surely_finite(linear.cholesky(_square(shifted))), "a weight is not clearly positive")
    return True


@rule(primitives.by_precision)
def _by_precision(double: Any, single: Any) -> Any:
    return single if tuning.get().single else double
