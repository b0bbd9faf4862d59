"""Errors under the bounds that the paper's statements put on them."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from interconnect.analysis.paper.findings import (
    KERNEL,
    MODEL,
    STATE,
    Finding,
    Inequality,
    Report,
    curves_of,
)
from interconnect.graph.drawing.style import COLOURS, against_steps, as_panels
from interconnect.plot.curves import KERNEL_ERROR, MODEL_ERROR

_PANELS = {MODEL: MODEL_ERROR, KERNEL: KERNEL_ERROR, STATE: r"State  $|x_t|$"}


def plot_bounds(report: Report, *, axes: Sequence[Axes] | None = None) -> list[Axes]:
    """Plot the model error, the kernel error and the state under their bounds, in three axes.

    A bound made from estimated constants is dashed, and a cross marks a first violation. Most
    bounds depend on the run's data. After a search they are those of the worst run, and those of
    the given run are faint.

    Parameters
    ----------
    report
        From `interconnect.analysis.report`. Its `only` selects the bounds.
    axes
        Where to draw. By default, in a new figure.
    """
    if not isinstance(report, Report):
        raise TypeError("plot_bounds takes a report: plot_bounds(analysis.report(loop, trace))")
    panels = as_panels(axes, (1, len(_PANELS)), (12.6, 4.6))
    for ax, (quantity, label) in zip(panels, _PANELS.items(), strict=True):
        _draw(ax, report, quantity)
        against_steps(ax, label)
    return panels


def _draw(ax: Axes, report: Report, quantity: str) -> None:
    measured, worst = curves_of(report, quantity)
    if measured is not None:
        ax.plot(np.arange(1, len(measured) + 1), measured, color="black", label="This run")
        if (measured > 0).any():
            ax.set_yscale("log")
    else:
        ax.text(0.5, 0.5, "Not known in this run", ha="center", transform=ax.transAxes)
    findings = dict(report)
    if worst is not None:
        steps, label = np.arange(1, len(worst) + 1), "Worst run found"
        ax.plot(steps, worst, color="black", label=label, marker=".", markersize=4, linewidth=0.6)
        findings |= {n: f.worst for n, f in report.items() if f.worst and f.worst.inequalities}
    claims = _distinct(findings, quantity)
    names = [name for name, _ in claims]
    for i, (name, claim) in enumerate(claims):
        rank = names.index(name)
        colour = COLOURS[rank % (len(COLOURS) - 1)]
        is_own = report[name] is findings[name]
        notes = " (estimate)" * claim.estimated + " (this run)" * (is_own and worst is not None)
        ax.plot(
            claim.t,
            np.asarray(claim.bound),
            "--" if claim.estimated else "-",
            color=colour,
            label=name + notes if rank == i else None,
            linewidth=1.2 + 0.45 * rank,  # so that a bound shows around an equal one above it
            zorder=2 - 0.01 * rank,
        )
        own = () if is_own or rank < i else report[name].inequalities
        others = [other for other in own if other.quantity == quantity]
        for other in others:
            ax.plot(other.t, np.asarray(other.bound), color=colour, alpha=0.3, linewidth=1)
        for one in (claim, *others):
            if one.step is not None:
                value = one.value[one.t == one.step]
                ax.plot(one.step, value, "x", color=colour, markersize=9, markeredgewidth=2)
    title = None if claims else "No bound applies"
    ax.legend(
        handles=ax.get_legend_handles_labels()[0],
        title=title,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.17),
        ncols=2 if len(claims) > 1 else 1,
        frameon=False,
        fontsize="small",
    )


def _distinct(findings: Mapping[str, Finding], quantity: str) -> list[tuple[str, Inequality]]:
    """Each bound under the name of the first statement that claims it."""
    found: list[tuple[str, Inequality]] = []
    for name, finding in findings.items():
        for claim in finding.inequalities:
            is_new = not any(np.array_equal(claim.bound, other.bound) for _, other in found)
            if claim.quantity == quantity and is_new:
                found.append((name, claim))
    return found
