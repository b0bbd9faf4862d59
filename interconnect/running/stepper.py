"""Run a diagram by hand."""

import copy
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Self

import networkx as nx
import numpy as np

from blocks.arguments import as_integer
from interconnect.engine.interpreter import Interpreter, Values
from interconnect.engine.streams import as_seed
from interconnect.graph.diagram import Diagram, schedule_of
from interconnect.graph.schedule import Call, Schedule, feedthrough_graph
from interconnect.saving.checkpoint import read_checkpoint, write_checkpoint
from interconnect.saving.files import FilePath
from interconnect.saving.fingerprint import Fingerprint

_KIND = "stepper checkpoint"


class Stepper:
    """Run a diagram by hand, one step at a time.

    A step that fails leaves the stepper as it was, so it can be tried again. ``copy.copy`` gives
    a stepper that goes on from the same point on its own.

    Parameters
    ----------
    diagram
        What to run.
    seed, run
        They select the random streams, as in `simulate`.
    """

    def __init__(self, diagram: Diagram, seed: int | None = 0, *, run: int = 0) -> None:
        self._interpreter = _Peeking(schedule_of(diagram), as_seed(seed), as_integer("run", run, 0))
        self._fingerprint = Fingerprint(diagram)
        self._needs: dict[str, tuple[set[str], tuple[str, ...]]] = {}
        self.diagram = diagram

    @property
    def seed(self) -> int:
        """The seed of the random streams."""
        return self._interpreter.seed

    @property
    def t(self) -> int:
        """The time of the next step, from 1."""
        return self._interpreter.values["t"]

    @property
    def state(self) -> dict[str, Any]:
        """The state of each block that has one, by the block's name."""
        interpreter = self._interpreter
        return {
            c.node: interpreter.values[c.writes]
            for c in interpreter.schedule.calls
            if c.kind == "update"
        }

    def step(self, inputs: Mapping[str, Any] | None = None, /, **named: Any) -> dict[str, Any]:
        """Take one step with these values of the open inputs, and return all its signals."""
        schedule, given = self._interpreter.schedule, {**(inputs or {}), **named}
        schedule.check_inputs(given, schedule.inputs)
        with np.errstate(all="ignore"):
            values = self._interpreter.advance(given)
        return {name: values[signal] for name, signal in schedule.signals.items()}

    def peek(self, signal: str, inputs: Mapping[str, Any] | None = None, /, **named: Any) -> Any:
        """The value that `signal` will have in the next step, without taking it.

        Only the open inputs that feed through to the signal need values. An output that was
        computed for this is not computed again in that step, unless what it reads has changed.
        """
        schedule, given = self._interpreter.schedule, {**(inputs or {}), **named}
        signal = schedule.signal(signal)
        if signal not in self._needs:
            self._needs[signal] = _needs(schedule, signal)
        outputs, open_inputs = self._needs[signal]
        schedule.check_inputs(given, open_inputs)
        with np.errstate(all="ignore"):
            return self._interpreter.evaluate(outputs, given)[signal]

    def save(self, path: FilePath) -> None:
        """Write a checkpoint. Whatever happens meanwhile, the file is the old one or the new."""
        write_checkpoint(path, _KIND, self._fingerprint, {"stepper": self._interpreter}, {})

    def restore(self, path: FilePath, *, allow: str | Iterable[str] = ()) -> Self:
        """Go on from a checkpoint, with its seed, run and time, and return this stepper.

        Parameters
        ----------
        allow
            The blocks or parameters that may differ from those saved, such as "dither.amplitude".

        Raises
        ------
        ValueError
            For a damaged file, or one of another diagram. The stepper is then as it was.
        """
        interpreters = {"stepper": self._interpreter}
        interpreters, _ = read_checkpoint(path, _KIND, self._fingerprint, interpreters, allow)
        self._interpreter = interpreters["stepper"]
        return self

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _interpreter=copy.copy(self._interpreter))
        return twin

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> dict[str, Any]:
        return self.step()

    def __repr__(self) -> str:
        return f"Stepper at t = {self.t}, seed {self.seed}, run {self._interpreter.run}"


class _Peeking(Interpreter):
    """An interpreter that calls no method twice for one step and the same arguments.

    That matters for a function with side effects, such as one that drives a simulator.
    """

    _peeked: Mapping[str, tuple[list[Any], Any]] = {}

    def advance(self, inputs: Mapping[str, Any]) -> Values:
        values = super().advance(inputs)
        self._peeked = {}
        return values

    def evaluate(self, signals: set[str], inputs: Mapping[str, Any]) -> Values:
        values, t = super().evaluate(signals, inputs), self.values["t"]
        self._peeked = dict(self._peeked) | {
            call.writes: ([values[read] for read in call.reads], values[call.writes])
            for call in self.schedule.calls
            if call.kind == "output" and call.writes in signals and (t - 1) % call.period == 0
        }
        return values

    def _evaluate(self, plan: list[Any], inputs: Mapping[str, Any]) -> Any:
        if self._peeked:
            plan = [(call, self._recalling(call, method), *rest) for call, method, *rest in plan]
        return super()._evaluate(plan, inputs)

    def _recalling(self, call: Call, method: Callable[..., Any]) -> Callable[..., Any]:
        known = self._peeked.get(call.writes)
        return partial(_recall, method, *known) if known else method


def _recall(method: Callable[..., Any], before: list[Any], result: Any, *arguments: Any) -> Any:
    return result if all(map(_identical, before, arguments)) else method(*arguments)


def _identical(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray | np.generic) and one is not other:
        return one.shape == np.shape(other) and one.tobytes() == np.asarray(other).tobytes()
    return one is other


def _needs(schedule: Schedule, signal: str) -> tuple[set[str], tuple[str, ...]]:
    """The outputs and the open inputs that feed through to a signal."""
    graph = feedthrough_graph(schedule.calls)
    needed = {signal} | (nx.ancestors(graph, signal) if signal in graph else set())
    needed |= {read for call in schedule.calls if call.writes in needed for read in call.reads}
    return needed.intersection(graph), tuple(name for name in schedule.inputs if name in needed)
