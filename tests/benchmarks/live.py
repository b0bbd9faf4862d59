"""How long one `OnlineController.step` takes in each engine: python -m tests.benchmarks.live"""

import time

import numpy as np

from blocks import RLS, PolicyIteration, UniformDither
from interconnect import OnlineController, problems
from tests.benchmarks.timing import print_machine, print_table

PROBLEM = problems.laplacian()
ROUNDS, STEPS = 20, 1000


def on_the_state(**options):
    model = PROBLEM.A0, PROBLEM.B0
    blocks = RLS(*model), PolicyIteration(*model, PROBLEM.Q, PROBLEM.R), UniformDither(3)
    return OnlineController(*blocks, u_min=-5, u_max=5, **options)


def on_outputs(**options):
    return OnlineController.from_outputs(PROBLEM.Q, PROBLEM.R, UniformDither(3), **options)


CASES = {
    "3 states, 3 inputs": on_the_state,
    "the same with `integral`": lambda engine: on_the_state(engine=engine, integral=True),
    "3 outputs, 3 inputs, 4 lags": lambda engine: on_outputs(engine=engine, lags=4),
}


def microseconds(controller):
    """Yield the times of one round of steps after another, in closed loop."""
    rng, x = np.random.default_rng(0), np.zeros(3)
    while True:
        times = []
        for w in 0.1 * rng.normal(size=(STEPS, 3)):
            start = time.thread_time()
            u = controller.step(x)
            times.append(1e6 * (time.thread_time() - start))
            x = PROBLEM.A @ x + PROBLEM.B @ u + w
        yield times


def main():
    print_machine("numpy")
    rows = []
    for name, make in CASES.items():
        rivals = [microseconds(make(engine=engine)) for engine in ("numpy", "compiled")]
        rounds = [[next(rival) for rival in rivals] for _ in range(ROUNDS + 1)]  # they take turns
        slow, quick = np.quantile(rounds[1:], [0.5, 0.999], axis=(0, 2)).T
        rows.append([name, *(f"{t:.0f}" for t in (*slow, *quick)), f"{slow[0] / quick[0]:.1f}"])
    header = ["Controller", "NumPy: median", "99.9%", "Compiled: median", "99.9%", "Ratio"]
    print_table("Microseconds of processor time a step", header, rows)


if __name__ == "__main__":
    main()
