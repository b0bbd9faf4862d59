"""A stepper on symbolic values: the calls of a schedule, with the checks of the NumPy engine."""

import operator
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import numpy as np

from interconnect.engine.compiled.graph import Node, const, when
from interconnect.engine.compiled.kernels.entries import Entries, contents
from interconnect.engine.compiled.kernels.entrywise import surely_finite
from interconnect.engine.compiled.tracing import (  # noqa: F401  (they add their rules)
    matrix_rules,
    method_rules,
    object_rules,
    sorting_rules,
)
from interconnect.engine.compiled.tracing.arithmetic import cast, truth
from interconnect.engine.compiled.tracing.calls import attribute, call
from interconnect.engine.compiled.tracing.context import attempt, guard, tracing
from interconnect.engine.compiled.tracing.forms import (
    Form,
    Slots,
    buffers,
    choose,
    layout,
    rebuild,
)
from interconnect.engine.compiled.tracing.outside import Ref
from interconnect.engine.compiled.tracing.values import (
    StandIn,
    Traced,
    lift,
    nested,
    number,
    traced,
)
from interconnect.engine.interpreter import Interpreter, needs_of
from interconnect.graph.schedule import Call, Schedule

AHEAD = " ahead"
"""Added to the name of a source, it names its row for the step after the next."""


class Memory(Protocol):
    """Where a step keeps what lasts, and finds its inputs."""

    def form(self, name: str) -> Form: ...
    def read(self, name: str) -> list[Entries]: ...
    def write(self, name: str, arrays: list[Entries]) -> None: ...
    def parts(self, name: str, value: Any) -> list[Entries]: ...
    def input(self, name: str, example: Any) -> Node: ...


def roots_of(schedule: Schedule) -> list[Any]:
    """All that tracing reads of a schedule, apart from its wiring."""
    return [part for one in schedule.calls for part in (one.block, one.period)]


def lasting(schedule: Schedule) -> list[str]:
    """The values that a step leaves to the next: the time, the states, and what `Every` holds."""
    kept = (c for c in schedule.calls if c.kind == "update" or (c.is_signal and c.period > 1))
    return ["t", *(one.writes for one in kept)]


