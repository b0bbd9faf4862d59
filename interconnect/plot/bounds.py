"""Errors under the bounds that the paper's statements put on them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from interconnect.analysis.paper.findings import KERNEL, MODEL, STATE, Inequality, Report
from interconnect.graph.drawing.style import COLOURS, against_steps, as_panels

_PANELS = {
    MODEL: r"Model error  $|\hat\theta_t - \theta|$",
    KERNEL: r"Kernel error  $|\hat P_t - P^*|$",
    STATE: r"State  $|x_t|$",
}


def plot_bounds(report: Report, *, axes: Sequence[Axes] | None = None) -> list[Axes]:
    """Plot the model error, the kernel error and the state under their bounds, in three axes.

    A bound made from estimated constants is dashed, and a cross marks a first violation.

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
    if (measured := report._measured.get(quantity)) is not None:
        ax.plot(np.arange(1, len(measured) + 1), measured, color="black", label="This run")
        if (measured > 0).any():
            ax.set_yscale("log")
    claims = _distinct(report, quantity)
    names = [name for name, _ in claims]
    for i, (name, claim) in enumerate(claims):
        rank = names.index(name)
        colour = COLOURS[rank % (len(COLOURS) - 1)]
        ax.plot(
            claim.t,
            np.asarray(claim.bound),
            "--" if claim.estimated else "-",
            color=colour,
            label=name + " (estimate)" * claim.estimated if rank == i else None,
            linewidth=1.2 + 0.45 * rank,  # so that a bound shows around an equal one above it
            zorder=2 - 0.01 * rank,
        )
        if claim.step is not None:
            value = claim.value[claim.t == claim.step]
            ax.plot(claim.step, value, "x", color=colour, markersize=9, markeredgewidth=2)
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


def _distinct(report: Report, quantity: str) -> list[tuple[str, Inequality]]:
    """Each bound under the name of the first statement that claims it."""
    found: list[tuple[str, Inequality]] = []
    for name, finding in report.items():
        for claim in finding.inequalities:
            is_new = not any(np.array_equal(claim.bound, other.bound) for _, other in found)
            if claim.quantity == quantity and is_new:
                found.append((name, claim))
    return found
