"""Choose the engine for a job."""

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
_PREPARE = 3e-3  # to lay out a diagram for a kernel
_NOTICEABLE = 0.1  # shorter jobs stay in NumPy, so their last digits never depend on the cache
_LOAD = 1.0  # to import Numba and read a kernel from disk
_COMPILE = 15.0

_explained: set[str] = set()


def as_engine(engine: str) -> str:
    """Check the name of an engine."""
    return as_choice("engine", engine, ENGINES)


def interpreting_time(schedule: Schedule, steps: int) -> float:
    """About how many seconds compiling would save on this many steps."""
    return _CALL * len(schedule.calls) * steps


def choose_programs(
    engine: str, probes: Sequence[Interpreter], steps: int
) -> "list[Program] | None":
    """The compiled form of each probe's schedule, or None if all should run in NumPy.

    Parameters
    ----------
    probes
        Runs after their first step.
    steps
        How many steps are to be taken of each schedule, over all its runs.
    """
    if engine == "numpy":
        return None
    if engine == "compiled":
        return _programs(probes, float("inf"))
    saving = sum(interpreting_time(probe.schedule, steps) - _PREPARE for probe in probes)
    if saving < (_NOTICEABLE if "interconnect.engine.compiled" in sys.modules else _LOAD):
        return None
    try:
        return _programs(probes, saving)
    except (CompileError, ImportError) as error:
        if saving >= _COMPILE / 3 and str(error) not in _explained:
            _explained.add(str(error))
            message = (
                f"This long job runs in the NumPy engine, not the far quicker compiled one. {error}"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        return None


def _programs(probes: Sequence[Interpreter], saving: float) -> "list[Program] | None":
    optional_import("numba", "fast")
    from interconnect.engine.compiled.audit import audit
    from interconnect.engine.compiled.build import is_loaded
    from interconnect.engine.compiled.cache import is_stored
    from interconnect.engine.compiled.kernel import Kernel
    from interconnect.engine.compiled.program import Program
    from interconnect.engine.compiled.translate import Translator

    translator = Translator()
    kernels = [Kernel(probe, translator) for probe in probes]
    missing = {kernel.digest for kernel in kernels if not is_loaded(kernel)}
    if sum(_LOAD if is_stored(digest) else _COMPILE for digest in missing) > saving:
        return None
    programs = [Program(*pair) for pair in zip(kernels, probes, strict=True)]
    for program in {program.kernel.digest: program for program in programs}.values():
        audit(program)
    return programs
