"""The checks of `blocks.arguments`, so that a block may call the functions of `blocks.lqr`.

Each passes only what the original surely accepts. It leaves all else, and so every refusal, to
the NumPy engine.
"""

import math
from typing import Any

from interconnect.engine.compiled.arithmetic import by_type, copied, dimensions
from interconnect.engine.compiled.linking import helper
from interconnect.engine.compiled.memory import Defer, grid


@helper
def _finite(M: Any, rows: int, columns: int) -> Any:
    if M.size == 0 or M.shape != (rows, columns):
        raise Defer
    for i in range(rows):
        for j in range(columns):
            if not math.isfinite(M[i, j]):
                raise Defer
    return copied(M)


@helper
def _symmetric(M: Any) -> Any:
    for i in range(len(M)):
        for j in range(i):
            if abs(M[i, j] - M[j, i]) > 1e-10 * max(abs(M[i, i]), abs(M[j, j]), abs(M[i, j])):
                raise Defer
            M[i, j] = M[j, i] = (M[i, j] + M[j, i]) / 2
    return M


@helper
def _positive(M: Any, margin: float) -> Any:
    """M, if the Cholesky factor exists when its diagonal is scaled by 1 - margin."""
    rest = copied(grid(M))
    for k in range(len(M)):
        pivot = rest[k, k] - margin * M[k, k]
        if pivot < 0 or (pivot == 0 and margin > 0):
            raise Defer
        for i in range(k + 1, len(M)):
            if rest[i, k] != 0:
                if pivot == 0:
                    raise Defer
                for j in range(k + 1, i + 1):
                    rest[i, j] -= rest[i, k] * rest[j, k] / pivot
    return M


@by_type
def as_matrix(name: Any, value: Any, rows: Any = None, columns: Any = None) -> Any:
    def of_matrix(name: str, value: Any, rows: Any = None, columns: Any = None) -> Any:
        height = value.shape[0] if rows is None else rows
        return _finite(grid(value), height, value.shape[1] if columns is None else columns)

    def of_number(name: str, value: Any, rows: Any = None, columns: Any = None) -> Any:
        return as_matrix(name, grid(value), rows, columns)

    return {0: of_number, 2: of_matrix}.get(dimensions(value))  # type: ignore[arg-type]


@by_type
def as_square(name: Any, value: Any) -> Any:
    return lambda name, value: as_matrix(name, value, None, len(grid(value)))


@by_type
def as_symmetric(name: Any, value: Any, size: Any) -> Any:
    return lambda name, value, size: _symmetric(as_matrix(name, value, size, size))


@by_type
def as_weight(name: Any, value: Any, size: Any, definite: Any) -> Any:
    return lambda name, value, size, definite: _positive(
        as_symmetric(name, value, size), 1e-11 if definite else -1e-11
    )
