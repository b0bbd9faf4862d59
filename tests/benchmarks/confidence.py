"""How often the bounds for random noise fail, as they are and when halved.

Run it with: python -m tests.benchmarks.confidence
"""

import numpy as np

from blocks import RLS, GaussianNoise, Plant, PolicyIteration, UniformDither
from blocks.lqr.confidence import error_radius
from interconnect import adaptive_loop, ensemble, problems
from interconnect.analysis.paper.stochastic import stochastic_rls_bound

STD, RISK = 0.3, 0.01


def scalar_loop():
    """One state, and a prior that is right. So the bound has no slack but its own."""
    policy, noise = PolicyIteration(0.9, 1, 1, 1), GaussianNoise(1, STD)
    return adaptive_loop(Plant(0.9, 1), RLS(0.9, 1, 10.0), policy, UniformDither(1, 1), noise)


def usage(trace, loop):
    """The largest error / bound in a run, for RLS and for the set of `certify` and `Gate`."""
    plant, estimator = loop["plant"], loop["estimator"]
    theta, d = np.hstack([plant.A, plant.B]), np.hstack([trace["plant.x"], trace["controller.u"]])
    start, states = np.linalg.norm(np.hstack([estimator.A0, estimator.B0]) - theta), len(theta)
    bound = stochastic_rls_bound(d, STD, start, estimator.H0, states=states, confidence=1 - RISK)
    errors = np.linalg.norm(trace["estimator.theta"] - theta, axis=(1, 2))

    rows = slice(2 * d.shape[1], None)
    V, S = (np.cumsum(a[:, :, None] * d[:, None], 0)[rows] for a in (d, trace["noise.value"] / STD))
    inverse = np.linalg.inv(V)
    sizes = np.sqrt(np.linalg.eigvalsh(S @ inverse @ S.mT)[:, -1])
    roots = (np.sqrt(np.einsum("tii->ti", M)) for M in (V, inverse))
    radii = [error_radius(*pair, states, RISK) for pair in zip(*roots, strict=True)]
    return {"RLS": (errors / bound).max(), "set": (sizes / radii).max()}


def main(runs=2000, steps=200):
    loops = {"scalar": scalar_loop()} | {
        problem.name: problem.loop(noise=GaussianNoise(3, STD))
        for problem in (problems.laplacian(), problems.three_by_two())
    }
    print(f"Of {runs:,} runs of {steps} steps, {RISK * runs:g} may fail on average")
    for name, loop in loops.items():
        found = ensemble(loop, steps, runs, measure=lambda trace, loop=loop: usage(trace, loop))
        for bound, used in found.items():
            print(
                f"{name:13} {bound:4} failed: {(used > 1).sum()}; halved: {(used > 0.5).sum()}; "
                f"median of the largest error / bound: {np.median(used):.2f}"
            )


if __name__ == "__main__":
    main()
