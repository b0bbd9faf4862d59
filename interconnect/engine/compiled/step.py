"""Trace one step of a schedule into a graph."""

import operator
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from interconnect.engine.compiled.graph import (
    Graph,
    Node,
    const,
    fail_if,
    load,
    store,
    when,
)
from interconnect.engine.compiled.kernels.entries import Entries, contents, sources
from interconnect.engine.compiled.kernels.entrywise import surely_finite
from interconnect.engine.compiled.kernels.places import fill
from interconnect.engine.compiled.packing import pack
from interconnect.engine.compiled.pruning import prune
from interconnect.engine.compiled.tracing import matrix_rules  # noqa: F401  (it adds its rules)
from interconnect.engine.compiled.tracing.arithmetic import cast
from interconnect.engine.compiled.tracing.calls import attribute, call
from interconnect.engine.compiled.tracing.context import (
    Impure,
    Tracing,
    Untraceable,
    active,
    attempt,
    example,
    guard,
    tracing,
)
from interconnect.engine.compiled.tracing.forms import (
    Form,
    Leaf,
    Slots,
    buffers,
    form_of,
    layout,
    pairs,
    parts,
    rebuild,
    snapshot,
    unite,
)
from interconnect.engine.compiled.tracing.outside import Outside, Read, replay
from interconnect.engine.compiled.tracing.values import KINDS, Traced, lift, nested, number, traced
from interconnect.engine.errors import CompileError
from interconnect.engine.interpreter import Interpreter, initial_states
from interconnect.graph.schedule import Call, Schedule

LONGEST_LOOP = 1_000_000
"""A loop that goes on for longer is left to the NumPy engine, where Ctrl-C can stop it."""


@dataclass
class Step:
    """One step of a diagram. It changes its state only if it does not fail.

    Attributes
    ----------
    time, active, done
        Variables for t, for whether to step at all, and for whether it did.
    inputs
        The variable of each open input and each `@source`.
    outputs
        The variable of each signal, as floats or flags.
    carried
        The form and the variables of each state, and of each signal that `Every` holds.
    labels
        Each parameter's variable, with the expression that it was read by.
    untraced
        Why some paths are left to the NumPy engine.
    dead
        Whether all are.
    """

    graph: Graph
    time: Node
    active: Node
    done: Node
    inputs: dict[str, Node] = field(default_factory=dict)
    outputs: dict[str, Node] = field(default_factory=dict)
    carried: dict[str, tuple[Form, list[Node]]] = field(default_factory=dict)
    labels: dict[Node, str] = field(default_factory=dict)
    untraced: list[str] = field(default_factory=list)
    dead: bool = True
    reads: list[Read] = field(default_factory=list)
    assumed: dict[Node, Any] = field(default_factory=dict)

    def excuse(self) -> str:
        """Why steps may be left to the NumPy engine."""
        if self.untraced:
            return f"The cause lies in the block {self.untraced[-1 if self.dead else 0]}"
        return "Some value leaves the range of machine code, such as an integer beyond 2⁶²"

    def parameters_for(self, schedule: Schedule) -> dict[Node, np.ndarray] | None:
        """The data of the parameters, if this graph serves a schedule that is wired alike."""
        data, known = replay(self.reads, _roots(schedule)), {}  # type: ignore[var-annotated]
        if data is None:
            return None
        with np.errstate(all="ignore"):
            for node, value in self.assumed.items():
                if not (found := example(node, known, data)) or repr(found.value) != repr(value):
                    return None
        return data


def _roots(schedule: Schedule) -> list[Any]:
    return [part for call in schedule.calls for part in (call.block, call.period)]


def examples(probe: Interpreter) -> dict[str, Any]:
    """A value of each input, source, state and held signal, from a run after its first step."""
    schedule = probe.schedule
    values = {name: probe.values[name] for name in schedule.inputs}
    for one in schedule.calls:
        if one.kind != "output" or (one.is_signal and one.period > 1):
            values[one.writes] = probe.values[one.writes]
    return values


def trace_step(
    probe: Interpreter, cap: int = LONGEST_LOOP, wanted: Iterable[str] | None = None
) -> Step:
    """The step of a run that has taken its first.

    Parameters
    ----------
    cap
        The most passes of a loop without a bound of its own.
    wanted
        The signals to put out. By default, all.

    Raises
    ------
    CompileError
        If a block has a side effect, or reads something that can change.
    """
    first, forms = initial_states(probe.schedule, probe.seed, probe.run), {}
    for name, value in examples(probe).items():
        try:
            forms[name] = form_of(value)
            start = form_of(first.get(name, value))
        except Untraceable:
            continue
        if all(not leaf.array for leaf, _ in pairs(start) if leaf.kind != "f"):
            forms[name] = unite(forms[name], start) or forms[name]
    while True:  # until each state's form holds what its update returns
        with Graph("step").building() as graph:
            tracer = _Tracer(graph, probe, dict(forms), cap)
            tracer.trace(probe.layouts if wanted is None else wanted)
        if tracer.forms == forms:
            prune(graph)
            return tracer.step
        forms = tracer.forms


