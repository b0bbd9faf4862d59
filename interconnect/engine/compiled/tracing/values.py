"""Symbolic numbers and arrays.

A number that is known stays a real Python or NumPy number. Every array is a `Traced`.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from interconnect.engine.compiled.graph import TYPES, Node, const, current
from interconnect.engine.compiled.kernels.entries import (
    DTYPES,
    Entries,
    are_constant,
    constants,
    entry,
    node_of,
    nodes_of,
)
from interconnect.engine.compiled.tracing.buffers import Buffer, Link
from interconnect.engine.compiled.tracing.context import (
    RULES,
    Untraceable,
    tracing,
)

KINDS = {dtype: kind for kind, dtype in DTYPES.items()}
NUMBERS = (bool, int, float, complex, np.number, np.bool_)


class Traced:
    """A number or an array whose entries are nodes.

    Python's numbers and NumPy's behave differently, and so do integers and floats. Which of them a
    value is may depend on the path, so two nodes tell at run time.

    Attributes
    ----------
    positions
        Where its entries lie in the buffer.
    array
        Whether it is an `ndarray`. None if it has no axes and that depends on the path.
    python
        Whether it is a number of Python's own.
    whole
        Whether it is an integer or a flag. Held as a float, that is below 2⁵³ in size.
    """

    __slots__ = ("array", "buffer", "kind", "positions", "python", "whole")
    __array_ufunc__ = None

    def __init__(
        self,
        buffer: Buffer,
        positions: Any,
        kind: str,
        array: bool | None,
        python: Node,
        whole: Node,
    ) -> None:
        self.buffer, self.positions, self.kind = buffer, positions, kind
        self.array, self.python, self.whole = array, python, whole

    @property
    def entries(self) -> Entries:
        return np.asarray(self.buffer.read()[self.positions])

    @property
    def node(self) -> Node:
        """The one entry."""
        return node_of(self.entries.item())

    @property
    def shape(self) -> tuple[int, ...]:
        return self.positions.shape

    @property
    def ndim(self) -> int:
        return self.positions.ndim

    @property
    def size(self) -> int:
        return self.positions.size

    def __len__(self) -> int:
        return len(self.positions)

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __index__(self) -> int:
        return operator.index(settled(self))

    def __bool__(self) -> bool:
        state, node = tracing(), RULES["truth"](self)
        known = state.static(node)
        return known if known is not None else (state.decide or state.settle)(node)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return RULES[getattr](self, name)

    def __getitem__(self, key: Any) -> Any:
        return RULES[operator.getitem](self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        RULES[operator.setitem](self, key, value)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise Untraceable("it needs a value that is known only when it runs")

    __array__ = __format__ = __str__ = __hash__ = _refuse

    if TYPE_CHECKING:  # `arithmetic` adds the operators

        def __eq__(self, other: object) -> Any: ...
        def __mul__(self, other: Any) -> Any: ...
        def __matmul__(self, other: Any) -> Any: ...


def may_be(value: Traced, origin: Any, condition: Node | None = None) -> None:
    """Say that a new array is the origin itself where the condition holds, or if none, perhaps."""
    if isinstance(origin, Traced) and origin.array is not False:
        link = None
        if condition is not None and origin.kind == value.kind:
            link = Link(origin.buffer, origin.positions.ravel(), condition)
        value.buffer.descend_from(origin.buffer, link)


def traced(
    entries: Entries,
    kind: str,
    array: bool | None = None,
    python: Node | None = None,
    whole: Node | None = None,
    ordered: bool = False,
) -> Traced:
    """A new value. By default it is NumPy's, and an array only if it has axes."""
    entries = np.asarray(entries)
    return Traced(
        Buffer(entries, const(True), ordered),
        np.arange(entries.size).reshape(entries.shape),
        kind,
        bool(array or entries.ndim),
        const(False) if python is None else python,
        const(kind != "f") if whole is None or kind != "f" else whole,
    )


