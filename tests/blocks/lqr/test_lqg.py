import numpy as np
import pytest
from scipy import linalg

from blocks.lqr.lqg import lqg_law, stationary_cost

A, B, C = np.array([[1.05, 0.2], [-0.1, 0.7]]), np.array([[0], [1.0]]), np.array([[1, -1.0]])
Q, R, W, V = np.diag([1.0, 3]), 2 * np.eye(1), np.array([[0.2, 0.1], [0.1, 0.3]]), np.eye(1) / 2
PROBLEM = A, B, C, Q, R, W, V


def test_the_lqg_law_costs_what_the_two_riccati_equations_say():
    P, S = linalg.solve_discrete_are(A, B, Q, R), linalg.solve_discrete_are(A.T, C.T, W, V)
    filtered = S - S @ C.T @ C @ S / (C @ S @ C.T + V)
    expected = np.trace(P @ W) + np.trace((Q + A.T @ P @ A - P) @ filtered)
    assert stationary_cost(*PROBLEM, lqg_law(*PROBLEM)) == pytest.approx(expected)


def test_a_law_that_does_not_stabilise_costs_infinitely_much():
    a, b, c, d = lqg_law(*PROBLEM)
    assert stationary_cost(*PROBLEM, (a, b, -c, -d)) == np.inf


def test_a_hidden_integrator_is_blamed_on_the_sensors():
    A, B, C, one = np.diag([1.0, 0.5]), np.ones((2, 1)), np.array([[0.0, 1]]), np.eye(1)
    with pytest.raises(ValueError, match="C does not see"):
        lqg_law(A, B, C, C.T @ C, one, np.eye(2), one)
