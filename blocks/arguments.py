"""Take numbers and matrices as people write them, and refuse the rest by name."""

import numbers
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Annotated[NDArray[np.float64], "array"]
"""A field that holds a finite real array of any shape."""
Vector: TypeAlias = Annotated[NDArray[np.float64], "vector"]
"""A field that holds a vector. A number, a row and a column are all accepted."""
Matrix: TypeAlias = Annotated[NDArray[np.float64], "matrix"]
"""A field that holds a matrix. A number is 1x1, and a flat list is one row."""

_ROUND_OFF, _EPSILON = 1e-10, float(np.finfo(float).eps)


def as_array(name: str, value: Any) -> Array:
    """Copy `value` into a finite, non-empty array of floats."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them")
    try:
        given = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if value is None or given.dtype.kind not in "biufcO":
            raise TypeError
        array = np.array(given.real, dtype=float, order="C")
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be numbers, in rows of equal length, but is {value!r:.60}"
        ) from None
    if given.dtype.kind == "c" and given.imag.any():
        raise ValueError(f"{name} has complex entries; give real numbers")
    if array.size == 0:
        raise ValueError(f"{name} is empty; give at least one number")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        raise ValueError(
            f"{name}{index or ''} is {array[tuple(index)]}; give finite numbers, no NaN or inf"
        )
    return array


def as_vector(name: str, value: Any, size: int | None = None) -> Vector:
    """Copy a number, a list, a row or a column into a vector."""
    array = as_array(name, value)
    if array.ndim > 2 or array.size != max(array.shape, default=1):
        raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
    if size is not None and array.size != size:
        raise ValueError(f"{name} must have {size} entries, but has {array.size}")
    return array.reshape(-1)


def as_matrix(name: str, value: Any, rows: int | None = None, columns: int | None = None) -> Matrix:
    """Copy `value` into a matrix. A flat list is a row, or a column if `rows` calls for one."""
    array = as_array(name, value)
    given = array.shape
    if array.ndim < 2:
        array = array.reshape((-1, 1) if rows == array.size else (1, -1))
    if array.ndim > 2:
        raise ValueError(f"{name} must be a matrix, but has shape {given}")
    if rows not in (None, array.shape[0]) or columns not in (None, array.shape[1]):
        needed = f"({rows or 'any'}, {columns or 'any'})"
        square = array.size == 1 and rows == columns
        hint = f"; for a multiple of the identity write {name} * np.eye({rows})" if square else ""
        raise ValueError(f"{name} must have shape {needed}, but has shape {given}{hint}")
    return array


def as_rows(name: str, value: Any, count: int | None = None) -> Matrix:
    """Copy a record with one row a step. A flat list is the record of one quantity."""
    array = as_array(name, value)
    return as_matrix(name, array.reshape(-1, 1) if array.ndim < 2 else array, rows=count)


def as_bounds(name: str, value: Any, count: int, of: str = "steps") -> Vector:
    """Copy bounds on a norm, one for each of `count` steps. One number stands for all."""
    bounds = as_vector(name, value)
    if len(bounds) not in (1, count):
        raise ValueError(
            f"{name} must be one number, or one for each of the {count:,} {of}, but has "
            f"{len(bounds):,} entries. It bounds the Euclidean norm of a vector, not each entry"
        )
    if bounds.min() < 0:
        raise ValueError(f"{name} must not be negative, but holds {bounds.min():g}")
    return np.broadcast_to(bounds, count)


def as_square(name: str, value: Any) -> Matrix:
    """Copy `value` into a square matrix."""
    matrix = as_matrix(name, value)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be square, but has shape {np.shape(value)}")
    return matrix


def as_system(A: Any, B: Any, names: tuple[str, str] = ("A", "B")) -> tuple[Matrix, Matrix]:
    """Copy the two matrices of x⁺ = A x + B u."""
    A = as_square(names[0], A)
    return A, as_matrix(names[1], B, rows=len(A))


def as_symmetric(name: str, value: Any, size: int) -> Matrix:
    """Copy a matrix that is symmetric up to round-off, and make it exactly so."""
    matrix = as_matrix(name, value, size, size)
    if np.abs(matrix - matrix.T).max() > _ROUND_OFF * np.abs(matrix).max():
        raise ValueError(f"{name} must be symmetric; did you mean ({name} + {name}.T) / 2?")
    return (matrix + matrix.T) / 2


def as_weight(name: str, value: Any, size: int, *, definite: bool) -> Matrix:
    """Copy a symmetric matrix that is positive definite, or else semidefinite."""
    matrix = as_symmetric(name, value, size)
    # Scaling to a unit diagonal keeps the verdict independent of the units of each entry.
    diagonal = np.abs(np.diag(matrix))
    floor = 0.0 if definite else 1e-5 * diagonal.max()
    scale = np.sqrt(np.where(diagonal > 0, np.maximum(diagonal, floor), floor or 1.0))
    bound = size * _EPSILON if definite else -_ROUND_OFF
    if not least_eigenvalue_exceeds(matrix / np.outer(scale, scale), bound):
        raise ValueError(
            f"{name} must be positive {'definite' if definite else 'semidefinite'}, "
            f"but its least eigenvalue is {np.linalg.eigvalsh(matrix)[0]:.3g}"
        )
    return matrix


def least_eigenvalue_exceeds(matrix: Matrix, bound: float) -> bool:
    """Whether all the eigenvalues of a symmetric matrix lie above the bound."""
    return bool(np.linalg.eigvalsh(matrix)[0] > bound)


def as_weights(Q: Any, R: Any, states: int, inputs: int) -> tuple[Matrix, Matrix]:
    """Copy the weights of the cost xᵀ Q x + uᵀ R u."""
    return as_weight("Q", Q, states, definite=False), as_weight("R", R, inputs, definite=True)


def as_problem(A: Any, B: Any, Q: Any, R: Any) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """Copy the four matrices of an LQR problem."""
    A, B = as_system(A, B)
    return A, B, *as_weights(Q, R, *B.shape)


def as_number(name: str, value: Any) -> float:
    """Convert a real number, infinite or not."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, numbers.Real) or value != value:
        raise ValueError(f"{name} must be a number, but is {value!r:.60}")
    return float(value)


def as_integer(name: str, value: Any, least: int | None = None) -> int:
    """Convert a whole number, also when it is written like 1e5."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool):
        raise ValueError(f"{name} must be a whole number, but is {value!r:.60}")
    if least is not None and int(value) < least:
        raise ValueError(f"{name} must be at least {least}, but is {value}")
    return int(value)


def as_choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    """Check that `value` is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value
