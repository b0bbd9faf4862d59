"""The paper's first experiment, guard on, recording K, beside the peers.

    python -m tests.benchmarks.speed

algoloop's times include its random draws. For one run the peers are handed the same dither and
noise for free, and must reach the same gains.
"""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from blocks import GaussianNoise, Plant, UniformDither
from interconnect import ensemble, output_loop, problems, simulate
from tests.benchmarks.peers import c_loop, casadi_loop, control_loop, jax_loop, scipy_loop
from tests.benchmarks.timing import best_times, print_machine, print_table
from tests.support import relative_error

RUNS, STEPS, LONG = 1000, 200, 200_000
CORES = os.cpu_count()


def for_peers(problem):
    matrices = {key: getattr(problem, key) for key in ("A", "B", "Q", "R", "A0", "B0", "x0")}
    return matrices | {"H0": problem.H0[0, 0]}


def gains(loop, steps, engine):
    return simulate(loop, steps, engine=engine, record="policy.K")["policy.K"]


def signals(loop, steps):
    trace = simulate(loop, steps, engine="compiled", record=["dither.value", "noise.value"])
    return np.array(trace["dither.value"]), np.array(trace["noise.value"])


def report(title, times, steps, ours):
    each = {name: seconds / steps[name] for name, seconds in times.items()}
    rows = [(name, f"{1e6 * t:.3g}", f"{t / each[ours]:.3g}") for name, t in each.items()]
    print_table(title, ("", "µs a step", f"time / {ours}"), rows)


def one_run(loop, problem, jitted, fixed_size):
    e, w = signals(loop, LONG)
    peers = {
        "python-control interconnect": (control_loop.prepare(problem), 1000),
        "SciPy loop": (partial(scipy_loop.run, problem), 2000),
        **{f"JAX scan, {form}": (one, LONG) for form, (one, _) in jitted.items()},
    }
    if fixed_size:  # both need a C compiler
        peers["CasADi, JIT"] = casadi_loop.prepare(problem, 100), LONG
        peers["fixed-size C"] = fixed_size, LONG
    rivals = {
        name: lambda run=run, steps=steps: np.asarray(run(e[:steps], w[:steps]))
        for name, (run, steps) in peers.items()
    }
    rivals["algoloop, NumPy"] = partial(gains, loop, 2000, "numpy")
    rivals["algoloop, compiled"] = partial(gains, loop, LONG, "compiled")
    results = {name: run() for name, run in rivals.items()}
    for name, K in results.items():
        assert relative_error(K, results["algoloop, compiled"][: len(K)]) < 1e-6, name
    steps = {name: len(K) for name, K in results.items()}
    report("One long run", best_times(rivals), steps, "algoloop, compiled")


def many_runs(loop, problem, jitted, fixed_size):
    pool = ThreadPoolExecutor(CORES)

    def in_batches(batch):
        return list(pool.map(batch, range(RUNS // 100)))

    def c_batch(seed):
        return fixed_size(*scipy_loop.draw(problem, (100, STEPS), seed))

    rivals = {}
    for form, (_, many) in jitted.items():
        rivals[f"JAX vmap, {form}"] = lambda many=many: np.asarray(many(0, RUNS, STEPS))
        if "LAPACK" not in form:  # XLA deadlocks when two threads call its batched LAPACK
            rivals[f"JAX vmap, {form}, batches of 100 on threads"] = partial(
                in_batches, lambda seed, many=many: np.asarray(many(seed, 100, STEPS))
            )
    if fixed_size:
        rivals["fixed-size C, on threads"] = partial(in_batches, c_batch)
    options = {"engine": "compiled", "record": "policy.K", "progress": False}
    rivals["algoloop, compiled"] = lambda: ensemble(loop, STEPS, RUNS, **options)["policy.K"]

    # Each draws its own numbers, so the mean last gains agree within their standard errors.
    last = {name: np.reshape(run(), (RUNS, STEPS, 3, 3))[:, -1] for name, run in rivals.items()}
    ours = last["algoloop, compiled"]
    for name, K in last.items():
        assert (abs(K.mean(0) - ours.mean(0)) < 5 * ours.std(0) * (2 / RUNS) ** 0.5).all(), name
    title = f"{RUNS:,} runs of {STEPS} steps on {CORES} cores, random draws included"
    report(title, best_times(rivals), dict.fromkeys(rivals, RUNS * STEPS), "algoloop, compiled")


def larger_plants():
    rows = []
    for n, steps in ((10, 500), (30, 500), (100, 300)):
        rng = np.random.default_rng(n)
        A, B = rng.normal(size=(n, n)) / n**0.5, rng.normal(size=(n, n // 2))
        problem = problems.Problem(A, B, np.eye(n), np.eye(n // 2), H0=0.1)
        loop = problem.loop()
        rivals = {
            "SciPy": partial(scipy_loop.run, for_peers(problem), *signals(loop, steps)),
            **{e: partial(gains, loop, steps, e) for e in ("auto", "numpy", "compiled")},
        }
        expected = rivals["SciPy"]()
        assert all(relative_error(run(), expected) < 1e-6 for run in rivals.values())
        peer, *ours = best_times(rivals, rounds=5).values()
        rows.append((n, f"{1e6 * peer / steps:.0f}", *(f"{peer / t:.2f}" for t in ours)))
    header = (
        "states",
        "SciPy, µs a step",
        "SciPy / auto",
        "SciPy / NumPy",
        "SciPy / compiled",
    )
    print_table("Random plants with half as many inputs as states", header, rows)


def from_outputs():
    problem = problems.quadruple_tank()
    (n, m), rows = problem.B.shape, []
    signals = UniformDither(m), GaussianNoise(n, 0.01), GaussianNoise(2, 0.01)
    for lags in (4, 12):
        plant, C = Plant(problem.A, problem.B), np.eye(n)[:2]
        loop = output_loop(plant, np.eye(2), np.eye(m), *signals, C=C, lags=lags)
        rivals = {engine: partial(gains, loop, 2000, engine) for engine in ("numpy", "compiled")}
        assert relative_error(*(run()[-1] for run in rivals.values())) < 1e-6
        plain, compiled = best_times(rivals, rounds=3).values()
        rows.append(
            (lags, f"{plain * 500:.0f}", f"{compiled * 500:.0f}", f"{plain / compiled:.1f}")
        )
    header = ("lags", "NumPy, µs a step", "compiled, µs a step", "NumPy / compiled")
    print_table("The quadruple tank, learned from two of its outputs", header, rows)


def main():
    print_machine("numpy", "scipy", "llvmlite", "jax", "casadi", "control")
    loop, problem = problems.laplacian().loop(), for_peers(problems.laplacian())
    jitted = {form: jax_loop.prepare(problem, form) for form in jax_loop.FORMS}
    fixed_size = c_loop.prepare(problem) if shutil.which("cc") else None
    one_run(loop, problem, jitted, fixed_size)
    many_runs(loop, problem, jitted, fixed_size)
    larger_plants()
    from_outputs()


if __name__ == "__main__":
    main()
