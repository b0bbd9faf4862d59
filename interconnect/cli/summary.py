"""What `algoloop run` says and draws about a finished run."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from blocks import lqr
from blocks.arguments import Array, Matrix
from blocks.lqr.stacks import norms
from interconnect import measures
from interconnect.cli.output import new_figure, table
from interconnect.problems import Problem
from interconnect.running.trace import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from interconnect.analysis import Report

_ERRORS: dict[str, tuple[Callable[..., Array], str]] = {  # each with the signal that it reads
    "model error, [A B]": (measures.model_error, "estimator.theta"),
    "kernel error, P": (measures.kernel_error, "policy.P"),
    "gain error, K": (measures.gain_error, "policy.K"),
    "cost gap": (measures.cost_gap, "policy.K"),
}


def summarise(problem: Problem, trace: Trace) -> str:
    """The learned gain, and how good it is on the true plant."""
    optimal = lqr.optimal_gain(problem.A, problem.B, problem.Q, problem.R)
    ends = {name: array[[0, -1]] for name, array in trace.items()}
    first_and_last = Trace(ends, trace.t[[0, -1]], trace.seed, trace.run, trace.engine, None)
    rows = [("Against the true plant", "t = 1", f"t = {trace.t[-1]}", "")]
    results = {name: _error(one, first_and_last, problem) for name, one in _errors(trace).items()}
    for label, (errors, relative) in results.items():
        note = "relative" if relative else "absolute, as the true value is zero"
        rows.append((label, f"{errors[0]:.3g}", f"{errors[1]:.3g}", note))
    radius = measures.spectral_radius(trace)
    best = _radius(lqr.spectral_radius(problem.A + problem.B @ optimal))
    rows.append(("spectral radius", _radius(radius[0]), _radius(radius[-1]), f"{best} for K*"))

    events = [
        *guard_events(trace),
        *_gate_events(trace),
        ("destabilising gains", _times(trace, radius >= 1)),
        ("largest |x_t|", largest(trace, norms(trace["plant.x"]))),
    ]
    parts = (
        f"Learned gain K, for u = K x\n{_matrix(trace['policy.K'][-1])}",
        f"Optimal gain K*\n{_matrix(optimal)}",
        table(rows),
        table(events),
        _verdict(radius[-1], *results["cost gap"]),
    )
    return "\n\n".join(parts)


def convergence(trace: Trace, title: str) -> "Figure":
    """The three errors, the spectral radius with the restarts marked, the states and the inputs."""
    from interconnect.graph.drawing.style import COLOURS
    from interconnect.plot import plot_measure, plot_signal

    figure = new_figure(title, 10, 9)
    *panels, last, states, inputs = figure.subplots(3, 2).flat
    plot_signal(trace, "plant.x", ax=states, linewidth=1)
    plot_signal(trace, "controller.u", ax=inputs, linewidth=1)
    shown: list[Callable[..., Array] | str] = [*_errors(trace).values(), "policy.fraction"]
    for ax, measure in zip(panels, shown, strict=False):
        plot_measure(trace, measure, ax=ax)
    plot_measure(trace, measures.spectral_radius, ax=last)
    radius = np.asarray(last.lines[0].get_ydata())
    if (radius > 5).any():  # or a bad start would hide on which side of 1 the rest lies
        last.set_yscale("log")
    if (restarted := _flags(trace, "restarted")).any():
        last.plot(trace.t[restarted], radius[restarted], "o", color=COLOURS[1], label="restart")
        last.legend(fontsize="small")
    if len(trace.t) > 2000:  # or the first steps, in which most is learned, would shrink to a line
        for ax in figure.axes:
            ax.set_xscale("log")
    return figure


def bounds(report: "Report", title: str) -> "Figure":
    """The errors and the state under the paper's bounds."""
    from interconnect.plot import plot_bounds

    figure = new_figure(title, 12.6, 4.9)
    plot_bounds(report, axes=figure.subplots(1, 3))
    return figure


def guard_events(trace: Trace) -> list[tuple[str, str]]:
    """When the guard stepped in."""
    labels = {"restarts": "restarted", "gains held": "held"}
    return [(label, _times(trace, _flags(trace, flag))) for label, flag in labels.items()]


def largest(trace: Trace, sizes: Array) -> str:
    """The largest of the sizes, and its time."""
    return f"{sizes.max():.3g}, at t = {trace.t[sizes.argmax()]}"


def cost_in_words(gap: float) -> str:
    """The words that go before "the optimum"."""
    if gap < 1e-5:
        return "within 0.001% of"
    return f"{100 * gap:.2g}% above" if gap < 0.99 else f"{1 + gap:.3g} times"


def _errors(trace: Trace) -> dict[str, Callable[..., Array]]:
    """The errors that this loop has. A direct learner has no model, and a gate no kernel."""
    return {name: measure for name, (measure, signal) in _ERRORS.items() if signal in trace}


def _flags(trace: Trace, name: str) -> np.ndarray:
    """A flag of the learner, also inside a gate."""
    return trace[f"policy.{name}" if f"policy.{name}" in trace else f"policy.learner.{name}"]


def _gate_events(trace: Trace) -> list[tuple[str, str]]:
    if "policy.fraction" not in trace:
        return []
    fraction, refuted = trace["policy.fraction"], trace.t[trace["policy.refuted"]]
    return [
        ("gate moved", _times(trace, fraction > 0)),
        ("gate moved all the way", _times(trace, fraction == 1)),
        *[("noise refuted", f"at t = {t}, so the gain is K0 again") for t in refuted[:1]],
    ]


def _error(measure: Callable[..., Array], trace: Trace, problem: Problem) -> tuple[Array, bool]:
    """The errors, and whether they are relative ones."""
    try:
        return measure(trace, problem), True
    except measures.ZeroReferenceError:
        return measure(trace, problem, relative=False), False


def _verdict(radius: float, gaps: Array, relative: bool) -> str:
    advice = "\nTry more --steps, a larger --dither, or a better initial model."
    if not radius < 1:
        return f"The learned gain DOES NOT stabilise the plant.{advice}"
    if not relative:
        return "The learned gain stabilises the plant."
    gap = gaps[-1]
    verdict = f"The learned gain stabilises the plant, at a cost {cost_in_words(gap)} the optimum."
    return verdict + advice if gap > 0.1 else verdict


def _matrix(K: Matrix) -> str:
    cells = np.char.mod("% .5g", K + 0.0)  # adding zero drops the sign of -0
    return table(cells.tolist())


def _radius(radius: float) -> str:
    """Four digits, or as many as tell the radius from 1."""
    texts = (f"{radius:.{digits}g}" for digits in range(4, 18))
    return next((text for text in texts if text != "1"), "1")


def _times(trace: Trace, flags: np.ndarray, most: int = 8) -> str:
    times = [str(t) for t in trace.t[flags][:most]]
    count = np.count_nonzero(flags)
    return f"{count}, at t = {', '.join(times)}{', ...' * int(count > most)}" if count else "0"
