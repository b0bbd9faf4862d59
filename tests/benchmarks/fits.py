"""How good and how honest fits are: python -m tests.benchmarks.fits [PART ...]

real     The public logs: a model of the first half, on the second.
alarms   How often a log of a whole state gets the warning that states are missing.
plants   Controllers from logs of random plants, on the true plant.
drives   Random positioning drives under feedback: a model of the first half, on the second.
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
            fits = [free_run(result, y, u, known) for known in (1, result.lags, 20, 50, 100, 200)]
            score = "free run after 1, lags, 20, 50, 100, 200 outputs: " + " ".join(
                f"{value:.1f}" for value in fits
            )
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
        for seed in range(9000, 9000 + 3 * LOGS):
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


def drive(seed, friction, sensor, rows=4000):
    """The log of a mass under PD control, with a noisy sensor and this much dry friction."""
    rng = np.random.default_rng(seed)
    drag, bandwidth = rng.uniform(0.005, 0.05), rng.uniform(0.05, 0.15)
    gain, dither = drag / 60, 0.1 * held_dither(rng, rows, 1)[:, 0]
    reference = signal.lfilter([0.03], [1, -0.97], np.repeat(rng.uniform(-1, 1, rows // 200), 200))
    y, u, position, speed = sensor * rng.normal(size=rows), dither, 0.0, 0.0
    for t in range(rows):
        y[t] += position
        push = bandwidth * (reference[t] - y[t]) - 1.4 * (y[t] - y[max(t - 1, 0)])
        u[t] += np.clip(bandwidth * push / gain, -4, 4)
        speed += gain * (u[t] - friction * np.tanh(3000 * speed)) - drag * speed
        position += speed
    return y[:, None], u[:, None]


def drives():
    for friction, sensor in (0, 1e-3), (0.05, 1e-5), (0.2, 1e-4):
        fits = []
        for seed in range(9000, 9040):
            (y, later_y), (u, later_u) = (np.split(v, 2) for v in drive(seed, friction, sensor))
            with np.errstate(all="ignore"):
                result = fit({"y": y, "u": u}, outputs="y", inputs="u")
                fits.append(np.fmax(free_run(result, later_y, later_u), -100))
        quantiles = np.percentile(fits, [10, 25, 50]).round()
        print(f"Friction {friction}, noise {sensor}: 10, 25 and 50% below {quantiles}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for name in sys.argv[1:] or ("real", "alarms", "plants", "drives"):
        {"real": real, "alarms": alarms, "plants": plants, "drives": drives}[name]()
