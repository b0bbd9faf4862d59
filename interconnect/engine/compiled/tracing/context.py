"""What one tracing knows: the path that it is on, and what it has assumed."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from interconnect.engine.compiled.graph import EVALUATE, TYPES, Node, const, current, fail_if

_MOST_NODES = 400_000

RULES: dict[Any, Callable[..., Any]] = {}
"""What to do in place of a function, when some argument is symbolic."""


class Untraceable(Exception):
    """A path that only the NumPy engine can take."""


class Impure(BaseException):
    """A side effect, or something that can change. The message completes "it uses ..."."""


class PathEnd(BaseException):
    """The path has left for a join, or has failed."""


class Path(NamedTuple):
    """The contents of the arrays that were written, and those that are stale."""

    heap: Mapping[Any, np.ndarray]
    stale: frozenset[Any]


class Example(NamedTuple):
    """The value of a node in one step, and whether the parameters alone decide it."""

    value: Any
    static: bool


class Tracing:
    """The state of one tracing.

    Attributes
    ----------
    outside, joins, calls
        The log of what was read, and the joins and the functions that are open.
    writes
        Each buffer that was written, with its aliases at that time.
    cap
        The most passes of a loop that has no bound of its own.
    assumed
        The nodes that the parameters decide and that were taken as constants, with their values.
    decide
        In a function without source, what chooses the side of a branch.
    """

    def __init__(self, outside: Any, cap: int) -> None:
        self.outside, self.cap = outside, cap
        self.path = Path({}, frozenset())
        self.joins: list[Any] = []
        self.calls: list[Any] = []
        self.writes: list[tuple[Any, set[Any]]] = []
        self.containers: dict[int, tuple[Any, int]] = {}
        self.assumed: dict[Node, Any] = {}
        self.untraced: list[str] = []
        self.properties = 0  # how many are being traced
        self.block, self.line = "", ""
        self.decide: Callable[[Node], bool] | None = None
        self.tick = count(1).__next__
        self._examples: dict[Node, Example | None] = {}

    def static(self, node: Node) -> Any:
        """The value of a node if the parameters decide it, or else None."""
        found = example(node, self._examples)
        if found and found.static and node.op != "const":
            self.assumed[node] = found.value
        return found.value if found and found.static else None

    def settle(self, node: Node) -> Any:
        """The value of a node that must be known now. A wrong guess gives the step up."""
        if (value := self.static(node)) is not None:
            return value
        found = example(node, self._examples)
        if not found or node.kind == "f":
            raise Untraceable("it needs a value that is known only when it runs")
        self.give_up(node.ne(found.value), "a size or a choice changes from step to step")
        return found.value

    def guess(self, condition: Node) -> bool:
        """The likelier side of a branch."""
        found = example(condition, self._examples)
        return bool(found and found.value)

    def give_up(self, condition: Node, text: str) -> None:
        """Leave the step to the NumPy engine where the condition holds."""
        if not condition.is_(False):
            self.untraced.append(self.located(text))
            fail_if(condition, "untraced", self.untraced[-1])

    def located(self, text: str) -> str:
        """A reason, with the block and the line."""
        return f"{self.block}: {text}{f' ({self.line})' if self.line else ''}"


active: ContextVar[Tracing] = ContextVar("tracing")
tracing = active.get


def rule(*functions: Any) -> Callable[[Any], Any]:
    """Register what to do in place of these functions."""
    return lambda function: RULES.update(dict.fromkeys(functions, function)) or function


def guard(condition: Node, text: str, kind: str = "error") -> None:
    """Give the step up where Python raises, or where a number leaves the range of the graph."""
    fail_if(condition, kind, tracing().located(text))
    if condition.is_(True):
        raise PathEnd


def require_room() -> None:
    """Stop a tracing that grows without end."""
    if len(current().nodes) > _MOST_NODES:
        raise Untraceable("the step is too long to compile")


def attempt(action: Callable[[], Any]) -> None:
    """Follow a path to its end. If that fails, any run that takes it gives the step up."""
    try:
        action()
    except PathEnd:
        pass
    except Impure as error:
        if not tracing().properties:
            raise
        tracing().give_up(const(True), f"a property uses {error}; make it a cached_property")
    except Exception as error:
        text = str(error) if isinstance(error, Untraceable) else f"{type(error).__name__}: {error}"
        tracing().give_up(const(True), text)


def example(
    node: Node, known: dict[Node, Example | None], data: Mapping[Node, Any] | None = None
) -> Example | None:
    """Evaluate a node on the `data` of the variables, by default their own, if that is possible."""
    pending = [node]
    while pending:
        top = pending[-1]
        if top in known:
            pending.pop()
        elif top.op == "const":
            known[top] = Example(top.value, True)
        elif top.op == "load" and top.args[1].op == "const":
            variable, at = top.args
            values = (data or {}).get(variable, variable.value.data)
            static = variable.value.role in ("parameter", "table")
            known[top] = None if values is None else Example(values.flat[at.value].item(), static)
        elif top.op not in EVALUATE:
            known[top] = None
        elif missing := [a for a in top.args if a not in known]:
            pending += missing
        else:
            known[top] = _applied(top, [known[a] for a in top.args])
    return known[node]


def _applied(node: Node, given: list[Any]) -> Example | None:
    if not all(given):
        return None
    try:
        value = TYPES[node.kind](EVALUATE[node.op](*(one.value for one in given)))
    except (ArithmeticError, ValueError):
        return None
    return Example(value, all(one.static for one in given))
