"""The form of a value: what must be the same on all paths for it to live in variables."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from interconnect.engine.compiled.graph import Node, const, current, tuning
from interconnect.engine.compiled.kernels.entries import (
    Entries,
    contents,
    entries_of,
    entry,
    node_of,
    nodes_of,
)
from interconnect.engine.compiled.kernels.entrywise import entrywise, op
from interconnect.engine.compiled.kernels.places import copied, fill
from interconnect.engine.compiled.tracing.arithmetic import cast
from interconnect.engine.compiled.tracing.buffers import Buffer
from interconnect.engine.compiled.tracing.context import Untraceable, tracing
from interconnect.engine.compiled.tracing.values import (
    NUMBERS,
    Traced,
    enum_of,
    kind_of,
    kind_of_number,
    lift,
    may_be,
    plain,
    require_plain_tuple,
    traced,
)


class Leaf(NamedTuple):
    """A number or an array. The kind "mixed" is a float that may stand for an integer."""

    shape: tuple[int, ...]
    kind: str
    array: bool | None
    enum: type[IntEnum] | None = None

    def tags(self) -> list[str]:
        """The flags that go with its entries."""
        wanted = {"python": not self.array, "writable": self.array is not False}
        return [name for name, has in (wanted | {"whole": self.kind == "mixed"}).items() if has]


class Group(NamedTuple):
    """A tuple or a list."""

    type: Any
    forms: tuple[Any, ...]


class Fixed:
    """Anything else, which must be the very same thing."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Fixed):
            return False
        return self.value is other.value or (type(self.value) is str and self.value == other.value)

    def __hash__(self) -> int:
        return hash(type(self.value))


Form: TypeAlias = Leaf | Group | Fixed


def form_of(value: Any) -> Form:
    """The form of a symbolic or a real value."""
    if isinstance(value, Traced):
        mixed = value.kind == "f" and not value.whole.is_(False)
        return Leaf(value.shape, "mixed" if mixed else value.kind, value.array, value.enum)
    if type(value) is np.ndarray:
        return Leaf(value.shape, kind_of(value.dtype), True)
    if isinstance(value, NUMBERS):
        return Leaf((), kind_of_number(value), False, enum_of(value))
    if isinstance(value, tuple | list):
        require_plain_tuple(type(value))
        return Group(type(value), tuple(map(form_of, value)))
    return Fixed(value)


def unite(one: Form | None, other: Form | None) -> Form | None:
    """A form that holds the values of both, if there is one."""
    if one == other:
        return one
    if isinstance(one, Leaf) and isinstance(other, Leaf) and one.shape == other.shape:
        if one.enum or other.enum or (one.kind == "b") != (other.kind == "b"):
            return None
        kind = one.kind if one.kind == other.kind else "mixed"
        return Leaf(one.shape, kind, one.array if one.array == other.array else None)
    if isinstance(one, Group) and isinstance(other, Group) and one.type is other.type:
        forms = tuple(map(unite, one.forms, other.forms))
        if len(one.forms) == len(other.forms) and None not in forms:
            return Group(one.type, forms)
    return None


def pairs(form: Form, value: Any = None) -> Iterator[tuple[Leaf, Any]]:
    """Each leaf of a form, with its part of a value."""
    if isinstance(form, Leaf):
        yield form, value
    elif isinstance(form, Group):
        for k, inner in enumerate(form.forms):
            yield from pairs(inner, None if value is None else value[k])


def assemble(form: Form, leaves: Iterator[Any]) -> Any:
    """The value of a form that has these leaves."""
    if isinstance(form, Group):
        return getattr(form.type, "_make", form.type)([assemble(f, leaves) for f in form.forms])
    return form.value if isinstance(form, Fixed) else next(leaves)


def layout(form: Form) -> list[tuple[str, tuple[int, ...]]]:
    """The kind and the shape of each of the `parts`."""
    return [
        part
        for leaf, _ in pairs(form)
        for part in [(leaf.kind.replace("mixed", "f"), leaf.shape), *[("b", ())] * len(leaf.tags())]
    ]


def parts(form: Form, value: Any) -> list[Entries]:
    """A value as plain arrays: the entries of each leaf, and then its tags."""
    if type(value) is list:  # it now has a second name, which would not see a change
        tracing().containers.pop(id(value), None)
    if isinstance(form, Group):
        return [part for pair in zip(form.forms, value, strict=True) for part in parts(*pair)]
    if isinstance(form, Fixed):
        return []
    value = lift(value)
    writable = value.buffer.writable
    if writable is None or value.array is False or not value.positions.flags.writeable:
        writable = const(False)
    tags = {"python": value.python, "writable": writable, "whole": value.whole}
    entries = cast(value, form.kind.replace("mixed", "f"), const(True))
    return [entries, *(entry(tags[name]) for name in form.tags())]


def rebuild(form: Form, arrays: list[Entries], *origins: tuple[Any, Node | None]) -> Any:
    """The value that has these `parts`. Each origin is a value that it may be, and where it is."""
    given, leaves = iter(arrays), []
    for (leaf, _), *sources in zip(pairs(form), *(pairs(form, v) for v, _ in origins), strict=True):
        entries = next(given)
        tags = {name: node_of(next(given)) for name in leaf.tags()}
        kind = leaf.kind.replace("mixed", "f")
        value = traced(entries, kind, leaf.array, tags.get("python"), tags.get("whole"))
        value.array, value.buffer.writable = leaf.array, tags.get("writable", const(False))
        value.enum = leaf.enum
        for (_, source), (_, condition) in zip(sources, origins, strict=True):
            may_be(value, source, condition)
        leaves.append(plain(value))
    return assemble(form, iter(leaves))


def buffers(leaf: Any) -> list[Buffer]:
    """The buffer of an array, and none for a number."""
    return [leaf.buffer] if isinstance(leaf, Traced) and leaf.array is not False else []


def choose(condition: Node, one: Any, other: Any) -> Any:
    """`one if condition else other`, without a branch."""
    if condition.op == "const":
        return one if condition.value else other
    if (form := unite(form_of(one), form_of(other))) is None:
        raise Untraceable("it chooses between values of different shapes or types")
    both = zip(parts(form, one), parts(form, other), strict=True)
    arrays = [entrywise(op("select"), entry(condition), *pair) for pair in both]
    return rebuild(form, arrays, (one, condition), (other, ~condition))


class Slots:
    """Variables that hold the `parts` of a value, and may be written again."""

    def __init__(
        self, shapes: list[tuple[str, tuple[int, ...]]], role: str = "local", data: Any = None
    ) -> None:
        self.shapes = [shape for _, shape in shapes]
        self.variables = [
            current().variable(kind, int(np.prod(shape)), role, data and data[k])
            for k, (kind, shape) in enumerate(shapes)
        ]

    def write(self, arrays: list[Entries]) -> None:
        for variable, entries in zip(self.variables, arrays, strict=True):
            fill(variable, entries)

    def view(self) -> list[Entries]:
        """The contents, good until the next `write`."""
        return [*map(contents, self.variables, self.shapes)]

    def read(self) -> list[Entries]:
        """The contents, for good."""
        return [*map(snapshot, self.view())]


def snapshot(entries: Entries) -> Entries:
    """An array that no longer points to its variables."""
    if entries.size <= tuning.get().small:
        return entries_of(nodes_of(entries), entries.shape)
    return copied(entries).entries()
