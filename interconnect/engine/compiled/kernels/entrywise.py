"""Apply a function of nodes to each entry of arrays, or fold it along an axis."""

from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from interconnect.engine.compiled.graph import Node, compute, const, select, span, tuning
from interconnect.engine.compiled.kernels.entries import (
    Entries,
    entries_of,
    node_of,
    nodes_of,
)
from interconnect.engine.compiled.kernels.places import (
    Place,
    cell,
    every,
    flattened,
    in_memory,
    run,
    scratch,
)

Function = Callable[..., Node]
_WAYS = 8  # a long fold runs this many at once, so that none waits for the one before


@cache
def op(name: str) -> Function:
    """An operation of the graph as a function. Kernels are shared by its identity."""
    return partial(compute, name)


def larger(a: Node, b: Node) -> Node:
    """The maximum, or NaN if either is."""
    return a | b if a.kind == "b" else select(a.ne(a), a, select(a > b, a, b))


def smaller(a: Node, b: Node) -> Node:
    """The minimum, or NaN if either is."""
    return a & b if a.kind == "b" else select(a.ne(a), a, select(a < b, a, b))


def is_finite(a: Node) -> Node:
    """Whether a number is neither infinite nor NaN."""
    return abs(a) < np.inf if a.kind == "f" else const(True)


def entrywise(function: Function, *arrays: Entries) -> Entries:
    """The function of each entry, with broadcasting."""
    spread = np.broadcast_arrays(*arrays)
    shape = spread[0].shape
    if spread[0].size <= tuning.get().small:
        return entries_of(map(function, *map(nodes_of, spread)), shape)
    result = scratch(*shape, kind=function(*(node_of(a.flat[0]) for a in arrays)).kind)
    operands = (
        in_memory(np.broadcast_to(in_memory(_unspread(a)).entries(), shape)) for a in arrays
    )
    *inputs, target = flattened(*operands, result)
    run(_entrywise, inputs, [target], function)
    return result.entries()


def _unspread(array: Entries) -> Entries:
    return array[(0,) * array.ndim + (...,)] if (array == array.flat[0]).all() else array


def _entrywise(function: Function, *places: Place) -> None:
    *inputs, result = places
    for at in every(result.shape):
        result[at] = function(*(place[at] for place in inputs))


def folded(function: Function, rows: Entries, each: Function | None = None) -> Entries:
    """Fold an associative function along the last axis, after applying `each` to the entries."""
    shape, length = rows.shape[:-1], rows.shape[-1]
    rows, first = rows.reshape(-1, length), each or _itself
    if rows.size <= tuning.get().small:
        return entries_of((_tree(function, [*map(first, nodes_of(row))]) for row in rows), shape)
    result = scratch(len(rows), kind=first(node_of(rows[0, 0])).kind)
    run(_fold, [in_memory(rows)], [result], function, first)
    return result.entries().reshape(shape)


def _itself(a: Node) -> Node:
    return a


def _tree(function: Function, nodes: list[Node]) -> Node:
    half = len(nodes) // 2
    if half < 2:
        return reduce(function, nodes)
    return function(_tree(function, nodes[:half]), _tree(function, nodes[half:]))


def _fold(function: Function, each: Function, rows: Place, result: Place) -> None:
    count, length = rows.shape
    ways = min(_WAYS, length)
    for i in span(0, count):
        totals = [cell(each(rows[i, k]), result.variable.kind) for k in range(ways)]
        for group in span(1, length // ways):
            for k, total in enumerate(totals):
                total[()] = function(total[()], each(rows[i, group * ways + k]))
        rest = [each(rows[i, k]) for k in range(length - length % ways, length)]
        result[i] = _tree(function, [total[()] for total in totals] + rest)


def any_of(flags: Entries) -> Node:
    """Whether any flag is set."""
    return node_of(folded(op("or"), flags.reshape(-1))) if flags.size else const(False)


def surely_finite(entries: Entries) -> Any:
    """Whether the sum of the entries is finite. It is not if one of them is not."""
    return (
        is_finite(node_of(folded(op("add"), entries.reshape(-1)))) if entries.size else const(True)
    )
