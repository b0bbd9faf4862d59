"""`algoloop fit --export-c`: the controller of a fit as C, under a heading on how to use it."""

import sys
from argparse import Namespace
from pathlib import Path

import numpy as np

from blocks.arguments import Array
from interconnect.codegen.export import export_c
from interconnect.codegen.names import comment
from interconnect.fitting import Fit, OutputFit
from interconnect.graph.quiet import ignoring
from interconnect.io import Log
from interconnect.saving.atomic import atomic_write

_TESTED = 100  # rows of the log in the self-test


def export(
    result: Fit | OutputFit, folder: Path, limits: tuple[Array, Array], options: Namespace
) -> None:
    """Write the files and say so. The fit's warnings are repeated, in the header too."""
    if isinstance(result, OutputFit):
        with ignoring(UserWarning):  # it is printed below
            diagram, measured = result.diagram(*limits), "y"
        cautions = [result.notes[0]] if result.doubts else []
    elif result.shortfall and result.shortfall.destabilises:
        raise ValueError(
            "the gain is not exported, because it destabilises a model that fits the log better. "
            "Use --outputs in place of --states"
        )
    else:
        diagram, measured = result.diagram(*limits, integral=options.integral), "x"
        cautions = [note for note in result.notes if note not in result.log.notes]
    rows = result.log.transitions()[0][:_TESTED]
    inputs = {measured: rows, "reference": np.tile(rows.mean(axis=0), (len(rows), 1))}
    written = export_c(diagram, folder, "controller", inputs=inputs)
    warning = ["WARNING from the fit of this controller:", *cautions] if cautions else []
    heading = comment(*warning, _usage(result.log, measured))
    with atomic_write(written.header) as file:
        file.write(f"{heading}\n\n".encode("ascii") + written.header.read_bytes())
    print(
        f"Wrote the controller to {written.header} and {written.source}, with the self-test "
        f"{written.self_test.name}",
        file=sys.stderr if options.json else sys.stdout,
        flush=True,
    )
    for caution in cautions:
        print(f"algoloop: warning, also in {written.header.name}: {caution}", file=sys.stderr)


def _usage(log: Log, measured: str) -> str:
    rate = f", in which {log.time} advances by {log.sample_time:.6g}" if log.sample_time else ""
    return (
        f"{measured} holds {', '.join(log.states)}, and u holds {', '.join(log.inputs)}. reference "
        f"is the set point of {measured}, and must be given. All are in the units of the log, with "
        f"nothing subtracted. One step is one row of the log{rate}."
    )
