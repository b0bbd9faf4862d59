"""Choose the way of each wire past a column of boxes.

A wire runs down or up a lane to the left or the right of the column, and leaves it at the height
of each of its ports, so it never passes through a box. Two kinds need no lane: a wire to the next
box below, and one from a source that feeds a single port and is drawn beside it.
"""

from dataclasses import dataclass
from typing import NamedTuple

from interconnect.graph.drawing.sketch import End, Frame, Sketch, Wire

LEFT, DOWN, RIGHT = -1, 0, 1

_FIGURE_2_SIDES = {"x": RIGHT, "x_next": RIGHT, "K": RIGHT, "u": LEFT, "theta": LEFT}


@dataclass(eq=False)
class Route:
    """A wire's side, and its lane counted outward from 1, or 0 if it needs none."""

    wire: Wire
    rows: list[int]
    side: int
    lane: int = 0


class Routing(NamedTuple):
    """The boxes of the column, the box that each of the others stands beside, and the routes."""

    column: list[int]
    beside: dict[int, int]
    routes: list[Route]

    def ports(self, box: int, side: int) -> list[tuple[Route, End]]:
        """The ports on one side of a box, from the top, in an order that spares crossings."""
        row = self.column.index(box)

        def place(route: Route) -> tuple[int, int]:
            up, down = route.rows[0] < row, route.rows[-1] > row
            return down - up, route.lane * (up - down or 1)

        ends = [(r, end) for r in self.routes if r.side == side for end in _ends(r.wire)]
        return sorted(((r, end) for r, end in ends if end.box == box), key=lambda e: place(e[0]))


def route(drawn: Sketch) -> Routing:
    """Route all the wires."""
    beside = _satellites(drawn)
    column = [i for i in range(len(drawn.boxes)) if i not in beside]
    row = {box: i for i, box in enumerate(column)}
    routes, laned, free, dropped = [], [], [], set()
    for wire in drawn.wires:
        rows = sorted({row[end.box] for end in _ends(wire) if end.box in row})
        source = drawn.boxes[wire.source.box]
        upward = wire.source.box in row and row[wire.source.box] > rows[0]
        routes.append(new := Route(wire, rows, LEFT if upward else RIGHT))
        if wire.source.box in beside:
            new.side = LEFT
        elif source.frames and source.frames[-1].shade and wire.source.port in _FIGURE_2_SIDES:
            new.side = _FIGURE_2_SIDES[wire.source.port]
            laned.append(new)
        elif (
            len(wire.targets) == 1
            and row[wire.targets[0].box] == row[wire.source.box] + 1
            and wire.source.box not in dropped
        ):
            new.side = DOWN
            dropped.add(wire.source.box)
        else:
            laned.append(new)
            free.append(new)
    fixed = [r for r in routes if r.wire.source.box in beside]
    for _ in range(3):
        for one in free:
            cost = {
                side: sum(_conflict(one, r) for r in laned + fixed if r.side == side and r != one)
                for side in (one.side, -one.side)
            }
            one.side = min(cost, key=cost.__getitem__)
    for one in sorted(laned, key=lambda r: (r.rows[-1] - r.rows[0], -len(r.rows))):
        taken = {r.lane for r in laned if r.side == one.side and _overlap(one, r)}
        inner = [r.lane for r in laned if r.side == one.side and _encloses(one, r)]
        one.lane = min(set(range(max(inner, default=0) + 1, len(laned) + 2)) - taken)
    return Routing(column, beside, routes)


def _ends(wire: Wire) -> tuple[End, ...]:
    return wire.source, *wire.targets


def _satellites(drawn: Sketch) -> dict[int, int]:
    """The boxes that read nothing and feed one port of a block in their own diagram."""
    fed = {end.box for wire in drawn.wires for end in wire.targets}
    feeds: dict[int, list[End]] = {}
    for wire in drawn.wires:
        feeds.setdefault(wire.source.box, []).extend(wire.targets)

    def nesting(box: int) -> list[Frame]:
        return [frame for frame in drawn.boxes[box].frames if not frame.shade]

    return {
        box: ends[0].box
        for box, ends in feeds.items()
        if box not in fed
        and len(ends) == 1
        and drawn.boxes[ends[0].box].block is not None
        and nesting(box) == nesting(ends[0].box)
    }


def _overlap(one: Route, other: Route) -> bool:
    """Whether two wires cannot share a lane. One may start at the box at which the other ends."""
    if len(one.rows) == 1 == len(other.rows):
        return False
    return one.rows[0] < other.rows[-1] and other.rows[0] < one.rows[-1]


def _encloses(one: Route, other: Route) -> bool:
    return _overlap(one, other) and one.rows[0] <= other.rows[0] and other.rows[-1] <= one.rows[-1]


def _conflict(one: Route, other: Route) -> float:
    """The crossings of two wires on the same side, and a little for needing two lanes."""

    def crossings(outer: Route, inner: Route) -> int:
        return sum(inner.rows[0] < row < inner.rows[-1] for row in outer.rows)

    if len(other.rows) == 1 and other.wire.source.box != other.wire.targets[0].box:
        return crossings(other, one)  # its source stands beyond all the lanes
    return min(crossings(one, other), crossings(other, one)) + 0.1 * _overlap(one, other)
