"""Mark a parameter, and each of its parts, with a short text that is the same in any process.

No function is called and no property is read for this. The marks are part of the file format.
"""

import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import Enum
from functools import partial
from pathlib import PurePath
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from blocks import Block
from interconnect.saving.functions import code_mark, digest, names_in

_Parts = dict[str, Any]
_Used = tuple[str, ...] | None  # the attributes that a function reads; None stands for all

_LIBRARIES = {"blocks", "interconnect", *sys.stdlib_module_names}
_DEEPEST, _LONGEST = 16, 64


def marks_of(key: str, value: Any) -> dict[str, str]:
    """The mark of a value under `key`, and those of its parts under "key.part".

    The parts of a function are the variables that it reads.
    """
    seen: dict[Any, Any] = {}

    def walk(key: str, value: Any, used: _Used, depth: int) -> Iterator[tuple[str, str]]:
        if mark := _plain_mark(value):
            yield key, mark
            return
        mark, parts, used = _taken_apart(value, used)
        yield key, mark
        owners = (value.__func__, value.__self__) if isinstance(value, MethodType) else (value,)
        identity = (*map(id, owners), used)
        if identity not in seen and depth < _DEEPEST:
            seen[identity] = owners
            for name, part in parts.items():
                yield from walk(f"{key}.{name}", part, used, depth + 1)
            if isinstance(value, Mapping | list | tuple):  # it counts again where it turns up again
                del seen[identity]

    return dict(walk(key, value, None, 0))


def _plain_mark(value: Any) -> str | None:
    if isinstance(value, Enum):
        return f"{type(value).__name__}.{value.name}"
    if isinstance(value, np.generic) and value.dtype.kind in "biufc":
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if value is None or isinstance(value, int | float | complex | range | slice):
        return repr(value)
    if isinstance(value, str | bytes | PurePath):  # hashed, since a function may hold a secret
        return f"text {digest(str(value))}"
    if isinstance(value, np.ndarray):
        content = list(map(_one_mark, value.flat)) if value.dtype.hasobject else value.tobytes()
        return f"array {value.dtype.name} {value.shape} {digest(content)}"
    if isinstance(value, set | frozenset):
        return f"set {digest(sorted(map(_one_mark, value)))}"
    if isinstance(value, list | tuple | dict) and len(value) > _LONGEST:
        return f"items {digest(_one_mark(value))}"
    return None


def _one_mark(value: Any) -> str:
    """The marks of plain data as one text."""
    if isinstance(value, dict):
        return str(sorted(map(_one_mark, value.items())))
    if isinstance(value, list | tuple):
        return str(list(map(_one_mark, value)))
    return _plain_mark(value) or "object"


def _taken_apart(value: Any, used: _Used) -> tuple[str, _Parts, _Used]:
    """The mark of a value, its parts, and the attributes of those that count."""
    if isinstance(value, Block):
        return type(value).__name__, value._parameters(), None
    if isinstance(value, Mapping | list | tuple):
        items = value.items() if isinstance(value, Mapping) else enumerate(value)
        parts = {key if isinstance(key, str) else _one_mark(key): item for key, item in items}
        return f"items {digest(sorted(parts))}", parts, used
    if isinstance(value, partial):
        parts = {"func": value.func, "args": value.args, "keywords": value.keywords}
        return "partial", parts, None
    if isinstance(value, MethodType):
        mark, parts, used = _taken_apart(value.__func__, None)
        return mark, parts | {"self": value.__self__}, used
    if isinstance(value, FunctionType):
        return _function(value)
    if isinstance(value, ModuleType | type):
        home = value.__name__ if isinstance(value, ModuleType) else value.__module__
        return value.__name__, {} if is_library(home) else _attributes(value, used or ()), used
    if inspect.isbuiltin(value) or isinstance(value, np.ufunc):
        return f"function {value.__name__}", {}, None
    return _object(value, used)


def _function(function: FunctionType) -> tuple[str, _Parts, _Used]:
    code, scope, variables = function.__code__, function.__globals__, {}
    mark = f"function {''.join(function.__name__.split())}"
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            variables[name] = cell.cell_contents
    if is_library(scope.get("__name__")):  # a decorator copies `__module__` from what it wraps
        return mark, variables, None
    variables |= {name: scope[name] for name in names_in(code, "LOAD_GLOBAL") if name in scope}
    defaults = function.__defaults__ or ()
    variables |= zip(code.co_varnames[: code.co_argcount][::-1], defaults[::-1], strict=False)
    variables |= function.__kwdefaults__ or {}
    used = tuple(names_in(code, "LOAD_ATTR", "LOAD_METHOD"))
    return f"{mark} {code_mark(code)}", dict(sorted(variables.items())), used


def _object(value: Any, used: _Used) -> tuple[str, _Parts, _Used]:
    own = _instance_attributes(value)
    if "__wrapped__" in own:  # compiled or cached
        return _taken_apart(own["__wrapped__"], None)
    if is_library(type(value).__module__) and not isinstance(value, SimpleNamespace):
        return type(value).__name__, {name: own[name] for name in own if _is_given(own[name])}, None
    names = (*(own if used is None else used), "__call__")
    return type(value).__name__, _attributes(value, names), used


def _is_given(part: Any) -> bool:
    """Whether a part of a library's object is the user's, and not one of its inner workings."""
    if isinstance(part, FunctionType):
        return not is_library(part.__globals__.get("__name__"))
    return isinstance(part, np.ndarray)


def _attributes(owner: Any, names: tuple[str, ...]) -> _Parts:
    own, found = _instance_attributes(owner), {}
    for name in names:
        if name in own:
            found[name] = own[name]
        elif (member := inspect.getattr_static(owner, name, None)) is not None:
            function: Any = member.fget if isinstance(member, property) else member
            function = getattr(function, "__func__", function)
            is_method = isinstance(function, FunctionType) and not isinstance(owner, ModuleType)
            found[name] = MethodType(function, owner) if is_method else member
    return found


def _instance_attributes(value: Any) -> _Parts:
    """What an object holds, in its dictionary or its slots."""
    try:
        state: Any = object.__getstate__(value)
    except TypeError:
        state = getattr(value, "__dict__", None)
    layers = state if isinstance(state, tuple) else (state,)
    return {name: part for layer in layers for name, part in (layer or {}).items()}


def is_library(module: str | None) -> bool:
    """Whether a module is installed code, which an upgrade may change."""
    package = (module or "").partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    installed = not {"site-packages", "dist-packages"}.isdisjoint(PurePath(file).parts)
    return package in _LIBRARIES or (installed and package != "__main__")
