"""A diagram for export: its open inputs and its sources go in, and its named outputs come out."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import as_array
from interconnect.codegen.dialect import Dialect
from interconnect.codegen.names import Names
from interconnect.codegen.unit import TESTED, Member, Place, Row, Unit, nudged, require_traced
from interconnect.engine.compiled.graph import Graph, Node, compute, fail_if, load, span, store
from interconnect.engine.compiled.step import lasting_values, trace_step
from interconnect.engine.errors import RunError
from interconnect.engine.interpreter import Interpreter
from interconnect.graph.errors import WiringError
from interconnect.graph.schedule import Schedule
from interconnect.running.stepper import Stepper

_REFUSED = 3  # the recorded step that is given NaN


def unit_of_diagram(
    stepper: Stepper,
    dialect: Dialect,
    inputs: Mapping[str, ArrayLike],
    steps: int,
    passes: int,
) -> Unit:
    """A diagram from where its stepper stands, with a run of at most `steps` steps."""
    start: Interpreter = copy.copy(stepper)._interpreter
    schedule, diagram = start.schedule, stepper.diagram
    if not diagram.outputs:
        signal = next((s for s in schedule.signals if s.endswith(".u")), [*schedule.signals][-1])
        raise WiringError(
            "The diagram names no output, so the C code would have none. Name those that you "
            f"need: diagram.expose(outputs={{{signal.rpartition('.')[2]!r}: {signal!r}}})"
        )
    wanted = {name: schedule.signal(name) for name in diagram.outputs}
    fed = [*schedule.inputs, *(call.writes for call in schedule.calls if call.kind == "source")]
    given = _open_inputs(schedule, inputs, steps)
    probe, rows = _run(start, given, fed, wanted)
    step = require_traced(trace_step(probe, passes, dict.fromkeys(wanted.values())))

    blocks = ", ".join(f"{n} ({type(b).__name__})" for n, b in diagram.blocks.items())
    on_failure = "The state is then as it was, so the next step may follow as if nothing happened."
    unit = Unit(step, f"a diagram of {blocks}.", on_failure, rows=rows)
    near = copy.copy(start)
    near.values = {name: nudged(value) for name, value in start.values.items()}
    given = [{name: nudged(value) for name, value in row.items()} for row in given[:TESTED]]
    unit.nudged = _run(near, given, fed, wanted)[1]
    names = Names(dialect.prefix)
    with _at_the_start(step.graph):
        for label in fed:
            note = "" if label in schedule.inputs else f"stands for the source {label}"
            member = _port(names, label, probe.values[label], note)
            unit.inputs.append(member)
            unit.places[_taken_in(step.graph, step.inputs[label], label)] = Place.of("in->", member)
    names = Names(dialect.prefix)
    for label, signal in wanted.items():
        flags = "; 0 or 1" * (step.outputs[signal].kind == "b")
        unit.outputs.append(member := _port(names, label, probe.values[signal], signal + flags))
        alone = [*wanted.values()].count(signal) == 1
        unit.places[_put_out(step.graph, step.outputs[signal], alone)] = Place.of("out->", member)
    unit.carry(lasting_values(probe) | lasting_values(start), Names(dialect.prefix, "work"))
    return unit


def _port(names: Names, label: str, example: Any, note: str) -> Member:
    name = names(label)
    note = note if name == label or label in note else ", ".join(filter(None, (label, note)))
    return Member(name, "f", np.shape(example), note)


def _open_inputs(
    schedule: Schedule, given: Mapping[str, ArrayLike], steps: int
) -> list[dict[str, Any]]:
    """The inputs of each step. Those that are not given are standard normal."""
    schedule.check_inputs(given, ())
    columns = {name: as_array(f"inputs[{name!r}]", rows) for name, rows in given.items()}
    for name, rows in columns.items():
        if rows.ndim == 0:
            raise ValueError(f"inputs[{name!r}] is one number; give one row for each step")
    steps, rng = min([steps, *map(len, columns.values())]), np.random.default_rng(0)
    for name in schedule.inputs:
        if name not in columns:
            columns[name] = rng.standard_normal((steps, *schedule.input_shape(name)))
    return [{name: rows[k] for name, rows in columns.items()} for k in range(steps)]


def _run(
    start: Interpreter, inputs: list[dict[str, Any]], fed: list[str], wanted: Mapping[str, str]
) -> tuple[Interpreter, list[Row]]:
    """The run after its first step, and its steps up to the first that fails."""
    run, probe, rows = copy.copy(start), start, list[Row]()
    for given in inputs:
        try:
            with np.errstate(all="ignore"):
                values = run.advance(given)
        except RunError as error:
            if not rows:
                error.add_note("The export takes a step first. For other values, give inputs=...")
                raise
            break
        if not rows:
            probe = copy.copy(run)
        rows.append(Row([values[name] for name in fed], [values[s] for s in wanted.values()]))
        if len(rows) == _REFUSED and fed:
            rows.append(Row([np.full(np.shape(values[name]), np.nan) for name in fed], None))
    return probe, rows


@contextmanager
def _at_the_start(graph: Graph) -> Iterator[None]:
    """Put what is added to a finished graph before all the rest."""
    count = len(graph.body)
    with graph.building():
        yield
    graph.body[:] = graph.body[count:] + graph.body[:count]


def _taken_in(graph: Graph, variable: Node, label: str) -> Node:
    """Check an input, and return its real variable. A source may give integers or flags."""
    size, kind, given = variable.value.size, variable.kind, variable
    if kind != "f":
        given = graph.variable("f", size, "input")
        variable.value = variable.value._replace(role="local")
    for k in span(0, size):
        value = load(given, k)
        fail_if(~(abs(value) < np.inf), "input", f"{label} is not finite")
        if kind == "i":
            fail_if(~(abs(value) < 2.0**62), "range", f"{label} is too large for an integer")
        if kind != "f":
            store(variable, k, compute("to_int", value) if kind == "i" else value.ne(0))
    return given


def _put_out(graph: Graph, variable: Node, alone: bool) -> Node:
    """The real variable of an output. It is a copy for flags, and for a signal with two names."""
    if variable.kind == "f" and alone:
        return variable
    variable.value = variable.value._replace(role="local")
    with graph.building():
        result = graph.variable("f", variable.value.size, "output")
        for k in span(0, variable.value.size):
            value = load(variable, k)
            store(result, k, value if value.kind == "f" else compute("to_float", value))
    return result
