"""The attributes and the methods of arrays."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from interconnect.engine.compiled.graph import const
from interconnect.engine.compiled.tracing.calls import Method, call
from interconnect.engine.compiled.tracing.context import RULES, Untraceable, guard, rule
from interconnect.engine.compiled.tracing.indexing import Flat, array, like
from interconnect.engine.compiled.tracing.numpy_rules import dtype_of
from interconnect.engine.compiled.tracing.values import (
    Traced,
    lift,
    new_list,
    plain,
    traced,
)


def _copy(value: Traced) -> Any:
    return like(value, np.array(value.entries) if value.array else value.entries[()], ordered=True)


def _astype(value: Traced, dtype: Any, *, copy: bool = True) -> Any:
    result = array(value, np.dtype(dtype), copy=copy or None)
    return result if value.array else result[()]


def _item(value: Traced, *key: Any) -> Any:
    guard(const(not key and value.size != 1), "the array has several entries")
    one = lift(Flat(value)[key[0] if key else 0] if len(key) < 2 else value[key])
    return plain(traced(one.entries, one.kind, False, const(True), one.whole))


def _to_list(value: Traced) -> Any:
    return new_list(_to_list(lift(row)) for row in value) if value.ndim else _item(value)


def _shaped(function: Any, value: Traced, *args: Any, **kwargs: Any) -> Any:
    return RULES[function](value, *([args] if len(args) > 1 else args), **kwargs)


_METHODS: dict[str, Callable[..., Any]] = {
    "copy": _copy,
    "conj": lambda value: value,
    "flatten": lambda value, order="C": _copy(RULES[np.ravel](value, order=order)),
    "astype": _astype,
    "reshape": partial(_shaped, np.reshape),
    "transpose": partial(_shaped, np.transpose),
    "fill": lambda value, number: operator.setitem(value, ..., number),
    "sort": lambda value, axis=-1: operator.setitem(value, ..., RULES[np.sort](value, axis)),
    "item": _item,
    "tolist": _to_list,
}
_SAME_AS_FUNCTIONS = """all any argmax argmin argsort clip cumprod cumsum diagonal dot max mean
min nonzero prod ravel repeat round searchsorted squeeze std sum swapaxes take trace var""".split()  # noqa: SIM905
_ATTRIBUTES: dict[str, Callable[[Traced], Any]] = {
    "T": lambda value: RULES[np.transpose](value) if value.ndim else value,
    "mT": lambda value: RULES[np.matrix_transpose](value),
    "real": lambda value: value,
    "dtype": dtype_of,
    "flat": Flat,
    **{name: operator.attrgetter(name) for name in ("shape", "ndim", "size")},
}


@rule("array attribute")
def _attribute(value: Traced, name: str) -> Any:
    if value.enum and name == "value":
        return RULES[int](value)
    if name not in (*_ATTRIBUTES, *_METHODS, *_SAME_AS_FUNCTIONS):
        raise Untraceable(f"the attribute {name} does not compile")
    guard(value.python & const(name != "real"), f"a number of Python's has no attribute {name}")
    if name in _ATTRIBUTES:
        return _ATTRIBUTES[name](value)
    if name in _METHODS:
        return Method(_METHODS[name], value)
    return Method(call, getattr(np, name), value)
