"""Symbolic numbers and arrays.

A number that is known stays a real Python or NumPy number. Every array is a `Traced`.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from enum import IntEnum
from functools import lru_cache
from types import FunctionType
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
_HARMLESS = {"__getnewargs__", "__repr__", "__str__", "__replace__", "__annotate_func__"}
_HARMLESS |= {"__getattr__"}  # the tracer looks attributes up without it


class StandIn:
    """An object of ours whose public attributes traced code may use, and no more."""

    def _refuse(self, *_: Any) -> NoReturn:
        name = type(self).__name__.strip("_").lower()
        raise Untraceable(f"this use of a {name} does not compile")

    __bool__ = __eq__ = __hash__ = __str__ = __array__ = _refuse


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
    enum
        The `IntEnum` of which it is a member, if any.
    """

    __slots__ = ("array", "buffer", "enum", "kind", "positions", "python", "whole")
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
        self.enum: type[IntEnum] | None = None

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
        def __ne__(self, other: object) -> Any: ...

        __lt__ = __ge__ = __sub__ = __mul__ = __mod__ = __matmul__ = __eq__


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
        cls = value.enum or (TYPES[kind] if value.python.value else DTYPES[kind].type)
        return cls(value.node.value)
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
    kind, python = kind_of_number(value), const(not isinstance(value, np.generic))
    result = traced(entry(current().const(kind, value)), kind, False, python)
    result.enum = enum_of(value)
    return result


def kind_of_number(value: Any) -> str:
    """The kind of a real number. A subclass of `int` or `float` may have rules of its own."""
    if type(value) not in TYPES.values() and not isinstance(value, np.number | np.bool_ | IntEnum):
        raise Untraceable(f"it computes with a {type(value).__name__}")
    return kind_of(np.asarray(value).dtype)


def enum_of(value: Any) -> type[IntEnum] | None:
    """The `IntEnum` of which a symbolic or a real value is a member."""
    if isinstance(value, Traced):
        return value.enum
    return type(value) if isinstance(value, IntEnum) else None


@lru_cache(maxsize=256)
def require_plain_tuple(cls: type) -> None:
    """Refuse a class of tuples with special methods, which Python would run behind our back."""
    for base in cls.__mro__:
        for name, member in vars(base).items():
            function = getattr(member, "__func__", member)
            special = name.startswith("__") and isinstance(function, FunctionType)
            if special and name not in _HARMLESS and not _is_generated(function):
                raise Untraceable(f"{cls.__name__}.{name} does not compile; make it a plain method")


def _is_generated(function: FunctionType) -> bool:
    module = function.__globals__.get("__name__", "")
    return module == "typing" or module.startswith("namedtuple_")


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
    if value.enum:
        return value.enum(int(real))
    return real if value.array else real.item() if settle(value.python) else real[()]


def natively(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Call a pure function on values that are known."""
    given = leaves((args, list(kwargs.values())))
    arrays = [one for one in given if isinstance(one, Traced) and one.array]
    ordered = all(one.buffer.ordered and one.positions.flags.c_contiguous for one in arrays)
    result = function(*settled(args), **{name: settled(v) for name, v in kwargs.items()})

    if arrays and isinstance(result, Iterator):
        raise Untraceable("an iterator would not see changes of its array")

    def adopted(one: Any) -> Any:
        if not isinstance(one, np.ndarray):
            return one
        value = lift(one)
        value.buffer.ordered &= ordered or one.ndim < 2
        if not one.flags.writeable:  # a view of what it was given
            for array in arrays:
                value.buffer.descend_from(array.buffer)
            value.positions.setflags(write=False)
        return value

    result = nested(adopted, result)
    return own(result) if type(result) is list else result


def own(container: Any) -> Any:
    """Note a new list or dictionary, which may be changed until the path forks."""
    tracing().containers[id(container)] = container, tracing().tick()
    return container


def new_list(items: Iterable[Any]) -> list[Any]:
    """A list that may be changed until the path forks."""
    return own(list(items))


def require_own(value: Any) -> None:
    """Refuse to change a list, a set or a dictionary that another path may see."""
    state = tracing()
    if state.containers.get(id(value), (None, 0))[1] <= max(join.stamp for join in state.joins):
        raise Untraceable(f"it changes a {type(value).__name__} under a condition; use an array")
