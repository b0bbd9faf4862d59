"""Logs of plants that are known by their outputs, and checks of a controller by NumPy alone."""

import numpy as np
from scipy import signal

from tests.support import radius_of

POLE = np.exp(-0.08)
FLYWHEEL = signal.dlti([50 * (1 - POLE)], [1, -POLE, 0, 0]).to_ss()  # two samples late
LAG = signal.dlti([0.2, 0.1], [1, -1.3, 0.42]).to_ss()
TWO_BY_TWO = signal.StateSpace(
    [[0.9, 0.2, 0, 0], [-0.2, 0.8, 0.1, 0], [0, 0, 0.7, 0.3], [0, 0, 0, 0.5]],
    [[0, 0], [1.0, 0], [0, 0.2], [0.3, 1]],
    [[1.0, 0, 0, 0], [0, 0.2, 1, 0]],
    np.zeros((2, 2)),
    dt=1,
)
UNSTABLE = signal.StateSpace([[1.05, 0.2], [0, 0.7]], [[0], [1.0]], [[1.0, 0]], [[0.0]], dt=1)


def logged(plant, rows=600, *, hold=4, noise=0.0, sensor=0.0, gain=0.0, dither=1.0, seed=0):
    """y and u under u = gain y + held dither, about y = 20 and u = 5."""
    rng, (n, m) = np.random.default_rng(seed), plant.B.shape
    u, y = dither * np.repeat(rng.normal(size=(rows, m)), hold, axis=0)[:rows], []
    x = np.zeros(n)
    for t in range(rows):
        y.append(plant.C @ x + sensor * rng.normal(size=len(plant.C)))
        u[t] += gain * y[-1][0]
        x = plant.A @ x + plant.B @ u[t] + noise * rng.normal(size=n)
    return {"y": np.array(y) + 20, "u": u + 5}


def loop_radius(plant, law, factor=1.0):
    """The spectral radius of a plant under a law from y to u, with its input times a factor."""
    B = factor * plant.B
    return radius_of(
        np.block([[plant.A + B @ law.D @ plant.C, B @ law.C], [law.B @ plant.C, law.A]])
    )


def response(system, frequencies):
    """The frequency response, one matrix for each frequency."""
    shifts = np.exp(1j * np.array(frequencies))[:, None, None] * np.eye(len(system.A))
    return system.C @ np.linalg.solve(shifts - system.A, system.B) + system.D


def percent(simulated, y):
    """The fit of a simulation, averaged over the outputs."""
    misses = np.linalg.norm(simulated - y, axis=0) / np.linalg.norm(y - y.mean(axis=0), axis=0)
    return 100 * (1 - misses.mean())
