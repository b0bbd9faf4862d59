"""Trace one step of a diagram, or of a routine that drives several, into a graph."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from interconnect.engine.compiled.graph import Graph, Node, const, fail_if, load, store
from interconnect.engine.compiled.kernels.entries import Entries, contents, sources
from interconnect.engine.compiled.kernels.places import fill
from interconnect.engine.compiled.packing import pack
from interconnect.engine.compiled.pruning import prune
from interconnect.engine.compiled.stepping import Stepping, frozen, lasting, roots_of
from interconnect.engine.compiled.tracing.arithmetic import cast
from interconnect.engine.compiled.tracing.buffers import Buffer
from interconnect.engine.compiled.tracing.calls import call
from interconnect.engine.compiled.tracing.context import (
    Impure,
    Tracing,
    Untraceable,
    active,
    attempt,
    example,
    tracing,
)
from interconnect.engine.compiled.tracing.forms import (
    Form,
    Slots,
    form_of,
    layout,
    pairs,
    parts,
    rebuild,
    snapshot,
    unite,
)
from interconnect.engine.compiled.tracing.outside import Outside, Read, replay
from interconnect.engine.compiled.tracing.values import kind_of, lift, traced
from interconnect.engine.errors import CompileError
from interconnect.engine.interpreter import Interpreter, initial_states

LONGEST_LOOP = 1_000_000
"""A loop that goes on for longer is left to the NumPy engine, where Ctrl-C can stop it."""


@dataclass
class Step:
    """A graph, and the meaning of its variables. It changes its state only if it does not fail.

    Attributes
    ----------
    active, done
        Variables for whether to step at all, and for whether it did.
    inputs
        The variable of each open input and each `@source`.
    outputs
        The variable of each signal, as floats or flags.
    carried
        The form and the variables of the time "t", of each state, and of what `Every` holds.
    labels
        Each parameter's variable, with the expression that it was read by.
    untraced
        Why some paths are left to the NumPy engine.
    dead
        Whether all are.
    """

    graph: Graph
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

    def parameters_for(self, roots: Sequence[Any]) -> dict[Node, np.ndarray] | None:
        """The data of the parameters, if this graph also serves these blocks."""
        data, known = replay(self.reads, roots), dict[Node, Any]()
        if data is None:
            return None
        with np.errstate(all="ignore"):
            for node, value in self.assumed.items():
                if not (found := example(node, known, data)) or repr(found.value) != repr(value):
                    return None
        return data


class Builder:
    """A step that is being traced. What lasts is held in buffers, and so follows the path."""

    def __init__(self, graph: Graph, examples: Mapping[str, Any], forms: dict[str, Form]) -> None:
        self.step = Step(graph, graph.variable("b", 1, "input"), graph.variable("b", 1, "output"))
        self.forms, self._examples = forms, examples
        self._slots: dict[str, Slots] = {}
        self._buffers: dict[str, list[Buffer]] = {}

    def run(self, body: Callable[["Builder"], Mapping[str, Any]]) -> None:
        """Trace a function that returns the outputs."""
        step = self.step
        fail_if(~load(step.active), "error", "this lane is idle")
        for name, value in self._examples.items():
            tracing().block = f"that keeps {name}"
            form = self.forms.get(name) or form_of(value)
            slots = self._slots[name] = Slots(layout(form), "state", pack(form, value))
            self._buffers[name] = [Buffer(entries, const(True)) for entries in slots.view()]
            step.carried[name] = form, slots.variables
        for name, given in body(self).items():
            value = lift(given)
            kind = "b" if value.kind == "b" else "f"
            step.outputs[name] = step.graph.variable(kind, value.size, "output")
            fill(step.outputs[name], cast(value, kind))
        changing = {variable for slots in self._slots.values() for variable in slots.variables}
        changes = [
            (variable, snapshot(new) if changing.intersection(sources(new)) else new)
            for name, slots in self._slots.items()
            for variable, old, new in zip(
                slots.variables, slots.view(), self.read(name), strict=True
            )
            if not np.array_equal(old, new)
        ]
        for change in changes:
            fill(*change)
        store(step.done, 0, True)
        step.dead = False

    def form(self, name: str) -> Form:
        return self.step.carried[name][0]

    def read(self, name: str) -> list[Entries]:
        shapes = self._slots[name].shapes
        return [
            b.read().reshape(shape) for b, shape in zip(self._buffers[name], shapes, strict=True)
        ]

    def write(self, name: str, arrays: list[Entries]) -> None:
        for buffer, entries in zip(self._buffers[name], arrays, strict=True):
            buffer.write(..., entries.ravel())

    def parts(self, name: str, value: Any) -> list[Entries]:
        """A value to keep. If its form is new, this tracing is dropped for another."""
        if (both := unite(self.forms[name], form_of(value))) is None:
            raise Untraceable(f"{name} changes its shape or its type")
        self.forms[name] = both
        return parts(both, value) if both == self.form(name) else self.read(name)

    def input(self, name: str, example: Any) -> Node:
        if name not in self.step.inputs:
            data = np.array(example)
            variable = self.step.graph.variable(kind_of(data.dtype), data.size, "input", data)
            self.step.inputs[name] = variable
        return self.step.inputs[name]

    def argument(self, name: str, example: Any) -> Any:
        """A new input, as a read-only value like the example."""
        variable, python = self.input(name, example), const(type(example) in (bool, int, float))
        return frozen(traced(contents(variable, np.shape(example)), variable.kind, False, python))


def trace(
    body: Callable[[Builder], Mapping[str, Any]],
    roots: Sequence[Any],
    examples: Mapping[str, Any],
    first: Mapping[str, Any],
    cap: int = LONGEST_LOOP,
) -> Step:
    """Trace `body`, again until the form of each value that lasts holds what is written to it.

    Parameters
    ----------
    roots
        The blocks and functions from which it reads all else.
    examples, first
        Each value that lasts, as it is now and as it was at the start.
    cap
        The most passes of a loop without a bound of its own.

    Raises
    ------
    CompileError
        If a block has a side effect, or reads something that can change.
    """
    forms = {}
    for name, value in examples.items():
        try:
            forms[name], start = form_of(value), form_of(first.get(name, value))
        except Untraceable:
            continue
        leaves = zip(pairs(start), pairs(forms[name]), strict=False)
        if all(not one.array or one == other for (one, _), (other, _) in leaves):
            forms[name] = unite(forms[name], start) or forms[name]  # so the first step compiles too
    while True:
        with Graph("step").building() as graph:
            builder, state = Builder(graph, examples, dict(forms)), Tracing(Outside(roots), cap)
            token = active.set(state)
            try:
                attempt(lambda: builder.run(body))  # noqa: B023
            except Impure as error:
                message = f"The block {state.block} cannot compile: it uses {error}"
                raise CompileError(message) from None
            finally:
                active.reset(token)
        if builder.forms == forms:
            break
        forms = builder.forms
    step = builder.step
    step.reads, step.labels = state.outside.reads, state.outside.labels
    step.assumed, step.untraced = state.assumed, state.untraced
    prune(graph)
    return step


def lasting_values(probe: Interpreter, prefix: str = "") -> dict[str, Any]:
    """What a run carries to its next step, as far as it has any yet."""
    return {prefix + n: probe.values[n] for n in lasting(probe.schedule) if n in probe.values}


def _first_values(probe: Interpreter, prefix: str = "") -> dict[str, Any]:
    states = initial_states(probe.schedule, probe.seed, probe.run)
    return {prefix + name: state for name, state in states.items()}


def trace_step(
    probe: Interpreter, cap: int = LONGEST_LOOP, wanted: Iterable[str] | None = None
) -> Step:
    """The step of a run that has taken its first. It puts out the `wanted` signals, or all."""
    schedule, names = probe.schedule, [*(probe.layouts if wanted is None else wanted)]

    def body(builder: Builder) -> dict[str, Any]:
        inputs = {name: builder.argument(name, probe.values[name]) for name in schedule.inputs}
        values = Stepping(probe, builder, "", 0).advance(inputs)
        kinds = {name: kind_of(probe.layouts[name].dtype) for name in names}
        return {name: traced(cast(lift(values[name]), kind), kind) for name, kind in kinds.items()}

    return trace(body, roots_of(schedule), lasting_values(probe), _first_values(probe), cap)


def routine_roots(function: Any, probes: Mapping[str, Interpreter]) -> list[Any]:
    """All that the tracing of a routine starts from."""
    return [function, *(root for probe in probes.values() for root in roots_of(probe.schedule))]


def trace_routine(
    function: Callable[[Any, Any, Any], tuple[Any, Any]],
    probes: Mapping[str, Interpreter],
    memory: Any,
    arguments: Any,
    cap: int = LONGEST_LOOP,
) -> Step:
    """Trace `function(steppers, memory, arguments)`, which returns the next memory and an array.

    It may call `step` and `peek` of each stepper. The output is "result", the inputs are the fields
    of the named tuple `arguments` and the sources, and "memory" is carried. The names of a
    stepper's sources and values start with its own name and a slash.

    Parameters
    ----------
    probes
        For each stepper, a run that has taken a step.
    memory, arguments
        Examples.
    """

    def body(builder: Builder) -> dict[str, Any]:
        state, steppers, root = tracing(), {}, 1
        for name, probe in probes.items():
            steppers[name] = Stepping(probe, builder, f"{name}/", root)
            root += len(roots_of(probe.schedule))
        given = arguments._make(map(builder.argument, arguments._fields, arguments))
        state.block = f"around {', '.join(probes)}"
        routine = state.outside.read(state.outside.root, operator.getitem, 0, "the routine")
        before = frozen(rebuild(builder.form("memory"), builder.read("memory")))
        after, result = call(routine, steppers, before, given)
        builder.write("memory", builder.parts("memory", after))
        return {"result": result}

    examples, first = {"memory": memory}, dict[str, Any]()
    for name, probe in probes.items():
        examples |= lasting_values(probe, f"{name}/")
        first |= _first_values(probe, f"{name}/")
    return trace(body, routine_roots(function, probes), examples, first, cap)
