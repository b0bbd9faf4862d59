"""Trace a function whose source is gone, such as one that was typed at a prompt.

Python runs its bytecode on symbolic values, in a namespace where every name leads back to the
tracer. It is run once for each path, and paths multiply, so only the first few are followed.
"""

import dis
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from types import CellType, CodeType, FunctionType
from typing import Any

from interconnect.engine.compiled.graph import Node, current, when
from interconnect.engine.compiled.tracing.context import (
    RULES,
    Impure,
    Untraceable,
    attempt,
    tracing,
)
from interconnect.engine.compiled.tracing.joins import Join, certain, join
from interconnect.engine.compiled.tracing.outside import Ref, cell_of, default_of, global_of
from interconnect.engine.compiled.tracing.values import nested
from interconnect.engine.source import nested_code

_MOST_PATHS, _MOST_NODES, _MOST_CHOICES = 64, 6000, 100
_CHANGES = ("STORE_GLOBAL", "DELETE_GLOBAL", "STORE_ATTR", "DELETE_ATTR")
_ADVICE = "Python has no source for it. Move it to a file"


class _Handle:
    """A function, a module or a block, as the bytecode sees it."""

    def __init__(self, value: Any, names: frozenset[str]) -> None:
        self.__dict__["_handled"] = value, names

    def __getattr__(self, name: str) -> Any:
        value, names = self._handled
        return _shown(names, RULES[getattr](value, name))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        function, names = self._handled
        kwargs = {name: _meant(value) for name, value in kwargs.items()}
        return _shown(names, RULES["call"](function, *map(_meant, args), **kwargs))

    def __eq__(self, other: object) -> bool:
        return _meant(self) == _meant(other)


class _Globals(dict[str, Any]):
    def __init__(self, find: Callable[[str], Any]) -> None:
        super().__init__()
        self._find = find

    def __missing__(self, name: str) -> Any:
        return self._find(name)


def is_local(function: Any) -> bool:
    """Whether such a function has defined this one."""
    return isinstance(function, FunctionType) and isinstance(function.__globals__, _Globals)


def run(ref: Ref, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Trace a call."""
    state, graph, code = tracing(), current(), ref.value.__code__
    names = _checked(code)
    if any(isinstance(value, list | dict) for value in (*args, *kwargs.values())):
        raise Untraceable(f"{code.co_name} is given a list, and {_ADVICE}")

    def read(how: Any, name: Any) -> Any:
        return _shown(names, state.outside.read(ref, how, name, str(name)))

    defaults = tuple(read(default_of, k) for k in range(len(ref.value.__defaults__ or ())))
    cells = tuple(CellType(read(cell_of, name)) for name in code.co_freevars)
    function = FunctionType(code, _Globals(partial(read, global_of)), None, defaults, cells)
    function.__kwdefaults__ = {
        name: read(default_of, name) for name in ref.value.__kwdefaults__ or ()
    }
    args, kwargs = _shown(names, args), {name: _shown(names, v) for name, v in kwargs.items()}
    pending: list[list[bool]] = [[]]

    def follow(returns: Join, choices: list[bool], skip: Node) -> None:
        taken: dict[Node, bool] = {}

        def decide(condition: Node) -> bool:
            if condition not in taken:
                if len(taken) == _MOST_CHOICES:
                    raise Untraceable(f"{code.co_name} branches too often, and {_ADVICE}")
                if len(taken) == len(choices):
                    choices.append(state.guess(condition))
                    pending.append([*choices[:-1], not choices[-1]])
                taken[condition] = choices[len(taken)]
                with when(~condition if taken[condition] else condition):
                    graph.add("exit", value=skip)
            return taken[condition]

        state.decide = decide
        returns.arrive({"": _meant(function(*args, **kwargs))})

    def follow_all(returns: Join) -> None:
        before, most = state.path, len(graph.nodes) + _MOST_NODES
        for _ in range(_MOST_PATHS):
            if not pending or len(graph.nodes) > most:
                break
            state.path = before
            with graph.inside(graph.add("block")) as skip:
                attempt(partial(follow, returns, pending.pop(0), skip))
        if pending:
            raise Untraceable(f"{code.co_name} has too many paths, and {_ADVICE}")

    state.line = f"in {code.co_name}"
    result = join(follow_all)[""]
    state.decide = None
    return certain(result, "the result")


def _checked(code: CodeType) -> frozenset[str]:
    """Refuse bytecode that could do harm or go unseen, and return the names that it uses."""
    for inner in nested_code(code):
        for last, step in pairwise(dis.get_instructions(inner)):
            outer = step.opname == "STORE_DEREF" and step.argval in code.co_freevars
            if step.opname in _CHANGES or outer:
                raise Impure(f"{step.argval}, and changes it")
            identity = step.opname == "IS_OP" and (last.opname, last.argval) != ("LOAD_CONST", None)
            if identity or step.opname in ("IMPORT_NAME", "PUSH_EXC_INFO", "MATCH_CLASS"):
                raise Untraceable(f"{code.co_name} uses is, try, with or import, and {_ADVICE}")
    return frozenset(name for inner in nested_code(code) for name in inner.co_names)


def _shown(names: frozenset[str], value: Any) -> Any:
    """A value for the bytecode. Python would run the methods of a named tuple behind our back."""
    if isinstance(value, tuple):
        own = {name for cls in type(value).__mro__[:-2] for name in vars(cls)}
        plain = {*getattr(value, "_fields", ()), "_replace", "_fields", "_asdict"}
        if used := own & (names | {"__getattr__"}) - plain:
            raise Untraceable(f"a function uses {type(value).__name__}.{min(used)}, and {_ADVICE}")
        return getattr(value, "_make", tuple)([_shown(names, part) for part in value])
    return _Handle(value, names) if callable(value) and not is_local(value) else value


def _meant(value: Any) -> Any:
    return nested(lambda one: one._handled[0] if isinstance(one, _Handle) else one, value)
