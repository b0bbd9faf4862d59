"""The derivatives of one call of a block's method."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeAlias

import networkx as nx
import numpy as np

from blocks.arguments import Array, Matrix, Vector
from interconnect.engine.errors import CompileError
from interconnect.graph.schedule import Call
from interconnect.systems.entries import flat, is_continuous, shaped_like, size_of

Slopes: TypeAlias = list[tuple[str, Array]]
"""For each value that a call reads, its name and the Jacobian of the result with respect to it."""

_ONE_SIDED, _CENTRAL = 2.0**-26, 2.0**-17  # steps that balance truncation against round-off


class Differentiator:
    """Jacobians of calls: from the traced graph, and by differences where that fails.

    Parameters
    ----------
    precise
        Whether differences are central, good to about ten digits, or one-sided, good to seven.
    traced
        Whether there is enough work to pay for compiling.
    kinks
        If a set is given, the calls that have a corner or a jump at their arguments are added.
    """

    def __init__(self, precise: bool, traced: bool = True, kinks: set[str] | None = None) -> None:
        self._precise, self._traced, self.kinks = precise, traced, kinks
        self._compiled: dict[str, Callable[..., Matrix | None] | None] = {}

    def __call__(self, call: Call, arguments: Sequence[Any], wanted: Container[str]) -> Slopes:
        """The slopes of a call at these arguments, for those of its reads that are wanted."""
        method, found = getattr(call.block, call.method), []
        exact, centre = self._exact(call, arguments), None
        with np.errstate(all="ignore"):
            for position, read in enumerate(call.reads):
                if read not in wanted:
                    continue
                jacobian = exact[position] if exact else None
                if self._precise and (probe := _probe(method, arguments, position)):
                    if probe.has_kink and self.kinks is not None:
                        self.kinks.add(f"{call.node}.{call.method}")
                    if jacobian is not None and not probe.agrees_with(jacobian):
                        jacobian = None  # a shortcut, such as `if x == 0`, has hidden a slope
                if jacobian is None:
                    centre = flat(method(*arguments)) if centre is None else centre
                    jacobian = self._differences(method, arguments, position, centre)
                found.append((read, jacobian))
        return found

    def in_step(
        self,
        call: Call,
        before: Mapping[str, Any],
        after: Mapping[str, Any],
        wanted: Container[str],
    ) -> Slopes:
        """The slopes of a call in the step that led from one set of values to the next."""
        return self(call, arguments_of(call, before, after), wanted)

    def _exact(self, call: Call, arguments: Sequence[Any]) -> list[Matrix] | None:
        if self._traced and call.writes not in self._compiled:
            from interconnect.engine.compiled.derivatives import Derivative

            self._compiled[call.writes] = None
            with suppress(CompileError, ImportError):
                self._compiled[call.writes] = Derivative(call.block, call.method, arguments)
        derivative = self._compiled.get(call.writes)
        if derivative is None or (jacobian := derivative(*arguments)) is None:
            return None
        edges = accumulate(map(size_of, arguments), initial=0)
        return [jacobian[:, start:stop] for start, stop in pairwise(edges)]

    def _differences(
        self, method: Callable[..., Any], arguments: Sequence[Any], position: int, centre: Vector
    ) -> Matrix:
        argument, point = arguments[position], flat(arguments[position])
        before, after = arguments[:position], arguments[position + 1 :]

        def slope(entry: int, step: float) -> Vector | None:
            moved = point.copy()
            moved[entry] += step
            try:
                result = flat(method(*before, shaped_like(argument, moved), *after))
            except Exception:  # the edge of the method's domain; the other side may do
                return None
            change = (result - centre) / (moved[entry] - point[entry])
            return change if np.isfinite(change).all() else None

        jacobian = np.zeros((len(centre), len(point)))
        steps = np.maximum(abs(point), 1) * (_CENTRAL if self._precise else _ONE_SIDED)
        for entry in np.flatnonzero(is_continuous(argument)).tolist():
            up = slope(entry, steps[entry])
            down = slope(entry, -steps[entry]) if self._precise or up is None else None
            sides = [side for side in (up, down) if side is not None]
            jacobian[:, entry] = sum(sides) / len(sides) if sides else np.nan
        return jacobian


class _Probe(NamedTuple):
    """What small steps to both sides, in one random direction, show of a method."""

    direction: Vector
    slope: Vector
    doubt: Vector
    has_kink: bool

    def agrees_with(self, jacobian: Matrix) -> bool:
        return bool((abs(jacobian @ self.direction - self.slope) <= self.doubt).all())


def _probe(method: Callable[..., Any], arguments: Sequence[Any], position: int) -> _Probe | None:
    """At a kink the slopes to the two sides differ, and stay apart as the step shrinks."""
    point = flat(arguments[position])
    direction = np.maximum(abs(point), 1) * np.random.default_rng(0).uniform(0.5, 1, len(point))

    def at(step: float) -> Vector:
        moved = shaped_like(arguments[position], point + step * direction)
        return flat(method(*arguments[:position], moved, *arguments[position + 1 :]))

    try:
        centre, (far, near) = at(0), ((at(h), at(-h)) for h in (1e-6, 1e-7))
    except Exception:
        return None
    wide, narrow = (abs(up + down - 2 * centre) for up, down in (far, near))
    coarse, fine = far[0] - far[1], near[0] - near[1]
    round_off = 1e-10 * abs(centre).max(initial=0) + 1e-12
    corner = (narrow > 0.03 * wide) & (narrow > round_off)
    jump = abs(fine) > 0.5 * abs(coarse) + round_off
    doubt = abs(coarse - 10 * fine) + 1e-6 * abs(coarse) + 1e-3 * round_off
    return _Probe(direction, coarse / 2e-6, doubt / 2e-6, bool((corner | jump).any()))


def arguments_of(call: Call, before: Mapping[str, Any], after: Mapping[str, Any]) -> list[Any]:
    """What a call read in the step that led from one set of values to the next."""
    old = ("t", f"{call.node}.state")
    return [(before if read in old else after)[read] for read in call.reads]


def runs_at(call: Call, t: int) -> bool:
    """Whether a call is made at step t. Otherwise what it wrote is held."""
    return (t - 1) % call.period == 0


def dependencies(calls: Iterable[Call]) -> nx.DiGraph:
    """Signals and states, with an edge to each from those that it is computed from."""
    return nx.DiGraph((read, call.writes) for call in calls for read in (*call.reads, call.writes))
