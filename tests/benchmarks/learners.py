"""Direct against indirect learning, and the growth of regret.

Run it with: python -m tests.benchmarks.learners [exact] [noises] [search] [regret]
"""

import sys

import numpy as np

from blocks import (
    BoundedNoise,
    DeePO,
    DirectPolicyIteration,
    GaussianNoise,
    PolicyIteration,
    UniformDither,
    lqr,
)
from interconnect import cli, ensemble, measures, problems, simulate
from interconnect.analysis import worst_case
from tests.support import relative_error, scipy_optimum

PLANTS = (problems.laplacian(), problems.three_by_two())
NOISES = (
    "--noise-type gaussian --noise 0.3",
    "--noise-type bounded --noise 0.5",
    "--noise-type adversary --noise 0.5",
    "--noise none --sensor-noise 0.3",
)


def exact():
    """Without noise, in the closed loop."""
    for p in PLANTS:
        trace = simulate(p.loop(DirectPolicyIteration, noise=BoundedNoise(3, 0)), 100)
        K = trace["policy.K"][np.flatnonzero(trace["policy.held"])[-1] :][:9]
        P = [lqr.evaluate_policy(p.A, p.B, p.Q, p.R, K[0])]
        errors = []
        for found in K[1:]:
            expected = lqr.improve_policy(p.A, p.B, p.R, P[-1])
            P.append(lqr.evaluate_policy(p.A, p.B, p.Q, p.R, expected))
            errors.append(relative_error(found, expected))
        print(f"{p.name}: 8 direct iterates differ from Algorithm 1's by {max(errors):.1g}")
        gains = simulate(p.loop(DeePO, noise=BoundedNoise(3, 0)), 3000)["policy.K"]
        errors = np.array([relative_error(K, scipy_optimum(p.A, p.B, p.Q, p.R)[0]) for K in gains])
        since = np.flatnonzero(errors > 1e-6)[-1] + 2
        print(f"{p.name}: DeePO is within 1e-6 from t = {since}, and ends at {errors[-1]:.1g}")


def noises(runs=200):
    for p in PLANTS:
        for noise in NOISES:
            line = f"compare {p.name} {noise} --steps 5000 --runs {runs} --no-picture"
            print(f"algoloop {line}")
            cli.main(line.split())


def search(steps=100, bound=0.1, iterations=10):
    """Noise that is aimed at each learner's own last gain."""
    for p in PLANTS:
        best = scipy_optimum(p.A, p.B, p.Q, p.R)[0]

        def miss(trace, best=best):
            return np.linalg.norm(trace["policy.K"][-1] - best) / np.linalg.norm(best)

        for policy in (PolicyIteration, DirectPolicyIteration, DeePO):
            loop = p.loop(policy, noise=BoundedNoise(3, bound))
            found = worst_case(
                loop, "noise", bound, steps=steps, objective=miss, iterations=iterations
            )
            print(
                f"{p.name}, {policy.__name__}: gain error {miss(simulate(loop, steps)):.2g} under "
                f"random noise, {found.value:.2g} under the worst that was found",
                flush=True,
            )


def regret(steps=100_000, runs=40):
    """The slopes on logarithmic axes over the last two decades, with a dither of 10 t^(-1/4)."""
    t = np.geomspace(steps / 100, steps, 21).round().astype(int)
    for p in PLANTS:
        dither = UniformDither(p.B.shape[1], lambda t: 10 * t**-0.25)
        loop = p.loop(dither=dither, noise=GaussianNoise(3, 0.3))
        paid = ensemble(loop, steps, runs, measure=lambda trace: measures.regret(trace)[t - 1])
        gains = ensemble(loop, steps, 10 * runs, record="policy.K", every=steps // 100)
        curves = {"regret": (t, paid["measure"]), "cost gap": (gains.t, measures.cost_gap(gains))}
        for name, (times, rows) in curves.items():
            late = times >= t[0]
            slope = np.polyfit(np.log(times[late]), np.log(np.median(rows, axis=0)[late]), 1)[0]
            print(f"{p.name}: the median {name} goes as t^{slope:.3f}", flush=True)


if __name__ == "__main__":
    parts = {"exact": exact, "noises": noises, "search": search, "regret": regret}
    for part in sys.argv[1:] or parts:
        parts[part]()
