"""Calls and attributes, of anything that traced code may hold."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any, NoReturn

import numpy as np

from blocks.primitives import by_precision
from interconnect.engine.compiled.graph import const
from interconnect.engine.compiled.tracing import sourceless, syntax
from interconnect.engine.compiled.tracing.arithmetic import write_result
from interconnect.engine.compiled.tracing.context import (
    RULES,
    Impure,
    Untraceable,
    guard,
    rule,
    tracing,
)
from interconnect.engine.compiled.tracing.outside import Ref, is_pure
from interconnect.engine.compiled.tracing.values import (
    NUMBERS,
    Traced,
    leaves,
    natively,
    own,
    require_own,
)
from interconnect.engine.source import definition

_QUIET = np.errstate(all="ignore")(lambda: None).__code__
_DEEPEST = 4  # calls of one function inside itself
_CONTAINERS = (len, list, tuple, zip, enumerate, reversed, map, iter, dict, slice)
_UNCHANGING = ("index", "count", "copy", "get", "items", "keys", "values", "_replace", "_asdict")


class Method:
    """Something to call whose code is ours, or that holds what it is bound to."""

    def __init__(self, function: Callable[..., Any], *bound: Any) -> None:
        self.function, self.bound = function, bound

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*self.bound, *args, **kwargs)


class StandIn:
    """An object of ours whose public attributes traced code may use, and no more."""

    def _refuse(self, *_: Any) -> NoReturn:
        raise Untraceable(
            f"this use of a {type(self).__name__.strip('_').lower()} does not compile"
        )

    __bool__ = __eq__ = __hash__ = _refuse


@dataclass
class Super:
    """What `super()` gives."""

    owner: type
    instance: Ref


@rule("call")
def call(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Trace a call."""
    if isinstance(function, Ref):
        return _call_outside(function, args, kwargs)
    if isinstance(function, Method | syntax.Closure) or sourceless.is_local(function):
        return function(*args, **kwargs)
    if isinstance(function, type) and (_is_record(function) or issubclass(function, Exception)):
        guard(const(issubclass(function, Exception)), f"it raises {function.__name__}")
        return function(*args, **kwargs)
    if not is_pure(function):
        name = getattr(function, "__qualname__", type(function).__name__)
        raise Impure(f"{name}, which is neither NumPy nor a plain Python function")
    if function in _CONTAINERS:
        result = function(*args, **kwargs)
        return own(result) if function in (list, dict) else result
    if isinstance(function, np.ufunc) and (len(args) > function.nin or "out" in kwargs):
        [out] = leaves((args[function.nin :], kwargs.pop("out", ())))
        result = call(function, *args[: function.nin], **kwargs)
        return result if out is None else write_result(out, result)
    given = leaves((args, [*kwargs.values()]))
    symbolic = any(isinstance(one, Traced | Iterator | StandIn) or callable(one) for one in given)
    if (symbolic or function is by_precision) and function in RULES:
        return RULES[function](*args, **kwargs)
    if any(isinstance(one, Iterator | Ref | Method | StandIn | syntax.Closure) for one in given):
        raise Untraceable(f"{function.__name__} does not compile")
    try:
        return natively(function, *args, **kwargs)
    except Untraceable:
        raise Untraceable(f"{function.__name__} does not compile with these arguments") from None


def _is_record(cls: type) -> bool:
    return issubclass(cls, tuple) and (cls.__new__.__module__ or "").startswith("namedtuple_")


