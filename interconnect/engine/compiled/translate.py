"""Hand plain Python functions to Numba, together with all that they refer to.

A function is rebuilt from its own bytecode, with a namespace that holds nothing but the
translations of the names it uses. Its digest covers exactly that namespace, so a change in
anything that compiled code can see gives another digest, and stale code is never found.
"""

import builtins
import dis
import hashlib
import inspect
from collections.abc import Iterator
from functools import lru_cache
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numba.extending import is_jitted

from interconnect.engine.compiled.cache import digest_of
from interconnect.engine.compiled.pipeline import jit
from interconnect.engine.compiled.signals import defer, tuple_class, tuple_maker
from interconnect.engine.compiled.stand_ins import STAND_INS

_KNOWN_TO_NUMBA = ("numpy", "math", "cmath", "builtins", "operator", "_operator")
_QUIET = np.errstate(all="ignore")(lambda: None)
_jitted: dict[str, Any] = {}


class Untranslatable(Exception):
    """Something that compiled code cannot use. The message completes "it uses ..."."""


class Translation(NamedTuple):
    """What Numba is given, its digest, and the names of all attributes that its code reads."""

    value: Any
    digest: str
    attributes: frozenset[str] = frozenset()


class Code(NamedTuple):
    """What a code object, with those nested in it, refers to.

    `paths` are dotted names, such as ("np", "linalg", "norm"); `globals` are where they may start.
    """

    digest: str
    globals: frozenset[str]
    paths: frozenset[tuple[str, ...]]
    attributes: frozenset[str]


class Translator:
    """Translates each function once. Use a new one for each job, as globals may have changed."""

    def __init__(self) -> None:
        self._done: dict[FunctionType, Translation | None] = {}

    def function(self, function: Any) -> Translation:
        """Translate something that is called."""
        return self._value(function, (getattr(function, "__name__", "a function"),), frozenset())

    def _value(self, value: Any, path: tuple[str, ...], paths: frozenset[Any]) -> Translation:
        if isinstance(value, ModuleType):
            return self._module(value, path, paths)
        if value is None or isinstance(value, bool | int | float | complex | str | np.generic):
            return Translation(value, digest_of(type(value).__name__, value))
        if is_plain(value) and value.dtype.kind in "biufc":
            content = hashlib.sha256(value.tobytes()).hexdigest()
            return Translation(value.copy(), digest_of(value.dtype, value.shape, content))
        if isinstance(value, tuple):
            parts = [self._value(part, path, frozenset()) for part in value]
            fields = getattr(value, "_fields", None)
            make = tuple_class(type(value).__name__, fields)._make if fields else tuple
            return _combined(make(part.value for part in parts), fields, parts)
        if callable(value):
            return self._callable(value, ".".join(path))
        raise Untranslatable(f"{'.'.join(path)}, a {type(value).__name__}")

    def _module(self, module: ModuleType, path: tuple[str, ...], paths: frozenset[Any]) -> Any:
        if module.__name__ in ("random", "numpy.random"):
            raise Untranslatable(f"{'.'.join(path)}; draw random numbers in a @source method")
        names = sorted({p[len(path)] for p in paths if p[: len(path)] == path and p != path})
        names = [name for name in names if hasattr(module, name)]
        parts = [self._value(getattr(module, name), (*path, name), paths) for name in names]
        stand_in = ModuleType(module.__name__)
        vars(stand_in).update(zip(names, (part.value for part in parts), strict=True))
        return _combined(stand_in, names, parts)

    def _callable(self, value: Any, name: str) -> Translation:
        value = value.py_func if is_jitted(value) else value
        module = getattr(value, "__module__", None) or ""
        identity = digest_of(module, getattr(value, "__qualname__", getattr(value, "__name__", "")))
        if isinstance(value, type) and issubclass(value, BaseException):
            return Translation(Exception, "exception")  # the NumPy engine raises the real one
        if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
            shape = (value.__name__, value._fields, tuple(value._field_defaults.values()))  # type: ignore[attr-defined]
            if all(isinstance(default, int | float) for default in shape[2]):
                return Translation(tuple_maker(*shape), digest_of(shape))
        elif isinstance(value, FunctionType) and value in STAND_INS:
            return Translation(STAND_INS[value], identity)
        elif module.partition(".")[0] in _KNOWN_TO_NUMBA or _is_numpy_ufunc(value):
            if not (module.startswith("numpy.random") or _is_bound(value) or value is print):
                return Translation(STAND_INS.get(value, value), identity)
        elif isinstance(value, FunctionType) and not module.startswith("scipy."):
            return self._function(value)
        raise Untranslatable(f"{name}, which is neither NumPy nor a plain Python function")

    def _function(self, function: FunctionType) -> Translation:
        if function.__code__ is _QUIET.__code__:  # compiled code gives no warnings anyway
            return self.function(vars(function)["__wrapped__"])
        if function.__annotations__.get("return") in (NoReturn, "NoReturn"):
            return Translation(defer, "defer")
        if function not in self._done:
            self._done[function] = None
            try:
                self._done[function] = self._rebuild(function)
            except BaseException:
                del self._done[function]
                raise
        if (translation := self._done[function]) is None:
            raise Untranslatable(f"{function.__name__}, which calls itself")
        return translation

    def _rebuild(self, function: FunctionType) -> Translation:
        code, free = read_code(function.__code__), function.__code__.co_freevars
        if function.__kwdefaults__:
            raise Untranslatable(f"{function.__name__}, which has keyword-only defaults")
        scope = vars(builtins) | function.__globals__
        names = sorted(code.globals & scope.keys())
        used = [self._value(scope[name], (name,), code.paths) for name in names]
        cells = zip(free, function.__closure__ or (), strict=True)
        closure = [self._value(cell.cell_contents, (name,), code.paths) for name, cell in cells]
        defaults = self._value(
            function.__defaults__, (f"a default of {function.__name__}",), code.paths
        )
        whole = _combined(None, (code.digest, names), [*used, *closure, defaults])
        if whole.digest not in _jitted:
            clone = FunctionType(
                function.__code__,
                {"__name__": __name__} | {n: t.value for n, t in zip(names, used, strict=True)},
                function.__name__,
                defaults.value,
                tuple(CellType(part.value) for part in closure),
            )
            _jitted[whole.digest] = jit(clone)
        return Translation(_jitted[whole.digest], whole.digest, whole.attributes | code.attributes)


