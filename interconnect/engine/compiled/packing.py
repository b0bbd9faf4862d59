"""Lay parameters and states out in flat memory, so that sizes and values are data, not code."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from interconnect.engine.compiled.signals import tuple_class
from interconnect.engine.compiled.translate import Untranslatable, is_plain


class Slot(NamedTuple):
    """Where an array or a number lies in a buffer. `kind` is the Python type that it had."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    kind: type

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def array(self, buffer: np.ndarray) -> np.ndarray:
        return np.ndarray(self.shape, self.dtype, buffer, self.offset)


class Group(NamedTuple):
    """A tuple. `kind` is its class in Python, and `compiled` its class in compiled code, if any."""

    parts: list["Form"]
    kind: Any
    compiled: Any


Form = Slot | Group | str | None
"""How a value is laid out. Text and None are part of the code."""


class Packing:
    """The plan of one buffer, and the values that the plan was made from."""

    def __init__(self) -> None:
        self.size = 0
        self._examples: list[tuple[Slot, Any]] = []

    def add(self, name: str, value: Any) -> Form:
        """Make room for a value."""
        if value is None or isinstance(value, str):
            return value
        if isinstance(value, tuple):
            fields = getattr(value, "_fields", None)
            compiled = tuple_class(type(value).__name__, fields) if fields else None
            return Group([self.add(name, part) for part in value], type(value), compiled)
        if not is_plain(value):
            raise Untranslatable(f"{name}, a {type(value).__name__}")
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            raise Untranslatable(f"{name}, which is not a machine number")
        slot = Slot(self.size, array.shape, array.dtype, type(value))
        self.size += -(-slot.size // 16) * 16
        self._examples.append((slot, array))
        return slot

    def buffer(self) -> np.ndarray:
        """A buffer that holds the values that were added."""
        buffer = np.zeros(self.size, np.uint8)
        for slot, array in self._examples:
            slot.array(buffer)[...] = array
        return buffer


def slots(form: Form, path: str = "") -> Iterator[tuple[Slot, str]]:
    """Each slot of a form, with the indexing that leads to it, such as "[1][0]"."""
    if isinstance(form, Slot):
        yield form, path
    elif isinstance(form, Group):
        for index, part in enumerate(form.parts):
            yield from slots(part, f"{path}[{index}]")


def pack(form: Form, value: Any, buffer: np.ndarray) -> bool:
    """Write a value of the form's shapes, and tell whether the form's types hold it exactly."""
    if isinstance(form, Group):
        return all(pack(*pair, buffer) for pair in zip(form.parts, value, strict=True))
    assert isinstance(form, Slot)
    array = np.asarray(value)
    if not np.can_cast(array.dtype, form.dtype):
        return False
    form.array(buffer)[...] = array
    return array.dtype == form.dtype or np.array_equal(form.array(buffer), array)


def unpack(form: Form, buffer: np.ndarray) -> Any:
    """Read a copy of a value."""
    if isinstance(form, Group):
        return getattr(form.kind, "_make", tuple)(unpack(part, buffer) for part in form.parts)
    assert isinstance(form, Slot)
    array = form.array(buffer).copy()
    array.setflags(write=False)
    return array if form.shape else form.kind(array)
