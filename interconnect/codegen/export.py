"""Write a diagram or a live controller as C."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from numpy.typing import ArrayLike

from blocks import Block
from blocks.arguments import as_choice, as_integer
from interconnect.adaptive.online import OnlineController
from interconnect.codegen.controllers import unit_of_controller
from interconnect.codegen.diagrams import unit_of_diagram
from interconnect.codegen.dialect import Dialect
from interconnect.codegen.header import header, state_bytes
from interconnect.codegen.names import prefix_of
from interconnect.codegen.self_test import reproducible, self_test
from interconnect.codegen.source import source
from interconnect.graph.diagram import as_diagram
from interconnect.running.stepper import Stepper
from interconnect.saving.atomic import atomic_write
from interconnect.saving.files import FilePath

_TESTED = 100  # steps


class Exported(NamedTuple):
    """The three files, and the size of the state."""

    header: Path
    source: Path
    self_test: Path
    state_bytes: int


def export_c(
    diagram: Block | Stepper | OnlineController,
    folder: FilePath,
    name: str = "loop",
    *,
    precision: str = "double",
    inputs: Mapping[str, ArrayLike] | None = None,
    max_passes: int = 1000,
) -> Exported:
    """Write C99 that steps a diagram: NAME.h, NAME.c, and the self-test NAME_test.c."""
    single = as_choice("precision", precision, ("double", "single")) == "single"
    dialect, passes = Dialect(prefix_of(name), single), as_integer("max_passes", max_passes, 1)
    if isinstance(diagram, OnlineController):
        unit = unit_of_controller(diagram, dialect, inputs, _TESTED, passes)
    else:
        stepper = diagram if isinstance(diagram, Stepper) else Stepper(as_diagram(diagram))
        unit = unit_of_diagram(stepper, dialect, inputs, _TESTED, passes)
    rows, tolerance = reproducible(unit)
    notes = []
    if unit.step.untraced:
        notes.append(
            f"Some paths could not be written as C, and return {dialect.macro('NOT_TRACED')}. "
            f"{unit.step.excuse()}."
        )
        warnings.warn(notes[-1], stacklevel=2)
    code, work = source(unit, dialect)
    texts = {
        ".h": header(unit, dialect, work, passes, notes),
        ".c": code,
        "_test.c": self_test(unit, rows, dialect, tolerance),
    }
    folder = Path(folder).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / (dialect.prefix + ending) for ending in texts]
    for path, text in zip(paths, texts.values(), strict=True):
        with atomic_write(path) as file:
            file.write(text.encode("ascii"))
    return Exported(paths[0], paths[1], paths[2], state_bytes(unit, dialect, work))