class Stepping(StandIn):
    """Like `Stepper`, for tracing. All its names in the memory start with `prefix`."""

    def __init__(self, probe: Interpreter, memory: Memory, prefix: str, first_root: int) -> None:
        self._probe, self._memory, self._prefix, self._root = probe, memory, prefix, first_root
        self._schedule, self._lasting = probe.schedule, lasting(probe.schedule)
        self._taken = lift(np.zeros(1, int))  # an array, so that it follows the path

    def step(self, inputs: Mapping[str, Any] | None = None, /, **named: Any) -> dict[str, Any]:
        """Take a step, and return its signals."""
        values = self.advance({**(inputs or {}), **named})
        return {name: values[signal] for name, signal in self._schedule.signals.items()}

    def advance(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """Take a step, and return its values by their own names."""
        self._schedule.check_inputs(inputs, self._schedule.inputs)
        values, kept = self._evaluate(self._schedule.calls, inputs)
        later = number(values["t"].node + 1, python=True)
        kept["t"] = self._memory.parts(f"{self._prefix}t", later)
        for name, arrays in kept.items():
            self._memory.write(self._prefix + name, arrays)
        self._taken[0] += 1
        return values

    def peek(self, signal: str, inputs: Mapping[str, Any] | None = None, /, **named: Any) -> Any:
        """The value that a signal will have in the next step."""
        signal, given = self._schedule.signal(signal), {**(inputs or {}), **named}
        outputs, needed = needs_of(self._schedule, signal)
        self._schedule.check_inputs(given, needed)
        calls = [one for one in self._schedule.calls if one.writes in outputs]
        return self._evaluate(calls, given)[0][signal]

    def _evaluate(
        self, calls: Iterable[Call], inputs: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, list[Entries]]]:
        """The values of a step, and the parts of what it leaves to the next."""
        state, memory, kept = tracing(), self._memory, dict[str, list[Entries]]()
        where = state.block, state.line
        values = {
            name: frozen(
                rebuild(memory.form(self._prefix + name), memory.read(self._prefix + name))
            )
            for name in self._lasting
        }
        values["t"] = number(lift(values["t"]).node, python=True)
        for name, given in inputs.items():
            state.block, state.line = f"that reads the input {name}", ""
            values[name] = self._signal(name, traced(cast(lift(given), "f"), "f"))
        places = {one.writes: k for k, one in enumerate(self._schedule.calls)}
        for one in calls:
            state.block, state.line = f"{one.node!r} ({type(one.block).__name__})", ""
            self._call(one, self._root + 2 * places[one.writes], values, kept)
        state.block, state.line = where
        return values, kept

    def _call(self, one: Call, root: int, values: dict[str, Any], kept: dict[str, Any]) -> None:
        outside, memory, name = tracing().outside, self._memory, one.writes

        def evaluate() -> Any:
            if one.kind == "source":
                value = self._source(name)
            else:
                block: Ref = outside.read(outside.root, operator.getitem, root, one.node)
                value = call(attribute(block, one.method), *(values[read] for read in one.reads))
            tracing().line = ""
            if one.kind == "update":
                return _as_state(value)
            return self._signal(name, value) if one.is_signal else value

        if one.period == 1:
            if one.kind == "update":
                kept[name] = memory.parts(self._prefix + name, evaluate())
            else:
                values[name] = evaluate()
            return
        period = outside.read(outside.root, operator.getitem, root + 1, f"{one.node}.period")
        due = truth((values["t"] - 1) % period == 0)
        if name not in self._lasting:  # only its own block reads it, and so only when it is due
            with when(due):
                attempt(lambda: values.update({name: evaluate()}))
            return
        form = memory.form(self._prefix + name)
        latest = Slots(layout(form))
        with when(~due):
            latest.write(memory.read(self._prefix + name))
        with when(due):
            attempt(lambda: latest.write(memory.parts(self._prefix + name, evaluate())))
        kept[name] = latest.view()
        if one.is_signal:
            values[name] = frozen(rebuild(form, kept[name]))

    def _source(self, name: str) -> Any:
        example = self._probe.values[name]

        def row(suffix: str) -> Traced:
            variable = self._memory.input(self._prefix + name + suffix, example)
            return traced(contents(variable, np.shape(example)), variable.kind)

        taken = lift(self._taken[0]).node
        guard(taken > 1, "it takes more than two steps at once", "range")
        return frozen(row("") if taken.is_(0) else choose(taken.eq(0), row(""), row(AHEAD)))

    def _signal(self, name: str, given: Any) -> Any:
        """As `checked_signal`."""
        value, (shape, dtype) = lift(given), self._probe.layouts[name]
        guard(const(value.shape != shape), f"{name} changes its shape")
        guard(const(dtype.kind == "b" and value.kind != "b"), f"{name} changes its type")
        if value.kind == "f":
            guard(~surely_finite(value.entries), f"{name} is not finite")
        if shape:
            return frozen(value)
        python = value.python & const(value.kind == "b")
        return traced(value.entries, value.kind, False, python, value.whole)


def frozen(value: Any) -> Any:
    """Make the arrays of a value read-only."""

    def freeze(leaf: Any) -> None:
        for buffer in buffers(leaf):
            buffer.writable = const(False)

    nested(freeze, value)
    return value


def _as_state(given: Any) -> Any:
    """As `checked_state`."""
    if isinstance(given, tuple):
        return getattr(given, "_make", tuple)(map(_as_state, given))
    value = lift(given)
    if value.ndim or value.array is False:
        return frozen(value)
    return traced(value.entries, value.kind, False, value.python, value.whole)
