"""A lower estimate of the gain from a disturbance to an error."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from blocks import Block
from blocks.arguments import Array, Vector, as_integer, as_vector
from interconnect.engine.streams import as_seed
from interconnect.graph.diagram import as_diagram
from interconnect.graph.notebook import html_table
from interconnect.running.trace import Trace
from interconnect.systems.allowance import Allowance, lengths
from interconnect.systems.response import Response
from interconnect.systems.worst_case import WorstCase, search

Error: TypeAlias = str | Callable[[Trace], ArrayLike]


@dataclass(frozen=True, eq=False, repr=False)
class GainCurve:
    """The largest error that was found under each bound. The true ISS gain is at least as large.

    Attributes
    ----------
    bounds, values
        The bounds r on the disturbance, rising, and the lower estimate of γ(r) at each. That is
        infinite if some disturbance stops the run.
    cases
        The `WorstCase` of each.
    source, error
        The names of the disturbance and of the error.
    """

    bounds: Vector
    values: Vector
    cases: tuple[WorstCase, ...]
    source: str
    error: str

    def _heading(self) -> str:
        return f"A lower estimate of the ISS gain from {self.source} to {self.error}"

    def _rows(self) -> Array:
        return np.column_stack([self.bounds, self.values, self.values / self.bounds])

    def __repr__(self) -> str:
        rows = ("".join(f"{cell:>12.4g}" for cell in row) for row in self._rows())
        return "\n".join([self._heading(), f"{'bound':>12}{'error':>12}{'ratio':>12}", *rows])

    def _repr_html_(self) -> str:
        return html_table(self._heading(), ["bound", "error", "ratio"], self._rows())


def iss_gain(
    system: Block,
    source: str,
    error: Error,
    bounds: ArrayLike,
    *,
    steps: int,
    after: int = 0,
    seed: int | None = 0,
    inputs: Mapping[str, ArrayLike] | None = None,
    iterations: int = 10,
    progress: bool = True,
) -> GainCurve:
    """Estimate, from below, the γ in |e_t| ≤ β(|e_1|, t - 1) + γ(max |w|).

    The error e is the distance from the run without the disturbance. So start the system at its
    equilibrium: there β is zero, and each run shows how large γ must be at least.

    Parameters
    ----------
    system
        A diagram, or any block. The ports of a block go by their own names.
    source
        The disturbance, as in `worst_case`.
    error
        The name of a signal, or a function from a trace to one row a step.
    bounds
        The bounds on |w_t| at which to estimate the gain.
    after
        Leave out this many first steps, to see the gain that remains after a transient.
    seed, inputs, iterations, progress
        As in `worst_case`. The iterations are for each bound.
    """
    steps, levels = as_integer("steps", steps, least=1), as_levels("bounds", bounds)
    if as_integer("after", after, least=0) >= steps:
        raise ValueError(f"after must be less than the {steps} steps, but is {after}")
    gradients = as_integer("iterations", iterations, least=0) * len(levels)
    response = Response(as_diagram(system), source, steps, as_seed(seed), 0, inputs, gradients)
    calm = rows_of(error, response.replay(0 * response.own_rows))

    def peak(trace: Trace) -> float:
        return lengths(rows_of(error, trace) - calm)[after:].max()

    cases: list[WorstCase] = []
    for number, level in enumerate(tqdm(levels, delay=2, disable=not progress, leave=False)):
        starts = [c.rows * scale for c in cases[-1:] for scale in (1, level / levels[number - 1])]
        cases.append(
            search(response, Allowance(level, None, steps), peak, starts, iterations, False)
        )
    values = [case.value if case.stopping_rows is None else np.inf for case in cases]
    name = error if isinstance(error, str) else getattr(error, "__name__", "<lambda>")
    name = "the error" if name == "<lambda>" else name
    return GainCurve(levels, np.maximum.accumulate(values), tuple(cases), source, name)


def as_levels(name: str, bounds: ArrayLike) -> Vector:
    """Positive bounds on a disturbance, in rising order."""
    levels = np.unique(as_vector(name, bounds))
    if levels[0] <= 0:
        raise ValueError(f"{name} must be positive, but holds {levels[0]:g}")
    return levels


def rows_of(error: Error, trace: Trace) -> Array:
    """An error signal, one row a step."""
    if not isinstance(error, str) and not callable(error):
        raise TypeError(f"error must name a signal or be a function of a trace, not {error!r:.60}")
    rows = np.asarray(trace[error] if isinstance(error, str) else error(trace), dtype=float)
    if rows.shape[:1] != trace.t.shape:
        raise ValueError(
            f"error must give one row for each of the {len(trace.t)} steps, but has shape "
            f"{rows.shape}"
        )
    return rows
