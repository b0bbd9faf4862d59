"""Arrays whose entries are nodes, or places in memory.

An entry is one integer: the number of a node, and an offset if that node is a variable. So NumPy
itself does all indexing, broadcasting and stacking. A variable that entries point to is written
once, so they may be loaded at any time.
"""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from interconnect.engine.compiled.graph import Node, current, load, tuning

Entries: TypeAlias = NDArray[np.int64]

DTYPES = {"f": np.dtype(float), "i": np.dtype(np.int64), "b": np.dtype(bool)}
_OFFSET = (1 << 32) - 1


def entry(node: Node) -> Entries:
    """A node as an array without axes."""
    return np.array(node.number << 32)


def entries_of(nodes: Iterable[Node], shape: tuple[int, ...]) -> Entries:
    """Nodes as an array."""
    return np.array([node.number << 32 for node in nodes], np.int64).reshape(shape)


def contents(variable: Node, shape: tuple[int, ...]) -> Entries:
    """A whole variable as an array."""
    return (np.arange(variable.value.size) + (variable.number << 32)).reshape(shape)


def constants(kind: str, values: Any) -> Entries:
    """Numbers as an array."""
    graph, values = current(), np.asarray(values, DTYPES[kind])
    flat = values.ravel()
    if values.size <= tuning.get().small:
        return entries_of((graph.const(kind, value) for value in flat.tolist()), values.shape)
    _, first, which = np.unique(flat.view(f"u{flat.itemsize}"), True, True)
    if len(first) <= 3:
        return constants(kind, flat[first])[which].reshape(values.shape)
    return contents(graph.variable(kind, flat.size, "table", flat.copy()), values.shape)


def source_of(one: Any) -> Node:
    """The node or the variable of an entry."""
    return current().nodes[int(one) >> 32]


def offsets_of(entries: Any) -> Entries:
    """The position of each entry in its variable."""
    return entries & _OFFSET


def sources(entries: Entries) -> list[Node]:
    """The nodes and variables that an array is made of."""
    numbers = np.ravel(entries >> 32)
    distinct = set(numbers.tolist()) if numbers.size <= 20 else np.unique(numbers).tolist()
    return [current().nodes[number] for number in sorted(distinct)]


def node_of(one: Any) -> Node:
    """An entry as a node."""
    graph, source, offset = current(), source_of(one), int(one) & _OFFSET
    if source.op != "variable":
        return source
    if source.value.role == "table":
        return graph.const(source.kind, source.value.data[offset])
    return graph.once((source, offset), lambda: load(source, offset))


def nodes_of(entries: Entries) -> list[Node]:
    """All entries as nodes, row by row."""
    return [node_of(one) for one in np.ravel(entries).tolist()]


def are_constant(entries: Entries) -> bool:
    """Whether every entry is known."""
    return all(
        source.op == "const" or (source.op == "variable" and source.value.role == "table")
        for source in sources(entries)
    )
