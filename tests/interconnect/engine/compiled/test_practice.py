"""Blocks from the practice of control, each of which runs wholly in machine code."""

import math
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pytest

from blocks import Block, output
from interconnect import ensemble
from tests.interconnect.engine.compiled.test_user_blocks import fed
from tests.support import assert_engines_agree


class Belief(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray


class GatedKalmanFilter(Block):
    """An extended filter that measures range and bearing, and passes over outliers."""

    y = output(lambda self, state: state.mean)

    def initial_state(self):
        return Belief(np.array([1.0, 0, 0]), np.eye(3))

    def update(self, state, x):
        heading = state.mean[2]
        mean = state.mean + 0.01 * np.array([math.cos(heading), math.sin(heading), 1])
        F = np.identity(3)
        F[:2, 2] = -0.01 * np.sin(heading), 0.01 * np.cos(heading)
        P, r = F @ state.covariance @ F.T + np.diag([0.01, 0.01, 0.02]), np.hypot(*mean[:2])
        H = np.array([[*mean[:2] / r, 0], [-mean[1] / r**2, mean[0] / r**2, 0]])
        error = 0.4 * x + [1 - r, -math.atan2(mean[1], mean[0])]
        error[1] = (error[1] + np.pi) % (2 * np.pi) - np.pi
        S = H @ P @ H.T + 0.1 * np.eye(2)
        if error @ np.linalg.solve(S, error) > 4:
            return Belief(mean, P)
        K = P @ H.T @ np.linalg.inv(S)
        return Belief(mean + K @ error, (np.eye(3) - K @ H) @ P)


class ProjectedGradientControl(Block):
    horizon: int = 30

    @cached_property
    def problem(self):
        G = 0.1 * np.tri(self.horizon)
        H = G.T @ G + np.eye(self.horizon)
        return H, G.T @ np.ones((self.horizon, 2)), 1 / np.linalg.norm(H, 2)

    def initial_state(self):
        return np.zeros(self.horizon)

    @output
    def y(self, state, x):
        (H, F, rate), u = self.problem, np.roll(state, -1)
        for _ in range(60):
            better = np.clip(u - rate * (H @ u + F @ x), -1, 1)
            if np.linalg.norm(better - u, np.inf) < 1e-3:
                break
            u = better
        return better

    def update(self, y):
        return y


class Backlash(Block):
    def initial_state(self):
        return np.zeros(2)

    @output
    def y(self, state, x):
        y, up, down = state.copy(), x - state > 0.5, x - state < -0.5
        y[up] = x[up] - 0.5
        y[down] = x[down] + 0.5
        return y

    def update(self, y):
        return y


class MovingAverage(Block):
    """Over a ring buffer that is still filling at first."""

    y = output(lambda self, state, t: state[:t].mean())

    def initial_state(self):
        return np.zeros(25)

    def update(self, state, t, x):
        ring = state.copy()
        ring[t % len(ring)] = x[0]
        return ring


class Mode(IntEnum):
    IDLE = 0
    RUN = 1
    FAULT = 2


class Supervisor(Block):
    y = output(lambda self, state, x: {Mode.IDLE: 0, Mode.RUN: x[0], Mode.FAULT: -1}[state[0]])

    def initial_state(self):
        return Mode.IDLE, 0

    def update(self, state, x):
        mode, timer = state
        match mode:
            case Mode.IDLE if x[0] > 0:
                return Mode.RUN, 0
            case Mode.RUN if np.any(np.abs(x) > 1.5):
                return Mode.FAULT, 3
            case Mode.FAULT:
                return (mode if timer else Mode.IDLE), max(timer - 1, 0)
        return state


class ImplicitEuler(Block):
    """Newton's method, with a Jacobian by differences and a line search."""

    y = output(lambda self, state: state)

    def initial_state(self):
        return np.zeros(2)

    def update(self, state, x):
        def g(z):
            return z - state - (5 * x - z**3)

        z = state.copy()
        while np.linalg.norm(g(z)) > 1e-11:
            J = np.column_stack([(g(z + 1e-4 * e) - g(z - 1e-4 * e)) / 2e-4 for e in np.eye(2)])
            step = np.linalg.solve(J, -g(z))
            while np.linalg.norm(g(z + step)) > np.linalg.norm(g(z)):
                step /= 2
            z += step
        return z


@pytest.mark.parametrize(
    "block",
    [
        GatedKalmanFilter,
        ProjectedGradientControl,
        Backlash,
        MovingAverage,
        Supervisor,
        ImplicitEuler,
    ],
)
def test_a_block_agrees_with_numpy_alone_and_in_lanes(block, deferred):
    alone = assert_engines_agree(fed(block()), 50)
    in_lanes = ensemble(fed(block()), 50, 3, engine="compiled", workers=1)
    assert np.array_equal(in_lanes["mine.y"][0], alone["mine.y"])
    assert not deferred
