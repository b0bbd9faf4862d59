"""All that traced code reads from outside: fields, globals, closures and defaults.

Numbers and arrays become parameters of the graph. Each read is logged with what it found, so that
replaying the log on other blocks tells whether the same graph serves them, and with which data.
"""

import builtins
import dataclasses
import operator
import re
from collections.abc import Callable, Hashable, Sequence
from enum import Enum
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from blocks import Block
from interconnect.engine.compiled.graph import Node, const, current
from interconnect.engine.compiled.kernels.entries import contents
from interconnect.engine.compiled.tracing.context import RULES, Impure, Untraceable
from interconnect.engine.compiled.tracing.values import KINDS, lift, require_plain_tuple, traced

_PURE = ("numpy", "math", "cmath", "operator", "_operator", "itertools", "numbers")
_EFFECTS = re.compile(
    r"save|load|file|txt|^set(?!diff|xor)|memmap|^info$|^show_|^test$|getter$|caller$|^call$"
)
_RANDOM = re.compile(r"(numpy\.)?random\b")
_BUILTINS = {
    getattr(builtins, name)
    for name in """abs all any bin bool chr complex dict divmod enumerate filter float format
    frozenset getattr hasattr hash hex int isinstance issubclass iter len list map max min next ord
    pow range repr reversed round set slice sorted str sum super tuple type zip""".split()  # noqa: SIM905
}
_CONSTANTS = (str, bytes, Enum, range, slice, frozenset, np.dtype, np.generic, complex, type(...))
_NUMBERS = (bool, int, float, np.bool_, np.int64, np.float64)


class Read(NamedTuple):
    """`how(value of the read numbered owner, name)` gave something with this signature."""

    owner: int
    how: Callable[[Any, Any], Any]
    name: Any
    signature: Any
    variable: Node | None


class Ref:
    """A block, a function, a module or a class. What is read of it goes into the log."""

    def __init__(self, value: Any, number: int, label: str) -> None:
        self.value, self.number, self.label = value, number, label

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return RULES["call"](self, *args, **kwargs)

    def __eq__(self, other: object) -> bool:
        """The log tells whether two things are one, but not whether they are two."""
        if isinstance(other, Ref) and other is not self:
            raise Untraceable("it compares blocks or functions")
        return other is self

    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        if hasattr(self.value, "__len__") or hasattr(self.value, "__bool__"):
            raise Untraceable(f"the truth of {self.label} does not compile")
        return True


class Outside:
    """The log of one tracing. The first value is the tuple of all blocks."""

    def __init__(self, roots: Sequence[Any]) -> None:
        self.reads: list[Read] = []
        self.labels: dict[Node, str] = {}
        self.root = Ref(tuple(roots), 0, "")
        self._values: list[Any] = [self.root.value]
        self._done: dict[Any, Any] = {}
        self._refs: dict[int, Ref] = {}

    def read(self, owner: Ref, how: Callable[[Any, Any], Any], name: Any, label: str) -> Any:
        """`how(owner, name)`, as tracing needs it."""
        if (key := (owner.number, how, name)) not in self._done:
            self._done[key] = self._adopt(owner, how, name, label)
        return self._done[key]

    def attribute(self, owner: Ref, name: str) -> Any:
        """An attribute, which is no property."""
        return self.read(owner, getattr, name, f"{owner.label}.{name}")

    def _adopt(self, owner: Ref, how: Callable[[Any, Any], Any], name: Any, label: str) -> Any:
        value = how(owner.value, name)
        twin, variable = self._refs.get(id(value)), None
        signature = (
            ("same", twin.number) if twin else _signature(value, _is_fixed(how, owner.value))
        )
        if signature[0] == "data":
            data = np.array(value)
            variable = current().variable(KINDS[data.dtype], data.size, "parameter", data)
            self.labels[variable] = label
        self.reads.append(Read(owner.number, how, name, signature, variable))
        self._values.append(value)
        ref = Ref(value, len(self._values) - 1, label)

        if variable is not None or type(value) is np.ndarray:
            return _numbers(value, variable)
        if twin:
            return twin
        if isinstance(value, tuple):
            require_plain_tuple(type(value))
            item = _fixed_item if _is_fixed(how, owner.value) else operator.getitem
            items = [self.read(ref, item, k, f"{label}[{k}]") for k in range(len(value))]
            return getattr(value, "_make", tuple)(items)
        if signature[0] == "constant" or _is_library(value, label):
            return value
        if not _may_be_read(value):
            kind = type(value).__name__
            rest = "which is neither NumPy nor a plain Python function"
            raise Impure(f"{label}, {rest if callable(value) else f'a {kind}'}")
        self._refs[id(value)] = ref
        return ref


