"""What every drawing of a diagram shows: its boxes from top to bottom, their frames, the wires."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol, cast

import networkx as nx

from blocks import Block
from blocks.composite import Composite, Parts
from blocks.every import unwrap
from interconnect.graph.drawing.style import one_line
from interconnect.graph.wiring import Wires, inner_schedule

_CLOSED_LOOP, _ALGORITHM = "Closed-loop system", "Algorithmic dynamics"
_PLACES = {"noise": 0, "plant": 1, "controller": 3, "dither": 4, "policy": 5, "estimator": 7}


class Drawable(Protocol):
    """What a drawing needs of a `Diagram`, which imports this module to draw itself."""

    blocks: Mapping[str, Any]
    wires: Wires
    inputs: Wires
    outputs: Mapping[str, str]


class Frame(NamedTuple):
    """A nested diagram, or one of the two shaded halves of the paper's Figure 2."""

    path: str
    title: str
    shade: int = 0  # 1 for the closed loop, 2 for the algorithm


class Box(NamedTuple):
    """A block, or else an open input or a named output of the whole diagram."""

    name: str
    kind: str
    block: Block | None
    frames: tuple[Frame, ...] = ()
    equation: str = ""


class End(NamedTuple):
    """A port, by the index of its box. An open input or a named output has no port name."""

    box: int
    port: str


class Wire(NamedTuple):
    """An output, and all the inputs that it feeds."""

    source: End
    targets: tuple[End, ...]


class Sketch(NamedTuple):
    """The boxes, with those of one frame next to each other, and the wires."""

    boxes: tuple[Box, ...]
    wires: tuple[Wire, ...]

    def is_algorithmic(self, source: End, target: End) -> bool:
        """Whether a connection touches the algorithm's half of Figure 2, and so is dashed."""
        return any(f.shade == 2 for end in (source, target) for f in self.boxes[end.box].frames)


def sketch(diagram: Drawable) -> Sketch:
    """Lay a diagram open, nested ones included."""
    schedule = vars(diagram)["_schedule"]
    inside = dict(_boxes(diagram, "", ()))
    inputs = [Box(one_line(name), "input", None) for name in diagram.inputs]
    outputs = [Box(one_line(name), "output", None) for name in diagram.outputs]
    boxes = (*inputs, *inside.values(), *outputs)
    index = {path: len(inputs) + i for i, path in enumerate(inside)}
    open_ends = {name: End(i, "") for i, name in enumerate(schedule.inputs)}

    def end(port: str) -> End:
        path, _, name = port.rpartition(".")
        return End(index[path], name)

    def source(signal: str) -> End:
        return open_ends.get(signal) or end(signal)

    targets: dict[End, list[End]] = {}
    for port, signal in schedule.feeds.items():
        targets.setdefault(source(signal), []).append(end(port))
    for i, name in enumerate(diagram.outputs, len(inputs) + len(inside)):
        targets.setdefault(source(schedule.signals[name]), []).append(End(i, ""))
    wires = (Wire(start, tuple(sorted(ends))) for start, ends in targets.items())
    return Sketch(boxes, tuple(sorted(wires)))


def _boxes(
    diagram: Drawable | Parts, prefix: str, frames: tuple[Frame, ...]
) -> Iterator[tuple[str, Box]]:
    for name, half in _arranged(diagram):
        block, period = unwrap(diagram.blocks[name])
        pace = f", every {period} steps" if period > 1 else ""
        around = (*frames, half._replace(path=prefix)) if half else frames
        if inner_schedule(block):
            frame = Frame(prefix + name, one_line(name) + pace)
            inner = block.parts() if isinstance(block, Composite) else cast(Drawable, block)
            yield from _boxes(inner, f"{prefix}{name}.", (*around, frame))
        else:
            kind = one_line(type(block).__name__) + pace
            equation = vars(type(block)).get("_equation", "")  # a subclass has other equations
            if f"{name}.K" in diagram.wires.get("policy.K", ()):  # not so in an off-policy loop
                equation = equation.replace("= K_t", r"= \hat K_t")
            yield prefix + name, Box(one_line(name), kind, block, around, equation)


def _arranged(diagram: Drawable | Parts) -> list[tuple[str, Frame | None]]:
    """The blocks in the order of the signals' flow, or in that of Figure 2 if it is one."""
    graph = nx.DiGraph()
    graph.add_nodes_from(diagram.blocks)
    for source, targets in diagram.wires.items():
        graph.add_edges_from((source.partition(".")[0], end.partition(".")[0]) for end in targets)
    order = _in_flow(graph)
    cycle = ("policy", "controller", "plant", "estimator")
    if not all(name in graph for name in cycle) or not nx.has_path(graph, "estimator", "policy"):
        return [(name, None) for name in order]
    beyond = graph.subgraph(set(graph) - {"plant", "controller", "noise", "dither"})
    learning = {"policy", "estimator", *nx.descendants(beyond, "estimator")}
    order.sort(key=lambda name: _PLACES.get(name, 6 if name in learning else 2))
    halves = {False: Frame("", _CLOSED_LOOP, 1), True: Frame("", _ALGORITHM, 2)}
    return [(name, halves[name in learning]) for name in order]


def _in_flow(graph: nx.DiGraph) -> list[str]:
    """An order in which all wires run forward but those that close a loop."""
    search = nx.DiGraph()  # from a root 0 to every block, those without inputs first
    search.add_edges_from((0, name) for name in sorted(graph, key=lambda n: graph.in_degree(n) > 0))
    search.add_edges_from(graph.edges)
    # In reverse postorder a chain of blocks stays together.
    return list(nx.dfs_postorder_nodes(search, 0))[-2::-1]
