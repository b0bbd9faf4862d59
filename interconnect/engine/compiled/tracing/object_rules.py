"""Functions that NumPy's own code can compute on arrays of Python objects."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from interconnect.engine.compiled.tracing.context import RULES, Untraceable
from interconnect.engine.compiled.tracing.indexing import Flat, array, like
from interconnect.engine.compiled.tracing.values import (
    Traced,
    lift,
    may_be,
    settled,
)

_MOST_OBJECTS = 1000


def _on_objects(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Let NumPy's own code do the arithmetic, on arrays of symbolic numbers."""

    def objects(given: Any) -> Any:
        if not isinstance(given, Traced | list) or not lift(given).ndim:
            return given if isinstance(given, Traced) and given.kind == "f" else settled(given)
        value = lift(given)
        if value.kind == "b" or value.size > _MOST_OBJECTS:
            raise Untraceable(f"{function.__name__} compiles only for small arrays of numbers")
        boxes = [_Box(item) for item in Flat(value)]
        return np.array(boxes, object).reshape(value.shape)

    given = [*map(objects, args)]
    result = np.asarray(function(*given, **{k: settled(v) for k, v in kwargs.items()}))
    items = array([_Box.of(item) for item in result.flat])
    if not result.size or result.dtype != object:
        raise Untraceable(f"{function.__name__} does not compile with these arguments")
    value = like(items, items.entries.reshape(result.shape)[()])
    for origin, boxes in zip(args, given, strict=True):
        if result.ndim and np.may_share_memory(result, boxes):  # as from einsum("ii->i", M)
            may_be(value, origin)
            value.positions.setflags(write=False)
    return value


class _Box:
    """A symbolic number that NumPy takes for a plain object."""

    def __init__(self, value: Any) -> None:
        self.value = value

    @staticmethod
    def of(item: Any) -> Any:
        return item.value if isinstance(item, _Box) else item

    def _apply(self, function: Any, other: Any, order: int) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return _Box(function(*(self.value, _Box.of(other))[::order]))


for _name in ("add", "sub", "mul", "truediv"):
    for _prefix, _order in (("", 1), ("r", -1)):
        _apply = partial(_Box._apply, function=getattr(operator, _name), order=_order)
        setattr(_Box, f"__{_prefix}{_name}__", lambda self, other, f=_apply: f(self, other=other))
for _name in ("einsum", "cross", "cumsum", "cumprod", "convolve", "tensordot"):
    RULES[getattr(np, _name)] = partial(_on_objects, getattr(np, _name))
