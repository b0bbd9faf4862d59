"""Arrays that change names in a loop, as in `old, new = new, old`.

If a name only ever means arrays that were made before the loop, a flag for each can say which one
it is. Writes then follow links, as they do after a branch, and nothing goes stale.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from interconnect.engine.compiled.graph import Node, const, current, load, store
from interconnect.engine.compiled.tracing.buffers import Buffer, Link
from interconnect.engine.compiled.tracing.forms import buffers
from interconnect.engine.compiled.tracing.values import Traced

_Values: TypeAlias = Mapping[str, list[Any]]  # empty where a name has no valid value


class View(NamedTuple):
    """Some positions of a buffer."""

    buffer: Buffer
    positions: tuple[int, ...]


class Swaps(NamedTuple):
    """The views that each name may mean, and the names that may mean others. Both only grow."""

    views: Mapping[str, tuple[View, ...]]
    barred: frozenset[str]

    def revised(
        self, heads: Mapping[str, Traced], entering: _Values, leaving: _Values, born: int
    ) -> "Swaps":
        """What a pass calls for, given each name's value before the loop and after the pass."""
        closed = {name: head.buffer for name, head in heads.items() if name not in self.barred}
        last = [(name, b) for name in closed for value in leaving[name] for b in buffers(value)]
        while open_ := {
            name for name, b in last if name in closed and not _is_one_of(b, closed.values(), born)
        }:
            closed = {name: head for name, head in closed.items() if name not in open_}
        moved = any(b is not closed[name] for name, b in last if name in closed)
        if not (moved or self.views):
            return self
        found = {name: _views(entering[name] + leaving[name], born) for name in closed}
        views = {n: tuple(dict.fromkeys([*self.views.get(n, ()), *found[n]])) for n in closed}
        return Swaps(views, self.barred | (heads.keys() - closed.keys()))


class Flags:
    """The variables that say which of its views a name means."""

    def __init__(self, views: tuple[View, ...], born: int) -> None:
        self._born, self._variables = born, {view: current().variable("b") for view in views}

    def write(self, values: list[Any]) -> None:
        """Say what the value is, if there is one."""
        found = _views(values, self._born)
        for view, variable in self._variables.items():
            store(variable, 0, found.get(view, const(False)))

    def link(self, head: Traced) -> None:
        """Tie the value at the head of the loop to its views."""
        for (buffer, positions), variable in self._variables.items():
            head.buffer.descend_from(buffer, Link(buffer, np.array(positions, int), load(variable)))


def _is_one_of(buffer: Buffer, heads: Collection[Buffer], born: int) -> bool:
    """Whether links alone lead from it to these heads, or to buffers from before the loop."""
    if buffer.born < born or buffer in heads:
        return True
    return buffer.is_linked() and all(_is_one_of(b, heads, born) for b, _, _ in buffer.links)


def _views(values: list[Any], born: int) -> dict[View, Node]:
    """The views from before the loop that these values may be, and where they are."""

    def follow(buffer: Buffer, at: np.ndarray, where: Node) -> Iterator[tuple[View, Node]]:
        if buffer.born < born:
            yield View(buffer, tuple(at.tolist())), where
        else:
            for parent, positions, condition in buffer.links:
                yield from follow(parent, positions[at], where & condition)

    found: dict[View, Node] = {}
    for value in values:
        if isinstance(value, Traced):
            for view, where in follow(value.buffer, value.positions.ravel(), const(True)):
                found[view] = found.get(view, const(False)) | where
    return found