def replay(reads: Sequence[Read], roots: Sequence[Any]) -> dict[Node, np.ndarray] | None:
    """The data of each parameter for these blocks, or None if they need another graph."""
    values, data = [tuple(roots)], {}
    for owner, how, name, signature, variable in reads:
        try:
            values.append(value := how(values[owner], name))
        except Exception:
            return None
        if signature[0] == "same":
            if value is not values[signature[1]]:
                return None
        elif _signature(value, _is_fixed(how, values[owner])) != signature:
            return None
        if variable is not None:
            data[variable] = np.array(value)
    return data


def global_of(function: FunctionType, name: str) -> Any:
    """What a name means that a function does not bind."""
    return function.__globals__[name] if name in function.__globals__ else getattr(builtins, name)


def cell_of(function: FunctionType, name: str) -> Any:
    """What a function has closed over."""
    return (function.__closure__ or ())[function.__code__.co_freevars.index(name)].cell_contents


def default_of(function: FunctionType, name: str | int) -> Any:
    """The default of a keyword-only parameter by its name, or of another by its place."""
    return (function.__kwdefaults__ if isinstance(name, str) else function.__defaults__)[name]  # type: ignore[index]


def _fixed_item(values: tuple[Any, ...], k: int) -> Any:
    return values[k]


def _is_fixed(how: Any, owner: Any) -> bool:
    """Whether numbers read in this way are part of the code, and not parameters."""
    return how in (global_of, _fixed_item) or isinstance(owner, ModuleType)


def _signature(value: Any, fixed: bool) -> tuple[Any, ...]:
    kind = type(value)
    if kind is np.ndarray:
        layout = value.shape, value.flags.writeable, value.flags.c_contiguous
        if value.dtype == float and value.size:
            return "data", *layout
        return "array", value.dtype, value.tobytes(), *layout  # indices, mostly
    if kind in _NUMBERS and not fixed and (kind is not int or abs(value) < 2**62):
        return "data", kind
    if value is None or isinstance(value, (*_CONSTANTS, int, float)):
        return "constant", kind, repr(value)
    if isinstance(value, tuple):
        return "tuple", kind, len(value)
    if kind is FunctionType and value not in RULES:
        return "code", value.__code__, value.__code__.co_filename, len(value.__defaults__ or ())
    if isinstance(value, Block | MethodType | partial) or _is_frozen(value):
        return "instance", kind, *(sorted(value.keywords) if kind is partial else ())
    return "object", _Identity(value)


class _Identity:
    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and self.value is other.value


def _numbers(value: Any, variable: Node | None) -> Any:
    array = type(value) is np.ndarray
    if variable is None:
        result = lift(value)
    else:
        python = const(type(value) in (bool, int, float))
        result = traced(contents(variable, np.shape(value)), variable.kind, array, python)
    result.buffer.writable = None if array and value.flags.writeable else const(False)
    return result


def _is_frozen(value: Any) -> bool:
    instance = dataclasses.is_dataclass(value) and not isinstance(value, type)
    return instance and value.__dataclass_params__.frozen


def _may_be_read(value: Any) -> bool:
    if isinstance(value, FunctionType):
        return not (value.__module__ or "").startswith("scipy.")
    known = isinstance(value, Block | MethodType | partial | ModuleType) or _is_frozen(value)
    return known or isinstance(getattr(value, "py_func", None), FunctionType)  # Numba's own


def _is_library(value: Any, label: str) -> bool:
    """Whether it is a class, or a function that has no effect but its result."""
    owner = getattr(value, "__self__", None)
    module = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    if any(_RANDOM.match(name or "") for name in (module, type(owner).__module__)):
        raise Impure(f"{label}; draw random numbers in a @source method")
    return isinstance(value, type) or is_pure(value) or value is np.r_ or value is np.c_


def is_pure(function: Any) -> bool:
    """Whether it is a library's function that has no effect but its result."""
    if not callable(function) or isinstance(function, partial | MethodType):
        return False
    name, owner = getattr(function, "__name__", ""), getattr(function, "__self__", None)
    if isinstance(function, np.ufunc):
        return getattr(np, name, None) is function
    if isinstance(function, Hashable) and (function in RULES or function in _BUILTINS):
        return True
    if not isinstance(owner, ModuleType | None):
        return False
    modules = [getattr(function, "__module__", None) or ""]
    if isinstance(function, FunctionType):  # `functools.wraps` may have copied the first
        modules.append(function.__globals__.get("__name__", ""))
    return all(one.partition(".")[0] in _PURE for one in modules) and not _EFFECTS.search(name)
