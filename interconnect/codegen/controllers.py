"""An `OnlineController` for export: its law is traced, and `around` gives what `step` adds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from interconnect.adaptive.law import Sample
from interconnect.adaptive.online import OnlineController
from interconnect.adaptive.position import Position
from interconnect.codegen import rehearsal
from interconnect.codegen.around import around
from interconnect.codegen.dialect import Dialect
from interconnect.codegen.names import Names
from interconnect.codegen.sources import with_own_sources
from interconnect.codegen.unit import TESTED, Member, Place, Row, Unit, nudged, require_traced
from interconnect.engine.compiled.step import lasting_values, trace_routine
from interconnect.engine.errors import CompileError, RunError
from interconnect.engine.interpreter import Interpreter
from interconnect.running.stepper import moved_to, runs_of

_OPTIONS = {
    "applied": "the input that really acted since the last step, if not the one returned",
    "reference": "the set point; without one, the operating point",
    "existing": "the input of another controller, which is returned with the dither added",
}
_SETTINGS = {
    "y_op": "the measurement at the operating point",
    "u_op": "the input there",
    "u_min": "the limits of u, which may be infinite",
    "u_max": "you may change these four between steps",
}


def unit_of_controller(
    controller: OnlineController,
    dialect: Dialect,
    inputs: Mapping[str, ArrayLike],
    steps: int,
    passes: int,
) -> Unit:
    """A controller as it stands, with a run of at most `steps` steps."""
    law, measured, settings = controller._law, controller._name, controller._settings
    p, m = len(settings.y_op), len(settings.u_op)
    sizes = {measured: p, "applied": m, "reference": p, "existing": m}
    sizes = dict([*sizes.items()][: 4 if law.tracks else 3 if law.estimates else 2])

    twin = on_board(controller)
    try:
        if inputs:
            logged = [*rehearsal.from_log(inputs, sizes)][:steps]
            samples = rehearsal.until_failure(rehearsal.taken(twin, one) for one in logged)
        else:
            run = rehearsal.against_its_model(twin, "reference" in sizes, steps)
            samples = rehearsal.until_failure(run)
    except RunError as error:
        raise CompileError(
            f"The controller cannot be exported: it fails in a trial run. {error}"
        ) from error
    steppers, memory = twin._position.point()
    probes = runs_of(steppers)
    usual = controller._sample(settings.y_op, np.ones(p), None, None, None)
    step = require_traced(trace_routine(law.advance, probes, memory, usual, passes))

    unit = Unit(step, _about(controller, probes), _on_failure(controller))
    note = (
        "the measurement" + "; the model stands in for an entry that is NaN" * controller._predicts
    )
    unit.inputs = [Member(measured, "f", (p,), note)]
    options = [*sizes][1:]
    unit.inputs += [Member(name, "f", (sizes[name],), _OPTIONS[name]) for name in options]
    unit.inputs += [Member(f"has_{n}", "b", (), f"whether {n} is given", True) for n in options]
    unit.outputs = [Member("u", "f", (m,), "the input to apply")]
    unit.places[step.outputs["result"]] = Place("out->u")
    for name, value in zip(Sample._fields, usual, strict=True):
        unit.sample.append(member := Member(name, "f", np.shape(value), "", not np.ndim(value)))
        unit.places[step.inputs[name]] = Place.of("in->", member)
    for (name, note), value in zip(_SETTINGS.items(), settings, strict=True):
        unit.settings.append(
            Member(name.replace("y", measured), "f", value.shape, note, start=value)
        )

    held = controller._held
    unit.state = [Member("gap", "b", (), "nothing is learned across one", True, controller._gap)]
    if law.tracks:
        note = "the input that is taken to act after a refused sample"
        unit.state.append(
            Member("held", "f", (m,), note, start=np.zeros(m) if held is None else held)
        )
        unit.state.append(Member("has_held", "b", (), "", True, held is not None))
    steppers, memory = controller._position.point()
    values = {"memory": memory}
    for name, run in runs_of(steppers).items():
        values |= lasting_values(probes[name], f"{name}/") | lasting_values(run, f"{name}/")
    taken = (member.name for member in unit.settings + unit.state)
    members = unit.carry(values, Names(dialect.prefix, "work", *taken))
    unit.around = around(unit, members, controller._predicts, dialect)

    again = on_board(controller)
    near = (s._replace(given={n: nudged(v) for n, v in s.given.items()}) for s in samples[:TESTED])
    unit.rows = [_row(sample, sizes) for sample in samples]
    repeated = rehearsal.until_failure(rehearsal.taken(again, sample) for sample in near)
    unit.nudged = [_row(sample, sizes) for sample in repeated]
    return unit


def on_board(controller: OnlineController) -> OnlineController:
    """A copy that draws the dither of the exported code, and steps in NumPy."""
    steppers, memory = controller._position.point()
    runs = {name: with_own_sources(run) for name, run in runs_of(steppers).items()}
    twin = object.__new__(type(controller))
    position = Position(controller._law, (moved_to(steppers, runs), memory))
    vars(twin).update(vars(controller), _position=position, _watch=None)
    return twin


def _row(sample: rehearsal.Sample, sizes: Mapping[str, int]) -> Row:
    options = [*sizes][1:]
    inputs: list[Any] = [sample.given["x"]]
    inputs += [sample.given.get(name, np.zeros(sizes[name])) for name in options]
    inputs += [name in sample.given for name in options]
    return Row(inputs, None if sample.u is None else [sample.u], sample.reset)


def _about(controller: OnlineController, runs: Mapping[str, Interpreter]) -> str:
    nodes = {name: node for run in runs.values() for name, node in run.schedule.nodes.items()}
    chosen = [
        n for n in nodes if n.partition(".")[0] in ("estimator", "policy", "dither", "behind")
    ]
    blocks = ", ".join(f"{name} ({type(nodes[name].block).__name__})" for name in chosen)
    return (
        f"a controller that learns while it runs, made of {blocks}. It starts with what it has "
        f"learned from {controller.transitions:,} transitions."
    )


def _on_failure(controller: OnlineController) -> str:
    held = " It takes the last input to be held, unless the next step gives `applied`."
    return (
        "Apply a safe input instead, and go on with the next sample. The controller keeps what it "
        "has learned, and learns nothing from the transitions on either side."
        + held
        * controller._law.tracks
    )
