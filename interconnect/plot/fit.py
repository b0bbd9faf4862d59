"""One picture of a fit: the data, what the model misses, and how far to trust it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from blocks.arguments import Matrix, Vector
from interconnect.graph.drawing.style import COLOURS, DASHES, as_panels, plain, tidy

if TYPE_CHECKING:
    from interconnect.fitting import Fit

FIGURE_SIZE = 13, 8.5
_BINS = 1000
_MOST_LABELS = 8


def plot_fit(fit: "Fit", *, axes: Sequence[Axes] | None = None) -> list[Axes]:
    """Draw a fit in six axes, and return those.

    They show the states, the inputs, the residuals, the poles, the excitation and the gain as it
    was learned. A long record is drawn as its envelope, so no spike is lost.
    """
    panels = as_panels(axes, (2, 3), FIGURE_SIZE)
    log = fit.log
    t = np.arange(1.0, len(log.x) + 1) if log.t is None else log.t
    for ax, title, names, times, values in (
        (panels[0], "States", log.states, t, log.x),
        (panels[1], "Inputs", log.inputs, t, log.u),
        (panels[2], "Residuals of one step", log.states, t[1:], fit.residuals),
    ):
        times, shown = _thinned(times, values)
        _signals(ax, times, shown, names)
        ax.set(
            title=title + " (envelope)" * (shown is not values), xlabel=plain(log.time or "Sample")
        )
    _poles(panels[3], fit)
    _excitation(panels[4], fit)
    _gain(panels[5], fit)
    for ax in panels:
        tidy(ax)
    return panels


def _thinned(t: Vector, values: Matrix) -> tuple[Vector, Matrix]:
    """The least value of each stretch, a break, and then the greatest."""
    if len(t) <= 4 * _BINS:
        return t, values
    starts = np.linspace(0, len(t), _BINS, endpoint=False).astype(int)
    low, high = (extreme.reduceat(values, starts) for extreme in (np.fmin, np.fmax))
    times = np.fmin.reduceat(t, starts)
    return np.r_[times, np.nan, times], np.vstack([low, np.full(values.shape[1], np.nan), high])


def _signals(ax: Axes, t: Vector, values: Matrix, names: Sequence[str]) -> None:
    lines = ax.plot(t, values, linewidth=1, alpha=0.85)
    for index, line in enumerate(lines):
        dashes = DASHES[index // len(COLOURS) % len(DASHES)]
        line.set(color=COLOURS[index % len(COLOURS)], linestyle=dashes)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    if len(names) <= _MOST_LABELS:
        labels = [plain(name if len(name) <= 40 else f"{name[:39]}…") for name in names]
        # A leading underscore would hide a label.
        labels = [f" {label}" if label.startswith("_") else label for label in labels]
        ax.legend(lines, labels, fontsize="small", loc="best", framealpha=0.9)


def _poles(ax: Axes, fit: "Fit") -> None:
    poles, closed = fit.poles, fit.closed_loop_poles
    ax.plot(poles.real, poles.imag, "x", color=COLOURS[1], markersize=8, label="model")
    if closed is not None:
        style = {"color": COLOURS[0], "fillstyle": "none", "markersize": 8}
        ax.plot(closed.real, closed.imag, "o", label="model under K", **style)  # type: ignore[arg-type]
    # Slow poles crowd at 1, so show only as much of the circle as they need.
    shown = np.concatenate([poles, [1], [] if closed is None else closed])
    middle = (shown.real.min() + shown.real.max()) / 2
    reach = max(1.2 * np.abs(shown - middle).max(), 1e-6)
    near = np.linspace(-1, 1, 400) * min(np.pi, 4 * reach)
    ax.plot(np.cos(near), np.sin(near), color="0.3", linewidth=0.8, label="unit circle")
    ax.set(xlim=(middle - reach, middle + reach), ylim=(-reach, reach), aspect="equal")
    ax.set(title="Poles", xlabel="Real part", ylabel="Imaginary part")
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.legend(fontsize="small")


def _excitation(ax: Axes, fit: "Fit") -> None:
    levels = np.maximum(fit.excitation.levels, 1e-16)
    floor = min(0.01, levels[-1] / 10)
    colours = [COLOURS[0]] * (len(levels) - 1) + [COLOURS[0 if fit.excitation else 1]]
    ax.bar(np.arange(1, len(levels) + 1), levels - floor, bottom=floor, color=colours, log=True)
    ax.axhline(1, color="0.3", linewidth=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(
        title=f"Excitation: {'sufficient' if fit.excitation else 'too little'}",
        xlabel="Principal direction of the states and inputs",
        ylabel="Level (1 for unrelated signals)",
        ylim=(floor, 2 * max(levels[0], 1)),
    )


def _gain(ax: Axes, fit: "Fit") -> None:
    if fit.K is None:
        ax.set(title="No gain", xticks=[], yticks=[])
        cause = "The data support none" if fit.excitation else "Too little excitation"
        ax.text(0.5, 0.5, cause, ha="center", va="center", transform=ax.transAxes)
        return
    gains = fit.history["K"].reshape(-1, fit.K.size)
    names = [f"K[{row}, {column}]" for row, column in np.ndindex(fit.K.shape)]
    _signals(ax, fit.history["transitions"], gains, names)
    settled = np.vstack([gains[len(gains) // 2 :], fit.K.ravel(), np.zeros(fit.K.size)])
    low, high = settled.min(), settled.max()
    margin = 0.6 * (high - low) or 1  # the first guesses are wild, and would flatten the rest
    ax.set(
        title="Gain, as it was learned", xlabel="Transitions", ylim=(low - margin, high + margin)
    )
