"""The graph that tracing records: scalar operations, memory, and structured control flow.

Each node has a kind: "f" a float, "i" a 64-bit integer, "b" a flag, "u" an index that is the same
in all runs, and "" a statement. Constants and variables stand outside the order of execution. All
other nodes lie in a body, and run in its order. A value may be used after the body that computed it
has ended, on any path that did compute it.

====================================  ============================================================
const, variable                       `value` is the number, or the `Storage`
load, store                           of (variable, index), and of (variable, index, value)
those of `EVALUATE`                   pure functions of their arguments; integers never overflow
if                                    runs its body if its argument holds, rarely if `value`
block, exit                           an exit runs its own body, and leaves the block in `value`
loop                                  repeats its body until an exit leaves it
for                                   runs its body for start ≤ i < stop, and is itself that index
call                                  the `Graph` in `value`, on (variable, offset, variable, ...)
fail                                  gives the step up if its argument holds; `value` says why
====================================  ============================================================
"""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np

TYPES: dict[str, type] = {"f": float, "i": int, "u": int, "b": bool}


def _exact_fma(a: float, b: float, c: float) -> float:
    finite = math.isfinite(a * b + c)
    return float(Fraction(a) * Fraction(b) + Fraction(c)) if finite else a * b + c


LIBM: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "cbrt")},
    **{name: getattr(np, name) for name in ("exp", "exp2", "expm1", "log", "log2", "log10")},
    **{name: getattr(np, name) for name in ("log1p", "hypot", "fmod")},
    **{f"a{n}": getattr(np, f"arc{n}") for n in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "atan2": np.arctan2,
    "pow": np.power,
    "erf": math.erf,
    "erfc": math.erfc,
    "fma": _exact_fma,
}
"""The operations that are functions of the C library, by their names there."""

EVALUATE: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "xor")},
    **{name: getattr(operator, name) for name in ("lt", "le", "eq", "ne")},
    **{name: getattr(np, name) for name in ("sqrt", "floor", "ceil", "trunc", "rint", "fabs")},
    "copysign": math.copysign,
    "div": np.divide,
    "muladd": lambda a, b, c: a * b + c,  # with one rounding or two, as the processor prefers
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.not_,
    "select": lambda condition, a, b: a if condition else b,
    "quotient": lambda a, b: abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1),  # b ≠ 0, -1
    "shift_left": lambda a, b: a << min(b, 63),  # 0 ≤ b < 64
    "shift_right": operator.rshift,
    "to_float": float,
    "to_int": int,  # toward zero, of a value that fits
    **LIBM,
}
_KIND_OF = dict.fromkeys(("lt", "le", "eq", "ne"), "b") | {"to_float": "f", "to_int": "i"}


class Tuning(NamedTuple):
    """How much to unroll, which trades size for speed, and for which precision."""

    small: int = 20  # up to this many entries, an array lives in registers
    inline: int = 64  # up to this many multiplications, a product needs no kernel
    unrolled: int = 50  # a kernel may be unrolled if none of its arrays is larger
    single: bool = False


tuning: ContextVar[Tuning] = ContextVar("tuning", default=Tuning())  # noqa: B039


class Storage(NamedTuple):
    """A row of numbers in memory. `data` is a table's contents, and an example of any other's."""

    size: int
    role: Literal["local", "argument", "result", "table", "parameter", "input", "state", "output"]
    data: np.ndarray | None = None


class Reason(NamedTuple):
    """Why a step is given up: it raises, leaves a range, loops too long, or was not traced."""

    kind: Literal["error", "range", "cap", "untraced"]
    text: str


