"""Where paths meet again: after a branch, after a loop, and where a function returns.

A join is a block, and each path that arrives is an exit from it. What differs between the paths
goes through variables, which each exit writes. So paths add up, and do not multiply.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np

from interconnect.engine.compiled.graph import Node, const, current, load, store, tuning, when
from interconnect.engine.compiled.kernels.entries import (
    Entries,
    contents,
    entry,
    node_of,
    source_of,
)
from interconnect.engine.compiled.kernels.places import fill
from interconnect.engine.compiled.tracing.context import (
    Path,
    PathEnd,
    Untraceable,
    attempt,
    tracing,
)
from interconnect.engine.compiled.tracing.forms import (
    Fixed,
    Form,
    buffers,
    form_of,
    parts,
    rebuild,
    unite,
)
from interconnect.engine.compiled.tracing.values import Traced, leaves

Names: TypeAlias = dict[str, Any]


@dataclass
class Maybe:
    """What a name means on some paths. On the others it is unbound, or of another form."""

    value: Any
    valid: Node


class Arrival(NamedTuple):
    exit: Node
    names: Names
    path: Path


class Join:
    """The paths that have arrived so far. `stamp` is the last time at which one forked off."""

    def __init__(self) -> None:
        self.block, self.stamp = current().add("block"), 0
        self.arrivals: list[Arrival] = []

    def arrive(self, names: Names) -> NoReturn:
        """End the current path here."""
        self.stamp = tracing().tick()
        exit_ = current().add("exit", value=self.block)
        self.arrivals.append(Arrival(exit_, dict(names), tracing().path))
        raise PathEnd

    def fork(self, condition: Node, action: Callable[[], Any]) -> None:
        """Follow a path to its end where the condition holds, and then go on from here."""
        state = tracing()
        before, line, self.stamp = state.path, state.line, state.tick()
        with when(condition):
            attempt(action)
        state.path, state.line = before, line


def join(action: Callable[[Join], Any]) -> Names:
    """Follow all the paths of `action`, and merge those that arrive. If none does, this ends."""
    state, graph, meeting = tracing(), current(), Join()
    state.joins.append(meeting)
    graph.open(meeting.block)
    attempt(lambda: action(meeting))
    arrivals = state.joins.pop().arrivals
    direct = len(arrivals) == 1 and graph.here[-1] is arrivals[0].exit
    if direct:
        graph.here.pop()
    graph.close(inline=direct or not arrivals)
    if not arrivals:
        raise PathEnd
    if len(arrivals) == 1:
        state.path = arrivals[0].path
        return arrivals[0].names
    try:
        names = {n: _merge(n, arrivals) for n in {n: 0 for one in arrivals for n in one.names}}
    except PathEnd:  # it would have ended only one of the paths
        raise Untraceable("a value is out of range where paths meet") from None
    heap = {
        buffer: _merged(arrivals, [one.path.heap.get(buffer, buffer.first) for one in arrivals])
        for buffer in {buffer: 0 for one in arrivals for buffer in one.path.heap}
    }
    state.path = Path(heap, frozenset().union(*(one.path.stale for one in arrivals)))
    return names


def split(names: Names, name: str) -> tuple[Any, Form | None, Node]:
    """What a name means on this path, its form if it can be kept, and where it is valid."""
    value, valid = names.get(name), const(name in names)
    if isinstance(value, Maybe):
        value, valid = value.value, value.valid
    try:
        if valid.is_(False) or any(
            isinstance(v, Traced) and v.buffer.is_stale() for v in leaves(value)
        ):
            return None, None, const(False)
        return value, form_of(value), valid
    except Untraceable:
        return None, None, const(False)


def maybe(value: Any, valid: Node) -> Any:
    """A value that is valid only on some paths."""
    return value if valid.is_(True) else Maybe(value, valid)


def certain(value: Any, name: str) -> Any:
    """The value of a name that is being used."""
    if not isinstance(value, Maybe):
        return value
    text = f"{name} is unbound on some path, or has another shape or type there"
    tracing().give_up(~value.valid, text)
    if value.valid.is_(False):
        raise PathEnd
    return value.value


def _merge(name: str, arrivals: list[Arrival]) -> Any:
    first = arrivals[0].names.get(name)
    if all(name in one.names and one.names[name] is first for one in arrivals):
        return first
    state, found = tracing(), []
    for one in arrivals:
        state.path = one.path
        found.append(split(one.names, name))
    form = _commonest([form for _, form, _ in found if form is not None])
    if form is None:
        return Maybe(None, const(False))
    kept, columns, validity = [], [], []
    for one, (value, own, valid) in zip(arrivals, found, strict=True):
        fits = unite(form, own) == form
        validity.append(entry(valid if fits else const(False)))
        if fits:
            state.path = one.path
            kept.append((one, value))
            with current().earlier(one.exit):
                columns.append(parts(form, value))
    chosen, values = zip(*kept, strict=True)
    valid = node_of(_merged(arrivals, validity))
    if all(value is values[0] for value in values):
        return maybe(values[0], valid)
    arrays = [_merged(chosen, column) for column in zip(*columns, strict=True)]
    origins = [
        (value, node_of(_merged(chosen, [entry(const(one is own)) for one in chosen])))
        for own, value in kept
        if any(buffers(leaf) for leaf in leaves(value))
    ]
    return maybe(rebuild(form, arrays, *origins), valid)


def _commonest(forms: list[Form]) -> Form | None:
    """The form that holds most of these, and the later ones if that is a tie. None comes last."""
    groups: list[tuple[Form, int]] = []
    for form in reversed(forms):
        for k, (other, count) in enumerate(groups):
            if (both := unite(other, form)) is not None:
                groups[k] = both, count + 1
                break
        else:
            groups.append((form, 1))
    best = max(groups, key=lambda group: (group[0] != Fixed(None), group[1]), default=None)
    return best[0] if best else None


def _merged(arrivals: Any, versions: Any) -> Entries:
    """One array for a version from each arrival."""
    graph, first = current(), versions[0]
    if all(version is first for version in versions):
        return first
    differ = np.logical_or.reduce([version != first for version in versions])
    if not differ.any():
        return first
    kind = source_of(first.flat[0]).kind
    if np.sum(differ) > tuning.get().small:
        variable = graph.variable(kind, first.size)
        for one, version in zip(arrivals, versions, strict=True):
            with graph.earlier(one.exit):
                fill(variable, version)
        return contents(variable, first.shape)
    merged = np.array(first)
    variables = {at: graph.variable(kind) for at in np.flatnonzero(differ).tolist()}
    for one, version in zip(arrivals, versions, strict=True):
        with graph.earlier(one.exit):
            for at, variable in variables.items():
                store(variable, 0, node_of(version.flat[at]))
    for at, variable in variables.items():
        merged.flat[at] = entry(load(variable))
    return merged
