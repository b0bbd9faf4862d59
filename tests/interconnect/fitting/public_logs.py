"""The logs of real rigs in ../shared/data/logs, and how well their first half predicts the rest."""

import numpy as np

from interconnect.fitting import fit
from interconnect.graph.quiet import ignoring
from interconnect.io import read_log
from tests.interconnect.fitting.plants import percent
from tests.support import public_file

COLUMNS = {
    "dryer.mat": ("y", "X"),
    "cascaded-tanks.csv": ("yEst", "uEst"),
    "emps.mat": ("qm", "vir"),
    "glass-furnace.mat": [[f"glassfurnace[{i}]" for i in r] for r in (range(4, 10), range(1, 4))],
    "ball-and-beam.csv": ("y", "u"),
    "servo.csv": ("enconder", "inputSignal"),
}


def public_log(name):
    return read_log(public_file(f"logs/{name}"), *COLUMNS[name])


def halves(name, **options):
    """The fit of the first half, and the outputs and inputs of the second."""
    log = public_log(name)
    half = len(log.x) // 2
    with ignoring(UserWarning):
        result = fit({"y": log.x[:half], "u": log.u[:half]}, outputs="y", inputs="u", **options)
    return result, log.x[half:], log.u[half:]


def free_run(result, y, u, known=20):
    """The fit of a free run that is given the first outputs."""
    return percent(result.simulate(y[:known], u)[known:], y[known:])


def ahead(result, y, u, steps=10, known=20):
    """The fit of predictions some steps ahead."""
    starts = range(len(y) - known - steps + 1)
    ends = [result.simulate(y[t : t + known], u[t : t + known + steps])[-1] for t in starts]
    return percent(np.array(ends), y[known + steps - 1 :])
