"""Choose the engine for a job."""

import math
import sys
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from blocks.arguments import as_choice
from interconnect.engine.errors import CompileError
from interconnect.engine.interpreter import Interpreter
from interconnect.graph.errors import optional_import
from interconnect.graph.schedule import Schedule

if TYPE_CHECKING:
    from interconnect.engine.compiled.program import Program

ENGINES = ("auto", "numpy", "compiled")

# Rough costs in seconds. The choice rests on them and not on a clock, so it is the same each time.
_CALL = 5e-6  # what the NumPy engine spends on a method beyond its arithmetic
_PREPARE = 2e-3  # to find the machine code of a diagram, and lay out its parameters
_NOTICEABLE = 0.1  # shorter jobs stay in NumPy, so their last digits never depend on the cache
_COMPILE = 1.0  # to trace and compile the adaptive loop
_TRACE = 4e-3  # the same for each method of a large diagram
_LONG = 5.0

_explained: set[str] = set()


def as_engine(engine: str) -> str:
    """Check the name of an engine."""
    return as_choice("engine", engine, ENGINES)


def interpreting_time(schedule: Schedule, steps: int) -> float:
    """About how many seconds compiling would save on this many steps."""
    return _CALL * len(schedule.calls) * steps


def choose_programs(
    engine: str, probes: Sequence[Interpreter], steps: int, runs: int = 1
) -> "list[Program] | None":
    """The compiled form of each probe's schedule, or None if all should run in NumPy.

    Parameters
    ----------
    probes
        Runs after their first step.
    steps, runs
        How many runs of each schedule there are to be, and how many steps of each.
    """
    if engine == "numpy":
        return None
    if engine == "compiled":
        return _programs(probes, runs, math.inf)
    saving = sum(interpreting_time(probe.schedule, steps * runs) - _PREPARE for probe in probes)
    if saving < (
        _NOTICEABLE if "interconnect.engine.compiled.program" in sys.modules else _COMPILE
    ):
        return None
    try:
        return _programs(probes, runs, saving)
    except (CompileError, ImportError) as error:
        if saving >= _LONG and str(error) not in _explained:
            _explained.add(str(error))
            message = (
                f"This long job runs in the NumPy engine, not the far quicker compiled one. {error}"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        return None


def require_compiler() -> None:
    """Say how to install llvmlite, if it is missing."""
    optional_import("llvmlite", "fast")


def _programs(probes: Sequence[Interpreter], runs: int, saving: float) -> "list[Program] | None":
    require_compiler()
    from interconnect.engine.compiled.executable import Request
    from interconnect.engine.compiled.program import Program

    programs = []
    for probe in probes:
        request = Request.of(probe)
        if not (found := request.find()):
            if (saving := saving - max(_COMPILE, _TRACE * len(probe.schedule.calls))) < 0:
                return None
            found = request.meet()
        if found[0].step.dead and saving < math.inf:
            raise CompileError(found[0].step.excuse())
        programs.append(Program(probe, *found, runs))
    return programs
