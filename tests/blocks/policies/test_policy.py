"""The policies and their guard, fed with estimates by hand."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov

from blocks import CertaintyEquivalence, PolicyGradient, PolicyIteration, ValueIteration
from interconnect import RunError
from tests.support import (
    radius_of,
    reference,
    relative_error,
    run_block,
    scipy_kernel,
    scipy_optimum,
)

A, B, Q, R = (reference("threebytwo_pi_eb")[key] for key in "ABQR")
K_BEST, P_BEST = scipy_optimum(A, B, Q, R)
K_POOR = scipy_optimum(A, B, Q, 1000 * R)[0]
POLICIES = [PolicyIteration, PolicyGradient, ValueIteration, CertaintyEquivalence]


def fed(policy, A, B, steps=2):
    return run_block(policy, theta=[np.hstack([np.atleast_2d(A), np.atleast_2d(B)])] * steps)


def kernel(K):
    return scipy_kernel(A, B, Q, R, K)


@pytest.mark.parametrize(
    ("policy", "steps"),
    [
        (PolicyIteration(A, B, Q, R, K0=K_POOR), 10),
        (PolicyGradient(A, B, Q, R, K0=K_POOR), 3000),
        (PolicyGradient(A, B, Q, R, 0.02, natural=True, K0=K_POOR), 1000),
        (ValueIteration(A, B, Q, R, K0=K_POOR), 100),
        (CertaintyEquivalence(A, B, Q, R, K0=K_POOR), 2),
    ],
)
def test_on_a_fixed_model_each_policy_reaches_the_optimum_unaided(policy, steps):
    trace = fed(policy, A, B, steps)
    assert relative_error(trace["K"][-1], K_BEST) < 1e-8
    assert relative_error(trace["P"][-1], P_BEST) < 1e-8
    assert not trace["restarted"].any()


def test_the_natural_gradient_leaves_out_the_covariance():
    F = A + B @ K_POOR
    natural = R @ K_POOR + B.T @ kernel(K_POOR) @ F
    for is_natural, direction in [
        (True, natural),
        (False, natural @ solve_discrete_lyapunov(F, np.eye(3))),
    ]:
        K = fed(PolicyGradient(A, B, Q, R, 1e-4, is_natural, K0=K_POOR), A, B)["K"][1]
        assert relative_error(K - K_POOR, -1e-4 * direction) < 1e-9


def test_value_iteration_is_the_riccati_recursion():
    P = kernel(K_POOR)
    expected = Q + A.T @ P @ A - A.T @ P @ B @ np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    assert (
        relative_error(fed(ValueIteration(A, B, Q, R, K0=K_POOR), A, B)["P"][1], expected) < 1e-12
    )


def test_the_guard_shortens_a_gradient_step_that_would_destabilise():
    def radius(guard):
        trace = fed(PolicyGradient(A, B, Q, R, 10, K0=K_POOR, guard=guard), A, B)
        assert not trace["restarted"].any()
        return radius_of(A + B @ trace["K"][1])

    assert radius("restart") < 1 < radius("off")


@pytest.mark.parametrize("policy", POLICIES[:3])
@pytest.mark.parametrize("weight", [1e-3, 0], ids=["regular Q", "singular Q"])
def test_a_gain_that_does_not_stabilise_the_estimate_meets_the_guard(policy, weight):
    # With Q = 0 the cost of the unstable loop is P = 0, which no test of definiteness can fault.
    start = (0.5, 1, weight, 1)
    restarted = fed(policy(*start), 3, 1)
    assert restarted["restarted"].tolist() == [False, True]
    assert relative_error(restarted["K"][1], scipy_optimum(3, 1, weight, 1)[0]) < 1e-9
    assert abs(3 + fed(policy(*start, guard="off"), 3, 1)["K"][1].item()) > 1
    with pytest.raises(RunError, match="does not stabilise the estimated model"):
        fed(policy(*start, guard="raise"), 3, 1)


@pytest.mark.parametrize("policy", POLICIES[:3])
@pytest.mark.parametrize("radius", [0.98, 0.9999, 1.0001, 1.02])
@pytest.mark.parametrize(
    "shape",
    [np.diag([1, 0.5]), [[0.6, -0.8], [0.8, 0.6]], [[-1, 1e4], [0, 0.5]]],
    ids=["real", "complex", "far from normal"],
)
def test_the_guard_acts_exactly_from_a_spectral_radius_of_one(policy, radius, shape):
    # With Q = 0 and a stable first model, P and the next gain are zero: the loop is the estimate.
    identity = np.eye(2)
    block = policy(0.5 * identity, identity, 0 * identity, identity)
    trace = fed(block, radius * np.array(shape), identity)
    assert (trace["restarted"] | trace["held"]).tolist() == [False, radius > 1]


@pytest.mark.parametrize("policy", POLICIES)
def test_the_last_gain_is_held_while_the_estimate_is_not_stabilisable(policy):
    trace = run_block(policy(2, 1, 1, 1), theta=[[[2, 0]], [[2, 1]], [[2, 1]]])
    assert trace["held"].tolist() == [False, True, False]
    assert not trace["restarted"].any()
    assert trace["K"][1] == trace["K"][0]
    with pytest.raises(RunError, match='guard="restart"'):
        fed(policy(2, 1, 1, 1, guard="raise"), 2, 0)


@pytest.mark.parametrize("step_size", [0, -1, np.inf])
def test_a_bad_step_size_is_refused(step_size):
    with pytest.raises(ValueError, match="step_size must be positive"):
        PolicyGradient(A, B, Q, R, step_size)
