"""A diagram's trace as a function of one disturbance, and the gradient of an objective."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from blocks import Replay
from blocks.arguments import Array, as_array
from interconnect.engine.errors import RunError
from interconnect.engine.interpreter import Interpreter, Values
from interconnect.graph.diagram import Diagram, schedule_of
from interconnect.graph.errors import WiringError, suggest
from interconnect.running.simulate import simulate
from interconnect.running.sweep import changed
from interconnect.running.trace import Trace
from interconnect.systems.slopes import Differentiator, dependencies, runs_at

Objective: TypeAlias = Callable[[Trace], Any]

_STEP = 2.0**-26
_WORTH_COMPILING = 400  # steps to differentiate. No clock decides, so results repeat.


class Outcome(NamedTuple):
    """A run: its disturbance, the values before its first step and after each, and its signals."""

    rows: Array
    history: list[Values]
    signals: "_Signals"


class Response:
    """Runs of a diagram that differ only in the rows of one source.

    The source is a block with an output `value`, which the rows replace, or an open input, to
    whose given rows they are added. `gradients` says about how many will be asked for.

    Attributes
    ----------
    own_rows
        What the source gives when left alone.
    """

    def __init__(
        self,
        diagram: Diagram,
        source: str,
        steps: int,
        seed: int,
        run: int,
        inputs: Mapping[str, ArrayLike] | None,
        gradients: int,
    ) -> None:
        self._given, self._source, self.seed, self._run = diagram, source, seed, run
        self._inputs, self.steps = dict(inputs or {}), steps
        schedule = schedule_of(diagram)
        self._is_open = source in schedule.inputs
        if self._is_open:
            if source not in self._inputs:
                self._inputs[source] = np.zeros((steps, *schedule.input_shape(source)))
            schedule.fed(self._inputs, steps)
            self._signal = source
            self._nominal = as_array(source, self._inputs[source])[:steps]
            self.own_rows = np.zeros_like(self._nominal)
        else:
            self._signal = f"{source}.value"
            self.own_rows = self._rows_of_the_block()
            self._nominal = np.zeros_like(self.own_rows)
        self._diagram = self._replaying(self.own_rows)
        schedule = schedule_of(self._diagram).fed(self._inputs, steps)
        calls = tuple(call for call in schedule.calls if call.writes != self._signal)
        self._schedule = replace(schedule, calls=calls, inputs=(self._signal,))
        self._start = Interpreter(self._schedule, seed, run)
        graph = dependencies(calls)
        graph.add_node(self._signal)
        self._affected = nx.descendants(graph, self._signal) | {self._signal}
        self._backward = [call for call in reversed(calls) if call.writes in self._affected]
        self._slopes = Differentiator(precise=False, traced=steps * gradients >= _WORTH_COMPILING)

    def replay(self, rows: Array) -> Trace:
        """The trace under these rows, made as a user would make it."""
        added = {self._source: self._nominal[: len(rows)] + rows} if self._is_open else {}
        inputs = self._inputs | added
        options: dict[str, Any] = {"run": self._run, "inputs": inputs, "engine": "numpy"}
        return simulate(self._replaying(rows), len(rows), self.seed, **options)

    def outcome(self, rows: Array) -> Outcome:
        """Run under these rows, and keep all that the gradient needs. It may raise `RunError`."""
        interpreter = copy.copy(self._start)
        history = [interpreter.values]
        history += [interpreter.advance({self._signal: row}) for row in self._nominal + rows]
        self._start.layouts = interpreter.layouts  # the shapes need checking only once
        return Outcome(rows, history, _Signals(self._schedule.signals, history[1:]))

    def value(self, objective: Objective, outcome: Outcome) -> float:
        """The objective of a run."""
        times = np.arange(1, self.steps + 1)
        trace = Trace(outcome.signals, times, self.seed, self._run, "numpy", self._diagram)
        return value_of(objective, trace)

    def gradient(self, objective: Objective, outcome: Outcome) -> Array:
        """The gradient of the objective with respect to the rows, by one pass back in time."""
        direct = self._direct_gradients(objective, outcome)
        gradient = np.zeros((self.steps, outcome.rows[0].size))
        pending: dict[str, Array] = {}  # the gradient with respect to each value, as far as known

        def add(name: str, share: Array) -> None:
            if share.any():
                pending[name] = pending[name] + share if name in pending else share

        for t in range(self.steps, 0, -1):
            before, after = outcome.history[t - 1 : t + 1]
            for signal, rows in direct:
                add(signal, rows[t - 1].ravel())
            for call in self._backward:
                if call.writes in pending and runs_at(call, t):
                    weights = pending.pop(call.writes)
                    for read, jacobian in self._slopes.in_step(call, before, after, self._affected):
                        add(read, weights @ jacobian)
            gradient[t - 1] = pending.pop(self._signal, 0)
        return np.where(np.isfinite(gradient), gradient, 0).reshape(outcome.rows.shape)

    def _direct_gradients(self, objective: Objective, outcome: Outcome) -> list[tuple[str, Array]]:
        """The gradient of the objective with respect to each signal that it reads."""
        centre, found = self.value(objective, outcome), []
        for name, array in list(outcome.signals.read.items()):
            signal = self._schedule.signals[name]
            if signal in self._affected and array.dtype.kind == "f":

                def change(moved: Array, name: str = name) -> float:
                    outcome.signals.read[name] = moved
                    return self.value(objective, outcome) - centre

                found.append((signal, _sparse_gradient(change, array)))
                outcome.signals.read[name] = array
        return found

    def _replaying(self, rows: Array) -> Diagram:
        return self._given if self._is_open else changed(self._given, {self._source: Replay(rows)})

    def _rows_of_the_block(self) -> Array:
        schedule = schedule_of(self._given)
        if self._signal not in schedule.signals:
            blocks = [name[:-6] for name in schedule.signals if name.endswith(".value")]
            raise WiringError(
                f"{self._source!r} is neither a block with an output `value` nor an open input. "
                f"{suggest(self._source, [*blocks, *schedule.inputs])} To disturb any other "
                'input, open it with diagram.expose({"w": "block.port"})'
            )
        options: dict[str, Any] = {"run": self._run, "inputs": self._inputs, "engine": "numpy"}
        try:
            trace = simulate(self._given, self.steps, self.seed, record=self._signal, **options)
        except RunError as error:
            if not len(error.trace.t):
                raise
            trace = error.trace
        rows = np.zeros((self.steps, *trace[self._signal].shape[1:]))
        rows[: len(trace.t)] = trace[self._signal]
        return rows


def value_of(objective: Objective, trace: Trace) -> float:
    """Call an objective, and check that it gives one real number."""
    value = np.asarray(objective(trace))
    if value.size != 1 or value.dtype.kind not in "fbiu":
        got = f"shape {value.shape}" if value.size != 1 else repr(value.item())
        raise ValueError(
            f"The objective must give one real number for a trace, but gave {got}. Of one number "
            "a step, take the last with [-1] or the largest with .max()"
        )
    return float(value.item())


class _Signals(Mapping[str, Array]):
    """The signals of a run. Each is stacked when it is first read, which shows what was read."""

    def __init__(self, names: Mapping[str, str], steps: list[Values]) -> None:
        self._names, self._steps = names, steps
        self.read: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self.read:
            self.read[name] = np.array([values[self._names[name]] for values in self._steps])
        return self.read[name].copy()  # an objective may work in place

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Any:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _sparse_gradient(change: Callable[[Array], float], array: Array) -> Array:
    """Differences in each entry of an array. Ranges of rows that change nothing are skipped."""
    rows = array.reshape(len(array), -1)
    sizes = abs(rows).max(axis=1, keepdims=True, initial=0)
    steps = _STEP * np.maximum(sizes, 1e-3 * sizes.max() or 1)
    jitter = steps * np.random.default_rng(0).uniform(1, 2, rows.shape)  # so that nothing cancels
    gradient, pending = np.zeros(rows.shape), [(0, len(rows))]

    def moved(index: Any, step: Any) -> float:
        other = rows.copy()
        other[index] += step
        return change(other.reshape(array.shape))

    while pending:
        start, stop = pending.pop()
        if moved(slice(start, stop), jitter[start:stop]) == 0:
            continue
        if stop - start > 1:
            pending += [(start, (start + stop) // 2), ((start + stop) // 2, stop)]
        else:
            step = steps[start, 0]
            gradient[start] = [moved((start, entry), step) / step for entry in range(rows.shape[1])]
    return gradient.reshape(array.shape)
