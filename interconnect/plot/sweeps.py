"""A measure against one parameter of a sweep."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from interconnect.graph.drawing.style import as_panels, plain, tidy
from interconnect.graph.errors import suggest
from interconnect.measures.recorded_loop import Truth
from interconnect.plot.curves import (
    Band,
    Curve,
    Measure,
    band_title,
    finish_measure,
    measured,
    with_failures,
)
from interconnect.plot.lines import add_legend, draw_line
from interconnect.running.ensemble_result import Ensemble, label_text, statistics


def plot_sweep(
    result: Ensemble,
    measure: Measure = "measure",
    against: str | None = None,
    truth: Truth = None,
    *,
    ax: Axes | None = None,
    band: Band = (0.1, 0.9),
    relative: bool = True,
    log: bool | None = None,
    **line: Any,
) -> Axes:
    """Plot the median of a measure against a parameter, and return the axes.

    There is one line for each combination of the other parameters. The arguments that are not
    listed here are those of `plot_measure`.

    Parameters
    ----------
    result
        From `sweep`.
    measure
        As in `Ensemble.table`: of one number a step, the last is taken.
    against
        The parameter. By default, the one with the most values among those that are numbers.
    """
    if not isinstance(result, Ensemble) or not result.grid:
        raise TypeError("plot_sweep takes the result of sweep(diagram, grid, ...)")
    grid = result.grid
    numeric = [name for name, axis in grid.items() if not any(isinstance(v, str) for v in axis)]
    against = against or max(numeric or grid, key=lambda name: len(grid[name]))
    if against not in grid:
        raise KeyError(f"The grid has no parameter {against!r}. {suggest(against, grid)}")
    [values], relative = measured([result], measure, truth, relative)
    found = statistics(result, values, band or (0.5, 0.5))
    shape, axis = [len(axis) for axis in grid.values()], list(grid).index(against)
    median, low, high, failed = (
        np.moveaxis(found[name].reshape(shape), axis, -1).reshape(-1, shape[axis])
        for name in ("median", "low", "high", "left_out")
    )
    if ax is None:
        [ax] = as_panels(None, (1, 1), (5.8, 3.8))
    is_scale = against in numeric and np.isfinite(grid[against]).all()
    x = np.array(grid[against], float) if is_scale else np.arange(float(shape[axis]))
    order, others = np.argsort(x), {n: a for n, a in grid.items() if n != against and len(a) > 1}
    band = band if result.runs > len(result.labels) else None
    style: dict[str, Any] = {"marker": "o", "markersize": 4} | ({} if is_scale else {"ls": "none"})
    for row, point in enumerate(product(*others.values())):
        label = label_text(dict(zip(others, point, strict=True)))
        label = with_failures(label, failed[row].sum(), result.runs // len(median))
        aside = 0 if is_scale else 0.3 * (row - (len(median) - 1) / 2) / len(median)
        limits = (low[row, order], high[row, order]) if band else None
        draw_line(ax, x[order] + aside, median[row, order], label, limits, **style | line)
    if not is_scale:
        ax.set_xticks(x, map(plain, grid[against]))
        ax.set_xlim(-0.5, len(x) - 0.5)
    elif x.min() > 0 and x.max() >= 50 * x.min():
        ax.set_xscale("log")
    at_the_end = not result.measured and values.shape[1:2] == result.t.shape
    label = finish_measure(ax, measure, [median], relative, log)
    ax.set(xlabel=plain(against), ylabel=label + f"  at $t$ = {result.t[-1]}" * at_the_end)
    tidy(ax)
    add_legend(ax, band_title([Curve("", result, values)], band))
    return ax
