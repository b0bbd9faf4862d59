"""Measures against time: a line for a trace, a median and a band for an ensemble."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib.axes import Axes

from blocks.arguments import Array
from interconnect import measures
from interconnect.graph.drawing.style import against_steps, as_panels, plain
from interconnect.measures.recorded_loop import Result, Truth, records
from interconnect.plot.lines import OFF_SCALE, add_legend, draw_line
from interconnect.running.ensemble_result import Ensemble
from interconnect.running.trace import Trace

Results: TypeAlias = Result | Mapping[Any, Result]
Measure: TypeAlias = Callable[..., Array] | str
Band: TypeAlias = tuple[float, float] | None

MODEL_ERROR = r"Model error  $|\hat\theta_t - \theta|$"
KERNEL_ERROR = r"Kernel error  $|\hat P_t - P^*|$"
_LABELS: dict[Any, tuple[str, str]] = {  # the error, and what it is relative to
    measures.model_error: (MODEL_ERROR, r"|\theta|"),
    measures.kernel_error: (KERNEL_ERROR, "|P^*|"),
    measures.gain_error: (r"Gain error  $|\hat K_t - K^*|$", "|K^*|"),
    measures.cost_gap: (r"Cost gap  $(J(\hat K_t) - J^*)$", "J^*"),
    measures.spectral_radius: (r"Spectral radius under $\hat K_t$", ""),
    measures.regret: ("Regret", ""),
}
_ERRORS = {  # and the signal that each reads
    measures.model_error: ("estimator", "theta"),
    measures.kernel_error: ("policy", "P"),
    measures.gain_error: ("policy", "K"),
}
_SCALED = (*_ERRORS, measures.cost_gap)


class Curve(NamedTuple):
    """The runs of one loop, with one number for each run and step."""

    label: str
    result: Result
    values: Array


def plot_measure(
    results: Results,
    measure: Measure | None = None,
    truth: Truth = None,
    *,
    ax: Axes | None = None,
    band: Band = (0.1, 0.9),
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
        with one number a step. By default the kernel error or, without a P, the gain error.
        For an `output_loop` it is the spectral radius.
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
    named = labelled(
        results, line.pop("label", "") if isinstance(results, Trace | Ensemble) else ""
    )
    if measure is None and any(records(one, truth)[0].on_outputs for one in named.values()):
        measure = measures.spectral_radius
    elif measure is None:
        has_kernel = all(_has(result, truth, measures.kernel_error) for result in named.values())
        measure = measures.kernel_error if has_kernel else measures.gain_error
    arrays, relative = measured(named.values(), measure, truth, relative)
    curves = [
        part
        for (label, result), values in zip(named.items(), arrays, strict=True)
        for part in parts_of(label, result, values)
    ]
    if ax is None:
        [ax] = as_panels(None, (1, 1), (5.8, 3.8))
    for curve in curves:
        draw_runs(ax, curve, band, line)
    against_steps(ax, finish_measure(ax, measure, arrays, relative, log))
    add_legend(ax, band_title(curves, band))
    return ax


def plot_errors(
    results: Results,
    truth: Truth = None,
    *,
    axes: Sequence[Axes] | None = None,
    band: Band = (0.1, 0.9),
) -> list[Axes]:
    """Plot the errors in θ, P and K side by side, and return their axes.

    An error that no loop has is left out: a policy that learns from the data alone has no θ. Of
    three given `axes`, that one is then hidden. The other arguments are those of `plot_measure`.
    """
    loops: dict[str, Result] = {}
    for label, result in labelled(results, "").items():
        if not isinstance(truth, Sequence):  # a list of truths goes with a whole sweep
            loops |= dict(_apart(label, result))
        else:
            loops[label] = result
    having = {error: [_has(one, truth, error) for one in loops.values()] for error in _ERRORS}
    shown = [error for error in _ERRORS if any(having[error])] or list(_ERRORS)
    errors = shown if axes is None or np.asarray(axes).size == len(shown) else list(_ERRORS)
    panels = as_panels(axes, (1, len(errors)), (max(4.2 * len(errors), 5.8), 3.8))
    fullest = max(shown, key=lambda error: sum(having[error]))
    for ax, error in zip(panels, errors, strict=True):
        if error not in shown:
            ax.set_visible(False)
            continue
        for (label, result), has in zip(loops.items(), having[error], strict=True):
            if has or not any(having[error]):
                plot_measure({label: result}, error, truth, ax=ax, band=band)
            else:  # an empty line, so that each loop has one colour in all the panels
                draw_line(ax, np.empty(0), np.empty(0), label)
        if error is not fullest and (legend := ax.get_legend()):
            legend.remove()
    return panels


def labelled(results: Any, label: str) -> dict[str, Result]:
    """Results by their labels. A single one gets the label that is given."""
    named = {label: results} if isinstance(results, Trace | Ensemble) else results
    if not isinstance(named, Mapping) or not all(
        isinstance(result, Trace | Ensemble) for result in named.values()
    ):
        raise TypeError('results must be a Trace, an Ensemble or a mapping such as {"PI": runs}')
    return {str(label): result for label, result in named.items()}


def measured(
    results: Iterable[Result], measure: Measure, truth: Truth, relative: bool
) -> tuple[list[Array], bool]:
    """A measure of each result, and whether it could be relative."""
    if isinstance(measure, str):
        return [np.asarray(result[measure], dtype=float) for result in results], relative
    if not callable(measure):
        raise TypeError(
            "measure must be a function such as measures.gain_error, or the name of a signal, "
            f"but is a {type(measure).__name__}"
        )
    options = {"relative": relative} if measure in _SCALED else {}
    more = () if truth is None else (truth,)
    try:
        return [np.asarray(measure(one, *more, **options), float) for one in results], relative
    except measures.ZeroReferenceError:
        if not options.get("relative"):
            raise
        return measured(results, measure, truth, False)


def parts_of(label: str, result: Result, values: Array) -> list[Curve]:
    """One curve, or one for each loop of a sweep."""
    needed = (len(result.t),) if isinstance(result, Trace) else (result.runs, len(result.t))
    if values.shape != needed:
        raise ValueError(
            f"The measure must have one number for each recorded step, shape {needed}, but has "
            f"shape {values.shape}. For each entry of a signal use plot_signal"
        )
    loops = _apart(label, result)
    return [
        Curve(*loop, part) for loop, part in zip(loops, np.split(values, len(loops)), strict=True)
    ]


def draw_runs(ax: Axes, curve: Curve, band: Band, line: Mapping[str, Any]) -> None:
    """Draw a trace as a line, and an ensemble as its median in a band."""
    label, result, values = curve
    limits = None
    if isinstance(result, Ensemble):
        label = with_failures(label, len(result.failures), result.runs)
        if result.ok.any():
            with np.errstate(all="ignore"):
                summary = result.summary(values, band or (0.5, 0.5))
            values, limits = summary.median, (summary.low, summary.high) if band else None
        else:
            values = np.full(len(result.t), np.nan)
    draw_line(ax, result.t, values, label, limits, **line)


def with_failures(label: str, failed: int, runs: int) -> str:
    """A label that says how many runs are left out, if any are."""
    note = f"{failed:,} of {runs:,} runs failed and are left out"
    return label if not failed else f"{label} ({note})" if label else note


def finish_measure(
    ax: Axes, measure: Measure, arrays: Iterable[Array], relative: bool, log: bool | None
) -> str:
    """Give the axes the scale that suits a measure, and return its name for them."""
    if log is None:
        log = measure in _SCALED and any(((a > 0) & (a < OFF_SCALE)).any() for a in arrays)
    if log:
        ax.set_yscale("log")
    if measure is measures.spectral_radius:
        ax.axhline(1, color="0.3", linewidth=0.8)
    if measure not in _LABELS:
        name = measure if isinstance(measure, str) else getattr(measure, "__name__", "")
        return "" if name == "<lambda>" else plain(name)
    error, reference = _LABELS[measure]
    return rf"{error}$\,/\,{reference}$" if relative and reference else error


def band_title(curves: Iterable[Curve], band: Band) -> str | None:
    """What the legend says of the bands, if there are any."""
    if band and any(isinstance(curve.result, Ensemble) for curve in curves):
        return f"median, and quantiles {band[0]:g} to {band[1]:g}"
    return None


def _apart(label: str, result: Result) -> list[tuple[str, Result]]:
    if isinstance(result, Trace) or len(result.labels) == 1:
        return [(label, result)]
    return [
        (f"{label} {own}".strip(), one)
        for own, one in zip(result.labels, result.split(), strict=True)
    ]


def _has(result: Result, truth: Truth, error: Any) -> bool:
    return all(record.has(*_ERRORS[error]) for record in records(result, truth))
