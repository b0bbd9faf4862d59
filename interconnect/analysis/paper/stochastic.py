"""The error of recursive least squares under random noise, which the paper leaves open."""

import numpy as np
from numpy.typing import ArrayLike

from blocks import BoundedNoise, GaussianNoise, Plant
from blocks.arguments import Array, as_integer, as_rows
from blocks.lqr.confidence import as_deviations, as_risk, self_normalised
from blocks.lqr.least_squares import as_information, information_root
from blocks.primitives import givens_update
from blocks.signals.envelope import levels
from interconnect.analysis.assumptions import AssumptionError, as_size, marked
from interconnect.analysis.paper.estimation import information_range
from interconnect.analysis.paper.findings import MODEL, Inequality, claim
from interconnect.analysis.paper.run_facts import Run
from interconnect.graph.diagram import schedule_of

_CONFIDENCE = 1 - 1e-6  # in a report, so that a violation points to a fault and not to chance


def stochastic_rls_bound(
    d: ArrayLike,
    noise_std: ArrayLike,
    initial_error: float,
    H0: ArrayLike,
    *,
    states: int,
    confidence: float = 0.99,
) -> Array:
    """|θ̂_t - θ| ≤ ‖H_0‖₂ |θ̂_0 - θ| / λ_t + |σ| r_t / √λ_t, for all t = 1, 2, ... at once.

    Here λ_t is the least eigenvalue of H_t, and r_t is the self-normalised bound of Abbasi-Yadkori,
    Pál and Szepesvári, which grows as √(log det H_t). It holds under any feedback.

    Parameters
    ----------
    d
        The data [x; u], one row a step.
    noise_std
        σ: a number, or one for each state. The noise is Gaussian or sub-Gaussian at that level, and
        independent of the past and between states.
    initial_error
        A bound on |θ̂_0 - θ|.
    states
        How many entries x has.
    confidence
        The probability that the bound holds at every step.
    """
    d, states = as_rows("d", d), as_integer("states", states, least=1)
    H0, deviations = as_information(H0, d.shape[1]), as_deviations(noise_std, states)
    prior = np.linalg.norm(H0, 2) * as_size("initial_error", initial_error)
    first = root = information_root(H0)
    growth = np.empty(len(d))
    for t, row in enumerate(d):
        root = givens_update(root, row)[0]
        growth[t] = 2 * np.log(np.diag(root) / np.diag(first)).sum()
    noise = np.linalg.norm(deviations) * self_normalised(growth, states, as_risk(confidence))
    least = information_range(d, H0)[0]
    return marked((prior / least + noise) / least, noise_std, initial_error)


def stochastic_bound(run: Run) -> list[Inequality]:
    """The statement of the report."""
    H0, states = run.H0, len(run.theta)
    setting = _noise_level(run), run.initial_error, H0
    bound = stochastic_rls_bound(run.d, *setting, states=states, confidence=_CONFIDENCE)
    return [claim(MODEL, run.t, run.model_errors, bound, run.model_round_off)]


def _noise_level(run: Run) -> Array:
    """The sub-Gaussian level of the noise on each state. It comes from the block, not the trace."""
    if type(run.record.block("plant")) is not Plant or run.record.loop is None:
        raise AssumptionError("the plant is no Plant, so its noise is not known to be random")
    schedule = schedule_of(run.record.loop)
    signal = schedule.feeds[f"{run.record.name('plant')}.w"]
    node = schedule.nodes.get(signal.rpartition(".")[0])
    if node is None or node.period > 1 or list(schedule.feeds.values()).count(signal) > 1:
        raise AssumptionError("the noise is not drawn afresh at each step for the plant alone")
    noise, t = node.block, run.t.astype(float)
    if type(noise) is GaussianNoise:
        return levels("std", noise.std, t).max(axis=0)
    if type(noise) is BoundedNoise:  # uniform on a sphere
        return levels("magnitude", noise.magnitude, t).max(axis=0) / np.sqrt(noise.size)
    raise AssumptionError("the noise is not known to be random with zero mean")
