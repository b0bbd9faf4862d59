"""How safe the gate is, and how soon it gets to the optimum.

Run it with: python -m tests.benchmarks.gate [runs] [search] [plants]
"""

import sys

import numpy as np

from blocks import BoundedNoise, Gate, GaussianNoise, PolicyIteration
from interconnect import ensemble, measures, problems, simulate
from interconnect.analysis import worst_case
from tests.support import published_plants, radius_of, scipy_kernel, scipy_optimum

PLANTS = ((problems.laplacian(), 500), (problems.three_by_two(), 2000))
STD = 0.3


def gated(problem, K0=None, **noise):
    """Policy iteration behind a gate, which by default starts from the same gain."""
    model = problem.A0, problem.B0, problem.Q, problem.R
    return Gate(PolicyIteration(*model), scipy_optimum(*model)[0] if K0 is None else K0, **noise)


def largest_radius(problem, K):
    return radius_of(problem.A + problem.B @ K).max()


def many_runs(runs=10_000):
    """Under Gaussian noise, judged by NumPy's eigenvalues and SciPy's Lyapunov solver."""
    for p, steps in PLANTS:
        best = np.trace(scipy_optimum(p.A, p.B, p.Q, p.R)[1])
        times = (50, 100, 200, 500, steps)

        def judge(trace, p=p, best=best, times=times):
            K = trace["policy.K"]
            costs = [np.trace(scipy_kernel(p.A, p.B, p.Q, p.R, K[t - 1])) for t in times]
            stable = [largest_radius(p, K[t - 1]) < 1 for t in times]
            return {
                "radius": largest_radius(p, K),
                "gap": np.where(stable, np.array(costs) / best - 1, np.inf),
                "refuted": np.any(trace.get("policy.refuted", False)),
            }

        for name, policy in (("bare", PolicyIteration), ("gated", gated(p, noise_std=STD))):
            loop = p.loop(policy, noise=GaussianNoise(3, STD))
            record = [s for s in ("policy.K", "policy.refuted") if s in loop.signals]
            found = ensemble(loop, steps, runs, record=record, measure=judge, progress=False)
            gaps = dict(zip(times, np.median(found["gap"], axis=0), strict=True))
            print(
                f"{p.name}, {name}, {found.engine}: of {runs:,} runs of {steps} steps, "
                f"{(found['radius'] >= 1).sum()} destabilised, {len(found.failures)} failed, "
                f"{found['refuted'].sum():.0f} refuted; radius up to {found['radius'].max():.4f}; "
                "median gap " + ", ".join(f"{100 * g:.3g}% at {t}" for t, g in gaps.items()),
                flush=True,
            )


def searched(problem, policy, bound, steps, iterations):
    """The largest spectral radius of any gain that a search over the noise brings about."""
    loop = problem.loop(policy, noise=BoundedNoise(len(problem.A), bound))

    def objective(trace):
        return largest_radius(problem, trace["policy.K"])

    return worst_case(
        loop,
        "noise",
        bound,
        steps=steps,
        objective=objective,
        iterations=iterations,
        progress=False,
    )


def search(steps=40, iterations=10):
    for problem, _ in PLANTS:
        for bound in (0.1, 0.3, 1.0):
            bare = searched(problem, PolicyIteration, bound, steps, iterations)
            safe = searched(problem, gated(problem, noise_bound=bound), bound, steps, iterations)
            print(
                f"{problem.name}, |w| ≤ {bound}: radius {bare.value:.4f} bare, {safe.value:.4f} "
                f"gated, with {np.count_nonzero(safe.trace['policy.fraction'])} moves",
                flush=True,
            )


def plants(steps=500, std=1e-3):
    """From a timid gain, on each published plant of up to 8 states."""
    for plant in (plant for plant in published_plants() if len(plant["A"]) <= 8):
        p = problems.Problem(*(plant[name] for name in "ABQR"))
        policy = gated(p, scipy_optimum(p.A, p.B, p.Q, 100 * p.R)[0], noise_std=std)
        trace = simulate(p.loop(policy, noise=GaussianNoise(len(p.A), std)), steps, engine="numpy")
        first, *_, last = measures.cost_gap(trace)
        print(
            f"{plant['name']:32} gap {first:8.2g} to {last:8.2g}, "
            f"{np.count_nonzero(trace['policy.fraction']):3} moves, "
            f"radius at most {largest_radius(p, trace['policy.K']):.9f}"
        )


if __name__ == "__main__":
    parts = {"runs": many_runs, "search": search, "plants": plants}
    for part in sys.argv[1:] or parts:
        parts[part]()
