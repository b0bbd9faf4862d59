import numpy as np
import pytest
from scipy import linalg, signal

from blocks.estimators.kalman_filter import KalmanFilter
from blocks.lqr import UnstableError
from interconnect import Diagram, simulate

A, B, C = np.array([[1.05, 0.2], [-0.1, 0.7]]), np.array([[0], [1.0]]), np.array([[1, -1.0]])
W, V = np.array([[0.2, 0.1], [0.1, 0.3]]), 0.5
u, y = np.random.default_rng(0).normal(size=(2, 8, 1))


def run(block):
    diagram = Diagram({"filter": block}, inputs={"u": "filter.u", "y": "filter.y"})
    return simulate(diagram, len(u), inputs={"u": u, "y": y}, engine="numpy")


def test_it_gives_the_gaussian_posterior_of_the_last_state():
    trace = run(KalmanFilter(A, B, C, W, V, x0=[1, 2], P0=3))
    # Each state is its mean plus a linear map of the independent x_1, w_1, w_2, ...
    sources = linalg.block_diag(3 * np.eye(2), *[W] * 7)
    means, maps = [np.array([1.0, 2])], [np.eye(2, 16)]
    for t in range(7):
        means.append(A @ means[-1] + B @ u[t])
        maps.append(A @ maps[-1] + np.eye(2, 16, k=2 * t + 2))
    seen = np.vstack([C @ M for M in maps])
    gain = maps[-1] @ sources @ seen.T @ np.linalg.inv(seen @ sources @ seen.T + V * np.eye(8))
    expected = means[-1] + gain @ (y - means @ C.T).ravel()
    np.testing.assert_allclose(trace["filter.x"][-1], expected)
    np.testing.assert_allclose(
        trace["filter.P"][-1], (maps[-1] - gain @ seen) @ sources @ maps[-1].T
    )


def test_by_default_it_is_the_stationary_filter():
    P = linalg.solve_discrete_are(A.T, C.T, W, V)
    L = A @ P @ C.T / (C @ P @ C.T + V)
    predictor = A - L @ C, np.hstack([B, L]), -C, [[0, 1]], 1
    trace = run(KalmanFilter(signal.dlti(A, B, C, 0), W, V))
    np.testing.assert_allclose(trace["filter.innovation"], signal.dlsim(predictor, np.c_[u, y])[1])


def test_what_it_cannot_filter_is_refused():
    with pytest.raises(UnstableError, match="C does not see a mode"):
        KalmanFilter(np.diag([2, 0.5]), B, [0, 1], 1, 1)
    with pytest.raises(ValueError, match="V must be positive definite"):
        KalmanFilter(A, B, C, W, 0)
    with pytest.raises(ValueError, match="D = 0"):
        KalmanFilter(signal.dlti(A, B, C, 1), W, V)
