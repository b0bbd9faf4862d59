"""An `OnlineController` for export: its law is traced, and `around` gives what `step` adds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from interconnect.adaptive.online import OnlineController
from interconnect.adaptive.position import Position
from interconnect.codegen import rehearsal
from interconnect.codegen.around import around
from interconnect.codegen.dialect import Dialect
from interconnect.codegen.names import Names
from interconnect.codegen.sources import with_own_sources
from interconnect.codegen.unit import TESTED, Member, Place, Row, Unit, nudged, require_traced
from interconnect.engine.compiled.step import lasting_values, trace_routine
from interconnect.engine.interpreter import Interpreter
from interconnect.running.stepper import moved_to, runs_of

_OPTIONS = {
    "applied": "the input that really acted since the last step, if not the one returned",
    "reference": "the set point; without one, the operating point",
    "existing": "the input of another controller, which is returned with the dither added",
}
_SETTINGS = {
    "y_op": "settings, which may change between steps: the operating point,",
    "u_op": "the input at that point,",
    "u_min": "and the limits of u,",
    "u_max": "which may be infinite",
}


def unit_of_controller(
    controller: OnlineController,
    dialect: Dialect,
    inputs: Mapping[str, ArrayLike],
    steps: int,
    passes: int,
) -> Unit:
    """A controller as it stands, with a run of at most `steps` steps."""
    law, sizes, twin = controller._law, _sizes(controller), on_board(controller)
    if inputs:
        logged = [*rehearsal.from_log(inputs, sizes)][:steps]
        samples = rehearsal.until_failure(rehearsal.taken(twin, one) for one in logged)
    else:
        samples = rehearsal.until_failure(rehearsal.against_its_model(twin, law.estimates, steps))
    steppers, memory = twin._position.point()
    probes = runs_of(steppers)
    usual = controller._sample(controller.y_op, controller._all_measured, None, None, None)
    step = require_traced(trace_routine(law.advance, probes, memory, usual, passes))

    unit = Unit(step, _about(controller, probes), _on_failure(controller))
    _add_ports(unit, sizes, usual, controller._predicts)
    members = _add_state(unit, controller, probes, dialect)
    unit.around = around(unit, members, controller._predicts, dialect)

    again, unit.rows = on_board(controller), [_row(sample, sizes) for sample in samples]
    near = (s._replace(given={n: nudged(v) for n, v in s.given.items()}) for s in samples[:TESTED])
    unit.nudged = [_row(rehearsal.taken(again, sample), sizes) for sample in near]
    return unit


def _sizes(controller: OnlineController) -> dict[str, int]:
    """The measurement, and then each option of `step` that this controller takes."""
    p, m, law = len(controller.y_op), len(controller.u_op), controller._law
    sizes = {controller._name: p, "applied": m}
    return (
        sizes
        | ({"reference": p} if law.estimates else {})
        | ({"existing": m} if law.tracks else {})
    )


def _add_ports(unit: Unit, sizes: Mapping[str, int], usual: Any, predicts: bool) -> None:
    options = [*sizes][1:]
    note = "the measurement" + "; the model stands in for an entry that is NaN" * predicts
    unit.inputs = [Member(n, "f", (size,), _OPTIONS.get(n, note)) for n, size in sizes.items()]
    unit.inputs += [Member(f"has_{n}", "b", (), f"whether {n} is given", True) for n in options]
    unit.outputs = [Member("u", "f", (sizes["applied"],), "the input to apply")]
    unit.places[unit.step.outputs["result"]] = Place("out->u")
    for name, value in usual._asdict().items():
        unit.sample.append(member := Member(name, "f", np.shape(value), "", not np.ndim(value)))
        unit.places[unit.step.inputs[name]] = Place.of("in->", member)


def _add_state(
    unit: Unit, controller: OnlineController, probes: Mapping[str, Interpreter], dialect: Dialect
) -> dict[str, Member]:
    for name, note in _SETTINGS.items():
        value, name = getattr(controller, name), name.replace("y", controller._name)
        unit.settings.append(Member(name, "f", value.shape, note, start=value))
    note = "whether the next measurement does not follow from the last"
    unit.state = [Member("gap", "b", (), note, True, controller._gap)]
    if controller._law.tracks:
        held = controller.u_op if controller._held is None else controller._held
        note = "the input that is taken to act after a refused sample"
        unit.state.append(Member("held", "f", held.shape, note, start=held))
        unit.state.append(Member("has_held", "b", (), "", True, controller._held is not None))
    steppers, memory = controller._position.point()
    values = {"memory": memory}
    for name, run in runs_of(steppers).items():
        values |= lasting_values(probes[name], f"{name}/") | lasting_values(run, f"{name}/")
    taken = (member.name for member in unit.settings + unit.state)
    return unit.carry(values, Names(dialect.prefix, "work", *taken))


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
