"""How good and how honest fits are: python -m tests.benchmarks.fits [real] [alarms] [plants]

real     The public logs: a model of the first half, on the second.
alarms   How often a log of a whole state gets the warning that states are missing.
plants   Controllers from logs of random plants, on the true plant.
"""

import sys
import warnings
from collections import Counter

import numpy as np
from scipy import linalg, signal

from interconnect.fitting import fit
from tests.interconnect.fitting.plants import loop_radius
from tests.interconnect.fitting.public_logs import COLUMNS, ahead, free_run, halves
from tests.support import radius_of, scipy_optimum

LOGS = 100


def real():
    for name in COLUMNS:
        result, y, u = halves(name)
        if name in ("ball-and-beam.csv", "servo.csv"):
            score = f"10 steps ahead {ahead(result, y, u):.1f}"
        else:
            starts = [free_run(result, y, u, known) for known in (10, 20, 50, 100, 200)]
            score = f"free run {starts[1]:.1f}; other starts {min(starts):.0f} to {max(starts):.0f}"
        print(f"{name:<20}lags {result.lags}, delay {result.delay}: {score}", flush=True)


def held_dither(rng, rows, inputs):
    return np.repeat(rng.normal(size=(rows, inputs)), rng.choice([1, 5, 20]), axis=0)[:rows]


def whole_state(seed):
    """1 to 5 states. Half are under feedback, and some are rounded or have heavy-tailed noise."""
    rng, feedback = np.random.default_rng(seed), seed % 2
    n, m, rows = rng.integers(1, 6), rng.integers(1, 3), rng.choice([30, 100, 300, 1000])
    A, B = rng.normal(size=(n, n)), rng.normal(size=(n, m))
    A *= rng.uniform(0.5, 1.2 if feedback else 0.995) / radius_of(A)
    K, u = feedback * scipy_optimum(A, B, np.eye(n), np.eye(m))[0], held_dither(rng, rows, m)
    noise = rng.choice([0, 1e-3, 0.03, 0.3]) * rng.standard_t(rng.choice([3, 1000]), (rows, n))
    x = np.zeros((rows + 1, n))
    for t in range(rows):
        u[t] += K @ x[t]
        x[t + 1] = A @ x[t] + B @ u[t] + noise[t]
    digits = rng.choice([2, 15])
    return {"x": x[:-1].round(digits), "u": u.round(digits)}


def alarms():
    warned = sum(fit(whole_state(seed), "x", "u").shortfall is not None for seed in range(5 * LOGS))
    print(f"{warned} of {5 * LOGS} logs of a whole state got the warning", flush=True)


def hidden_state(seed, feedback):
    """A sampled plant of 2 to 5 states with noisy sensors, and its log. Feedback is LQG."""
    rng = np.random.default_rng(seed)
    n, p, m, rows = *rng.integers([2, 1, 1], [6, 3, 3]), rng.choice([300, 1000, 3000])
    F, step = rng.normal(size=(n, n)), rng.choice([0.05, 0.2, 0.5])
    decay = rng.choice([-0.1, 0, 0.05, 0.3]) if feedback else rng.uniform(0.05, 0.5)
    A = linalg.expm((F - (np.linalg.eigvals(F).real.max() + decay) * np.eye(n)) * step)
    B, C = step * rng.normal(size=(n, m)), rng.normal(size=(p, n))
    w, v = rng.choice([0.01, 0.1, 0.3]) * step**0.5, rng.choice([0.003, 0.03, 0.2])
    K = feedback * scipy_optimum(A, B, C.T @ C, np.eye(m))[0]
    L = scipy_optimum(A.T, C.T, w**2 * np.eye(n), v**2 * np.eye(p))[0].T
    u, y, (x, estimate) = held_dither(rng, rows, m), np.zeros((rows, p)), np.zeros((2, n))
    for t in range(rows):
        y[t] = C @ x + v * rng.normal(size=p)
        u[t] += K @ estimate
        x = A @ x + B @ u[t] + w * rng.normal(size=n)
        estimate = A @ estimate + B @ u[t] + L @ (C @ estimate - y[t])
    return signal.StateSpace(A, B, C, np.zeros((p, m)), dt=1), {"y": y, "u": u}


def plants():
    for feedback in (False, True):
        counts = Counter()
        for seed in range(2000, 2000 + LOGS):
            plant, data = hidden_state(seed, feedback)
            result = fit(data, outputs="y", inputs="u", R=0.1)
            if result.controller is None:
                counts["withheld"] += 1
            else:
                stable = "stable" if loop_radius(plant, result.controller) < 1 else "UNSTABLE"
                counts[f"{stable}, {'with' if result.doubts else 'without'} a warning"] += 1
        print(
            "Under feedback:" if feedback else "Open loop:",
            dict(sorted(counts.items())),
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for name in sys.argv[1:] or ("real", "alarms", "plants"):
        {"real": real, "alarms": alarms, "plants": plants}[name]()
