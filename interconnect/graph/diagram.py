"""Blocks and the wires between them."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import networkx as nx

from blocks import Block
from interconnect.graph.errors import WiringError, suggest
from interconnect.graph.schedule import Schedule, feedthrough_graph
from interconnect.graph.wiring import Wires, inner_schedule, input_ports, wire_up

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Wires = Mapping[str, str | Iterable[str]]


class Diagram(Block):
    """An interconnection of blocks, checked when it is built, and itself a block.

    Parameters
    ----------
    blocks
        The blocks by name. A port is addressed as "name.port".
    wires
        For each output, the input or inputs that it feeds.
    inputs
        The input ports that are left open for the caller, or for an outer diagram. Either a list
        of them, or a mapping from a new name to the port or ports that it feeds.
    outputs
        Further names for outputs. Without one, an outer diagram addresses an output as
        "inner.name.port".

    Raises
    ------
    WiringError
        For an unknown port, an input that is unwired or wired twice, an algebraic loop, or
        declared shapes that do not fit.
    """

    blocks: Mapping[str, Block]
    wires: Wires
    inputs: Wires
    outputs: Mapping[str, str]

    def __init__(
        self,
        blocks: Mapping[str, Block],
        wires: _Wires | None = None,
        inputs: _Wires | Iterable[str] = (),
        outputs: Mapping[str, str] | None = None,
    ) -> None:
        if not isinstance(inputs, Mapping):
            inputs = {port: port for port in _as_ports(inputs)}
        fields = (
            dict(_as_mapping("blocks", blocks, '{"plant": Plant(...)}')),
            _as_wires(wires),
            _as_wires(inputs),
            dict(_as_mapping("outputs", outputs or {}, '{"y": "plant.x"}')),
        )
        super().__init__(*map(MappingProxyType, fields))

    def validate(self) -> dict[str, Any]:
        return {"_schedule": wire_up(self.blocks, self.wires, self.inputs, self.outputs)}

    def __getitem__(self, name: str) -> Any:
        """The block called `name`."""
        self._require(name)
        return self.blocks[name]

    def __contains__(self, name: object) -> bool:
        return name in self.blocks

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of all that can be recorded."""
        return tuple(schedule_of(self).signals)

    @property
    def graph(self) -> nx.MultiDiGraph:
        """The blocks as nodes (attribute `block`), and the wires as edges (`output`, `input`)."""
        graph = nx.MultiDiGraph()
        graph.add_nodes_from((name, {"block": block}) for name, block in self.blocks.items())
        for source, targets in self.wires.items():
            for target in targets:
                (start, output), (end, port) = source.split(".", 1), target.split(".", 1)
                graph.add_edge(start, end, key=port, output=output, input=port)
        return nx.freeze(graph)

    @property
    def feedthrough(self) -> nx.DiGraph:
        """All outputs as nodes, with an edge to each from those that it needs within a step."""
        return nx.freeze(feedthrough_graph(schedule_of(self).calls))

    def replace(self, /, **blocks: Block) -> "Diagram":
        """Return a diagram with other blocks under some of the names.

        Wires to inputs that the new block lacks are dropped. An input that the old block lacked
        is wired like the diagram's other inputs of that name, if they all share one source or
        one of their sources has that name too. A block that keeps the old block in a field of the
        same name, as an adversary keeps its `plant`, gets the new one.
        """
        for name in blocks:
            self._require(name)
        for name in self.blocks.keys() - blocks.keys():
            fields = self[name]._parameters()
            stale = {n: blocks[n] for n in blocks if n in fields and self[n].__eq__(fields[n])}
            if stale:
                blocks[name] = self[name].replace(**stale)
        feeders = self._feeders()
        for name, block in blocks.items():
            if not isinstance(block, Block):
                continue  # the constructor says what is wrong with it
            for port in set(input_ports(self[name])) - set(input_ports(block)):
                del feeders[f"{name}.{port}"]
            for port in input_ports(block):
                alike = {s for end, s in self._feeders().items() if end.split(".", 1)[1] == port}
                alike = {source for source in alike if source.endswith(f".{port}")} or alike
                if len(alike) == 1:
                    feeders.setdefault(f"{name}.{port}", alike.pop())
        return self._edited({**self.blocks, **blocks}, feeders)

    def rewire(self, wires: _Wires) -> "Diagram":
        """Return a diagram in which these wires take over the inputs that they lead to."""
        return self.add({}, wires)

    def add(self, blocks: Mapping[str, Block], wires: _Wires | None = None) -> "Diagram":
        """Return a diagram with more blocks. The wires take over the inputs that they lead to."""
        for name in _as_mapping("blocks", blocks, '{"limit": Saturation(-1, 1)}'):
            if name in self.blocks:
                raise WiringError(f"There is already a block {name!r}; use .replace({name}=...)")
        new = _as_wires(wires)
        taken = {target for targets in new.values() for target in targets}
        kept = {target: s for target, s in self._feeders().items() if target not in taken}
        return self._edited({**self.blocks, **blocks}, kept, new)

    def remove(self, *names: str) -> "Diagram":
        """Return a diagram without these blocks. First rewire the inputs that they feed."""
        for name in names:
            self._require(name)
        feeders = {
            target: source
            for target, source in self._feeders().items()
            if target.partition(".")[0] not in names
            and (source in self.inputs or source.partition(".")[0] not in names)
        }
        return self._edited({n: b for n, b in self.blocks.items() if n not in names}, feeders)

    def draw(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the blocks and wires in Matplotlib axes, by default new ones, and return those."""
        from interconnect.graph.drawing.picture import draw

        return draw(self, ax)

    def to_mermaid(self) -> str:
        """The diagram as a Mermaid flowchart, which GitHub shows in Markdown."""
        from interconnect.graph.drawing.text import to_mermaid

        return to_mermaid(self)

    def to_dot(self) -> str:
        """The diagram in the DOT language of Graphviz."""
        from interconnect.graph.drawing.text import to_dot

        return to_dot(self)

    def _require(self, name: str) -> None:
        if name not in self.blocks:
            raise WiringError(f"There is no block {name!r}. {suggest(name, self.blocks)}")

    def _feeders(self) -> dict[str, str]:
        wires = {**self.wires, **self.inputs}
        return {target: source for source, targets in wires.items() for target in targets}

    def _edited(
        self, blocks: Mapping[str, Block], feeders: Mapping[str, str], more: Wires | None = None
    ) -> "Diagram":
        wires: dict[str, tuple[str, ...]] = {}
        for source, targets in (*((s, (t,)) for t, s in feeders.items()), *(more or {}).items()):
            wires[source] = wires.get(source, ()) + targets
        inputs = {name: wires.pop(name) for name in self.inputs if name in wires}
        return Diagram(blocks, wires, inputs, self.outputs)

    def __reduce__(self) -> tuple[Any, ...]:
        return Diagram, tuple(map(dict, self._parameters().values()))

    def __repr__(self) -> str:
        lines = [
            f"  {name}: {block!r}".replace("\n", "\n  ") for name, block in self.blocks.items()
        ]
        lines += [f"  (open) {name} -> {', '.join(ends)}" for name, ends in self.inputs.items()]
        lines += [f"  {source} -> {', '.join(ends)}" for source, ends in self.wires.items()]
        return "\n".join(["Diagram(", *lines, ")"])


def schedule_of(diagram: Diagram) -> Schedule:
    """The flat form of a diagram."""
    if not isinstance(diagram, Diagram) or (schedule := inner_schedule(diagram)) is None:
        raise TypeError(
            f"Expected a Diagram, but got a {type(diagram).__name__}. "
            'To run one block, wrap it: Diagram({"name": block}, inputs=[...])'
        )
    return schedule


def _as_mapping(name: str, value: Any, example: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise WiringError(f"{name} must be a mapping such as {example}, but is {value!r:.60}")
    return value


def _as_wires(wires: _Wires | None) -> dict[str, tuple[str, ...]]:
    wires = _as_mapping("wires", wires or {}, '{"plant.x": ["gain.x"]}')
    return {source: _as_ports(targets) for source, targets in wires.items()}


def _as_ports(ports: str | Iterable[str]) -> tuple[str, ...]:
    return (ports,) if isinstance(ports, str) else tuple(ports)
