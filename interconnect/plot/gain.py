"""An estimated ISS gain against the bound on the disturbance."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from interconnect.graph.drawing.style import as_panels, plain, tidy
from interconnect.plot.lines import add_legend, draw_line
from interconnect.systems.iss_gain import GainCurve


def plot_gain(
    curves: GainCurve | Mapping[Any, GainCurve],
    gamma: Callable[[float], float] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot lower estimates of ISS gains, and return the axes.

    A triangle on the top edge marks a bound under which a run stops or blows up.

    Parameters
    ----------
    curves
        A result of `iss_gain`, or a mapping from labels to those.
    gamma
        A claimed gain, to draw beside them. It is refuted wherever an estimate lies above it.
    ax
        Where to draw. By default, in a new figure.
    """
    named = {"": curves} if isinstance(curves, GainCurve) else curves
    if not isinstance(named, Mapping) or {type(curve) for curve in named.values()} != {GainCurve}:
        raise TypeError('curves must be a result of iss_gain, or a mapping such as {"PI": curve}')
    if ax is None:
        [ax] = as_panels(None, (1, 1), (5.8, 3.8))
    for label, curve in named.items():
        draw_line(ax, curve.bounds, curve.values, str(label), marker="o", markersize=4)
    bounds = np.concatenate([curve.bounds for curve in named.values()])
    if gamma is not None:
        fine = np.geomspace(bounds.min(), bounds.max(), 100)
        ax.plot(fine, [gamma(r) for r in fine], color="black", linewidth=1, label="Claimed γ")
    if bounds.max() >= 20 * bounds.min():
        ax.set_xscale("log")
        if any(((c.values > 0) & (c.values < np.inf)).any() for c in named.values()):
            ax.set_yscale("log")
    sources, errors = (
        plain(", ".join(dict.fromkeys(getattr(curve, field) for curve in named.values())))
        for field in ("source", "error")
    )
    ax.set(xlabel=f"Bound on the disturbance ({sources})", ylabel=f"Largest deviation of {errors}")
    tidy(ax)
    add_legend(
        ax, "Lower estimates of the gain" if len(named) > 1 else "A lower estimate of the gain"
    )
    return ax
