"""Calls and attributes, of anything that traced code may hold."""

import inspect
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, IntEnum
from functools import partial, reduce
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any, NoReturn

import numpy as np

from blocks.primitives import by_precision
from interconnect.engine.compiled.graph import const
from interconnect.engine.compiled.tracing import sourceless, syntax
from interconnect.engine.compiled.tracing.arithmetic import truth, write_result
from interconnect.engine.compiled.tracing.context import (
    RULES,
    Impure,
    Untraceable,
    guard,
    rule,
    tracing,
)
from interconnect.engine.compiled.tracing.outside import Ref, cell_of, is_pure
from interconnect.engine.compiled.tracing.values import (
    NUMBERS,
    StandIn,
    Traced,
    is_constant,
    leaves,
    lift,
    natively,
    own,
    plain,
    require_own,
    require_plain_tuple,
    settled,
)
from interconnect.engine.source import definition

_ERRSTATE = np.errstate(all="ignore")(lambda: None).__code__
_DEEPEST = 4  # calls of one function inside itself
_CONTAINERS = (len, list, tuple, zip, enumerate, reversed, iter, dict, slice)
_IN_PLACE = re.compile(r"(set|del)item|i(?!ndex|nv|s_).*")  # in `operator`
_FUNCTIONS = (FunctionType, BuiltinFunctionType, type, np.ufunc, type(np.sum))
_UNCHANGING = ("index", "count", "get", "items", "keys", "values", "_replace", "_asdict")


class Method:
    """Something to call whose code is ours, or that holds what it is bound to."""

    def __init__(self, function: Callable[..., Any], *bound: Any) -> None:
        self.function, self.bound = function, bound

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.function(*self.bound, *args, **kwargs)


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
    if isinstance(function, type) and not is_pure(function):
        return _construct(function, args, kwargs)
    if not is_pure(function):
        raise _unknown(function)
    if function in _CONTAINERS:
        result = function(*args, **kwargs)
        return own(result) if function in (list, dict) else result
    if isinstance(function, np.ufunc) and (len(args) > function.nin or "out" in kwargs):
        return _into_array(function, args, kwargs)
    given = leaves((args, [*kwargs.values()]))
    symbolic = any(isinstance(one, Traced | Iterator | StandIn) or callable(one) for one in given)
    if (symbolic or function is by_precision) and function in RULES:
        try:
            return RULES[function](*args, **kwargs)
        except TypeError:  # arguments that the rule does not take
            if not is_constant(given):
                raise
    return _call_on_constants(function, args, kwargs)


def _unknown(function: Any) -> Impure:
    name = getattr(function, "__qualname__", type(function).__name__)
    return Impure(f"{name}, which is neither NumPy nor a plain Python function")


def _construct(cls: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    guard(const(issubclass(cls, Exception)), f"it raises {cls.__name__}")
    if issubclass(cls, tuple):
        require_plain_tuple(cls)
        missing = getattr(cls, "_fields", ())[len(args) :]
        read = partial(tracing().outside.read, tracing().outside.root, _field_default)
        defaults = {name: read((cls, name), name) for name in missing if name not in kwargs}
        return cls(*args, **kwargs, **defaults)
    if not issubclass(cls, Enum):
        raise _unknown(cls)
    [value], members = args, list(cls)
    if not (issubclass(cls, IntEnum) and isinstance(value, Traced) and value.array is False):
        return members[[member.value for member in members].index(settled(value))]
    equal = [truth(value == member.value) for member in members]
    guard(~reduce(operator.or_, equal), f"the number is no {cls.__name__}")
    member = lift(RULES[int](value))
    member.enum = cls
    return plain(member)


def _field_default(_: Any, key: tuple[Any, str]) -> Any:
    return key[0]._field_defaults[key[1]]


def _into_array(function: np.ufunc, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    [out], where = leaves((args[function.nin :], kwargs.pop("out", ()))), kwargs.pop("where", True)
    result = call(function, *args[: function.nin], **kwargs)
    if where is not True:
        guard(const(lift(where).kind != "b"), "`where` holds no flags")
        result = RULES[np.where](where, result, out)
    return result if out is None else write_result(out, result)


def _call_on_constants(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Only a plain function, since an object such as a `poly1d` has contents that may change."""
    name = getattr(function, "__name__", type(function).__name__)
    changes = getattr(operator, name, None) is function and _IN_PLACE.fullmatch(name)
    given = leaves((args, [*kwargs.values()]))
    if not isinstance(function, _FUNCTIONS) or changes or any(map(_may_run_code, given)):
        raise Untraceable(f"{name} does not compile")
    try:
        return natively(function, *args, **kwargs)
    except Untraceable:
        raise Untraceable(f"{name} does not compile with these arguments") from None


def _may_run_code(value: Any) -> bool:
    return isinstance(value, (Iterator, StandIn)) or (
        callable(value) and not (isinstance(value, _FUNCTIONS) and is_pure(value))
    )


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
    if function.__code__ is _ERRSTATE:
        if state.outside.read(ref, _on_float_errors, None, ref.label) != "go on":
            raise Untraceable(f"{function.__name__} asks NumPy to act on floating-point errors")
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


def _on_float_errors(decorated: FunctionType, _: None) -> str:
    """What the `np.errstate` around a function asks for. Compiled code gives no warnings anyway."""
    modes = cell_of(decorated, "self")(np.geterr)().values()
    return "go on" if {*modes} <= {"ignore", "warn"} else "act"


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
    if isinstance(value, np.ufunc) and (value, name) in RULES:
        return Method(RULES[value, name])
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
        if issubclass(value, tuple) and name == "_make":
            require_plain_tuple(value)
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
    inherited = inspect.getattr_static(value, name) is vars(tuple).get(name)
    if isinstance(value, tuple) and name[0] != "_" and not inherited:
        return _member(type(value), name, value)
    if not callable(found := getattr(value, name)):
        return found
    if name == "copy":
        return Method(lambda: own(found()))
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
    if isinstance(static, classmethod):
        owner = type(instance.value if isinstance(instance, Ref) else instance)
        return Method(call, outside.attribute(found, "__func__"), owner)
    if not isinstance(static, property):
        return Method(call, found, instance) if isinstance(static, FunctionType) else found
    state = tracing()
    state.properties += 1
    try:
        return call(found, instance)
    finally:
        state.properties -= 1


RULES[super] = Super
RULES[map] = lambda function, *items: map(partial(call, function), *items)
RULES[reduce] = lambda function, *rest: reduce(partial(call, function), *rest)
RULES[partial] = lambda function, *args, **kwargs: Method(partial(call, function, *args, **kwargs))
RULES[callable] = lambda value: callable(value.value if isinstance(value, Ref) else value)
