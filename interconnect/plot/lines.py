"""A line with a band around it, whose values may be infinite."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from blocks.arguments import Array
from interconnect.graph.drawing.style import COLOURS, DASHES, legend_label

OFF_SCALE = 1e100  # Matplotlib's margins and ticks overflow well before a double does
_CURVE = "algoloop-curve"


def draw_line(
    ax: Axes,
    x: Array,
    values: Array,
    text: str,
    limits: tuple[Array, Array] | None = None,
    /,
    **line: Any,
) -> None:
    """Draw in the next colour and dashes. Values that are off the scale become triangles."""
    count = sum(drawn.get_gid() == _CURVE for drawn in ax.lines)
    (drawn,) = ax.plot(
        x,
        np.where(abs(values) >= OFF_SCALE, np.nan, values),
        color=COLOURS[count % len(COLOURS)],
        linestyle=DASHES[count % len(DASHES)],
        marker="o" if len(x) == 1 else "",
        label=legend_label(text),
        gid=_CURVE,
    )
    drawn.set(**line)
    colour = drawn.get_color()
    if limits and drawn.get_linestyle() == "None":
        ax.vlines(x, *np.where(abs(np.array(limits)) < OFF_SCALE, limits, values), color=colour)
    elif limits:
        _shade(ax, x, *limits, colour)
    for beyond, edge, marker in ((values >= OFF_SCALE, 1, "^"), (values <= -OFF_SCALE, 0, "v")):
        if beyond.any():
            style: dict[str, Any] = {"color": colour, "transform": ax.get_xaxis_transform()}
            ax.plot(x[beyond], [edge] * beyond.sum(), marker, markersize=4, clip_on=False, **style)


def add_legend(ax: Axes, title: str | None) -> None:
    """Add a legend, if there is a label or a title to show."""
    handles, labels = ax.get_legend_handles_labels()
    if handles or title:
        columns = 1 + len(handles) // 9
        ax.legend(
            handles, labels, title=title, ncols=columns, fontsize="small", title_fontsize="small"
        )


def _shade(ax: Axes, x: Array, low: Array, high: Array, colour: Any) -> None:
    """Shade a band. An edge that is off the scale goes to the frame, and stretches no limit."""
    before = ax.dataLim.frozen()
    edges = np.clip([low, high], -OFF_SCALE, OFF_SCALE)
    ax.fill_between(x, *edges, color=colour, alpha=0.18, linewidth=0)
    ax.dataLim.set(before)
    for edge in edges:
        ax.update_datalim(np.column_stack([x, edge])[abs(edge) < OFF_SCALE])
