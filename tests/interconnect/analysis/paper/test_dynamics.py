import numpy as np
import pytest
from hypothesis import strategies as st
from hypothesis import target
from numpy.linalg import norm
from scipy import linalg, optimize

from interconnect import analysis
from interconnect.testing import strategies as some
from tests.interconnect.analysis.scenarios import constants_of, holds_often
from tests.support import reference, relative_error, scipy_kernel


def greedy(A, B, R, P):
    return -linalg.solve(R + B.T @ P @ B, B.T @ P @ A)


@st.composite
def costs_of_gains(draw):
    A, B = draw(some.plants())
    (Q, R), K = draw(some.weights(*B.shape)), draw(some.stabilising_gains(A, B))
    P = scipy_kernel(A, B, Q, R, K)
    return A, B, Q, R, (P + P.T) / 2


def test_the_map_solves_the_papers_linear_system():
    def check(example):
        A, B, Q, R, P = example
        assert analysis.pi_invertible(*example)
        assert analysis.above_optimum(*example)
        K, operator = greedy(A, B, R, P), analysis.pi_operator(*example)
        following, stage = analysis.pi_map(*example), Q + K.T @ R @ K
        miss = norm(operator @ following.ravel("F") - stage.ravel("F")) / norm(following)
        target(miss)
        assert miss < 1e-8 * (1 + norm(operator))
        return norm(following - P) > 1e-6 * norm(P)

    holds_often(costs_of_gains(), check)


def test_theorem_2_on_the_whole_ball():
    @st.composite
    def kernels(draw):
        problem = draw(some.problems(steps=1, model_error=0))
        n = len(problem.A)
        return problem, draw(some.bounded_noise(1, n * n, 1)).reshape(n, n)

    def check(example):
        problem, X = example
        if norm(X + X.T) == 0:
            return False
        constants, matrices = constants_of(problem), (problem.A, problem.B, problem.Q, problem.R)
        delta, P = float(constants.delta), linalg.solve_discrete_are(*matrices)
        following = analysis.pi_map(*matrices, P + delta * (X + X.T) / norm(X + X.T))
        target(rate := norm(following - P) / delta)
        assert rate <= constants.sigma
        return True

    holds_often(kernels(), check)


@pytest.mark.parametrize("name", ["laplacian_pi_eb", "threebytwo_pi_pb1_breakdown"])
def test_the_representation_replays_the_authors_runs(name):
    data = reference(name)
    theta, H, P = np.hstack([data["A0"], data["B0"]]), data["H0"], data["P"][0]
    for row in range(30):
        d = np.r_[data["x"][row], data["u"][row]]
        theta, H, P = analysis.loop_map(theta, H, P, d, data["x"][row + 1], data["Q"], data["R"])
        assert relative_error(theta, data["theta"][row]) < 1e-8
        assert relative_error(P, data["P"][row + 1]) < 1e-6


def test_a_singular_operator():
    # For a = 2 and b = r = P = 1, the greedy loop is a r / (r + b² P) = 1.
    assert analysis.pi_operator(2, 1, 1, 1, 1) == 0
    assert not analysis.pi_invertible(2, 1, 1, 1, 1)
    with pytest.raises(analysis.AssumptionError, match="singular"):
        analysis.pi_map(2, 1, 1, 1, 1)
    with pytest.raises(analysis.AssumptionError, match="no gain is greedy"):
        analysis.pi_map(2, 1, 1, 1, -1)


def test_a_kernel_above_the_optimum_can_make_the_operator_singular():
    A, B, Q, R = np.eye(2, k=1), np.array([[0.0], [1.0]]), np.eye(2), np.eye(1)

    def kernel(s):  # P* = diag(1, 2), and a penalty on an output with a zero at 2
        return np.diag([1.0, 2.0]) + s * np.outer([-2, 1], [-2, 1])

    s = optimize.brentq(lambda s: linalg.det(A + B @ greedy(A, B, R, kernel(s)) - np.eye(2)), 0, 9)
    assert s == pytest.approx(3)
    assert analysis.above_optimum(A, B, Q, R, kernel(3))
    assert not analysis.pi_invertible(A, B, Q, R, kernel(3))


def test_assumption_3():
    optimum = 2 + 5**0.5  # of a = 2 and b = q = r = 1
    assert analysis.above_optimum(2, 1, 1, 1, optimum)
    assert not analysis.above_optimum(2, 1, 1, 1, optimum - 1e-6)
    assert not analysis.above_optimum(2, 0, 1, 1, 1e9)
