"""Search a disturbance's whole sequence for the largest value of an objective."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from blocks import Block
from blocks.arguments import Array, as_array, as_integer
from interconnect.engine.errors import Interrupted, RunError
from interconnect.engine.streams import as_seed, generator
from interconnect.graph.diagram import as_diagram
from interconnect.running.trace import Trace
from interconnect.systems.allowance import Allowance, Bound, lengths
from interconnect.systems.response import Objective, Outcome, Response, value_of

_GUESSES = 12  # random sequences that are tried, of which the best are climbed from
_PROGRESS = 1e-4  # a climb ends at a step that gains less than this share of its whole rise
_STRIDES = (2.0**20, *4.0 ** -np.arange(7))  # as multiples of the bound


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase:
    """The worst disturbance that a search found. The true worst case may be worse.

    Attributes
    ----------
    value
        The objective under `rows`: a lower bound on the worst case.
    rows
        The disturbance, one row a step.
    trace
        The run under it.
    stopping_rows
        An allowed disturbance under which the run stops with a `RunError`, if the search met one.
    """

    value: float
    rows: Array
    trace: Trace
    stopping_rows: Array | None = None

    def __repr__(self) -> str:
        stops = ". Its stopping_rows stop the run" * (self.stopping_rows is not None)
        return (
            f"WorstCase: {self.value:.6g} in {len(self.rows)} steps, a lower bound on the worst "
            f"case{stops}"
        )


def worst_case(
    diagram: Block,
    source: str,
    bound: Bound | None = None,
    *,
    steps: int,
    objective: Objective,
    energy: float | None = None,
    seed: int | None = 0,
    run: int = 0,
    inputs: Mapping[str, ArrayLike] | None = None,
    start: ArrayLike | None = None,
    iterations: int = 60,
    progress: bool = True,
) -> WorstCase:
    """Search for the disturbance that makes an objective largest.

    It is projected gradient ascent over the whole sequence, from several starts. The result is a
    lower bound on the worst case: a search can show that a loop fails, never that it cannot.

    Parameters
    ----------
    diagram
        A diagram, or a block, whose ports then go by their own names.
    source
        The name of a block with an output `value`, for which ``Replay(found.rows)`` can stand.
        Or the name of an open input: the rows are then added to those in `inputs`, if any.
    bound
        The largest norm of a row: a number, one for each step, or a function of t.
    objective
        A function from a trace to a number. It must read the disturbance from the trace.
    energy
        The largest √(Σ |w_t|²). Give this, `bound`, or both.
    seed, run, inputs
        As in `simulate`. All other sources keep the values that these select.
    start
        Rows to try first. The source's own are always tried.
    iterations
        The most gradients to compute. The time is proportional to it.
    progress
        Whether a search of over two seconds shows a progress bar.

    Raises
    ------
    Interrupted
        On Ctrl-C, with the worst run so far as its `trace`.
    """
    if not callable(objective):
        raise TypeError(f"objective must be a function of a trace, but is {objective!r:.60}")
    steps, seed = as_integer("steps", steps, least=1), as_seed(seed)
    diagram, allowance = as_diagram(diagram), Allowance(bound, energy, steps)
    run, iterations = as_integer("run", run, least=0), as_integer("iterations", iterations, least=0)
    response = Response(diagram, source, steps, seed, run, inputs, iterations)
    starts = [] if start is None else [as_array("start", start)]
    if starts and starts[0].shape != response.own_rows.shape:
        raise ValueError(f"start has shape {starts[0].shape}; give {response.own_rows.shape}")
    found = search(response, allowance, objective, starts, iterations, progress)
    if found.stopping_rows is not None:
        warnings.warn(
            "Some allowed disturbances stop the run, and have no value. One of them is kept as "
            "the result's stopping_rows; replay it to see the error",
            stacklevel=2,
        )
    return found


def search(
    response: Response,
    allowance: Allowance,
    objective: Objective,
    starts: Iterable[Array],
    iterations: int,
    progress: bool,
) -> WorstCase:
    """`worst_case`, for arguments that are ready."""
    with tqdm(total=iterations, unit="gradient", delay=2, disable=not progress, leave=False) as bar:
        ascent = _Ascent(response, allowance, objective, iterations, bar)
        try:
            with np.errstate(all="ignore"):
                rows = ascent.best_from([*starts, response.own_rows])
        except KeyboardInterrupt:
            stopped = Interrupted("The search was interrupted")
            stopped.trace = ascent.best and response.replay(ascent.best.outcome.rows)
            raise stopped from None
    trace = response.replay(rows)
    return WorstCase(value_of(objective, trace), rows, trace, ascent.stopping_rows)


class _Point(NamedTuple):
    value: float
    outcome: Outcome


@dataclass
class _Ascent:
    response: Response
    allowance: Allowance
    objective: Objective
    left: int
    bar: tqdm
    best: _Point | None = None
    stopping_rows: Array | None = None

    def best_from(self, given: list[Array]) -> Array:
        """Climb from the most promising starts in turn, and return the best rows of all."""
        starts = [*map(self.allowance.nearest, given), *self._guesses(given[0].shape)]
        points = [point for rows in starts if (point := self._try(rows))]
        if not points and (calm := self._try(0 * starts[0])):
            points = [calm]
        if self.best is None:
            self.response.replay(starts[0])  # it raises the run's own error, if there is one
            raise ValueError("The objective is NaN for every disturbance that was tried")
        repeats = 0
        for point in sorted(points, key=lambda point: -point.value):
            record = self.best.value
            top = self._climb(point)
            repeats += point.value < top.value and abs(top.value - record) <= 1e-6 * abs(record)
            if repeats == 2:  # three climbs have ended at the same height
                break
        return self.best.outcome.rows

    def _guesses(self, shape: tuple[int, ...]) -> Iterator[Array]:
        """Constant, alternating and random sequences on the bound, each with either sign."""
        rng = generator(self.response.seed, "worst case")
        for number in range(_GUESSES // 2):
            rows = rng.standard_normal(shape)
            if number < 2:
                rows = np.multiply.outer((1 - 2 * number) ** np.arange(shape[0]), rows[0])
            yield from (self.allowance.furthest(sign * rows) for sign in (1, -1))

    def _climb(self, point: _Point) -> _Point:
        """Go uphill until that gains next to nothing, or the iterations are spent.

        Long steps solve a linear problem at once. BFGS takes over where they overshoot, and
        where a limit on the energy makes them a slow power iteration.
        """
        first = point.value
        while self.left and self.best and self.best.value < np.inf:
            gradient = self._gradient(point)
            higher, stride = self._step(point, gradient)
            rise, round_off = higher.value - first, 1e-10 * abs(first)
            if higher.value - point.value <= _PROGRESS * rise + round_off:
                later = self._postponed(higher, gradient) if rise > round_off else None
                if later is None:
                    return higher
                point, first = later, higher.value
            elif stride < 1 or (self.allowance.by_energy and higher.value - point.value < rise / 4):
                point = self._along_the_ridge(higher, rise)
            else:
                point = higher
        return point

    def _step(self, point: _Point, gradient: Array) -> tuple[_Point, float]:
        """The best point on the way uphill, and the stride that leads to it."""
        direction, best, taken = self.allowance.furthest(gradient), point, 0.0
        for stride in _STRIDES if direction.any() else ():
            tried = self._try(self.allowance.nearest(point.outcome.rows + stride * direction))
            if tried and tried.value > best.value:
                best, taken = tried, stride
            elif best is not point or (tried and tried.value == point.value):
                break
        return best, taken

    def _along_the_ridge(self, point: _Point, rise: float) -> _Point:
        """Maximise over free rows, of which the nearest allowed ones are run."""
        from scipy.optimize import minimize

        start, best = point.outcome.rows, point
        unit = lengths(start).max() or 1

        def loss(entries: Array) -> tuple[float, Array]:
            nonlocal best
            rows = unit * entries.reshape(start.shape)
            tried = self._try(self.allowance.nearest(rows)) if self.left else None
            if tried and tried.value > best.value:
                best = tried
            if not tried or np.isinf(tried.value):
                raise StopIteration
            gradient = self.allowance.pulled_back(rows, self._gradient(tried))
            return (point.value - tried.value) / rise, gradient.ravel() * (-unit / rise)

        outside = self.allowance.outside(start)
        options = {"ftol": _PROGRESS, "gtol": 0, "maxls": 5, "maxcor": 30}
        with suppress(StopIteration):
            minimize(loss, outside.ravel() / unit, jac=True, method="L-BFGS-B", options=options)
        return best

    def _gradient(self, point: _Point) -> Array:
        self.left -= 1
        self.bar.set_postfix_str(f"at least {(self.best or point).value:.6g}", refresh=False)
        self.bar.update()
        return self.response.gradient(self.objective, point.outcome)

    def _postponed(self, point: _Point, gradient: Array) -> _Point | None:
        """The same attack, begun later, if its last steps are wasted and that does no harm.

        The gradient of a peak over time cannot show that a later peak could be higher.
        """
        rows, used = point.outcome.rows, np.flatnonzero(lengths(gradient))
        wasted = len(rows) - 1 - used[-1] if len(used) else 0
        for delay in range(wasted, max(wasted - 8, 0), -1):
            later = np.concatenate([0 * rows[:delay], rows[:-delay]])
            tried = self._try(self.allowance.nearest(later))
            if tried and tried.value >= point.value - 1e-9 * abs(point.value):
                return tried
        return None

    def _try(self, rows: Array) -> _Point | None:
        try:
            outcome = self.response.outcome(rows)
        except RunError:
            self.stopping_rows = rows if self.stopping_rows is None else self.stopping_rows
            return None
        point = _Point(self.response.value(self.objective, outcome), outcome)
        if np.isnan(point.value):
            return None
        if self.best is None or point.value > self.best.value:
            self.best = point
        return point