def _call_outside(ref: Ref, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    state, function = tracing(), ref.value
    part = partial(state.outside.attribute, ref)
    if isinstance(function, MethodType):
        return call(part("__func__"), part("__self__"), *args, **kwargs)
    if isinstance(function, partial):
        read = partial(state.outside.read, ref, _keyword_of)
        bound = {name: read(name, f"{ref.label}({name})") for name in function.keywords}
        return call(part("func"), *part("args"), *args, **bound | kwargs)
    if not isinstance(function, FunctionType):
        inner = "py_func" if hasattr(function, "py_func") else "__call__"
        return call(part(inner), *args, **kwargs)
    if function.__code__ is _QUIET:  # compiled code gives no warnings anyway
        return call(part("__wrapped__"), *args, **kwargs)
    never = function.__annotations__.get("return") in (NoReturn, "NoReturn")
    guard(const(never), f"it calls {function.__name__}, which raises")
    if state.calls.count(function) >= _DEEPEST:
        raise Untraceable(f"{function.__name__} calls itself")
    tree = definition(function.__code__)
    line, decide, state.decide = state.line, state.decide, None
    state.calls.append(function)
    try:
        result = syntax.run(ref, tree, args, kwargs) if tree else sourceless.run(ref, args, kwargs)
    finally:
        state.calls.pop()
        state.decide = decide
    state.line = line
    return result


def _keyword_of(function: Any, name: str) -> Any:
    return function.keywords[name]


@rule(getattr)
def attribute(value: Any, name: str, *default: Any) -> Any:
    """Trace `value.name`."""
    outside = tracing().outside
    if default:
        raise Untraceable("getattr with a default does not compile")
    if isinstance(value, Traced):
        return RULES["array attribute"](value, name)
    if isinstance(value, StandIn) and not name.startswith("_"):
        found = getattr(value, name)
        return Method(found) if callable(found) else found
    if isinstance(value, Super):
        later = type(value.instance.value).__mro__
        owner = next(cls for cls in later[later.index(value.owner) + 1 :] if name in vars(cls))
        return _member(owner, name, value.instance)
    if isinstance(value, Ref):
        cls = type(value.value)
        if isinstance(inspect.getattr_static(cls, name, None), property):
            return _member(cls, name, value)
        if name == "__dict__" or (isinstance(value.value, ModuleType) and name[:2] == "__"):
            raise Impure(f"{value.label}.{name}")
        return outside.attribute(value, name)
    if isinstance(value, type) and not is_pure(value):
        if _is_record(value) and name == "_make":
            return Method(value._make)  # type: ignore[attr-defined]
        return outside.read(outside.root, _class_member, (value, name), f"{value.__name__}.{name}")
    if isinstance(value, tuple) and name in getattr(value, "_fields", ()):
        return getattr(value, name)
    if isinstance(value, tuple | list | dict):
        return _of_container(value, name)
    if isinstance(value, (*NUMBERS, str, range, slice, np.dtype, np.finfo, np.iinfo)) or (
        isinstance(value, Enum) and name in ("name", "value")
    ):
        found = getattr(value, name)
        if name in ("tofile", "dump"):
            raise Impure(f"the method {name}")
        return Method(natively, found) if callable(found) else found
    raise Untraceable(f"the attribute {name} of a {type(value).__name__} does not compile")


def _of_container(value: Any, name: str) -> Any:
    if isinstance(inspect.getattr_static(value, name), FunctionType | property) and name[0] != "_":
        return _member(type(value), name, value)
    if not callable(found := getattr(value, name)):
        return found
    if name in _UNCHANGING:
        return Method(found)
    if isinstance(value, list) and name in ("append", "extend", "insert", "pop", "reverse"):
        return Method(lambda *args: require_own(value) or found(*args))  # type: ignore[func-returns-value]
    if isinstance(value, tuple):
        return _member(type(value), name, value)
    raise Untraceable(f"{type(value).__name__}.{name} does not compile")


def _class_member(_: Any, key: tuple[type, str]) -> Any:
    found = getattr(*key)
    return found.fget if isinstance(found, property) else found


def _member(cls: type, name: str, instance: Any) -> Any:
    """A method or a property of a class, for an instance."""
    outside, static = tracing().outside, inspect.getattr_static(cls, name)
    found = outside.read(outside.root, _class_member, (cls, name), f"{cls.__name__}.{name}")
    if not isinstance(static, property):
        return Method(call, found, instance) if isinstance(static, FunctionType) else found
    state = tracing()
    state.properties += 1
    try:
        return call(found, instance)
    finally:
        state.properties -= 1


RULES[super] = Super
