"""The worst run that a search finds for a quantity that the statements bound."""

import numpy as np

from blocks.lqr.stacks import frobenius, norms
from interconnect.analysis.paper.findings import DATA, KERNEL, MODEL, STATE
from interconnect.analysis.paper.run_facts import Run
from interconnect.graph.diagram import Diagram, schedule_of
from interconnect.running.trace import Trace
from interconnect.systems.allowance import Allowance
from interconnect.systems.response import Response
from interconnect.systems.worst_case import WorstCase, search

SEARCHED = (MODEL, KERNEL, STATE, DATA)


def worst_run(run: Run, loop: Diagram, trace: Trace, quantity: str, iterations: int) -> WorstCase:
    """Make a quantity largest at the last step, by noise that is at no step larger than the run's.

    Such noise meets every assumption on the size of the noise that the run's own does.
    """
    schedule, name = schedule_of(loop), run.record.name
    signal = schedule.feeds.get(f"{name('plant')}.w", "")
    if not signal.endswith(".value"):
        raise ValueError(
            "The search replaces the block that feeds the plant's w, and this loop has none with "
            "an output `value`. Wire a noise or a Replay to it, or call worst_case yourself"
        )
    inputs = {port: trace[port] for port in schedule.inputs}
    source, steps = signal.removesuffix(".value"), len(trace.t)
    response = Response(loop, source, steps, trace.seed, trace.run, inputs, iterations)
    signals, truth = [f"{name('plant')}.x"], np.zeros(1)
    if quantity == MODEL:
        signals, truth = [f"{name('estimator')}.theta"], run.theta
    elif quantity == KERNEL:
        signals, truth = [f"{name('policy')}.P"], run.optimum[1]
    elif quantity == DATA:
        signals.append(schedule.feeds[f"{name('plant')}.u"])

    def last(other: Trace) -> float:
        return frobenius(np.concatenate([other[one][-1] for one in signals]) - truth)

    allowance = Allowance(norms(response.own_rows), None, steps)
    return search(response, allowance, last, [], iterations, progress=True)
