"""Blocks and the wires between them."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import networkx as nx

from blocks import Block
from interconnect.graph.by_name import WiringByName
from interconnect.graph.errors import WiringError, suggest
from interconnect.graph.schedule import Schedule, feedthrough_graph
from interconnect.graph.wiring import Wires, inner_schedule, input_ports, output_ports, wire_up

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Wires = Mapping[str, str | Iterable[str]]
_NONE: Mapping[str, Any] = MappingProxyType({})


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

    def replace(self, wires: _Wires | None = None, /, **blocks: Block) -> "Diagram":
        """Return a diagram with other blocks under some of the names.

        Wires to inputs that the new block lacks are dropped, and the given `wires` take over the
        inputs that they lead to. Any other input that the old block lacked is wired by its name:
        like the diagram's other inputs of that name, or else to the output of that name of a
        block that fed the old one. It warns if another signal could be meant.

        A block that keeps the old block in a field of the same name, as an adversary keeps its
        `plant`, gets the new one.
        """
        for name in blocks:
            self._require(name)
        blocks |= self._holders(blocks)
        new, feeders = _as_wires(wires), self._feeders()
        taken, by_name = _targets(new), WiringByName(self.blocks, self._feeders())
        for name, block in blocks.items():
            if not isinstance(block, Block):
                continue  # the constructor says what is wrong with it
            for port in set(input_ports(self[name])) - set(input_ports(block)):
                del feeders[f"{name}.{port}"]
            for port in input_ports(block):
                target = f"{name}.{port}"
                if target in feeders or target in taken:
                    continue
                if source := by_name.source(name, port):
                    feeders[target] = source
        return self._edited({**self.blocks, **blocks}, feeders, new)

    def rewire(self, wires: _Wires) -> "Diagram":
        """Return a diagram in which these wires take over the inputs that they lead to."""
        return self.add({}, wires)

    def add(self, blocks: Mapping[str, Block], wires: _Wires | None = None) -> "Diagram":
        """Return a diagram with more blocks. The wires take over the inputs that they lead to."""
        for name in _as_mapping("blocks", blocks, '{"limit": Saturation(-1, 1)}'):
            if name in self.blocks:
                raise WiringError(f"There is already a block {name!r}; use .replace({name}=...)")
        return self._edited({**self.blocks, **blocks}, self._feeders(), _as_wires(wires))

    def expose(
        self, inputs: _Wires | None = None, outputs: Mapping[str, str] | None = None
    ) -> "Diagram":
        """Return a diagram with more open inputs and named outputs, given as to `Diagram`.

        The inputs take over the ports that they lead to: ``loop.expose({"w": "plant.w"})``.
        """
        opened = _as_wires(inputs)
        named = _as_mapping("outputs", outputs or {}, '{"y": "plant.x"}')
        return self._edited(self.blocks, self._feeders(), opened, opened, named)

    def remove(self, *names: str) -> "Diagram":
        """Return a diagram without these blocks. First rewire the inputs that they feed."""
        for name in names:
            self._require(name)
        gone = set(names)
        feeders = {
            target: source
            for target, source in self._feeders().items()
            if target.partition(".")[0] not in gone
            and (source in self.inputs or source.partition(".")[0] not in gone)
        }
        return self._edited({n: b for n, b in self.blocks.items() if n not in gone}, feeders)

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

    def _repr_svg_(self) -> str | None:
        from interconnect.graph.drawing.picture import to_svg

        return to_svg(self)

    def _require(self, name: str) -> None:
        if name not in self.blocks:
            raise WiringError(f"There is no block {name!r}. {suggest(name, self.blocks)}")

    def _feeders(self) -> dict[str, str]:
        wires = {**self.wires, **self.inputs}
        return {target: source for source, targets in wires.items() for target in targets}

    def _holders(self, new: Mapping[str, Block]) -> dict[str, Block]:
        """The other blocks that keep a replaced block in a field, with the new one in its place."""
        holders = {}
        for name, block in self.blocks.items():
            fields = {} if name in new else block._parameters()
            if stale := {n: new[n] for n in fields if n in new and self[n].__eq__(fields[n])}:
                holders[name] = block.replace(**stale)
        return holders

    def _edited(
        self,
        blocks: Mapping[str, Block],
        feeders: Mapping[str, str],
        more: Wires = _NONE,
        opened: Iterable[str] = (),
        named: Mapping[str, str] = _NONE,
    ) -> "Diagram":
        """A diagram with these wires, of which `more` take over the inputs that they lead to."""
        wires: dict[str, list[str]] = {}
        taken = _targets(more)
        for target, source in feeders.items():
            if target not in taken:
                wires.setdefault(source, []).append(target)
        for source, targets in more.items():
            wires.setdefault(source, []).extend(targets)
        inputs = {name: wires.pop(name) for name in (*self.inputs, *opened) if name in wires}
        return Diagram(blocks, wires, inputs, {**self.outputs, **named})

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


def as_diagram(system: Block) -> Diagram:
    """A diagram as it is, or else one around a block, with the block's own ports."""
    if isinstance(system, Diagram):
        return system
    if not isinstance(system, Block):
        raise TypeError(f"Expected a Diagram or a Block, but got {system!r:.60}")
    inputs = {port: f"block.{port}" for port in input_ports(system)}
    outputs = {port: f"block.{port}" for port in output_ports(system) if port.isidentifier()}
    return Diagram({"block": system}, inputs=inputs, outputs=outputs)


def _as_mapping(name: str, value: Any, example: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise WiringError(f"{name} must be a mapping such as {example}, but is {value!r:.60}")
    return value


def _as_wires(wires: _Wires | None) -> dict[str, tuple[str, ...]]:
    wires = _as_mapping("wires", wires or {}, '{"plant.x": ["gain.x"]}')
    return {source: _as_ports(targets) for source, targets in wires.items()}


def _targets(wires: Wires) -> set[str]:
    return {target for targets in wires.values() for target in targets}


def _as_ports(ports: str | Iterable[str]) -> tuple[str, ...]:
    return (ports,) if isinstance(ports, str) else tuple(ports)
