"""Arrays in memory, and the kernels that work on them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from interconnect.engine.compiled.graph import (
    Graph,
    Node,
    current,
    index,
    load,
    span,
    store,
    tuning,
)
from interconnect.engine.compiled.kernels.entries import (
    Entries,
    contents,
    node_of,
    offsets_of,
    source_of,
    sources,
)
from interconnect.engine.compiled.pruning import prune


@dataclass(frozen=True)
class Place:
    """An array in a variable, at even strides. Indexing it loads and stores."""

    variable: Node
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    def position(self, key: Any) -> Any:
        """Where an entry lies in the variable."""
        indices = key if type(key) is tuple else (key,)
        return sum((i * s for i, s in zip(indices, self.strides, strict=True) if s), self.offset)

    def __getitem__(self, key: Any) -> Node:
        return load(self.variable, self.position(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        store(self.variable, self.position(key), value)

    def entries(self) -> Entries:
        """The array, once it is written for good."""
        grid = np.indices(self.shape, sparse=True)
        offsets = sum((i * s for i, s in zip(grid, self.strides, strict=True)), self.offset)
        return np.asarray(offsets + (self.variable.number << 32))


def whole(variable: Node, shape: tuple[int, ...]) -> Place:
    """A variable as an array, row by row."""
    return Place(variable, 0, shape, _dense_strides(shape))


def scratch(*shape: int, kind: str = "f") -> Place:
    """New memory."""
    return whole(current().variable(kind, math.prod(shape)), shape)


def cell(value: Any, kind: str = "f") -> Place:
    """A number that a kernel may change, as `cell[()]`."""
    place = scratch(kind=kind)
    place[()] = value
    return place


def every(shape: tuple[int, ...]) -> Iterator[tuple[Any, ...]]:
    """Loop over all the indices of a shape."""
    if not shape:
        yield ()
        return
    for i in span(0, shape[0]):
        for rest in every(shape[1:]):
            yield (i, *rest)


def run(
    body: Callable[..., None],
    inputs: list[Place],
    results: list[Place],
    *settings: Any,
    unroll: bool = False,
) -> None:
    """Call the kernel `body(*settings, *inputs, *results)`. No input may overlap a result."""
    places = inputs + results
    signature = tuple((p.variable.kind, p.shape, p.strides) for p in places)
    unroll = unroll and all(math.prod(place.shape) <= tuning.get().unrolled for place in places)
    kernel = _kernel(body, settings, signature, len(inputs), unroll)
    args = (node for place in places for node in (place.variable, index(place.offset)))
    current().add("call", "", *args, value=kernel)


@lru_cache(maxsize=2048)
def _kernel(
    body: Callable[..., None], settings: Any, signature: Any, inputs: int, unroll: bool
) -> Graph:
    with Graph(body.__name__.strip("_")).building() as graph:
        graph.unrolled = unroll
        places = []
        for number, (kind, shape, strides) in enumerate(signature):
            size = 1 + sum((n - 1) * abs(s) for n, s in zip(shape, strides, strict=True))
            graph.arguments.append(
                graph.variable(kind, size, "argument" if number < inputs else "result")
            )
            places.append(Place(graph.arguments[-1], 0, shape, strides))
        body(*settings, *places)
    prune(graph)
    return graph


def in_memory(entries: Entries, dense: bool = False) -> Place:
    """Where an array lies, after copying it if need be. `dense` asks for row after row."""
    place = _found(entries)
    if place and not (dense and place.strides != _dense_strides(entries.shape)):
        return place
    key = ("in memory", entries.shape, entries.tobytes())
    return current().once(key, lambda: copied(entries))


def copied(entries: Entries) -> Place:
    """An array in new memory."""
    place = scratch(*entries.shape, kind=source_of(entries.flat[0]).kind)
    fill(place.variable, entries)
    return place


def fill(variable: Node, entries: Entries) -> None:
    """Write an array to a variable that it does not point to."""
    targets, left = contents(variable, entries.shape), np.ones(entries.shape, bool)
    if entries.size > tuning.get().small:
        numbers = entries >> 32
        distinct, counts = np.unique(numbers, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        for number in distinct[order[counts[order] > tuning.get().small // 2]]:
            source, mine = current().nodes[number], numbers == number
            origins = entries
            if source.op != "variable":
                origins = np.broadcast_to(cell(source, source.kind).entries(), entries.shape)
            # One number that most entries share may go everywhere, before the others.
            _move(origins, targets, left if source.op != "variable" and left.all() else mine)
            left &= ~mine
    for offset, one in zip(np.flatnonzero(left).tolist(), entries[left].tolist(), strict=True):
        store(variable, offset, node_of(one))


def _move(origins: Entries, targets: Entries, chosen: np.ndarray) -> None:
    box = tuple(slice(axis.min(), axis.max() + 1) for axis in np.nonzero(chosen))
    part = box if chosen[box].all() else chosen
    origin, target = _found(origins[part]), _found(targets[part])
    if origin and target:
        origin, target = flattened(origin, target)
        run(_copy, [origin], [target])
        return
    table = offsets_of(np.stack([origins[chosen], targets[chosen]], axis=1))
    pairs = whole(current().variable("u", table.size, "table", table.ravel()), table.shape)
    variables = (source_of(array[chosen][0]) for array in (origins, targets))
    origin, target = (whole(variable, (variable.value.size,)) for variable in variables)
    run(_gather, [pairs, origin], [target])


def _copy(origin: Place, target: Place) -> None:
    for at in every(target.shape):
        target[at] = origin[at]


def _gather(pairs: Place, origin: Place, target: Place) -> None:
    for k in span(0, pairs.shape[0]):
        target[pairs[k, 1]] = origin[pairs[k, 0]]


def flattened(*places: Place) -> list[Place]:
    """Places of one shape as vectors, if that keeps them all evenly strided."""
    shape = places[0].shape
    dense = _dense_strides(shape)
    if all(place.strides == dense or not any(place.strides) for place in places):
        size = (math.prod(shape),)
        return [Place(p.variable, p.offset, size, (int(any(p.strides)),)) for p in places]
    return list(places)


def _dense_strides(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(math.prod(shape[i + 1 :]) * (n > 1) for i, n in enumerate(shape))


def _found(entries: Entries) -> Place | None:
    """The place of an array that already lies evenly in one variable."""
    found = sources(entries)
    if len(found) > 1 or found[0].op != "variable":
        return None
    first = int(entries.flat[0])
    strides = tuple(
        int(entries.take(1, axis).flat[0]) - first if n > 1 else 0
        for axis, n in enumerate(entries.shape)
    )
    place = Place(found[0], int(offsets_of(entries.flat[0])), entries.shape, strides)
    return place if np.array_equal(place.entries(), entries) else None