def plain(value: Traced) -> Any:
    """A real number in place of one that is known."""
    tags = value.python, value.whole
    if value.array is False and all(node.op == "const" for node in (*tags, value.node)):
        kind = "i" if value.kind == "f" and value.whole.value else value.kind
        return (TYPES[kind] if value.python.value else DTYPES[kind].type)(value.node.value)
    return value


def number(node: Node, python: Node | bool = False, whole: Node | None = None) -> Any:
    """A node as a number."""
    python = const(python) if isinstance(python, bool) else python
    return plain(traced(entry(node), node.kind, False, python, whole))


def kind_of(dtype: Any) -> str:
    """The kind of node for a type of NumPy's."""
    if (dtype := np.dtype(dtype)) not in KINDS:
        raise Untraceable(f"it computes in {dtype}, and only float64, int64 and bool compile")
    return KINDS[dtype]


def lift(value: Any) -> Traced:
    """Anything that NumPy would take as numbers."""
    if isinstance(value, Traced):
        return value
    if isinstance(value, list | tuple | range):
        return RULES[np.array](value)
    if type(value) is np.ndarray:
        kind = kind_of(value.dtype)
        return traced(constants(kind, value), kind, True, ordered=value.flags.c_contiguous)
    if not isinstance(value, NUMBERS):
        raise Untraceable(f"it computes with a {type(value).__name__}")
    kind = kind_of(np.asarray(value).dtype)
    python = const(not isinstance(value, np.generic))
    return traced(entry(current().const(kind, value)), kind, False, python)


def nested(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to what lies in tuples, lists and slices."""
    if isinstance(value, slice):
        return slice(*nested(function, (value.start, value.stop, value.step)))
    if isinstance(value, tuple | list):
        return getattr(value, "_make", type(value))([nested(function, part) for part in value])
    return function(value)


def leaves(value: Any) -> list[Any]:
    """What lies in tuples, lists and slices."""
    found: list[Any] = []
    nested(found.append, value)
    return found


def is_constant(value: Any) -> bool:
    """Whether all that lies in a value is known."""
    return all(
        are_constant(one.entries) and one.whole.op == one.python.op == "const"
        for one in leaves(value)
        if isinstance(one, Traced)
    )


def settled(value: Any) -> Any:
    """A value with real numbers and read-only arrays in place of the symbolic ones."""
    return nested(lambda one: _settled(one) if isinstance(one, Traced) else one, value)


def _settled(value: Traced) -> Any:
    settle = tracing().settle
    kind = "i" if value.kind == "f" and settle(value.whole) else value.kind
    entries = RULES["cast"](value, kind)
    real = np.array([*map(settle, nodes_of(entries))], DTYPES[kind]).reshape(value.shape)
    real.setflags(write=False)
    return real if value.array else real.item() if settle(value.python) else real[()]


def natively(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Call a pure function on values that are known."""
    given = leaves((args, list(kwargs.values())))
    arrays = [one.buffer for one in given if isinstance(one, Traced) and one.array]
    result = function(*settled(args), **{name: settled(v) for name, v in kwargs.items()})

    def adopted(one: Any) -> Any:
        if not isinstance(one, np.ndarray):
            return one
        value = lift(one)
        if not one.flags.writeable:  # a view of what it was given
            for buffer in arrays:
                value.buffer.descend_from(buffer)
            value.positions.setflags(write=False)
        return value

    return nested(adopted, result)


def own(container: Any) -> Any:
    """Note a new list or dictionary, which may be changed until the path forks."""
    tracing().containers[id(container)] = container, tracing().tick()
    return container


def new_list(items: Iterable[Any]) -> list[Any]:
    """A list that may be changed until the path forks."""
    return own(list(items))


def require_own(value: Any) -> None:
    """Refuse to change a list or a dictionary that another path may see."""
    state = tracing()
    if state.containers.get(id(value), (None, 0))[1] <= max(join.stamp for join in state.joins):
        raise Untraceable(f"it changes a {type(value).__name__} under a condition; use an array")
