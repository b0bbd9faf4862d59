"""Operators and products for small arrays of floats: plain loops into scratch space.

Each stands in for the original in translated code, and leaves all other types to Numba.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from interconnect.engine.compiled.lapack import dgemm
from interconnect.engine.compiled.linking import PART, helper
from interconnect.engine.compiled.memory import Defer, grid, scratch

_BLAS_PAYS = 300  # multiplications in one product
_N, _T = ord("N"), ord("T")


def by_type(choose: Callable[..., Any]) -> Any:
    """Make a compiled function from one that takes types and returns the code for them."""

    def stub(*args: Any) -> Any:
        raise NotImplementedError(f"{choose.__name__} runs in compiled code only")

    stub.__name__ = stub.__qualname__ = choose.__name__
    overload(stub, strict=False, jit_options=PART)(choose)
    return stub


def dimensions(kind: Any) -> int | None:
    """0 for a real number, 1 or 2 for a vector or matrix of floats, and None for all else."""
    if isinstance(kind, types.Array):
        return kind.ndim if kind.dtype == types.float64 and kind.ndim in (1, 2) else None
    return 0 if isinstance(kind, types.Float | types.Integer | types.Boolean) else None


def is_int(kind: Any) -> bool:
    """Whether the type is that of a Python integer."""
    return types.unliteral(kind) == types.int64


def _is_sequence(kind: Any) -> bool:
    return isinstance(kind, types.List | types.BaseTuple)


def elementwise(operation: Any) -> Any:
    """The stand-in for an operator that broadcasts."""

    @helper
    def loop(a: Any, b: Any) -> Any:
        (rows, columns), (other_rows, other_columns) = a.shape, b.shape
        rows = other_rows if rows == 1 else rows
        columns = other_columns if columns == 1 else columns
        if other_rows not in (1, rows) or other_columns not in (1, columns):
            raise Defer
        result = scratch((rows, columns))
        for i in range(rows):
            for j in range(columns):
                result[i, j] = operation(a[i, j], b[i, j])
        return result

    def choose(a: Any, b: Any) -> Any:
        if isinstance(a, types.Array) and _is_sequence(b):
            return lambda a, b: stand_in(a, np.array(b))
        if _is_sequence(a) and isinstance(b, types.Array):
            return lambda a, b: stand_in(np.array(a), b)
        both = {dimensions(a), dimensions(b)}
        if None not in both and 2 in both:
            return lambda a, b: loop(grid(a), grid(b))
        if None not in both and 1 in both:
            return lambda a, b: loop(grid(a), grid(b))[0]
        if isinstance(a, types.Boolean) and isinstance(b, types.Boolean):
            return lambda a, b: _unambiguous(operation(a, b))
        if is_int(a) and is_int(b):
            return lambda a, b: _exact(operation(a, b), operation(a * 1.0, b))
        return lambda a, b: operation(a, b)

    stand_in = by_type(choose)
    return stand_in


@helper
def _exact(result: Any, estimate: float) -> Any:
    """Python's integers do not overflow, so leave to it those that would."""
    if not abs(estimate) < 9e18:
        raise Defer
    return result


@helper
def _unambiguous(result: Any) -> Any:
    """True + True is 2 in Python and True in NumPy, and Numba cannot tell which this is."""
    if result == 2:
        raise Defer
    return result


@by_type
def integer(a: Any) -> Any:
    return lambda a: _exact(int(a), a * 1.0)


@by_type
def power(a: Any, b: Any) -> Any:
    def of_integers(a: int, b: int) -> int:
        if b < 0:  # Python gives a float here, and Numba 0
            raise Defer
        return _exact(a**b, float(a) ** b)

    return of_integers if is_int(a) and is_int(b) else lambda a, b: a**b


@by_type
def negative(a: Any) -> Any:
    return (lambda a: multiply(a, -1.0)) if dimensions(a) else lambda a: -a


@helper
def copied(a: Any) -> Any:
    """A C-ordered copy of a grid."""
    result = scratch(a.shape)
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            result[i, j] = a[i, j]
    return result


@helper
def _for_blas(a: Any) -> Any:
    """A grid as BLAS, which reads by columns, takes its transpose: array, flag and stride."""
    (rows, columns), (down, across) = a.shape, a.strides
    if across == 8 and down >= 8 * columns:
        return a, _N, down // 8
    if down == 8 and across >= 8 * rows:
        return a, _T, across // 8
    return grid(copied(a)), _N, columns


@helper
def _large_product(a: Any, b: Any, result: Any) -> None:
    (rows, inner), columns = a.shape, b.shape[1]
    a, a_flag, a_stride = _for_blas(a)
    b, b_flag, b_stride = _for_blas(b)
    dgemm(
        (b_flag, a_flag, columns, rows, inner, 1.0, b, b_stride, a, a_stride, 0.0, result, columns)
    )


@helper
def _product(a: Any, b: Any) -> Any:
    (rows, inner), columns = a.shape, b.shape[1]
    if b.shape[0] != inner:
        raise Defer
    result = scratch((rows, columns))
    if rows * inner * columns > _BLAS_PAYS:
        _large_product(a, b, result)
        return result
    for i in range(rows):
        for j in range(columns):
            total = 0.0
            for k in range(inner):
                total += a[i, k] * b[k, j]
            result[i, j] = total
    return result


def _holds_integers(kind: Any) -> bool:
    return isinstance(kind, types.Array) and isinstance(kind.dtype, types.Integer | types.Boolean)


@by_type
def matmul(a: Any, b: Any) -> Any:
    if dimensions(b) and (_holds_integers(a) or _is_sequence(a)):
        return lambda a, b: matmul(np.asarray(a) * 1.0, b)
    if dimensions(a) and (_holds_integers(b) or _is_sequence(b)):
        return lambda a, b: matmul(a, np.asarray(b) * 1.0)
    return {
        (2, 2): lambda a, b: _product(grid(a), grid(b)),
        (2, 1): lambda a, b: _product(grid(b), grid(a).T)[0],
        (1, 2): lambda a, b: _product(grid(a), grid(b))[0],
        (1, 1): lambda a, b: _product(grid(a), grid(b).T)[0, 0],
    }.get((dimensions(a) or 0, dimensions(b) or 0), lambda a, b: a @ b)


@by_type
def dot(a: Any, b: Any) -> Any:
    if 0 in (dimensions(a), dimensions(b)):
        return lambda a, b: multiply(a, b)
    return lambda a, b: matmul(a, b)


@by_type
def outer(a: Any, b: Any) -> Any:
    if dimensions(a) == dimensions(b) == 1:
        return lambda a, b: multiply(grid(a).T, b)
    return lambda a, b: np.outer(a, b)


multiply = elementwise(operator.mul)
