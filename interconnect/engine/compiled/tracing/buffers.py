"""The memory of symbolic arrays, and which of them may share it.

After a branch, a name may mean either of two arrays. It then gets a buffer of its own, with a link
to each that says when it is that one. Reads and writes follow the links. Where not even that is
known, as from one pass of a loop to the next, a write makes all that it may have changed stale.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from interconnect.engine.compiled.graph import Node
from interconnect.engine.compiled.kernels.entries import Entries, entry
from interconnect.engine.compiled.kernels.entrywise import entrywise, op
from interconnect.engine.compiled.tracing.context import Impure, Path, Untraceable, guard, tracing


class Link(NamedTuple):
    """Where the condition holds, a buffer is these positions of another."""

    buffer: "Buffer"
    positions: np.ndarray
    condition: Node


class Buffer:
    """The memory of an array and of its views.

    Attributes
    ----------
    writable
        None for an array from outside the method that Python would let it change.
    ordered
        Whether NumPy surely holds it row by row, so that we know which reshapes are views.
    links
        The buffers that it is known to be, each under a condition.
    """

    def __init__(self, entries: Entries, writable: Node | None, ordered: bool = False) -> None:
        self.first, self.writable = np.ravel(entries), writable
        self.ordered, self.born = ordered or entries.ndim < 2, tracing().tick()
        self._written = 0
        self.links: list[Link] = []
        self._parents: dict[Buffer, bool] = {}  # true for one that is linked
        self._children: dict[Buffer, bool] = {}

    def descend_from(self, parent: "Buffer", link: Link | None = None) -> None:
        """Say that it may be the same memory as another, and if possible just how."""
        if parent.writable is None:
            self.writable = None
        elif link and parent.is_linked():  # chains of links would multiply the paths of a write
            for buffer, positions, condition in parent.links:
                self.descend_from(
                    buffer, Link(buffer, positions[link.positions], link.condition & condition)
                )
        elif parent is not self and not parent.writable.is_(False):
            exact = link is not None and self._parents.get(parent, True)
            self._parents[parent] = parent._children[self] = exact
            if link:
                self._add(link)

    def _add(self, link: Link) -> None:
        for k, (buffer, positions, condition) in enumerate(self.links):
            if buffer is link.buffer and np.array_equal(positions, link.positions):
                self.links[k] = Link(buffer, positions, condition | link.condition)
                return
        self.links.append(link)

    def is_linked(self) -> bool:
        """Whether it stands for other buffers, and links tell exactly which."""
        return bool(self._parents) and all(self._parents.values())

    def ancestors(self) -> set["Buffer"]:
        """Itself, and all that it may be."""
        return _closure({self}, lambda buffer: buffer._parents)

    def aliases(self) -> set["Buffer"]:
        """The others that may share its memory in a way that no link tells."""
        linked = _closure({self}, lambda buffer: _linked(buffer._parents))
        linked = _closure(linked, lambda buffer: _linked(buffer._children))
        return _closure(self.ancestors(), lambda buffer: buffer._children) - linked

    def is_stale(self) -> bool:
        """Whether it may have changed on this path in a way that we could not follow."""
        stale = tracing().path.stale
        return bool(stale) and not stale.isdisjoint(self._linked_ancestors())

    def _linked_ancestors(self) -> set["Buffer"]:
        return _closure({self}, lambda buffer: [link.buffer for link in buffer.links])

    def read(self) -> Entries:
        """Its contents on this path."""
        if self.is_stale():
            raise Untraceable("it changes an array that may have a second name")
        entries = tracing().path.heap.get(self, self.first)
        for parent, positions, condition in self.links:
            if any(buffer._written > self.born for buffer in parent._linked_ancestors()):
                entries = _either(condition, parent.read()[positions], entries)
        return entries

    def write(self, positions: Any, entries: Entries) -> None:
        """Change some entries on this path."""
        if self.writable is None:
            raise Impure("an array from outside the block, and changes it")
        guard(~self.writable, "the array is read-only")
        changes: dict[Buffer, Entries] = {}
        self._change(positions, entries, changes)
        state, aliases = tracing(), {buffer: buffer.aliases() for buffer in changes}
        state.path = Path({**state.path.heap, **changes}, state.path.stale.union(*aliases.values()))
        state.writes += aliases.items()
        for buffer in changes:
            buffer._written = state.tick()

    def _change(
        self, at: Any, entries: Entries, changes: dict["Buffer", Entries], where: Node | None = None
    ) -> None:
        if self not in changes:
            changes[self] = self.read().copy()
        old = np.asarray(changes[self][at])
        changes[self][at] = entries if where is None else _either(where, entries, old)
        for parent, positions, condition in self.links:
            parent._change(
                positions[at], entries, changes, condition & (True if where is None else where)
            )


def _either(condition: Node, one: Entries, other: Entries) -> Entries:
    return entrywise(op("select"), entry(condition), np.asarray(one), other)


def _linked(relatives: dict[Buffer, bool]) -> list[Buffer]:
    return [buffer for buffer, exact in relatives.items() if exact]


def _closure(found: set[Buffer], neighbours: Callable[[Buffer], Iterable[Buffer]]) -> set[Buffer]:
    pending = list(found)
    while pending:
        pending += (fresh := set(neighbours(pending.pop())) - found)
        found |= fresh
    return found
