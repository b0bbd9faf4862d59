"""Every shipped block keeps the contract that users' blocks are held to."""

import inspect

import numpy as np
import pytest

import blocks
from interconnect.testing import check_block

A, B, Q, R = np.array([[0.9, 0.5], [0, 1.1]]), np.array([[0.0], [1.0]]), np.eye(2), 1
rng = np.random.default_rng(0)
x, u = rng.normal(size=(20, 2)), rng.normal(size=(20, 1))
estimates = {"theta": np.hstack([A, B]) + 0.3 * rng.normal(size=(20, 2, 3))}
K0 = blocks.lqr.optimal_gain(A, B, Q, R)
data = {"x": x, "u": u, "x_next": x @ A.T + u @ B.T + 0.01 * rng.normal(size=(20, 2))}
informed = estimates | {"information_root": np.tile(10 * np.eye(3), (20, 1, 1))}

CASES = [
    (blocks.Plant(A, B), {}),
    (blocks.VaryingPlant(lambda t: A / t, B), {}),
    (blocks.FunctionPlant(lambda x, u: np.tanh(x) + u, [1, 2], 1), {}),
    (blocks.ContinuousPlant(lambda x, u: u - np.tanh(x), [1, 2], 0.1), {"u": u}),
    (blocks.StateSpace(A, B, [1, 0], 2), {}),
    (blocks.StateSpace(A, B), {}),
    (blocks.KalmanFilter(A, B, [1, 0], 1, 1, P0=5), {}),
    (blocks.Controller(), {"K": x[:, None], "x": x, "e": u}),
    (blocks.RLS(A, B, forgetting=0.9), {}),
    (blocks.RecursiveARX(2, 1, lags=1), {}),
    (blocks.PolicyIteration(A, B, Q, R), estimates),
    (blocks.PolicyGradient(A, B, Q, R), estimates),
    (blocks.ValueIteration(A, B, Q, R), estimates),
    (blocks.CertaintyEquivalence(A, B, Q, R), estimates),
    (blocks.ThompsonSampling(A, B, Q, R, 0.1), informed),
    (blocks.DirectPolicyIteration(0.9 * K0, Q, R), data),
    (blocks.DeePO(0.9 * K0, Q, R), data),
    (blocks.Gate(blocks.DeePO(0.9 * K0, Q, R), 0.9 * K0, noise_std=0.01), data),
    (blocks.GreedyAdversary(blocks.Plant(A, B), blocks.RLS(A, B), 0.1), {}),
    (blocks.UniformDither(2), {}),
    (blocks.GaussianDither(2), {}),
    (blocks.MultisineDither(2), {}),
    (blocks.GaussianNoise(2), {}),
    (blocks.BoundedNoise.pb1(2), {}),
    (blocks.CorrelatedNoise(Q, 0.5), {}),
    (blocks.FunctionSignal(np.sin), {}),
    (blocks.Replay(x), {}),
    (blocks.Constant(A), {}),
    (blocks.Gain(A), {}),
    (blocks.Sum(), {"a": x, "b": x}),
    (blocks.Delay([0, 0]), {}),
    (blocks.Saturation(-1, 1), {"x": x}),
    (blocks.Select([1]), {"x": x}),
    (blocks.Stack(), {"a": x, "b": u}),
    (blocks.PID(1, 0.1, 0.1, u_min=-1, u_max=1), {}),
    (blocks.Every(3, blocks.Delay([0, 0])), {"x": x}),
]


@pytest.mark.parametrize(("block", "inputs"), CASES, ids=[type(b).__name__ for b, _ in CASES])
def test_a_shipped_block_keeps_the_contract(block, inputs):
    check_block(block, inputs, steps=20, engines="numpy")  # compiled/ has the other engine's tests


def test_no_shipped_block_is_left_out():
    public = [getattr(blocks, name) for name in blocks.__all__]
    shipped = {kind for kind in public if inspect.isclass(kind) and issubclass(kind, blocks.Block)}
    assert shipped - {type(block) for block, _ in CASES} == {blocks.Block, blocks.Policy}
