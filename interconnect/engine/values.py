"""The rules for what a block returns: signals are finite, and all keeps its shape."""

from math import isfinite
from typing import Any, NamedTuple

import numpy as np

_FLOAT = np.dtype(float)
_RECORDED_AS = {"b": np.dtype(bool), "c": np.dtype(complex)} | dict.fromkeys("iuf", _FLOAT)


class BadValue(Exception):
    """A block returned something that breaks the rules."""


class Layout(NamedTuple):
    """The shape of a signal, and the type in which it is recorded."""

    shape: tuple[int, ...]
    dtype: np.dtype


def layout_of(name: str, value: Any) -> Layout:
    """The layout that a signal's first value sets."""
    array = _as_numbers(name, value)
    return Layout(array.shape, _RECORDED_AS[array.dtype.kind])


def checked_signal(name: str, value: Any, layout: Layout) -> Any:
    """A read-only signal, or `BadValue`."""
    shape, dtype = layout
    if type(value) is np.ndarray and value.dtype is dtype is _FLOAT and value.shape == shape:
        if shape and isfinite(np.vdot(value, value)):  # the common case, kept quick
            value.setflags(write=False)
            return value
    elif type(value) is bool and not shape:
        return value
    array = _as_numbers(name, value)
    if array.shape != shape:
        raise BadValue(f"{name} changed its shape from {shape} to {array.shape}; keep it fixed")
    if not np.can_cast(array.dtype, dtype, "same_kind"):
        raise BadValue(f"{name} changed its type from {dtype} to {array.dtype}; keep it fixed")
    if not np.isfinite(array).all():
        cause = "holds NaN" if np.isnan(array).any() else "overflowed or was divided by zero"
        raise BadValue(f"{name} is not finite: it {cause}")
    array.setflags(write=False)
    return array if shape else array[()]


def checked_state(state: Any) -> tuple[Any, Any]:
    """A state with read-only arrays, and its shapes as nested lists. Or `BadValue`."""
    if type(state) is np.ndarray and state.ndim and state.dtype is _FLOAT:
        state.setflags(write=False)
        return state, state.shape
    if isinstance(state, bool | int | float):
        return state, ()
    if isinstance(state, tuple):
        parts = [checked_state(part) for part in state]
        rebuild = getattr(state, "_make", tuple)
        return rebuild([part for part, _ in parts]), [shape for _, shape in parts]
    array = _as_numbers("the state", state, ", or a named tuple of those")
    array.setflags(write=False)
    return array if array.ndim else array[()], array.shape


def _as_numbers(name: str, value: Any, or_else: str = "") -> np.ndarray:
    try:
        array = np.asarray(value)
        if array.dtype.kind in _RECORDED_AS:
            return array
    except ValueError:
        pass
    hint = "; is a return missing?" if value is None else ""
    raise BadValue(f"{name} must be a number or an array{or_else}, but is {value!r:.60}{hint}")
