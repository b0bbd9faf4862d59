"""The derivatives of one call of a block's method."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import networkx as nx
import numpy as np

from blocks.arguments import Array, Matrix, Vector
from interconnect.graph.schedule import Call
from interconnect.systems.entries import flat, is_continuous, shaped_like

Slopes: TypeAlias = list[tuple[str, Array]]
"""For each value that a call reads, its name and the Jacobian of the result with respect to it."""

_ONE_SIDED, _CENTRAL = 2.0**-26, 2.0**-17  # steps that balance truncation against round-off


class Differentiator:
    """Jacobians of calls, by differences.

    Parameters
    ----------
    precise
        Whether differences are central, good to about ten digits, or one-sided, good to seven.
    kinks
        If a set is given, the calls that have a corner or a jump at their arguments are added.
    """

    def __init__(self, precise: bool, kinks: set[str] | None = None) -> None:
        self._precise, self.kinks = precise, kinks

    def __call__(self, call: Call, arguments: Sequence[Any], wanted: Container[str]) -> Slopes:
        """The slopes of a call at these arguments, for those of its reads that are wanted."""
        method = getattr(call.block, call.method)
        positions = [position for position, read in enumerate(call.reads) if read in wanted]
        with np.errstate(all="ignore"):
            if self.kinks is not None and any(_has_kink(method, arguments, p) for p in positions):
                self.kinks.add(f"{call.node}.{call.method}")
            centre = flat(method(*arguments))
            return [
                (call.reads[p], self._differences(method, arguments, p, centre)) for p in positions
            ]

    def in_step(
        self,
        call: Call,
        before: Mapping[str, Any],
        after: Mapping[str, Any],
        wanted: Container[str],
    ) -> Slopes:
        """The slopes of a call in the step that led from one set of values to the next."""
        return self(call, arguments_of(call, before, after), wanted)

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


def _has_kink(method: Callable[..., Any], arguments: Sequence[Any], position: int) -> bool:
    """Whether the slopes to the two sides differ, and stay apart as the step shrinks."""
    point = flat(arguments[position])
    direction = np.maximum(abs(point), 1) * np.random.default_rng(0).uniform(0.5, 1, len(point))

    def at(step: float) -> Vector:
        moved = shaped_like(arguments[position], point + step * direction)
        return flat(method(*arguments[:position], moved, *arguments[position + 1 :]))

    try:
        centre, (far, near) = at(0), ((at(h), at(-h)) for h in (1e-6, 1e-7))
    except Exception:
        return False
    wide, narrow = (abs(up + down - 2 * centre) for up, down in (far, near))
    round_off = 1e-10 * abs(centre).max(initial=0) + 1e-12
    corner = (narrow > 0.03 * wide) & (narrow > round_off)
    jump = abs(near[0] - near[1]) > 0.5 * abs(far[0] - far[1]) + round_off
    return bool((corner | jump).any())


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
