"""One picture of a fit: the data, what the model misses, and how far to trust it."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from blocks.arguments import Matrix, Vector
from interconnect.fitting import Fit, OutputFit
from interconnect.graph.drawing.style import COLOURS, DASHES, as_panels, legend_label, plain, tidy

FIGURE_SIZE = 13, 8.5
_BINS = 1000
_MOST_LABELS = 8
_CORRELATED = 25  # samples


def plot_fit(fit: Fit | OutputFit, *, axes: Sequence[Axes] | None = None) -> list[Axes]:
    """Draw a fit in six axes, and return those.

    They show the states or outputs under their simulation, the inputs, the residuals and the
    poles. Then come the excitation and the gain as it was learned, or for outputs the residuals'
    correlation and the predicted step response. A long log is drawn as its envelope, so no spike
    is lost.
    """
    panels = as_panels(axes, (2, 3), FIGURE_SIZE)
    log, check = fit.log, fit.validation
    timed = log.t is not None and len(log.starts) == 1 and not (np.diff(log.t) < 0).any()
    t = log.t if timed and log.t is not None else np.arange(1.0, len(log.x) + 1)
    measured = "States" if isinstance(fit, Fit) else "Outputs"
    for ax, title, names, times, values in (
        (panels[0], measured, log.states, t, log.x),
        (panels[1], "Inputs", log.inputs, t, log.u),
        (panels[2], "Residuals of one step", log.states, t[1:], fit.residuals),
    ):
        times, shown = _thinned(times, values)
        _signals(ax, times, shown, names)
        xlabel = plain(log.time) if timed else "Sample"
        ax.set(title=title + " (envelope)" * (shown is not values), xlabel=xlabel)
        for start in log.starts[1:50]:
            ax.axvline(t[start] - 0.5, color="0.6", linewidth=0.6)
    _simulation(panels[0], t, fit)
    if check is not None and not np.isnan(check.p_value):
        share = "nothing notable" if check.white else f"up to {check.explained.max():.0%}"
        panels[2].set_title(f"{panels[2].get_title()}\nThe past explains {share}")
    _poles(panels[3], fit)
    if isinstance(fit, Fit):
        _excitation(panels[4], fit)
        _gain(panels[5], fit)
    else:
        _correlation(panels[4], fit)
        _step_response(panels[5], fit)
    for ax in panels:
        tidy(ax)
    return panels


def _simulation(ax: Axes, t: Vector, fit: Fit | OutputFit) -> None:
    """Draw it over the data, which keep the scale even if it diverges."""
    check, names = fit.validation, fit.log.states
    if check is None or np.isnan(check.mean_fit):
        return
    low, high = ax.get_ylim()
    far = 10 * (high - low)
    for line in ax.lines[: len(names)]:
        line.set(linewidth=2, alpha=0.45)
    shown = _thinned(t, np.clip(check.simulation, low - far, high + far))
    simulated = ax.plot(*shown, color="0.1", linewidth=0.7)
    for line, measured in zip(simulated, ax.lines if len(names) > 1 else (), strict=False):
        line.set_color(0.6 * np.array(to_rgb(measured.get_color())))
    _legend(ax, [*ax.lines[: len(names)], simulated[0]], [*names, "simulated (thin)"])
    score = "below -1000%" if check.mean_fit < -1000 else f"{check.mean_fit:.0f}%"
    title = f"{ax.get_title()}\nFit {score} to data left out ({check.method})"
    ax.set(title=title, ylim=(low, high + 0.1 * (high - low)))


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
    _legend(ax, lines, names)


def _legend(ax: Axes, lines: Sequence[Line2D], names: Sequence[str]) -> None:
    if len(names) <= _MOST_LABELS:
        labels = [legend_label(name if len(name) <= 40 else f"{name[:39]}…") for name in names]
        ax.legend(lines, labels, fontsize="small", loc="best", framealpha=0.9)


def _poles(ax: Axes, fit: Fit | OutputFit) -> None:
    poles, closed = fit.poles, fit.closed_loop_poles
    ax.plot(poles.real, poles.imag, "x", color=COLOURS[1], markersize=8, label="model")
    if closed is not None:
        style = {"color": COLOURS[0], "fillstyle": "none", "markersize": 8}
        ax.plot(closed.real, closed.imag, "o", label="closed loop", **style)  # type: ignore[arg-type]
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


def _excitation(ax: Axes, fit: Fit) -> None:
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


def _gain(ax: Axes, fit: Fit) -> None:
    if fit.K is None:
        _nothing(ax, "No gain", fit.no_gain or "")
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
    if fit.shortfall:
        warning = textwrap.fill(f"Do not rely on it: {fit.shortfall.cause}", 45)
        ax.set_title(f"{ax.get_title()}\n{warning}", color=COLOURS[1])


def _correlation(ax: Axes, fit: OutputFit) -> None:
    count = int(np.isfinite(fit.residuals[:, 0]).sum())
    errors = np.nan_to_num(fit.residuals - np.nanmean(fit.residuals, axis=0))
    lags = np.arange(1.0, _CORRELATED + 1)
    products = [np.einsum("ti,ti->i", errors[int(lag) :], errors[: -int(lag)]) for lag in lags]
    correlation = np.array(products) / np.maximum((errors**2).sum(axis=0), 1e-300)
    _signals(ax, lags, correlation, fit.log.states)
    ax.axhspan(-2.58 / count**0.5, 2.58 / count**0.5, color="0.5", alpha=0.2, linewidth=0)
    reach = max(1.2 * np.abs(correlation).max(), 0.3)
    ax.set(title="Autocorrelation of the residuals\nWhite noise stays in the band 99% of the time")
    ax.set(xlabel="Lag in samples", ylim=(-reach, reach))


def _step_response(ax: Axes, fit: OutputFit) -> None:
    if fit.step_response is None:
        _nothing(ax, "No controller", fit.no_controller or "")
        return
    own = fit.step_response.y.diagonal(axis1=1, axis2=2)
    _signals(
        ax, np.arange(len(own), dtype=float) * (fit.log.sample_time or 1.0), own, fit.log.states
    )
    ax.axhline(1, color="0.3", linewidth=0.8, linestyle="--")
    ax.set(title="Predicted response of each output\nto a step in its set point")
    if fit.doubts:
        ax.set_title("Predicted step response\nThe real loop may be unstable", color=COLOURS[1])
    ax.set(xlabel=plain(fit.log.time or "Sample"))


def _nothing(ax: Axes, title: str, reason: str) -> None:
    ax.set(title=title, xticks=[], yticks=[])
    text = textwrap.fill(plain(reason[:1].upper() + reason[1:]), 45)
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