class Node:
    """A value or a statement. Python's operators on values add nodes to the current graph."""

    __slots__ = ("args", "body", "kind", "number", "op", "value")

    def __init__(self, op: str, kind: str, args: tuple["Node", ...], value: Any, number: int):
        self.op, self.kind, self.args, self.value, self.number = op, kind, args, value, number
        self.body: list[Node] = []

    def is_(self, value: float) -> bool:
        """Whether it is this constant."""
        return self.op == "const" and self.value == value

    def __add__(self, other: Any) -> "Node":
        return compute("add", self, other)

    def __sub__(self, other: Any) -> "Node":
        return compute("sub", self, other)

    def __rsub__(self, other: Any) -> "Node":
        return compute("sub", other, self)

    def __mul__(self, other: Any) -> "Node":
        return compute("mul", self, other)

    def __truediv__(self, other: Any) -> "Node":
        return compute("div", self, other)

    def __rtruediv__(self, other: Any) -> "Node":
        return compute("div", other, self)

    def __and__(self, other: Any) -> "Node":
        return compute("and", self, other)

    def __or__(self, other: Any) -> "Node":
        return compute("or", self, other)

    def __lt__(self, other: Any) -> "Node":
        return compute("lt", self, other)

    def __le__(self, other: Any) -> "Node":
        return compute("le", self, other)

    def __gt__(self, other: Any) -> "Node":
        return compute("lt", other, self)

    def __ge__(self, other: Any) -> "Node":
        return compute("le", other, self)

    def eq(self, other: Any) -> "Node":
        return compute("eq", self, other)

    def ne(self, other: Any) -> "Node":
        return compute("ne", self, other)

    def __neg__(self) -> "Node":
        return compute("neg", self)

    def __invert__(self) -> "Node":
        return compute("not", self)

    def __abs__(self) -> "Node":
        return compute("fabs", self) if self.kind == "f" else select(self < 0, -self, self)

    def __bool__(self) -> bool:
        raise TypeError("a node has no value until the graph runs")

    __radd__, __rmul__ = __add__, __mul__