def is_plain(value: Any) -> bool:
    """Whether it is a number or an array, but no subclass such as `np.matrix` with other rules."""
    return type(value) is np.ndarray or isinstance(value, np.generic | int | float | complex)


@lru_cache(maxsize=4096)
def read_code(code: CodeType) -> Code:
    """Read the bytecode of a function."""
    nested = [read_code(inner) for inner in code.co_consts if isinstance(inner, CodeType)]
    instructions = list(dis.get_instructions(code))
    constants = [
        read_code(c).digest
        if isinstance(c, CodeType)
        else sorted(map(repr, c))
        if isinstance(c, frozenset)
        else c
        for c in code.co_consts
    ]
    variables = (code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars)
    kind = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    shape = (code.co_argcount, code.co_kwonlyargcount, kind, code.co_exceptiontable)
    loaded = frozenset(i.argval for i in instructions if i.opname == "LOAD_GLOBAL")
    if code.co_exceptiontable and any(i.opname == "PUSH_EXC_INFO" for i in instructions):
        raise Untranslatable(f"try or with in {code.co_name}")  # it would catch a `Defer`
    return Code(
        digest_of(code.co_code, constants, variables, shape),
        loaded.union(*(inner.globals for inner in nested)),
        frozenset(_paths(instructions)).union(*(inner.paths for inner in nested)),
        frozenset(code.co_names).union(*(inner.attributes for inner in nested)),
    )


def _paths(instructions: list[dis.Instruction]) -> Iterator[tuple[str, ...]]:
    path: tuple[str, ...] = ()
    for instruction in instructions:
        operation, name = instruction.opname, instruction.argval
        if operation in ("LOAD_ATTR", "LOAD_METHOD") and path:
            path = (*path, name)
            yield path
        elif any(load in operation for load in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST")):
            path = name[-1:] if isinstance(name, tuple) else (name,)  # two loads may be fused
        elif operation != "EXTENDED_ARG":
            path = ()


def _combined(value: Any, labels: Any, parts: list[Translation]) -> Translation:
    attributes = frozenset[str]().union(*(part.attributes for part in parts))
    return Translation(value, digest_of(labels, [part.digest for part in parts]), attributes)


def _is_numpy_ufunc(value: Any) -> bool:
    return isinstance(value, np.ufunc) and getattr(np, value.__name__, None) is value


def _is_bound(value: Any) -> bool:
    return not isinstance(getattr(value, "__self__", None), ModuleType | None)
