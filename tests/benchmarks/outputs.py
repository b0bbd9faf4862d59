"""How well `OnlineController.from_outputs` learns six published plants from some of their states.

    python -m tests.benchmarks.outputs [--seeds 20] [--steps 3000] [--starts none rough behind]

The cost is that of the last law, without dither, over that of the optimal LQG controller. The peak
is the largest |y| while learning, over that of LQG under the same dither and noise. The last column
counts the runs in which the learner stayed behind, so that its law was never applied.
"""

import argparse
import warnings

import numpy as np
from scipy import signal

from blocks import GaussianNoise, Plant, UniformDither
from interconnect import RunError, output_law, output_loop, problems, simulate
from tests.interconnect.adaptive.lqg import lqg, lqg_outputs, stationary_cost
from tests.support import published_plants

PLANTS = {  # how many of the first states are measured
    "quadruple-tank": 2,
    "quadruple_tank_nmp": 2,
    "boeing747": 2,
    "batch_reactor": 2,
    "cart-pole": 2,
    "vtol-aircraft": 3,
}
NOISE, ROUGHNESS = 0.01, 0.2
RECORD = ["sensor.y", "dither.value", "noise.value", "sensor_noise.value"]


def matrices(name):
    if name in problems.CATALOGUE:
        A, B = (getattr(problems.CATALOGUE[name](), letter) for letter in "AB")
    else:
        A, B = next((p["A"], p["B"]) for p in published_plants() if p["name"] == name)
    return A, B, np.eye(PLANTS[name], len(A))


def options(start, A, B, C, seed):
    """A rough model has each entry of A - I and B wrong by up to 20%."""
    rng, identity = np.random.default_rng(seed), np.eye(len(A))
    while start != "none":
        A0, B0 = (M * (1 + ROUGHNESS * rng.uniform(-1, 1, M.shape)) for M in (A - identity, B))
        if start == "rough":
            return {"model": (identity + A0, B0, C)}
        law = lqg(identity + A0, B0, C)
        if stationary_cost(A, B, C, law) < np.inf:  # an existing controller works
            return {"behind": signal.StateSpace(*law, dt=1)}
    return {}


def measure(name, start, seed, steps, engine):
    A, B, C = matrices(name)
    (n, m), p = B.shape, len(C)
    signals = UniformDither(m, 1), GaussianNoise(n, NOISE), GaussianNoise(p, NOISE)
    given = options(start, A, B, C, seed)
    loop = output_loop(Plant(A, B), np.eye(p), np.eye(m), *signals, C=C, **given)
    record = [*RECORD, "policy.K", "estimator.theta", "target.caution"]
    record += ["takeover.has_existing"] * (start == "behind")
    try:
        trace = simulate(loop, steps, seed, record=record, engine=engine)
    except RunError:
        return np.inf, np.inf, np.inf, False
    with warnings.catch_warnings(action="ignore"):  # that it stayed behind
        law = output_law(loop, trace)
    stayed = start == "behind" and trace["takeover.has_existing"][-1]
    cost = stationary_cost(A, B, C, (law.A, law.B, law.C, law.D))
    ideal = lqg_outputs(A, B, C, *(trace[signal] for signal in RECORD[1:]))
    peak, ideal_peak = (np.linalg.norm(y, axis=1).max() for y in (trace["sensor.y"], ideal))
    return cost / stationary_cost(A, B, C, lqg(A, B, C)), peak / ideal_peak, peak, stayed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--steps", type=int, default=3000)
    parser.add_argument("--starts", nargs="+", default=["none", "rough", "behind"])
    parser.add_argument("--plants", nargs="+", default=PLANTS)
    parser.add_argument("--engine", default="compiled")
    given = parser.parse_args()
    print("| Plant | Start | Cost: median | worst | Peak: median | worst | Median peak | Stayed |")
    for start in given.starts:
        for name in given.plants:
            runs = [measure(name, start, s, given.steps, given.engine) for s in range(given.seeds)]
            cost, ratio, peak, stayed = np.transpose(runs)
            figures = np.median(cost), cost.max(), np.median(ratio), ratio.max(), np.median(peak)
            figures += (stayed.sum(),)
            print(f"| {name} | {start} |", *(f"{figure:.3g} |" for figure in figures), flush=True)


if __name__ == "__main__":
    main()
