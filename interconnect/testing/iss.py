"""Test a claim of input-to-state stability against the worst disturbance that can be found."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blocks import Block
from blocks.arguments import Array, Vector, as_integer
from interconnect.engine.errors import RunError
from interconnect.engine.streams import as_seed
from interconnect.graph.diagram import Diagram, as_diagram
from interconnect.running.trace import Trace
from interconnect.systems.allowance import Allowance, lengths
from interconnect.systems.iss_gain import Error, as_levels, rows_of
from interconnect.systems.response import Response
from interconnect.systems.worst_case import search

_RELATIVE, _ABSOLUTE = 1e-9, 1e-12  # allowed for round-off


class ISSViolation(AssertionError):
    """A disturbance under which the error exceeds its bound, or the run stops.

    Attributes
    ----------
    rows
        The disturbance. The claim fails at its last step.
    trace
        The run under it. Its `diagram` has the rows in place of a source block.
    """

    rows: Array
    trace: Trace


def check_iss(
    system: Block,
    source: str,
    error: Error,
    *,
    beta: Callable[[float, int], float],
    gamma: Callable[[float], float],
    bound: ArrayLike = 1.0,
    steps: int = 30,
    initial: float | None = None,
    seed: int | None = 0,
    inputs: Mapping[str, ArrayLike] | None = None,
    iterations: int = 6,
) -> float:
    """Try to refute |e_t| ≤ β(|e_1|, t - 1) + γ(max |w_s| for s ≤ t).

    Call it within Hypothesis's `given`, which draws the parameters and the starts; it steers
    those draws toward a violation. Passing is evidence, and no proof.

    Parameters
    ----------
    system, source, error
        As in `iss_gain`. Here the error is taken as it is, so it must be zero at the equilibrium.
    beta, gamma
        ``beta(size, elapsed_steps)`` and ``gamma(size)``.
    bound
        The largest |w_t|. Give several to attack at each, if the system or γ is not linear.
    initial
        The first argument of β, if that is not |e_1|: the size of the whole initial state, say.
    seed, inputs, iterations
        As in `worst_case`. The iterations are for each of two searches at each bound.

    Returns
    -------
    float
        The largest share of the bound that a step after the first has used.

    Raises
    ------
    ISSViolation
        With the shortest counterexample that was found.
    """
    if not callable(beta) or not callable(gamma):
        raise TypeError("beta and gamma must be functions: lambda s, t: ... and lambda r: ...")
    iterations = as_integer("iterations", iterations, least=0)
    setting = as_levels("bound", bound), initial, as_seed(seed), inputs, iterations
    claim = _Claim(as_diagram(system), source, error, beta, gamma, *setting)
    usage, violation = claim.attacked(as_integer("steps", steps, least=1))
    if violation is None:
        _steer(usage)
        return usage
    safe = 0
    while len(violation.rows) - safe > 1:  # bisect for a shorter one
        middle = (safe + len(violation.rows)) // 2
        if shorter := claim.attacked(middle)[1]:
            violation = shorter
        else:
            safe = middle
    raise violation


@dataclass
class _Claim:
    diagram: Diagram
    source: str
    error: Error
    beta: Callable[[float, int], float]
    gamma: Callable[[float], float]
    levels: Vector
    initial: float | None
    seed: int
    inputs: Mapping[str, ArrayLike] | None
    iterations: int

    def attacked(self, steps: int) -> tuple[float, ISSViolation | None]:
        """The largest share of the bound that is used within so many steps, and any violation."""
        gradients, usage = self.iterations * len(self.levels), 0.0
        response = Response(self.diagram, self.source, steps, self.seed, 0, self.inputs, gradients)
        for rows in self._attacks(response):
            try:
                trace = response.replay(rows)
            except RunError as stop:
                return np.inf, self._violation(
                    f"The run stops. {stop}", rows[: stop.step], stop.trace
                )
            sizes, loudest = (
                lengths(rows_of(self.error, trace)),
                np.maximum.accumulate(lengths(rows)),
            )
            fading, gain = self._fading(sizes[0], steps), _values("gamma", self.gamma, loudest)
            shares = sizes / ((fading + gain) * (1 + _RELATIVE) + _ABSOLUTE)
            for row in np.flatnonzero(~(shares <= 1))[:1]:
                text = (
                    f"At step {row + 1} the error is {sizes[row]:.6g}, above β + γ = "
                    f"{fading[row]:.6g} + {gain[row]:.6g}, with max |w| = {loudest[row]:.6g}"
                )
                return np.inf, self._violation(
                    text, rows[: row + 1], response.replay(rows[: row + 1])
                )
            usage = max(usage, shares[1:].max(initial=0))
        return usage, None

    def _attacks(self, response: Response) -> Iterator[Array]:
        """No disturbance, and then the worst for the last step and for any step, at each bound."""
        yield (calm := 0 * response.own_rows)
        first = lengths(rows_of(self.error, response.replay(calm)))[0]
        for level in self.levels:
            limits = self._fading(first, len(calm)) + self.gamma(level) + _ABSOLUTE

            def shares(trace: Trace, limits: Vector = limits) -> Vector:
                return lengths(rows_of(self.error, trace)) / limits

            allowance = Allowance(level, None, len(calm))
            for objective in (lambda t: shares(t)[-1], lambda t: shares(t)[len(calm) > 1 :].max()):
                found = search(response, allowance, objective, [], self.iterations, False)
                yield from (_rounded(found.rows, level), found.rows)
                if found.stopping_rows is not None:
                    yield found.stopping_rows

    def _fading(self, first: float, steps: int) -> Vector:
        size = first if self.initial is None else self.initial
        return _values("beta", lambda elapsed: self.beta(size, elapsed), range(steps))

    def _violation(self, text: str, rows: Array, trace: Trace) -> ISSViolation:
        way = f"{self.source}=Replay(rows)"
        if trace.diagram is self.diagram:
            way = f"rows added to the input {self.source!r}"
        shown = rows.tolist() if rows.size <= 120 else "this error's attribute `rows`"
        violation = ISSViolation(
            f"{text}.\nTo replay it, use seed={self.seed} and {way}, with\nrows = {shown}"
        )
        violation.rows, violation.trace = rows, trace
        return violation


def _rounded(rows: Array, level: float) -> Array:
    """Rows of three digits, which are easy to read, within the same bound."""
    digits = 2 - int(np.floor(np.log10(level)))
    nearest = rows.round(digits)
    if lengths(nearest).max() <= level:
        return nearest
    return (np.trunc(rows * 10.0**digits) / 10.0**digits).round(digits)


def _values(name: str, function: Callable[[Any], float], arguments: Any) -> Vector:
    values = np.array([function(argument) for argument in arguments], dtype=float)
    if values.size != len(arguments) or not (values >= 0).all():
        raise ValueError(f"{name} must give one number that is not negative, but gave {values}")
    return values.ravel()


def _steer(usage: float) -> None:
    """Tell Hypothesis how near this example came to a violation, if it is running."""
    if (hypothesis := sys.modules.get("hypothesis")) and hypothesis.currently_in_test_context():
        with suppress(hypothesis.errors.InvalidArgument):  # a second check in one test
            hypothesis.target(float(usage), label="share of the ISS bound")
