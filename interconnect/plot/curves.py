"""Measures against time: a line for a trace, a median and a band for an ensemble."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib.axes import Axes

from blocks.arguments import Array
from interconnect import measures
from interconnect.graph.drawing.style import COLOURS, DASHES, against_steps, as_panels, plain
from interconnect.measures.recorded_loop import Result, Truth
from interconnect.running.ensemble_result import Ensemble
from interconnect.running.trace import Trace

Results: TypeAlias = Result | Mapping[Any, Result]
Measure: TypeAlias = Callable[..., Array] | str

_LABELS: dict[Any, tuple[str, str]] = {  # the error, and what it is relative to
    measures.model_error: (r"Model error  $|\hat\theta_t - \theta|$", r"|\theta|"),
    measures.kernel_error: (r"Kernel error  $|\hat P_t - P^*|$", "|P^*|"),
    measures.gain_error: (r"Gain error  $|\hat K_t - K^*|$", "|K^*|"),
    measures.cost_gap: (r"Cost gap  $(J(\hat K_t) - J^*)$", "J^*"),
    measures.spectral_radius: (r"Spectral radius of $A + B \hat K_t$", ""),
    measures.regret: ("Regret", ""),
}
_ERRORS = (measures.model_error, measures.kernel_error, measures.gain_error)
_SCALED = (*_ERRORS, measures.cost_gap)
_CURVE = "algoloop-curve"
_OFF_SCALE = 1e100  # Matplotlib's margins and ticks overflow well before a double does


class _Curve(NamedTuple):
    label: str
    result: Result
    values: Array


def plot_measure(
    results: Results,
    measure: Measure = measures.kernel_error,
    truth: Truth = None,
    *,
    ax: Axes | None = None,
    band: tuple[float, float] | None = (0.1, 0.9),
    relative: bool = True,
    log: bool | None = None,
    **line: Any,
) -> Axes:
    """Plot one measure against time, and return the axes.

    A trace gives a line. An ensemble gives the median of its finished runs and a band, and the
    legend says how many failed runs are left out. Triangles on the top edge mark the times at
    which the line is beyond 1e100 or infinite, as the cost of a destabilising gain is.

    Parameters
    ----------
    results
        A trace, an ensemble, a sweep, or a mapping from labels to those.
    measure
        One of `interconnect.measures`, any function like them, or the name of a recorded array
        with one number a step.
    truth
        As for the measures.
    ax
        Where to draw. By default, in a new figure.
    band
        The two quantiles that bound the band, or None for no band.
    relative
        For the errors and the cost gap. Where the true value is zero they are always absolute.
    log
        Whether the scale is logarithmic. By default it is for errors and the cost gap.
    **line
        Passed to `Axes.plot`, such as `color`.
    """
    if not callable(measure) and not isinstance(measure, str):
        raise TypeError(
            "measure must be a function such as measures.gain_error, or the name of a signal, "
            f"but is a {type(measure).__name__}"
        )
    if isinstance(results, Trace | Ensemble):
        results = {line.pop("label", ""): results}
    options = {"relative": relative} if measure in _SCALED else {}
    try:
        curves = _curves(results, measure, truth, **options)
    except measures.ZeroReferenceError:
        if not options:
            raise
        curves, relative = _curves(results, measure, truth, relative=False), False
    if ax is None:
        [ax] = as_panels(None, (1, 1), (5.8, 3.8))
    for curve in curves:
        _draw(ax, curve, band, line)
    if log is None:
        positive = any(((c.values > 0) & (c.values < _OFF_SCALE)).any() for c in curves)
        log = positive and measure in _SCALED
    if log:
        ax.set_yscale("log")
    if measure is measures.spectral_radius:
        ax.axhline(1, color="0.3", linewidth=0.8)
    against_steps(ax, _axis_label(measure, relative))
    _legend(ax, band if any(isinstance(c.result, Ensemble) for c in curves) else None)
    return ax


def plot_errors(
    results: Results,
    truth: Truth = None,
    *,
    axes: Sequence[Axes] | None = None,
    band: tuple[float, float] | None = (0.1, 0.9),
) -> list[Axes]:
    """Plot the errors in θ, P and K side by side, in three axes, and return those.

    The arguments are those of `plot_measure`.
    """
    panels = as_panels(axes, (1, len(_ERRORS)), (12.6, 3.8))
    for ax, measure in zip(panels, _ERRORS, strict=True):
        plot_measure(results, measure, truth, ax=ax, band=band)
    for ax in panels[1:]:
        if legend := ax.get_legend():
            legend.remove()
    return panels


def _curves(named: Any, measure: Measure, truth: Truth, **options: bool) -> list[_Curve]:
    if not isinstance(named, Mapping) or not all(
        isinstance(result, Trace | Ensemble) for result in named.values()
    ):
        raise TypeError('results must be a Trace, an Ensemble or a mapping such as {"PI": runs}')
    curves = []
    for label, result in named.items():
        if isinstance(measure, str):
            values = np.asarray(result[measure], dtype=float)
        else:
            arguments = (result,) if truth is None else (result, truth)
            values = np.asarray(measure(*arguments, **options), dtype=float)
        needed = (len(result.t),) if isinstance(result, Trace) else (result.runs, len(result.t))
        if values.shape != needed:
            raise ValueError(
                f"The measure must have one number for each recorded step, shape {needed}, "
                f"but has shape {values.shape}"
            )
        if isinstance(result, Ensemble) and len(loops := result.split()) > 1:
            parts = zip(loops, np.split(values, len(loops)), strict=True)
            curves += [_Curve(f"{label} loop {i}".strip(), *part) for i, part in enumerate(parts)]
        else:
            curves.append(_Curve(str(label), result, values))
    return curves


def _axis_label(measure: Measure, relative: bool) -> str:
    if measure not in _LABELS:
        name = measure if isinstance(measure, str) else getattr(measure, "__name__", "")
        return "" if name == "<lambda>" else plain(name)
    error, reference = _LABELS[measure]
    return rf"{error}$\,/\,{reference}$" if relative and reference else error


def _draw(ax: Axes, curve: _Curve, band: tuple[float, float] | None, line: dict[str, Any]) -> None:
    label, result, values = curve
    label, t, limits = plain(label), result.t, None
    if isinstance(result, Ensemble):
        if result.failures:
            note = f"{len(result.failures):,} of {result.runs:,} runs failed and are left out"
            label = f"{label} ({note})" if label else note
        if result.ok.any():
            with np.errstate(all="ignore"):
                summary = result.summary(values, band or (0.5, 0.5))
            values, limits = summary.median, (summary.low, summary.high) if band else None
        else:
            values = np.full(len(t), np.nan)
    count = sum(drawn.get_gid() == _CURVE for drawn in ax.lines)
    beyond = values >= _OFF_SCALE
    (drawn,) = ax.plot(
        t,
        np.where(beyond, np.nan, values),
        color=COLOURS[count % len(COLOURS)],
        linestyle=DASHES[count % len(DASHES)],
        marker="o" if len(t) == 1 else "",
        label=label.replace("_", "\u200b_", 1) if label.startswith("_") else label,  # or it hides
        gid=_CURVE,
    )
    drawn.set(**line)
    colour, edge = drawn.get_color(), ax.get_xaxis_transform()
    if limits:
        _shade(ax, t, *limits, colour)
    if beyond.any():
        ones = np.ones(beyond.sum())
        ax.plot(t[beyond], ones, "^", markersize=4, color=colour, transform=edge, clip_on=False)


def _shade(ax: Axes, t: Array, low: Array, high: Array, colour: Any) -> None:
    """Shade a band. An edge that is off the scale goes to the top, and stretches no limit."""
    before = ax.dataLim.frozen()
    edges = np.minimum([low, high], _OFF_SCALE)
    ax.fill_between(t, *edges, color=colour, alpha=0.18, linewidth=0)
    ax.dataLim.set(before)
    for edge in edges:
        ax.update_datalim(np.column_stack([t, edge])[edge < _OFF_SCALE])


def _legend(ax: Axes, band: tuple[float, float] | None) -> None:
    title = f"median, and quantiles {band[0]:g} to {band[1]:g}" if band else None
    handles, labels = ax.get_legend_handles_labels()
    if handles or title:
        ax.legend(handles, labels, title=title, fontsize="small", title_fontsize="small")