class Graph:
    """A function: the step of a diagram, or a kernel that works on its `arguments`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.nodes: list[Node] = []
        self.body: list[Node] = []
        self.arguments: list[Node] = []
        self.unrolled = False  # whether `span` unrolls
        self.smooth = True  # whether the derivative of its steps is that of its result
        self.product: Any = None  # the two factors, if BLAS may stand in for this kernel
        self._constants: dict[tuple[str, str], Node] = {}
        self._open: list[tuple[list[Node], list[Any]]] = [(self.body, [])]
        self._known: dict[Any, Any] = {}

    def _node(self, op: str, kind: str, args: tuple[Node, ...], value: Any) -> Node:
        self.nodes.append(Node(op, kind, args, value, len(self.nodes)))
        return self.nodes[-1]

    def const(self, kind: str, value: Any) -> Node:
        """A constant."""
        value = TYPES[kind](value)
        if (key := (kind, repr(value))) not in self._constants:
            self._constants[key] = self._node("const", kind, (), value)
        return self._constants[key]

    def variable(self, kind: str, size: int = 1, role: Any = "local", data: Any = None) -> Node:
        """New memory."""
        return self._node("variable", kind, (), Storage(size, role, data))

    def add(self, op: str, kind: str = "", *args: Node, value: Any = None) -> Node:
        """Append a node to the open body."""
        self.here.append(self._node(op, kind, args, value))
        return self.nodes[-1]

    def once(self, key: Any, make: Callable[[], Any]) -> Any:
        """What `make` gives, unless every path to here has already made it."""
        if key not in self._known:
            self._known[key] = make()
            self._open[-1][1].append(key)
        return self._known[key]

    @property
    def here(self) -> list[Node]:
        """The open body."""
        return self._open[-1][0]

    def open(self, statement: Node) -> Node:
        """Go on inside a statement."""
        self._open.append((statement.body, []))
        return statement

    def close(self, inline: bool = False) -> None:
        """Go on after the open statement. With `inline`, its body takes its place."""
        body, keys = self._open.pop()
        if inline:
            self.here[-1:] = body
            self._open[-1][1].extend(keys)
        else:
            for key in keys:
                del self._known[key]

    @contextmanager
    def earlier(self, statement: Node) -> Iterator[None]:
        """Add to the body of a statement that was closed, and so may use nothing made since."""
        known, self._known = self._known, {}
        try:
            with self.inside(statement):
                yield
        finally:
            self._known = known

    @contextmanager
    def inside(self, statement: Node) -> Iterator[Node]:
        """Add to the body of a statement."""
        try:
            yield self.open(statement)
        finally:
            self.close()

    @contextmanager
    def building(self) -> Iterator["Graph"]:
        """Make this the current graph."""
        token = _current.set(self)
        try:
            with np.errstate(all="ignore"):
                yield self
        finally:
            _current.reset(token)


_current: ContextVar[Graph] = ContextVar("graph")
current = _current.get


def const(value: bool | int | float) -> Node:
    """A constant of the kind of a Python number."""
    return current().const(
        "b" if type(value) is bool else "i" if type(value) is int else "f", value
    )


def compute(op: str, *given: Any) -> Node:
    """A pure operation on nodes of one kind, or on numbers, which take that kind."""
    graph = current()
    kind = next(a.kind for a in given[op == "select" :] if isinstance(a, Node))
    args = tuple(a if isinstance(a, Node) else graph.const(kind, a) for a in given)
    kind = _KIND_OF.get(op, kind)
    if all(a.op == "const" for a in args):
        try:
            return graph.const(kind, EVALUATE[op](*(a.value for a in args)))
        except (ArithmeticError, ValueError):  # a `fail` before it keeps any run from getting here
            return graph.const(kind, 0)
    if (simpler := _simplified(op, kind, *args)) is not None:
        return simpler
    return graph.once((op, *args), lambda: graph.add(op, kind, *args))


def _simplified(op: str, kind: str, a: Node, b: Any = None, c: Any = None) -> Node | None:
    """Only what is exact: 0 · x may be NaN, and x + 0 is not x for x = -0."""
    if op == "select":
        return (b if a.value else c) if a.op == "const" else b if b is c else None
    if op == "muladd" and (a.is_(1) or b.is_(1)):
        return a * b + c
    if op in ("add", "mul", "and", "or") and a.op == "const":
        a, b = b, a
    if op in ("mul", "div") and b.is_(1):
        return a
    if op in ("add", "sub", "mul") and kind != "f" and b.is_(0):
        return b if op == "mul" else a
    if op in ("and", "or") and kind == "b" and (b.op == "const" or a is b):
        return a if a is b or b.value == (op == "and") else b
    return a.args[0] if op == a.op and op in ("not", "neg") else None


def select(condition: Node, a: Any, b: Any) -> Node:
    """`a` where the condition holds, and else `b`."""
    return compute("select", condition, a if isinstance(b, Node) else _lifted(a), b)


def _lifted(value: Any) -> Node:
    return value if isinstance(value, Node) else const(value)


def index(value: Node | int) -> Node:
    """A position in memory."""
    return value if isinstance(value, Node) else current().const("u", value)


def load(variable: Node, at: Node | int = 0) -> Node:
    """What a variable holds now."""
    return current().add("load", variable.kind, variable, index(at))


def store(variable: Node, at: Node | int, value: Any) -> None:
    """Write a node or a number to memory."""
    value = value if isinstance(value, Node) else current().const(variable.kind, value)
    current().add("store", "", variable, index(at), value)


def fail_if(condition: Node, kind: Any, text: str) -> None:
    """Give the step up where the condition holds."""
    if not condition.is_(False):
        graph, reason = current(), Reason(kind, text)
        graph.once(("fail", condition), lambda: graph.add("fail", "", condition, value=reason))


def when(condition: Node, rarely: bool = False) -> Any:
    """A context whose nodes run only where the condition holds."""
    return current().inside(current().add("if", "", condition, value=rarely))


def span(start: Node | int, stop: Node | int) -> Iterator[Any]:
    """Like `range`, but a loop in the graph, unless the graph is unrolled."""
    graph = current()
    if isinstance(start, int) and isinstance(stop, int) and (graph.unrolled or stop - start < 2):
        yield from range(start, stop)
    else:
        with graph.inside(graph.add("for", "u", index(start), index(stop))) as counter:
            yield counter


@contextmanager
def repeat() -> Iterator[Callable[[Node], None]]:
    """A loop, and a function that leaves it where a condition holds."""
    graph = current()

    def leave_if(condition: Node) -> None:
        with when(condition):
            graph.add("exit", value=block)

    with graph.inside(graph.add("block")) as block, graph.inside(graph.add("loop")):
        yield leave_if


def walk(body: list[Node]) -> Iterator[Node]:
    """All the nodes of a body, each statement before those inside it."""
    for node in body:
        yield node
        if node.body:
            yield from walk(node.body)
