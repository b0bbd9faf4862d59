"""NumPy's functions of arrays, where Numba's own are slow, refuse common calls, or differ."""

from typing import Any

import numpy as np
from numba import types

from interconnect.engine.compiled.arithmetic import by_type, copied, dimensions, is_int
from interconnect.engine.compiled.memory import Defer, grid, scratch

_EPS = float(np.finfo(float).eps)


def _is_absent(kind: Any) -> bool:
    return kind is None or isinstance(kind, types.Omitted | types.NoneType)


def _each(function: Any) -> Any:
    """Apply a compiled function to each member of a tuple, whatever their types."""

    @by_type
    def each(parts: Any) -> Any:
        if not isinstance(parts, types.BaseTuple):
            return None
        if len(parts) == 1:
            return lambda parts: (function(parts[0]),)
        return lambda parts: (function(parts[0]),) + each(parts[1:])  # noqa: RUF005

    return each


@by_type
def _at_least_vector(part: Any) -> Any:
    if isinstance(part, types.Array):
        return lambda part: part
    if isinstance(part, types.Number | types.Boolean):
        return lambda part: array((part,))
    return lambda part: array(part)


_as_arrays = _each(_at_least_vector)


@by_type
def array(value: Any, dtype: Any = None) -> Any:
    def of_floats(value: Any, dtype: Any = None) -> Any:
        result = scratch((len(value),))
        for i in range(len(value)):
            result[i] = value[i]
        return result

    if not _is_absent(dtype):
        return lambda value, dtype=None: np.asarray(array(value), dtype)
    if isinstance(value, types.UniTuple) and value.dtype == types.float64:
        return of_floats
    if isinstance(value, types.Array):
        return lambda value, dtype=None: value.copy()
    return lambda value, dtype=None: np.array(value)


@by_type
def unaliased(value: Any) -> Any:
    """A C-ordered copy of an array, to read while one that may overlap it is written."""
    if dimensions(value) == 1:
        return lambda value: copied(grid(value))[0]
    if dimensions(value) == 2:
        return lambda value: copied(grid(value))
    return (lambda value: value.copy()) if isinstance(value, types.Array) else lambda value: value


@by_type
def clip(a: Any, a_min: Any, a_max: Any) -> Any:
    if _is_absent(a_min):
        return lambda a, a_min, a_max: np.minimum(a, a_max)
    if _is_absent(a_max):
        return lambda a, a_min, a_max: np.maximum(a, a_min)
    return lambda a, a_min, a_max: np.minimum(np.maximum(a, a_min), a_max)


@by_type
def lstsq(a: Any, b: Any, rcond: Any = None) -> Any:
    if _is_absent(rcond):  # Numba's default is another than NumPy's
        return lambda a, b, rcond=None: np.linalg.lstsq(a, b, _EPS * max(a.shape))
    return lambda a, b, rcond=None: np.linalg.lstsq(a, b, rcond)


@by_type
def concatenate(parts: Any, axis: Any = 0) -> Any:
    def of_two_vectors(parts: Any, axis: int = 0) -> Any:
        if axis not in (0, -1):
            raise Defer
        first, second = parts
        result = scratch((len(first) + len(second),))
        for i in range(len(first)):
            result[i] = first[i]
        for i in range(len(second)):
            result[len(first) + i] = second[i]
        return result

    if isinstance(parts, types.BaseTuple) and [dimensions(part) for part in parts] == [1, 1]:
        return of_two_vectors
    return lambda parts, axis=0: np.concatenate(_as_arrays(parts), axis)


@by_type
def hstack(parts: Any) -> Any:
    if isinstance(parts, types.BaseTuple) and all(dimensions(part) == 1 for part in parts):
        return lambda parts: concatenate(parts)
    return lambda parts: np.hstack(_as_arrays(parts))


@by_type
def vstack(parts: Any) -> Any:
    return lambda parts: np.vstack(_as_matrices(parts))


@by_type
def _at_least_matrix(part: Any) -> Any:
    return lambda part: np.atleast_2d(_at_least_vector(part))


@by_type
def _row_of_blocks(parts: Any) -> Any:
    return lambda parts: np.hstack(_as_matrices(parts))


_as_matrices, _rows_of_blocks = _each(_at_least_matrix), _each(_row_of_blocks)


@by_type
def block(parts: Any) -> Any:
    if isinstance(parts, types.BaseTuple) and isinstance(parts[0], types.BaseTuple):
        return lambda parts: np.vstack(_rows_of_blocks(parts))
    return lambda parts: hstack(parts)


@by_type
def eye(N: Any, M: Any = None, k: Any = 0, dtype: Any = None) -> Any:
    def of_floats(N: int, M: Any = None, k: int = 0, dtype: Any = None) -> Any:
        result = scratch((N, N if M is None else M))
        for i in range(N):
            for j in range(result.shape[1]):
                result[i, j] = j - i == k
        return result

    if _is_absent(dtype):
        return of_floats
    return lambda N, M=None, k=0, dtype=None: np.eye(N, M, k, dtype)


def filled(original: Any, entry: float) -> Any:
    """The stand-in for `np.zeros` or one of its kind."""

    @by_type
    def fill(shape: Any, dtype: Any = None) -> Any:
        def of_floats(shape: Any, dtype: Any = None) -> Any:
            result = scratch(shape)
            for i in range(result.size):
                result.flat[i] = entry
            return result

        if not _is_absent(dtype):
            return lambda shape, dtype=None: original(shape, dtype)
        return (lambda shape, dtype=None: fill((shape,))) if is_int(shape) else of_floats

    return fill
