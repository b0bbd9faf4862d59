"""What single precision costs: build the code on this computer, and compare it with Python."""

import math
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from blocks.policies.gate import Switch
from interconnect.codegen.dialect import Dialect
from interconnect.codegen.self_test import deviations, self_test, tolerance_for
from interconnect.codegen.unit import NUDGE, Row, Unit
from interconnect.engine.errors import CompileError
from interconnect.graph.schedule import Schedule

MEASURED = 1000  # steps
_ACCEPTABLE = 1e-3
_TIGHTEST, _LOOSEST = 1e-5, 1e-2  # tolerances of the self-test
_ROUND_OFF = 2.0**-24


class Accuracy(NamedTuple):
    """The measured error, a tolerance for the self-test, and what to tell the user."""

    error: float | None
    tolerance: float
    statement: str
    doubtful: bool


def require_no_proof(schedule: Schedule) -> None:
    """Refuse a block whose guarantee rests on the round-off of doubles."""
    for name, node in schedule.nodes.items():
        if isinstance(node.block, Switch):
            raise CompileError(
                f"The block {name.removesuffix('.gate')!r} (Gate) cannot be exported in single "
                'precision: its proof of stability holds only for doubles. Use precision="double"'
            )


def accuracy(
    unit: Unit, tested: Sequence[Row], dialect: Dialect, header: str, source: str
) -> Accuracy:
    """The error over all recorded steps. The tolerance is for those that are `tested`."""
    programs = [self_test(unit, rows, dialect, _LOOSEST) for rows in (unit.rows, tested)]
    try:
        error, short = _errors(dialect.prefix, header, source, programs)
    except (OSError, subprocess.SubprocessError) as failure:
        estimate = max(max(deviations(unit.rows, unit.nudged)) / NUDGE, 1.0) * _ROUND_OFF
        statement = (
            f"The error of single precision was not measured, since the code could not be run on "
            f"this computer ({failure}). Rounding the inputs alone brings an estimated "
            f"{estimate:.0e} of an output's largest value. The self-test reports the real error."
        )
        return Accuracy(None, _ACCEPTABLE, statement, True)
    statement = (
        f"In {len(unit.rows):,} recorded steps, single precision differed from double by at most "
        f"{error:.1e} of an output's largest value."
        if math.isfinite(error)
        else "In single precision a recorded step failed, which in double precision did not."
    )
    if doubtful := not error <= _ACCEPTABLE:
        statement += (
            " The problem is too ill-conditioned for single precision. Scale the signals to "
            'similar sizes, use more dither or fewer lags, or use precision="double".'
        )
    tolerance = tolerance_for(min(max(10 * short, _TIGHTEST), _LOOSEST))
    return Accuracy(error, tolerance, statement, doubtful)


def _errors(prefix: str, header: str, source: str, programs: Sequence[str]) -> list[float]:
    """The error that each self-test reports."""
    found = next(filter(shutil.which, ("cc", "gcc", "clang")), "")
    if not (compiler := shlex.split(os.environ.get("CC", "")) or found.split()):
        raise OSError("there is no C compiler; install one, or name it in CC")
    errors = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def build(*arguments: str) -> None:
            command = [*compiler, "-std=c99", *arguments]
            subprocess.run(command, cwd=folder, capture_output=True, check=True)

        (folder / f"{prefix}.h").write_text(header)
        (folder / "1.c").write_text(source)
        build("-O1", "-c", "1.c", "-o", "1.o")
        for program in programs:
            (folder / "2.c").write_text(program)
            build("2.c", "1.o", "-lm", "-o", "2.exe")
            report = subprocess.run([folder / "2.exe"], capture_output=True, text=True).stdout
            if not (match := re.search(r"largest error (\S+)", report)):
                raise OSError("the self-test gave no report")
            errors.append(float(match[1]))
    return errors