class _Tracer:
    def __init__(self, graph: Graph, probe: Interpreter, forms: dict[str, Form], cap: int) -> None:
        self.graph, self.probe, self.forms, self.cap = graph, probe, forms, cap
        self.examples = examples(probe)
        time = graph.variable("i", 1, "input", np.array(probe.values["t"]))
        self.step = Step(
            graph, time, graph.variable("b", 1, "input"), graph.variable("b", 1, "output")
        )
        self.values: dict[str, Any] = {}
        self.slots: dict[str, Slots] = {}
        self.next: dict[str, list[Entries]] = {}

    def trace(self, wanted: Iterable[str]) -> None:
        state = Tracing(Outside(_roots(self.probe.schedule)), self.cap)
        token = active.set(state)
        try:
            attempt(partial(self._step, wanted))
        except Impure as error:
            raise CompileError(f"The block {state.block} cannot compile: it uses {error}") from None
        finally:
            active.reset(token)
        step = self.step
        step.reads, step.labels = state.outside.reads, state.outside.labels
        step.assumed, step.untraced = state.assumed, state.untraced

    def _step(self, wanted: Iterable[str]) -> None:
        step, schedule, state = self.step, self.probe.schedule, tracing()
        fail_if(~load(step.active), "error", "this lane is idle")
        self.values["t"] = number(load(step.time), python=True)
        for name in schedule.inputs:
            state.block = f"The input {name}"
            self.values[name] = self._signal(name, self._input(name))
        for one in schedule.calls:
            if one.kind == "update" or (one.is_signal and one.period > 1):
                state.block = _title(one)
                self._carry(one.writes)
        for position, one in enumerate(schedule.calls):
            state.block, state.line = _title(one), ""
            self._call(one, position)

        results = {name: cast(lift(self.values[name]), self._recorded(name)) for name in wanted}
        changing = {variable for slots in self.slots.values() for variable in slots.variables}
        for name, entries in results.items():
            step.outputs[name] = self.graph.variable(self._recorded(name), entries.size, "output")
            fill(step.outputs[name], entries)
        for arrays in self.next.values():
            arrays[:] = [snapshot(a) if changing.intersection(sources(a)) else a for a in arrays]
        for name, arrays in self.next.items():
            self.slots[name].write(arrays)
        store(step.done, 0, True)
        step.dead = False

    def _recorded(self, name: str) -> str:
        if (dtype := self.probe.layouts[name].dtype) not in KINDS:
            raise Untraceable(f"{name} is {dtype}")
        return KINDS[dtype]

    def _form(self, name: str) -> Form:
        return self.forms[name] if name in self.forms else form_of(self.examples[name])

    def _input(self, name: str) -> Traced:
        form, data = self._form(name), np.array(self.examples[name])
        assert isinstance(form, Leaf)
        variable = self.step.inputs[name] = self.graph.variable(form.kind, data.size, "input", data)
        value = traced(contents(variable, form.shape), form.kind)
        value.buffer.writable = None  # a row of its page, which the NumPy engine does not guard
        return value

    def _carry(self, name: str) -> None:
        form = self._form(name)
        slots = self.slots[name] = Slots(layout(form), "state", pack(form, self.examples[name]))
        self.step.carried[name] = form, slots.variables
        self.values[name] = _frozen(rebuild(form, slots.view()))

    def _call(self, one: Call, position: int) -> None:
        outside, name = tracing().outside, one.writes

        def evaluate() -> Any:
            if one.kind == "source":
                value = self._input(name)
            else:
                block = outside.read(outside.root, operator.getitem, 2 * position, one.node)
                value = call(
                    attribute(block, one.method), *(self.values[read] for read in one.reads)
                )
            tracing().line = ""
            if one.kind == "update":
                return nested(_as_state, value)
            return self._signal(name, value) if one.is_signal else value

        if one.period == 1:
            if one.kind == "update":
                self.next[name] = self._parts(name, evaluate())
            else:
                self.values[name] = evaluate()
            return
        period = outside.read(
            outside.root, operator.getitem, 2 * position + 1, f"{one.node}.period"
        )
        due = ((self.values["t"] - 1) % period == 0).node
        if name not in self.slots:  # only its own block reads it, and so only when it is due
            with when(due):
                attempt(lambda: self.values.update({name: evaluate()}))
            return
        form = self.step.carried[name][0]
        latest = Slots(layout(form))
        with when(~due):
            latest.write(self.slots[name].view())
        with when(due):
            attempt(lambda: latest.write(self._parts(name, evaluate())))
        self.next[name] = latest.view()
        if one.is_signal:
            self.values[name] = _frozen(rebuild(form, self.next[name]))

    def _parts(self, name: str, value: Any) -> list[Entries]:
        """A next state. If its form is new, this tracing is for nothing, and there is another."""
        form = self.step.carried[name][0]
        if (both := unite(form, form_of(value))) is None:
            raise Untraceable(f"{name} changes its shape or its type")
        self.forms[name] = both
        return parts(form, value) if both == form else self.slots[name].view()

    def _signal(self, name: str, given: Any) -> Any:
        """As `checked_signal`."""
        value, (shape, dtype) = lift(given), self.probe.layouts[name]
        guard(const(value.shape != shape), f"{name} changes its shape")
        guard(const(dtype == bool and value.kind != "b"), f"{name} changes its type")
        if value.kind == "f":
            guard(~surely_finite(value.entries), f"{name} is not finite")
        if shape:
            return _frozen(value)
        python = value.python & const(value.kind == "b")
        return traced(value.entries, value.kind, False, python, value.whole)


def _title(one: Call) -> str:
    return f"{one.node!r} ({type(one.block).__name__})"


def _frozen(value: Any) -> Any:
    def freeze(leaf: Any) -> None:
        for buffer in buffers(leaf):
            buffer.writable = const(False)

    nested(freeze, value)
    return value


def _as_state(leaf: Any) -> Any:
    """As `checked_state`."""
    value = lift(leaf)
    if not value.ndim:
        return traced(value.entries, value.kind, False, value.python, value.whole)
    return _frozen(value)
