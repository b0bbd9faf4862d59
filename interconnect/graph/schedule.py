"""A diagram laid flat: the calls of one step, in order. Both engines run from this."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import networkx as nx

from blocks import Block, Replay
from blocks.arguments import as_array
from blocks.on_demand import is_on_demand
from interconnect.graph.errors import WiringError, suggest
from interconnect.graph.shapes import ShapeCheck


class Node(NamedTuple):
    """A block that is no diagram, and the period at which it runs."""

    block: Block
    period: int


@dataclass(frozen=True)
class Call:
    """One method call. It reads and writes the named values of a step.

    Those are the time "t", the signals "block.port" and the states "block.state".
    """

    kind: Literal["source", "output", "update"]
    node: str
    block: Block
    method: str
    reads: tuple[str, ...]
    writes: str
    period: int = 1

    @property
    def is_signal(self) -> bool:
        """Whether it writes something that can be wired and recorded."""
        return self.kind != "update" and not self.method.startswith("_")


@dataclass(frozen=True)
class Schedule:
    """What a run needs to know of a diagram.

    Attributes
    ----------
    nodes
        The blocks, those of nested diagrams under dotted names.
    feeds
        For each input port, the signal that feeds it.
    inputs
        The signals that the caller feeds.
    signals
        For each name that a user may ask for, the signal that it means.
    calls
        Every output, each after those that it reads, and then every update.
    idle
        The outputs on demand that nothing reads or names. They have no call and are no signal.
    """

    nodes: Mapping[str, Node]
    feeds: Mapping[str, str]
    inputs: tuple[str, ...]
    signals: Mapping[str, str]
    calls: tuple[Call, ...]
    idle: tuple[str, ...] = ()

    def without_idle_outputs(self) -> "Schedule":
        """The same schedule, less the outputs on demand that nothing reads or names."""
        used = {read for call in self.calls for read in call.reads}
        used |= {signal for name, signal in self.signals.items() if name != signal}
        idle = {c.writes for c in self.calls if is_on_demand(c.block, c.method)} - used
        signals = {name: signal for name, signal in self.signals.items() if name not in idle}
        calls = tuple(call for call in self.calls if call.writes not in idle)
        return replace(self, signals=signals, calls=calls, idle=tuple(sorted(idle)))

    def shape_check(self) -> ShapeCheck:
        """Check the shapes that the blocks declare, and be ready to check those that turn up."""
        declared = {name: node.block.shapes() for name, node in self.nodes.items()}
        for name, shapes in declared.items():
            ports = self.nodes[name].block._ports
            known = (*ports.inputs, *ports.outputs, *ports.sources)
            for port in shapes.keys() - known:
                raise WiringError(
                    f"{name} declares a shape for {port!r}, which is not one of its ports. "
                    + suggest(port, known)
                )
        return ShapeCheck(declared, self.feeds)

    def signal(self, name: str) -> str:
        """The signal that a user means by `name`."""
        if name in self.idle:
            raise WiringError(
                f"{name} is computed only in a diagram that reads it or names it. Name it with "
                f"diagram.expose(outputs={{{name.rpartition('.')[2]!r}: {name!r}}})"
            )
        if name not in self.signals:
            raise WiringError(f"There is no signal {name!r}. {suggest(name, self.signals)}")
        return self.signals[name]

    def input_shape(self, name: str) -> tuple[int, ...]:
        """The shape of an open input, which some block that reads it must declare."""
        if (shape := self.shape_check().expected(name)) is None:
            raise WiringError(
                f"No block declares the shape of the open input {name!r}, so it needs a value: "
                f"inputs={{{name!r}: ...}}"
            )
        return shape

    def check_inputs(self, given: Mapping[str, Any], needed: tuple[str, ...]) -> None:
        """Refuse values for inputs that do not exist, and the lack of those that are needed."""
        for name in given.keys() - self.inputs:
            raise WiringError(f"There is no open input {name!r}. {suggest(name, self.inputs)}")
        for name in needed:
            if name not in given:
                raise WiringError(
                    f"The open input {name!r} needs a value: inputs={{{name!r}: ...}}"
                )

    def fed(self, inputs: Mapping[str, Any], steps: int) -> "Schedule":
        """The same schedule, with each open input replaying the rows given for it."""
        self.check_inputs(inputs, self.inputs)
        replays = []
        for name in self.inputs:
            rows = as_array(f"inputs[{name!r}]", inputs[name])
            if rows.ndim == 0 or len(rows) < steps:
                raise ValueError(
                    f"inputs[{name!r}] has shape {rows.shape}; give one row for each of the "
                    f"{steps} steps"
                )
            replays.append(Call("source", name, Replay(rows), "value", ("t",), name))
        return replace(self, inputs=(), calls=(*replays, *self.calls))


def order_calls(nodes: Mapping[str, Node], feeds: Mapping[str, str]) -> tuple[Call, ...]:
    """The calls of one step, or a `WiringError` if an algebraic loop leaves no order for them."""
    calls = [call for name, node in nodes.items() for call in _calls(name, node, feeds)]
    outputs = {call.writes: call for call in calls if call.kind != "update"}
    graph = feedthrough_graph(tuple(outputs.values()))
    position = {signal: index for index, signal in enumerate(outputs)}
    try:
        order = list(nx.lexicographical_topological_sort(graph, position.get))
    except nx.NetworkXUnfeasible:
        raise WiringError(_describe_loop(nx.find_cycle(graph), outputs)) from None
    return (*(outputs[signal] for signal in order), *(c for c in calls if c.kind == "update"))


def feedthrough_graph(calls: tuple[Call, ...]) -> nx.DiGraph:
    """The outputs, with an edge to each from those that it reads within a step."""
    graph = nx.DiGraph()
    outputs = [call for call in calls if call.kind != "update"]
    graph.add_nodes_from(call.writes for call in outputs)
    graph.add_edges_from([(read, c.writes) for c in outputs for read in c.reads if read in graph])
    return graph


def _calls(name: str, node: Node, feeds: Mapping[str, str]) -> list[Call]:
    ports = node.block._ports

    def call(kind: Any, method: str, parameters: tuple[str, ...], writes: str) -> Call:
        paths = (word if word in ("t", "rng") else f"{name}.{word}" for word in parameters)
        reads = tuple(feeds.get(path, path) for path in paths)
        return Call(kind, name, node.block, method, reads, f"{name}.{writes}", node.period)

    calls = [call("source", port, reads, port) for port, reads in ports.sources.items()]
    calls += [call("output", port, reads, port) for port, reads in ports.outputs.items()]
    if ports.update is not None:
        calls.append(call("update", "update", ports.update, "state"))
    return calls


def _describe_loop(cycle: list[tuple[str, str]], outputs: Mapping[str, Call]) -> str:
    hops = []
    for signal, reader in cycle:
        call = outputs[reader]
        port = f"{call.node}.{call.block._ports.outputs[call.method][call.reads.index(signal)]}"
        via = "" if port == signal else f" is wired to {port}, which"
        hops.append(f"  {signal}{via} feeds through to {reader}")
    return "\n".join(
        [
            "Algebraic loop: each of these outputs needs the one before it within the same step.",
            *hops,
            "Put a Delay on one of the wires, or let one output read only its block's state.",
        ]
    )
