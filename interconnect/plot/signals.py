"""Any recorded signal against time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from interconnect.graph.drawing.style import against_steps, as_panels, plain
from interconnect.plot.curves import Band, Results, band_title, draw_runs, labelled, parts_of
from interconnect.plot.lines import add_legend
from interconnect.running.ensemble_result import Ensemble

_MOST_LABELS = 24


def plot_signal(
    results: Results,
    *names: str,
    ax: Axes | None = None,
    band: Band = (0.1, 0.9),
    **line: Any,
) -> Axes:
    """Plot each entry of some signals against time, and return the axes.

    The other arguments are those of `plot_measure`. Beyond 24 lines the legend is left out.

    Parameters
    ----------
    names
        The signals, such as "plant.x".
    """
    if not names or not all(isinstance(name, str) for name in names):
        raise TypeError('Name the signals to plot, as in plot_signal(trace, "plant.x")')
    named, curves = labelled(results, line.pop("label", "")), []
    for label, result in named.items():
        leading = 2 if isinstance(result, Ensemble) else 1
        if isinstance(result, Ensemble) and result.measured:
            raise ValueError("This ensemble kept only the results of its measure, and no signals")
        for name in names:
            if (array := result[name]).dtype.kind == "c":
                raise ValueError(f"{name} is complex; give plot_measure a function of it")
            for index in np.ndindex(array.shape[leading:]):
                entry = f"{name}[{','.join(map(str, index))}]" if index else name
                for part in parts_of(label, result, array[(..., *index)].astype(float)):
                    curves.append(
                        part._replace(label=f"{part.label}: {entry}" if part.label else entry)
                    )
    if ax is None:
        [ax] = as_panels(None, (1, 1), (5.8, 3.8))
    for curve in curves:
        draw_runs(ax, curve, band, line)
    against_steps(ax, plain(", ".join(names)))
    if len(curves) <= _MOST_LABELS:
        add_legend(ax, band_title(curves, band))
    return ax
