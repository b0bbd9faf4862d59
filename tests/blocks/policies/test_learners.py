"""The direct learners and Thompson sampling, against their published formulas."""

import numpy as np
import pytest
from scipy import linalg

from blocks import DeePO, DirectPolicyIteration, GaussianNoise, ThompsonSampling
from interconnect import measures, problems, simulate
from tests.support import (
    assert_engines_agree,
    radius_of,
    relative_error,
    run_block,
    scipy_kernel,
    scipy_optimum,
)

PROBLEM = problems.three_by_two()
A, B, Q, R = PROBLEM.A, PROBLEM.B, PROBLEM.Q, PROBLEM.R
K0, K_BEST = scipy_optimum(A, B, Q, 1000 * R)[0], scipy_optimum(A, B, Q, R)[0]
DIRECT = [DirectPolicyIteration, DeePO]


def batch(steps, noise=0.0, A=A):
    rng = np.random.default_rng(0)
    x, u = rng.normal(size=(steps, 3)), rng.normal(size=(steps, 2))
    return {"x": x, "u": u, "x_next": x @ A.T + u @ B.T + noise * rng.normal(size=x.shape)}


def test_without_noise_direct_iterates_are_those_of_algorithm_1():
    trace = run_block(DirectPolicyIteration(K0, Q, R), **batch(40))
    assert trace["held"].tolist() == [False] + [True] * 31 + [False] * 8  # for 16 regressors
    K = K0
    for found, kernel in zip(trace["K"][32:], trace["P"][32:], strict=True):
        P = scipy_kernel(A, B, Q, R, K)
        K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        assert relative_error(found, K) < 1e-11
        assert relative_error(kernel, scipy_kernel(A, B, Q, R, K)) < 1e-11


def test_with_noise_a_direct_step_is_that_of_lstd_q():
    data = batch(61, 0.02)
    *_, K, K_next = run_block(DirectPolicyIteration(K0, Q, R), **data)["K"]
    x, u, x_next = (rows[:-1] for rows in data.values())
    upper = np.triu_indices(5)

    def features(x, u):
        return np.array([np.outer(d, d)[upper] for d in np.hstack([x, u])])

    now, ones = features(x, u), np.ones((60, 1))
    instruments, change = np.hstack([now, ones]), now - features(x_next, x_next @ K.T)
    costs = ((x @ Q) * x).sum(axis=1) + ((u @ R) * u).sum(axis=1)
    H, system = np.zeros((5, 5)), instruments.T @ np.hstack([change, ones])
    H[upper] = np.linalg.solve(system, instruments.T @ costs)[:-1]
    H += H.T
    assert relative_error(K_next, -np.linalg.solve(H[3:, 3:], H[3:, :3])) < 1e-9


def test_direct_iteration_is_consistent_under_process_noise():
    # Without the constant regressor, the variance of this noise would leave an error of 0.18.
    a, rng = 0.9, np.random.default_rng(0)
    x, u, w = rng.normal(size=(3, 1500, 1))
    K = run_block(DirectPolicyIteration(-0.5, 1, 0.01), x=x, u=u, x_next=a * x + u + w)["K"]
    assert K[-1] == pytest.approx(scipy_optimum(a, 1, 1, 0.01)[0], abs=0.06)


def test_a_deepo_step_is_the_projected_gradient_step_in_v():
    data, eta = batch(21, 0.05), 1e-4
    *_, K, K_next = run_block(DeePO(K0, Q, R, step_size=eta), **data)["K"]
    D = np.hstack([data["x"], data["u"]])[:-1]
    X, U, X_next = (rows[:-1].T @ D / 20 for rows in data.values())
    V = np.linalg.solve(np.vstack([X, U]), np.vstack([np.eye(3), K]))
    F = X_next @ V
    P = linalg.solve_discrete_lyapunov(F.T, Q + K.T @ R @ K)
    gradient = 2 * (U.T @ R @ U + X_next.T @ P @ X_next) @ V
    gradient = gradient @ linalg.solve_discrete_lyapunov(F, np.eye(3))
    step = eta * (np.eye(5) - np.linalg.pinv(X) @ X) @ gradient
    assert relative_error(K_next - K, -U @ step) < 1e-9


