"""The rules of `interconnect.values` for compiled code, and moving values into memory."""

import cmath
import math
from collections import namedtuple
from functools import cache
from typing import Any

import numpy as np
from numba import types

from interconnect.engine.compiled.arithmetic import by_type
from interconnect.engine.compiled.arrays import unaliased
from interconnect.engine.compiled.cache import digest_of
from interconnect.engine.compiled.linking import helper
from interconnect.engine.compiled.memory import Defer, locked, present, view


@by_type
def settled(value: Any) -> Any:
    """An array as read-only and C-ordered, so that all the branches of a method agree in type."""
    if isinstance(value, types.Optional):
        return lambda value: settled(present(value))
    if not isinstance(value, types.Array):
        return lambda value: value
    if value.ndim == 0:
        return lambda value: value[()]
    if value.layout == "C":
        return lambda value: locked(value)
    return lambda value: locked(unaliased(value))


@by_type
def as_array(value: Any) -> Any:
    """What `np.asarray` makes of a method's result, settled."""
    if isinstance(value, types.List | types.BaseTuple):
        return lambda value: settled(np.array(value))
    return lambda value: settled(value)


@by_type
def check(value: Any, shape: Any) -> Any:
    """Defer unless a signal is finite and has its shape."""
    is_array = isinstance(value, types.Array)
    is_complex = isinstance(value.dtype if is_array else value, types.Complex)
    is_finite = cmath.isfinite if is_complex else math.isfinite

    def of_array(value: Any, shape: Any) -> None:
        if value.shape != shape:
            raise Defer
        for entry in value.flat:
            if not is_finite(entry * 1.0):
                raise Defer

    def of_number(value: Any, shape: Any) -> None:
        if len(shape) or not is_finite(value * 1.0):
            raise Defer

    return of_array if is_array else of_number


@by_type
def store(value: Any, address: Any, shape: Any, dtype: Any) -> Any:
    """Write a settled value to memory. Defer if it has another shape, or would be changed."""
    given = value.dtype if isinstance(value, types.Array) else types.unliteral(value)
    converts = given != dtype.instance_type

    def of_array(value: Any, address: int, shape: Any, dtype: Any) -> None:
        if value.shape != shape:
            raise Defer
        target = view(address, (value.size,), dtype)
        for i in range(value.size):
            target[i] = value.flat[i]
            if converts and target[i] != value.flat[i]:
                raise Defer

    def of_number(value: Any, address: int, shape: Any, dtype: Any) -> None:
        target = view(address, (1,), dtype)
        target[0] = value
        if len(shape) or (converts and target[0] != value):
            raise Defer

    return of_array if isinstance(value, types.Array) else of_number


@helper
def defer(*arguments: Any) -> None:
    """Stands for a function that only raises an error, which may word it in any Python."""
    raise Defer


@helper
def copy_words(source: int, target: int, size: int) -> None:
    """Copy `size` bytes, a multiple of 8."""
    old, new = view(source, (size // 8,), np.int64), view(target, (size // 8,), np.int64)
    for i in range(len(old)):
        new[i] = old[i]


@cache
def tuple_class(name: str, fields: tuple[str, ...]) -> Any:
    """The one named tuple that stands for all of this name and these fields."""
    return namedtuple(f"{name}_{digest_of(fields)}", fields)


@cache
def tuple_maker(name: str, fields: tuple[str, ...], defaults: tuple[Any, ...]) -> Any:
    """A compiled function that is called like a named tuple's class, and settles each field."""
    scope = {"__name__": __name__, "_class": tuple_class(name, fields), "_settled": settled}
    arguments = ", ".join(f"_settled({field})" for field in fields)
    exec(f"def make({', '.join(fields)}): return _class({arguments})", scope)
    make: Any = scope["make"]
    make.__defaults__ = defaults
    return helper(make)


@cache
def replacer(changed: tuple[str, ...]) -> Any:
    """A compiled function that does `named._replace`, and takes these fields' values in order."""

    @by_type
    def replace(named: Any, *values: Any) -> Any:
        fields = getattr(named, "fields", ())
        if not set(changed) <= set(fields):
            return None
        parts = (
            f"settled(values[{changed.index(field)}])" if field in changed else f"named[{index}]"
            for index, field in enumerate(fields)
        )
        scope = {"__name__": __name__, "make": named.instance_class, "settled": settled}
        return eval(f"lambda named, *values: make({', '.join(parts)})", scope)

    return replace
