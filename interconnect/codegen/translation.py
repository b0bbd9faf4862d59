"""From what the user exports to the text of the three files."""

from collections.abc import Mapping
from typing import NamedTuple

from numpy.typing import ArrayLike

from blocks import Block
from interconnect.adaptive.online import OnlineController
from interconnect.codegen import single
from interconnect.codegen.controllers import unit_of_controller
from interconnect.codegen.diagrams import unit_of_diagram
from interconnect.codegen.dialect import Dialect
from interconnect.codegen.header import header, state_bytes
from interconnect.codegen.self_test import reproducible, self_test
from interconnect.codegen.source import source
from interconnect.codegen.unit import TESTED, Unit
from interconnect.engine.compiled.graph import Tuning, tuning
from interconnect.graph.diagram import as_diagram
from interconnect.running.stepper import Stepper, runs_of

_COMPACT = Tuning(small=3, inline=4, unrolled=0)  # loops, where machine code would be unrolled


class Translation(NamedTuple):
    """The files, the size of the state, the error of single precision, and what to warn of."""

    header: str
    source: str
    self_test: str
    state_bytes: int
    error: float | None
    doubts: list[str]


def translate(
    system: Block | Stepper | OnlineController,
    dialect: Dialect,
    inputs: Mapping[str, ArrayLike],
    passes: int,
) -> Translation:
    """Trace, record a run, and write."""
    token = tuning.set(_COMPACT._replace(single=dialect.single))
    try:
        unit = _unit(system, dialect, inputs, passes)
    finally:
        tuning.reset(token)
    code, work = source(unit, dialect)
    rows, tolerance = reproducible(unit)
    notes, doubts, error = list[str](), list[str](), None
    if unit.step.untraced:
        doubts.append(
            f"Some paths could not be written as C, and return {dialect.macro('NOT_TRACED')}. "
            f"{unit.step.excuse()}."
        )
    if dialect.single:
        files = header(unit, dialect, work, passes, ()), code
        accuracy = single.accuracy(unit, rows, dialect, *files)
        error, tolerance = accuracy.error, max(accuracy.tolerance, tolerance)
        (doubts if accuracy.doubtful else notes).append(accuracy.statement)
    return Translation(
        header(unit, dialect, work, passes, notes + doubts),
        code,
        self_test(unit, rows, dialect, tolerance),
        state_bytes(unit, dialect, work),
        error,
        doubts,
    )


def _unit(
    system: Block | Stepper | OnlineController,
    dialect: Dialect,
    inputs: Mapping[str, ArrayLike],
    passes: int,
) -> Unit:
    system = Stepper(as_diagram(system)) if isinstance(system, Block) else system
    steps = single.MEASURED if dialect.single else TESTED
    if dialect.single:
        steppers = {"": system} if isinstance(system, Stepper) else system._position.point()[0]
        for run in runs_of(steppers).values():
            single.require_no_proof(run.schedule)
    if isinstance(system, Stepper):
        return unit_of_diagram(system, dialect, inputs, steps, passes)
    return unit_of_controller(system, dialect, inputs, steps, passes)
