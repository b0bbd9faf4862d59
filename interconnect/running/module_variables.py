"""Find the variables of modules that some code reads, and tell whether they differ elsewhere.

A pickle holds only the name of a module. Another process imports that module afresh, and so
misses whatever the script has changed in it.
"""

import gc
import importlib
import inspect
import sys
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from types import CodeType, FrameType, FunctionType, ModuleType
from typing import Any, TypeAlias

import cloudpickle
import joblib

from interconnect.saving.functions import code_mark, names_in, same_code
from interconnect.saving.parameter_hashes import is_library, marks_of

Variable: TypeAlias = tuple[str, ...]
"""The name of a module, and the attributes that lead from it to a value."""
Marks: TypeAlias = Mapping[Variable, Mapping[str, str]]

_NEVER_SEARCHED = {"blocks", "interconnect", "numpy", "scipy", *sys.stdlib_module_names}
_BY_ID: Any = object.__hash__
_code_mark = lru_cache(maxsize=1024)(code_mark)


def marks_read_by(pickled: Collection[Any], modules: Iterable[str]) -> Marks:
    """The marks of all variables that the functions and classes in a pickle may read.

    Parameters
    ----------
    pickled
        Its functions, classes, modules and code objects.
    modules
        Those whose packages are searched although they are installed, like libraries.
    """
    return {variable: _marks(variable) for variable in _Search(pickled, modules).variables}


def differing(marks: Marks) -> list[str]:
    """The variables that have another value in this process."""
    return sorted(".".join(name) for name in marks if not _agree(marks[name], _marks(name)))


class _Search:
    """Follow code to the globals that it names, and those to any further code."""

    def __init__(self, pickled: Collection[Any], modules: Iterable[str]) -> None:
        self.variables: set[Variable] = set()
        self._packages = {name.partition(".")[0] for name in modules} - _NEVER_SEARCHED
        self._sent_whole = {id(code) for code in pickled if isinstance(code, CodeType)}
        self._attributes: set[str] = set()  # all that any of the code reads, of whatever object
        self._modules: list[ModuleType] = []
        seen, pending = {}, list(pickled)
        while pending:
            while pending:
                if id(value := pending.pop()) not in seen:
                    seen[id(value)] = value
                    pending += self._parts(value)
            found = (value for module in self._modules for value in self._of_module(module))
            pending = [value for value in found if id(value) not in seen]

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, FunctionType):
            return self._of_function(value)
        if isinstance(value, type):
            return self._of_class(value) if self._is_searched(value.__module__) else []
        if isinstance(value, ModuleType):
            self._modules += [value] * self._is_searched(value.__name__)
            return []
        return [] if isinstance(value, FrameType) else gc.get_referents(value)

    def _of_function(self, function: FunctionType) -> list[Any]:
        code, scope = function.__code__, function.__globals__
        parts = [function.__closure__, function.__defaults__, function.__kwdefaults__]
        if not self._is_searched(module := scope.get("__name__", "")):
            return parts
        variables, attributes, imports = _names(code)
        self._attributes |= attributes
        read = {name: scope[name] for name in variables if name in scope}
        if id(code) not in self._sent_whole:
            self._note((module,), read)
        relative = [f"{scope.get('__package__')}.{name}".rstrip(".") for name in imports]
        return [*parts, *read.values(), *map(sys.modules.get, (*imports, *relative))]

    def _of_class(self, cls: type) -> list[Any]:
        members = {
            name: value
            for name, value in vars(cls).items()
            if not (name.startswith("_") and name.endswith("_")) or isinstance(value, FunctionType)
        }
        if _value(place := (cls.__module__, *cls.__qualname__.split("."))) is cls:
            self._note(place, members)
        return [*members.values(), *cls.__bases__]

    def _of_module(self, module: ModuleType) -> Iterable[Any]:
        read = {name: vars(module)[name] for name in self._attributes & vars(module).keys()}
        self._note((module.__name__,), read)
        return read.values()

    def _note(self, owner: Variable, members: Mapping[str, Any]) -> None:
        whole = ("__main__", *cloudpickle.list_registry_pickle_by_value())
        if owner[0] in sys.modules and not any(f"{owner[0]}.".startswith(f"{m}.") for m in whole):
            self.variables |= {(*owner, name) for name in members}

    def _is_searched(self, module: str) -> bool:
        return str(module).partition(".")[0] in self._packages or not is_library(module)


@lru_cache(maxsize=1024)
def _names(code: CodeType) -> tuple[list[str], set[str], list[str]]:
    """The globals, the attributes and the imported modules. Any text may go to `getattr`."""
    texts = {constant for constant in code.co_consts if isinstance(constant, str)}
    attributes = {*names_in(code, "LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"), *texts}
    return names_in(code, "LOAD_GLOBAL"), attributes, names_in(code, "IMPORT_NAME")


def _value(variable: Variable) -> Any:
    """The value of a variable here, or `NotImplemented` if there is none."""
    try:
        value: Any = sys.modules.get(variable[0]) or importlib.import_module(variable[0])
    except ImportError:
        return NotImplemented
    for name in variable[1:]:
        if hasattr(value, "__path__") and isinstance(value, ModuleType) and name not in vars(value):
            value = _value((f"{value.__name__}.{name}",))  # a package may not have imported it yet
        else:
            value = inspect.getattr_static(value, name, NotImplemented)
    return value


def _marks(variable: Variable) -> Mapping[str, str]:
    value = _value(variable)
    if isinstance(value, FunctionType) and not (value.__closure__ or value.__defaults__):
        return {"": f"function {value.__name__} {_code_mark(value.__code__)}"}
    marks, kind = marks_of("", value), type(value)
    if marks[""] == kind.__name__ and is_library(kind.__module__) and kind.__hash__ is not _BY_ID:
        with suppress(Exception):  # a library's value, such as a fraction or a data frame
            marks["pickle"] = joblib.hash(value)
    return marks


def _agree(there: Mapping[str, str], here: Mapping[str, str]) -> bool:
    def same(one: str, other: str) -> bool:
        words = one.split(), other.split()
        if all(len(mark) == 5 and mark[0] == "function" for mark in words):
            return same_code(*(" ".join(mark[2:]) for mark in words)) is not False
        return one == other

    return there.keys() == here.keys() and all(same(there[key], here[key]) for key in there)
