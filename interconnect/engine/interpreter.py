"""The NumPy engine: one step at a time, in plain Python."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import networkx as nx
import numpy as np

from blocks.arguments import as_array
from blocks.block import frozen
from interconnect.engine.errors import Interrupted, RunError
from interconnect.engine.streams import Stream, generator
from interconnect.engine.values import BadValue, Layout, checked_signal, checked_state, layout_of
from interconnect.graph.errors import WiringError
from interconnect.graph.schedule import Call, Schedule, feedthrough_graph
from interconnect.graph.shapes import ShapeCheck

Values = dict[str, Any]


class Interpreter:
    """One run of a schedule. A step that fails, or is interrupted, leaves it as it was.

    Attributes
    ----------
    values
        The time "t" of the next step, every state, and the signals of the last step.
    layouts
        The layout of each signal, known once a step has succeeded.
    """

    def __init__(self, schedule: Schedule, seed: int, run: int) -> None:
        self.schedule, self.seed, self.run = schedule, seed, run
        self.layouts: dict[str, Layout] = {}
        self.values: Values = {"t": 1} | initial_states(schedule, seed, run)
        self._state_shapes = {key: checked_state(value)[1] for key, value in self.values.items()}
        self._plan = [self._planned(call) for call in schedule.calls]

    def advance(self, inputs: Mapping[str, Any]) -> Values:
        """Take a step, and return its values. Call it with NumPy's warnings off."""
        values, layouts = self._evaluate(self._plan, inputs)
        values["t"] += 1
        self.values, self.layouts = values, layouts
        return values

    def evaluate(self, signals: set[str], inputs: Mapping[str, Any]) -> Values:
        """Compute only these outputs of the next step, and stay where we are."""
        return self._evaluate([item for item in self._plan if item[0].writes in signals], inputs)[0]

    def _planned(self, call: Call) -> tuple[Call, Callable[..., Any], tuple[str, ...], bool]:
        if call.kind == "source":
            return call, partial(Stream(call, self.seed).row, self.run), ("t",), call.is_signal
        return call, getattr(call.block, call.method), call.reads, call.is_signal

    def _evaluate(
        self, plan: list[Any], inputs: Mapping[str, Any]
    ) -> tuple[Values, dict[str, Layout]]:
        values, layouts, shapes = self.values.copy(), self.layouts, None
        if not layouts:
            layouts, shapes = {}, self.schedule.shape_check()
        for name, given in inputs.items():
            values[name] = _checked_input(name, given, layouts, shapes)
        t, read, call = values["t"], values.__getitem__, None
        try:
            for call, method, reads, is_signal in plan:
                if (t - 1) % call.period:
                    continue
                name, value = call.writes, method(*map(read, reads))
                if is_signal:
                    if shapes:
                        layouts[name] = layout_of(name, value)
                        shapes.learn(name, layouts[name].shape)
                    value = checked_signal(name, value, layouts[name])
                elif call.kind == "update":
                    value = self._checked_update(name, value)
                values[name] = value
        except WiringError:
            raise
        except (Exception, KeyboardInterrupt) as cause:
            error = _stopped(cause, t, call, values)
            done = [
                item[0] for item in plan[: [item[0] for item in plan].index(call or plan[0][0])]
            ]
            error.signals = {c.writes: values[c.writes] for c in done if c.is_signal}
            raise error from (None if isinstance(cause, BadValue) else cause)
        return values, layouts

    def _checked_update(self, name: str, state: Any) -> Any:
        state, shape = checked_state(state)
        if shape != self._state_shapes[name]:
            raise BadValue(
                f"update changed the shape of the state from {self._state_shapes[name]} to "
                f"{shape}; initial_state must have the shape that the state keeps"
            )
        return state


def initial_states(schedule: Schedule, seed: int, run: int) -> Values:
    """The state of each block at t = 1."""
    states = {}
    for call in schedule.calls:
        if call.kind == "update":
            block: Any = call.block
            random = [generator(seed, run, call.writes)] if block._ports.initial_state else []
            try:
                states[call.writes] = checked_state(frozen(block.initial_state(*random)))[0]
            except Exception as cause:
                raise RunError(f"initial_state failed: {_reason(cause)}", 1, call.node) from cause
    return states


def needs_of(schedule: Schedule, signal: str) -> tuple[set[str], tuple[str, ...]]:
    """The outputs and the open inputs that feed through to a signal."""
    graph = feedthrough_graph(schedule.calls)
    needed = {signal} | (nx.ancestors(graph, signal) if signal in graph else set())
    needed |= {read for call in schedule.calls if call.writes in needed for read in call.reads}
    return needed.intersection(graph), tuple(name for name in schedule.inputs if name in needed)


def _checked_input(
    name: str, given: Any, layouts: dict[str, Layout], shapes: ShapeCheck | None
) -> Any:
    value = as_array(f"The input {name}", given)
    if shapes:
        layouts[name] = layout_of(name, value)
        shapes.learn(name, value.shape)
    try:
        return checked_signal(f"The input {name}", value, layouts[name])
    except BadValue as error:
        raise WiringError(str(error)) from None


def _stopped(cause: BaseException, t: int, call: Call | None, values: Values) -> Any:
    node = call.node if call else None
    if isinstance(cause, KeyboardInterrupt):
        return Interrupted("interrupted", t, node)
    reason = _reason(cause)
    if call and t == 1 and type(cause) in (ValueError, IndexError, TypeError):
        ports = call.block._ports
        words = ports.outputs.get(call.method, ports.update if call.kind == "update" else ())
        wires = [
            f"{signal} -> {node}.{word} has shape {np.shape(values[signal])}"
            for word, signal in zip(words or (), call.reads, strict=False)
            if word in ports.inputs
        ]
        reason += f" ({'; '.join(wires)})" if wires else ""
    return RunError(reason, t, node)


def _reason(cause: BaseException) -> str:
    if isinstance(cause, BadValue):
        return str(cause)
    hint = ". A method must not change its arguments; work on a copy" * ("read-only" in str(cause))
    return f"{type(cause).__name__}: {cause}{hint}"
