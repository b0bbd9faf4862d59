"""Draw a diagram with Matplotlib alone."""

import io
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Polygon

from interconnect.graph.drawing.layout import Layout, Line, Point, Rectangle, lay_out
from interconnect.graph.drawing.sketch import Drawable, Sketch, sketch
from interconnect.graph.drawing.style import ignoring_missing_glyphs

_INK = "0.1"
_SHADES = ("none", "0.94", "0.84")
_MARGIN, _ARROW, _BREAK = 8.0, 7.0, 3.0
_MOST_BOXES = 60  # that a notebook draws unasked


def draw(diagram: Drawable, ax: Axes | None = None) -> Axes:
    """Draw into the axes, scaled to fit them, or into a new figure of the diagram's own size."""
    drawn = sketch(diagram)
    layout = lay_out(drawn)
    if ax is None:
        from matplotlib import pyplot

        ax = _filled(pyplot.figure(figsize=_inches(layout)))
    _paint(ax, drawn, layout)
    return ax


def to_svg(diagram: Drawable) -> str | None:
    """The picture for a notebook, made without pyplot, or None if it is too large to be read."""
    drawn = sketch(diagram)
    if len(drawn.boxes) > _MOST_BOXES:
        return None
    with ignoring_missing_glyphs():
        layout, text = lay_out(drawn), io.StringIO()
        figure = Figure(figsize=_inches(layout))
        _paint(_filled(figure), drawn, layout)
        figure.savefig(text, format="svg", facecolor="white", metadata={"Date": None})
    return text.getvalue()


def _inches(layout: Layout) -> tuple[float, float]:
    left, top, right, bottom = _bounds(layout)
    return (right - left) / 72, (bottom - top) / 72


def _filled(figure: Figure) -> Axes:
    figure.set_layout_engine("none")
    return figure.add_axes((0, 0, 1, 1))


def _paint(ax: Axes, drawn: Sketch, layout: Layout) -> None:
    left, top, right, bottom = _bounds(layout)
    room = np.array(ax.get_window_extent().size) * 72 / ax.figure.dpi
    scale = min(room / (right - left, bottom - top))  # points on paper for a unit of the layout
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    ax.set_axis_off()

    for frame, edges in reversed(layout.frames.items()):
        outline = "none" if frame.shade else "0.55"
        ax.add_patch(_rounded(edges, 3, _SHADES[frame.shade], outline, 0.8 * scale))
    for box, edges in layout.boxes.items():
        radius = 6 if drawn.boxes[box].block is not None else 10
        ax.add_patch(_rounded(edges, radius, "white", _INK, 1.2 * scale))
    for lines in layout.wires:
        others = [line for wire in layout.wires if wire is not lines for line in wire]
        _wire(ax, lines, [line.points[1:3] for line in others if len(line.points) == 4], scale)
    for words in layout.words:
        ax.text(
            *words.at,
            words.text,
            size=words.size * scale,
            weight="bold" if words.bold else "normal",
            color=_INK if words.size > 9 else "0.25",
            horizontalalignment=words.align,
            verticalalignment="center",
            parse_math=words.math,
            usetex=False,
        )


def _bounds(layout: Layout) -> Rectangle:
    rectangles = (*layout.boxes.values(), *layout.frames.values())
    points = [corner for r in rectangles for corner in (r[:2], r[2:])]
    points += [point for lines in layout.wires for line in lines for point in line.points]
    return Rectangle(*(np.min(points, axis=0) - _MARGIN), *(np.max(points, axis=0) + _MARGIN))


def _rounded(edges: Rectangle, radius: float, fill: str, edge: str, line: float) -> FancyBboxPatch:
    return FancyBboxPatch(
        (edges.left, edges.top),
        edges.right - edges.left,
        edges.bottom - edges.top,
        boxstyle=f"round,pad=0,rounding_size={radius}",
        facecolor=fill,
        edgecolor=edge,
        linewidth=line,
    )


def _wire(ax: Axes, lines: list[Line], lanes: list[list[Point]], scale: float) -> None:
    """Draw each stretch of one output's lines once, with a dot where they part."""
    corners = {point for line in lines for point in line.points}
    stretches: dict[tuple[Point, Point], bool] = {}
    for points, dashed in lines:
        before, tip = np.array(points[-2:])
        along = _ARROW * np.sign(tip - before)
        base, across = tip - along, 0.42 * along[::-1]
        ax.add_patch(Polygon([tip, base + across, base - across], color=_INK, linewidth=0))
        for ends in pairwise([*points[:-1], (base[0], base[1])]):
            low, high = sorted(ends)
            stops = {c for c in corners if low <= c <= high and low[1] <= c[1] <= high[1]}
            for stretch in pairwise(sorted({*stops, low, high})):
                stretches[stretch] = stretches.get(stretch, True) and dashed
    for dashed in set(stretches.values()):
        path = [p for ends, d in stretches.items() if d == dashed for p in _broken(*ends, lanes)]
        style = (0, (3.2, 1.8)) if dashed else "-"
        ax.plot(*np.transpose(path), color=_INK, linewidth=1.3 * scale, linestyle=style)
    for corner in corners:
        if sum(corner in ends for ends in stretches) > 2:
            ax.plot(*corner, "o", color=_INK, markersize=4 * scale)


def _broken(start: Point, end: Point, lanes: list[list[Point]]) -> list[Point]:
    """The points of a stretch, with a gap wherever it passes under another wire's lane."""
    lift, y = (np.nan, np.nan), start[1]
    crossed = {a[0] for a, b in lanes if start[0] < a[0] < end[0] and (a[1] - y) * (b[1] - y) < 0}
    gaps = [point for x in sorted(crossed) for point in ((x - _BREAK, y), lift, (x + _BREAK, y))]
    return [start, *gaps, end, lift]
