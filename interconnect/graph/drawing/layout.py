"""Where each box, frame, wire and word of a diagram's picture goes: in points, with y downward."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from interconnect.graph.drawing.routing import DOWN, LEFT, RIGHT, Route, Routing, route
from interconnect.graph.drawing.sketch import Box, End, Frame, Sketch

Point = tuple[float, float]

_LANE, _GAP, _PAD, _PITCH, _TITLE = 20.0, 22.0, 8.0, 17.0, 15.0
_PORT_SIZE = 8.0
_SYMBOLS = {
    ("plant", "x"): "$x_t$",
    ("plant", "x_next"): "$x_{t+1}$",
    ("controller", "u"): "$u_t$",
    ("estimator", "theta"): r"$\hat\theta_t$",
    ("policy", "K"): r"$\hat K_t$",
    ("noise", "value"): "$w_t$",
    ("dither", "value"): "$e_t$",
}


class Rectangle(NamedTuple):
    """The edges of a box or a frame."""

    left: float
    top: float
    right: float
    bottom: float


class Words(NamedTuple):
    """A line of text, centred on the height of `at`. Only ours is `math`; names never are."""

    text: str
    size: float
    bold: bool = False
    math: bool = False
    at: Point = (0, 0)
    align: str = "center"


class Line(NamedTuple):
    """The way from an output to one input, which ends in an arrow."""

    points: list[Point]
    dashed: bool


@dataclass
class Layout:
    """All that is drawn. `wires` has one list of lines for each output."""

    boxes: dict[int, Rectangle] = field(default_factory=dict)
    frames: dict[Frame, Rectangle] = field(default_factory=dict)
    wires: list[list[Line]] = field(default_factory=list)
    words: list[Words] = field(default_factory=list)


def lay_out(drawn: Sketch) -> Layout:
    """Place everything around a column of boxes that is centred on x = 0."""
    return _Placer(drawn, route(drawn)).layout


class _Placer:
    def __init__(self, drawn: Sketch, routing: Routing) -> None:
        self.drawn, self.routing, self.layout = drawn, routing, Layout()
        self.points: dict[End, Point] = {}
        self.ports = {
            (box, side): routing.ports(box, side)
            for box in routing.column
            for side in (LEFT, DOWN, RIGHT)
        }
        self.half = max(self._width(box) for box in routing.column) / 2
        self.reach = {
            side: self.half
            + _LANE * (0.9 + max((r.lane for r in routing.routes if r.side == side), default=0))
            for side in (LEFT, RIGHT)
        }
        self.depth = max(len(box.frames) for box in drawn.boxes)
        self._stack()
        for one in routing.routes:
            self._connect(one)

    def _width(self, box: int) -> float:
        names = [end.port for side in (LEFT, RIGHT) for _, end in self.ports[box, side]]
        ports = max((_length(Words(name, _PORT_SIZE)) for name in names), default=0)
        return max(_size(self.drawn.boxes[box])[0] + 2 * ports, 90)

    def _stack(self) -> None:
        """Place the column from the top, opening and closing frames on the way."""
        y, opened = 0.0, dict[Frame, float]()
        for box in (*self.routing.column, None):
            frames = () if box is None else self.drawn.boxes[box].frames
            for frame in [frame for frame in reversed(opened) if frame not in frames]:
                y += _PAD + _TITLE * (frame.shade == 2)
                self._frame(frame, opened.pop(frame), y, len(opened))
            if box is None:
                break
            y += _PAD if frames and frames[-1].shade == 2 and frames[-1] not in opened else _GAP
            for frame in [frame for frame in frames if frame not in opened]:
                opened[frame] = y
                y += _PAD + _TITLE * (frame.shade != 2)
            y = self._place(box, y)

    def _frame(self, frame: Frame, top: float, bottom: float, level: int) -> None:
        margin = _PAD * (self.depth - level - 1)
        held = [r for i, r in self.layout.boxes.items() if frame in self.drawn.boxes[i].frames]
        title = Words(frame.title, 9, align="left")
        left = min(-self.reach[LEFT], -_length(title) - 2 * _PAD)  # clear of the middle
        if not frame.shade:
            inner = [r.left - _PAD for r in self.layout.frames.values() if r.top > top]
            left = min(left, *(r.left - _PAD for r in held), *(edge + margin for edge in inner))
        edges = Rectangle(left - margin, top, self.reach[RIGHT] + margin, bottom)
        self.layout.frames[frame] = edges
        at = edges.left + 6, bottom - 11 if frame.shade == 2 else top + 11
        self.layout.words.append(title._replace(at=at))

    def _place(self, box: int, top: float) -> float:
        """Place a box, its ports and the sources beside it. Return its lower edge."""
        shown = self.drawn.boxes[box]
        slots = {
            side: [self._slot(one) for one, _ in self.ports[box, side]] for side in (LEFT, RIGHT)
        }
        named = [(one, end) for one, end in self.ports[box, DOWN] if end.port]
        above = 8 * any(end != one.wire.source for one, end in named)
        below = 8 * any(end == one.wire.source for one, end in named)
        height = max(_size(shown)[1] + above + below, *(sum(s) + 6 for s in slots.values()))
        half = self.half if shown.block is not None else _size(shown)[0] / 2
        self._box(box, Rectangle(-half, top, half, top + height), (above - below) / 2)
        for side, align in ((LEFT, "left"), (RIGHT, "right")):
            y = top + (height - sum(slots[side])) / 2
            for (one, end), slot in zip(self.ports[box, side], slots[side], strict=True):
                self._port(end, (side * half, y + slot / 2), (-4 * side, 0), align)
                if one.wire.source.box in self.routing.beside:
                    self._satellite(one.wire.source, y + slot / 2)
                y += slot
        for one, end in self.ports[box, DOWN]:
            leaves = end == one.wire.source
            self._port(end, (0, top + height * leaves), (0, -7 if leaves else 7), "center")
        return top + height

    def _slot(self, one: Route) -> float:
        source = one.wire.source.box
        return _size(self.drawn.boxes[source])[1] + 4 if source in self.routing.beside else _PITCH

    def _satellite(self, source: End, y: float) -> None:
        width, height = _size(self.drawn.boxes[source.box])
        right = -self.reach[LEFT] - _PAD * self.depth - _LANE
        self._box(source.box, Rectangle(right - width, y - height / 2, right, y + height / 2), 0)
        self.points[source] = right, y

    def _box(self, box: int, edges: Rectangle, shift: float) -> None:
        self.layout.boxes[box] = edges
        lines = _caption(self.drawn.boxes[box])
        y = (edges.top + edges.bottom - sum(map(_height, lines))) / 2 + shift
        for line in lines:
            at = (edges.left + edges.right) / 2, y + _height(line) / 2
            self.layout.words.append(line._replace(at=at))
            y += _height(line)

    def _port(self, end: End, point: Point, inward: Point, align: str) -> None:
        self.points[end] = point
        if end.port:
            at = point[0] + inward[0], point[1] + inward[1]
            self.layout.words.append(Words(end.port, _PORT_SIZE, at=at, align=align))

    def _connect(self, one: Route) -> None:
        source, targets = one.wire
        start, lane = self.points[source], one.side * (self.half + _LANE * (one.lane + 0.3))
        lines = []
        for target in targets:
            end = self.points[target]
            turns = [(lane, start[1]), (lane, end[1])] if one.lane else []
            lines.append(Line([start, *turns, end], self.drawn.is_algorithmic(source, target)))
        self.layout.wires.append(lines)
        box = self.drawn.boxes[source.box]
        symbol = _SYMBOLS.get((box.name, source.port))
        if symbol and box.frames and box.frames[-1].shade and one.side != DOWN:
            way = one.side if one.lane else RIGHT
            at, align = (start[0] + 4 * way, start[1] - 8), "left" if way == RIGHT else "right"
            self.layout.words.append(Words(symbol, 10, math=True, at=at, align=align))


def _caption(box: Box) -> list[Words]:
    if box.block is None:
        return [Words(box.name, 10)]
    lines = [Words(box.name, 11, bold=True), Words(box.kind, 9)]
    if box.equation:
        lines.append(Words(box.equation, 10.5, math=True))
    return lines


def _size(box: Box) -> Point:
    lines = _caption(box)
    return max(map(_length, lines)) + 22, sum(map(_height, lines)) + 8


def _height(words: Words) -> float:
    return words.size * (1.7 if words.math else 1.3)


@lru_cache(maxsize=1024)
def _length(words: Words) -> float:
    font = FontProperties(size=words.size, weight="bold" if words.bold else "normal")
    return text_to_path.get_text_width_height_descent(words.text, font, ismath=words.math)[0]
