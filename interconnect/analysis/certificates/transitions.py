"""Take a record of states and inputs as people give it, and find how finely it was rounded."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from blocks.arguments import Array, Matrix, Vector, as_array, as_matrix, as_rows


class Transitions(NamedTuple):
    """Rows of x, u and the next x, with the coarsest floating-point format among them."""

    x: Matrix
    u: Matrix
    x_next: Matrix
    format: "np.finfo[Any]"


def as_transitions(x: Any, u: Any, x_next: Any, K: Any) -> Transitions:
    """Copy a record. The gain serves only to tell whether it is the wrong way round."""
    given = {"x": x, "u": u} | ({} if x_next is None else {"x_next": x_next})
    data = {name: as_rows(name, value) for name, value in given.items()}
    _refuse_transposed(data, as_array("K", K))
    formats = [_format(given[name], rows) for name, rows in data.items()]
    coarsest = max(formats, key=lambda format: float(format.eps))
    x, u = data["x"], data["u"]
    if x_next is not None:
        x_next = as_matrix("x_next", data["x_next"], *x.shape)
        return Transitions(x, as_rows("u", u, len(x)), x_next, coarsest)
    if len(x) != len(u) + 1:
        raise ValueError(
            f"x must have one row more than u, the state after the last input, but x has shape "
            f"{x.shape} and u has shape {u.shape}. Give one row a step"
            + ("; here, pass u[:-1] or give x_next" if len(x) == len(u) else "")
        )
    return Transitions(x[:-1], u, x[1:], coarsest)


def _refuse_transposed(data: dict[str, Matrix], K: Array) -> None:
    """Raise if the shapes agree only once some of the data are transposed."""
    for flips in product((False, True), repeat=len(data)):
        names = [name for name, flip in zip(data, flips, strict=True) if flip]
        x, u, *after = (
            rows.T.shape if name in names else rows.shape for name, rows in data.items()
        )
        steps_agree = (x[0] == u[0] and after == [x]) if after else x[0] == u[0] + 1
        if steps_agree and (K.shape == (u[1], x[1]) if K.ndim > 1 else K.size == u[1] * x[1]):
            if not names:
                return
            raise ValueError(
                "The data seem transposed: "
                + ", ".join(f"{name} has shape {data[name].shape}" for name in names)
                + f". Give one row a step: pass {' and '.join(f'{name}.T' for name in names)}"
            )


def _format(given: Any, rows: Matrix) -> "np.finfo[Any]":
    """The coarsest format that the type or the values of any column show, double at best."""
    types = [np.asarray(given).dtype, *np.ravel(np.array(getattr(given, "dtypes", []), object))]
    if np.float16 in types:
        return np.finfo(np.float16)
    single = np.float32 in types or np.complex64 in types or any(map(_was_single, rows.T))
    return np.finfo(np.float32) if single else np.finfo(np.float64)


def _was_single(column: Vector) -> bool:
    """Whether all these doubles fit in single precision, and some seem rounded to it.

    Whole numbers below 2²³ and numbers of up to 16 significant bits fit without any rounding.
    To take exact data for rounded ones only widens the set of models.
    """
    with np.errstate(all="ignore"):
        if (column.astype(np.float32) != column).any():
            return False
    whole = (column == np.rint(column)) & (np.abs(column) < 2**23)
    leading = np.frexp(column)[0] * 2**16
    return bool((~whole & (leading != np.rint(leading))).any())
