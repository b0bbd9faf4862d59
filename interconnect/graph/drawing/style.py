"""The look that all pictures share. It changes none of Matplotlib's global settings."""

from collections.abc import Sequence
from contextlib import AbstractContextManager

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from interconnect.graph.quiet import ignoring

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""From Okabe and Ito's palette, which stays distinct under the common colour blindnesses."""
DASHES = ("-", "--", ":", "-.")


def one_line(text: object) -> str:
    """A name with a space for each line break or other character that cannot be shown."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def plain(text: object) -> str:
    """A name that Matplotlib shows as it is, and never reads as mathematics."""
    return one_line(text).replace("$", r"\$")


def legend_label(text: object) -> str:
    """A name as a legend shows it. Matplotlib would hide one that starts with an underscore."""
    label = plain(text)
    return f"\N{ZERO WIDTH SPACE}{label}" if label.startswith("_") else label


def ignoring_missing_glyphs() -> AbstractContextManager[None]:
    """Render without a warning for each character that the font lacks, and shows as a box."""
    return ignoring(UserWarning, "Glyph .* missing|Matplotlib currently does not support")


def tidy(ax: Axes) -> None:
    """Give axes a faint grid and an open frame."""
    ax.grid(True, color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def against_steps(ax: Axes, label: str) -> None:
    """Finish axes that show a quantity against the step."""
    ax.set(xlabel="Step $t$", ylabel=label)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    tidy(ax)


def as_panels(
    axes: Sequence[Axes] | None, grid: tuple[int, int], size: tuple[float, float]
) -> list[Axes]:
    """The given axes as a list, or else a grid of new ones in a figure of this size, in inches."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(*grid, figsize=size, layout="constrained")[1]
    panels = list(np.ravel(np.asarray(axes)))
    if len(panels) != (count := grid[0] * grid[1]):
        raise ValueError(f"axes must be {count}, one for each panel, but there are {len(panels)}")
    return panels
