"""A diagram as a map from its state to the next, with its sources held still."""

import copy
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from blocks.arguments import Array
from interconnect.engine.interpreter import Interpreter, Values
from interconnect.engine.streams import Stream
from interconnect.graph.schedule import Call, Schedule
from interconnect.systems.slopes import Slopes, runs_at

Tangents = dict[str, Array]
"""For each value that moves, its Jacobian with respect to what moves it."""


class Dynamics:
    """Some calls of a schedule. All else that they read is held at the values that they are given.

    Attributes
    ----------
    period
        The steps after which the pattern of calls repeats. It is 1 unless `Every` is used.
    states
        The names of the states that the calls update.
    """

    def __init__(self, schedule: Schedule, calls: Iterable[Call]) -> None:
        self.calls = tuple(calls)
        self.period = math.lcm(*(call.period for call in self.calls))
        self.states = [call.writes for call in self.calls if call.kind == "update"]
        self._interpreter = Interpreter(replace(schedule, calls=self.calls), 0, 0)

    def steps(self, values: Values) -> list[tuple[Values, Values]]:
        """The values before and after each step of one period. It may raise `RunError`."""
        interpreter = copy.copy(self._interpreter)
        interpreter.values = values
        with np.errstate(all="ignore"):
            history = [values, *(interpreter.advance({}) for _ in range(self.period))]
        self._interpreter.layouts = interpreter.layouts
        return list(pairwise(history))

    def next(self, values: Values) -> Values:
        """The same values, with the states one period later."""
        after = self.steps(values)[-1][1]
        return values | {name: after[name] for name in self.states}

    def pushed(
        self, values: Values, tangents: Tangents, slopes: Callable[..., Slopes]
    ) -> Iterator[Tangents]:
        """The tangents after each step of one period, by the chain rule.

        ``slopes(call, before, after, tangents)`` differentiates a call. Leading axes broadcast.
        """
        for before, after in self.steps(values):
            tangents = dict(tangents)
            for call in self.calls:
                if runs_at(call, before["t"]):
                    moved = not tangents.keys().isdisjoint(call.reads)
                    found = slopes(call, before, after, tangents) if moved else []
                    terms = [jacobian @ tangents[read] for read, jacobian in found]
                    tangents.pop(call.writes, None)
                    if terms:
                        tangents[call.writes] = sum(terms[1:], terms[0])
            yield tangents


def columns_for(bases: Mapping[str, Array]) -> Tangents:
    """The tangents of values that move independently, each along the columns of its basis."""
    edges = np.cumsum([0, *(basis.shape[1] for basis in bases.values())])
    return {
        name: np.pad(basis, [(0, 0), (start, edges[-1] - stop)])
        for (name, basis), (start, stop) in zip(bases.items(), pairwise(edges), strict=True)
    }


def held_sources(calls: Iterable[Call], t: int) -> Values:
    """Each source at step t. A random one is held at its mean, which is zero for noise."""
    return {call.writes: _held(call, t) for call in calls if call.kind == "source"}


def _held(call: Call, t: int) -> Any:
    stream = Stream(call, 0)
    row = stream.row(0, t)
    if not stream.random:
        return row
    rows = stream.page(0, t).rows.astype(float)
    mean = rows.mean(axis=0)
    is_noise = abs(mean) <= 6 * rows.std(axis=0) / np.sqrt(len(rows))
    if not is_noise.all():
        warnings.warn(
            f"{call.writes} is random, and its mean is not zero. It is held at the mean of "
            f"{len(rows)} draws; replace it by a Constant to choose the value",
            stacklevel=5,
        )
    return np.where(is_noise, 0.0, mean)[()]