@pytest.mark.parametrize("step_size", [None, 1e9])
def test_without_noise_deepo_reaches_the_riccati_gain(step_size):
    K = run_block(DeePO(K0, Q, R, step_size), **batch(200))["K"]
    assert radius_of(A + B @ K).max() < 1
    assert relative_error(K[-1], K_BEST) < 1e-7


@pytest.mark.parametrize("learner", DIRECT)
def test_data_without_dither_leave_the_gain_held(learner):
    data = batch(50)
    trace = run_block(learner(K0, Q, R), **data | {"u": data["x"] @ K0.T})
    assert trace["held"][1:].all()
    assert (trace["K"] == K0).all()


@pytest.mark.parametrize("learner", DIRECT)
@pytest.mark.parametrize("weight", [Q, 0 * Q], ids=["regular Q", "singular Q"])
def test_a_first_gain_that_the_data_show_unstable_is_held(learner, weight):
    trace = run_block(learner(0 * K0, weight, R), **batch(50, A=2 * A))
    assert trace["held"][1:].all()
    assert not trace["K"].any()


@pytest.mark.parametrize("learner", DIRECT)
def test_a_gain_that_later_data_show_unstable_gives_way_to_the_first(learner):
    x, u = np.random.default_rng(0).normal(size=(2, 200, 1))
    b = np.where(np.arange(200) < 15, 1, -3)[:, None]  # the input changes its sign
    trace = run_block(learner(0, 1, 0.01), x=x, u=u, x_next=0.9 * x + b * u)
    assert trace["K"][14] < -0.8
    assert trace["restarted"].any()
    assert not trace["K"][trace["restarted"]].any()


@pytest.mark.parametrize("policy", [*DIRECT, ThompsonSampling])
def test_each_learns_in_the_loop(policy):
    options = {"noise_std": 0.3} if policy is ThompsonSampling else {}
    loop = PROBLEM.loop(policy, noise=GaussianNoise(3, 0.3), **options)
    assert ("estimator" in loop) == (policy is ThompsonSampling)
    gap = measures.cost_gap(simulate(loop, 300, engine="numpy"))
    assert gap[-1] < gap[0] / 10


@pytest.mark.parametrize("policy", [*DIRECT, ThompsonSampling])
def test_each_compiles(policy):
    pytest.importorskip("llvmlite")
    options = {"noise_std": 0.3} if policy is ThompsonSampling else {}
    assert_engines_agree(PROBLEM.loop(policy, **options), 100)


def test_thompson_sampling_draws_from_the_posterior():
    # With a tiny R the gain is -a / b, so near a = 0 and b = 1 it shows the draw of a.
    root, steps = np.array([[20.0, 30.0], [0.0, 15.0]]), 600
    inputs = {"theta": [[[0.0, 1.0]]] * steps, "information_root": [root] * steps}
    trace = run_block(ThompsonSampling(0.5, 1, 1, 1e-9, noise_std=0.1), **inputs)
    assert trace["held"].tolist() == [False, True, True] + [False] * (steps - 3)
    expected = 0.1 * np.sqrt(np.linalg.inv(root.T @ root)[0, 0])
    assert trace["K"][3:].std() == pytest.approx(expected, rel=0.1)


def test_thompson_sampling_holds_a_draw_that_does_not_stabilise_the_estimate():
    inputs = {"theta": [[[2.0, 1.0]]] * 100, "information_root": [np.eye(2)] * 100}
    trace = run_block(ThompsonSampling(2, 1, 1, 1, noise_std=1), **inputs)
    assert 20 < trace["held"].sum() < 90
    assert np.abs(2 + trace["K"]).max() < 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: DeePO(K0.T, Q, R), "K0"),
        (lambda: DeePO(K0, Q, R, step_size=0), "step_size"),
        (lambda: DirectPolicyIteration(K0, Q, -R), "R"),
        (lambda: ThompsonSampling(A, B, Q, R, -1), "noise_std"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()
