"""LQG by SciPy alone, for the cost |C x|² + |u|² and noise of one size on states and sensors."""

import numpy as np
from scipy import linalg

from tests.support import radius_of


def lqg(A, B, C):
    """The matrices of the optimal controller that may use the newest y."""
    (n, m), p = B.shape, len(C)
    P = linalg.solve_discrete_are(A, B, C.T @ C, np.eye(m))
    K = -np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A)
    S = linalg.solve_discrete_are(A.T, C.T, np.eye(n), np.eye(p))
    M = S @ C.T @ np.linalg.inv(C @ S @ C.T + np.eye(p))
    F, kept = A + B @ K, np.eye(n) - M @ C
    return F @ kept, F @ M, K @ kept, K @ M


def stationary_cost(A, B, C, law):
    """The mean cost of a law under noise of variance 1."""
    (a, b, c, d), n = law, len(A)
    F = np.block([[A + B @ d @ C, B @ c], [b @ C, a]])
    if radius_of(F) >= 1:
        return np.inf
    G = np.block([[np.eye(n), B @ d], [np.zeros((len(a), n)), b]])
    covariance, to_u = linalg.solve_discrete_lyapunov(F, G @ G.T), np.hstack([d @ C, c])
    return np.trace(C @ covariance[:n, :n] @ C.T) + np.trace(to_u @ covariance @ to_u.T + d @ d.T)


def lqg_outputs(A, B, C, dither, noise, sensor_noise):
    """The measurements under LQG, whose filter knows of the dither."""
    a, b, c, d = lqg(A, B, C)
    x, estimate, outputs = np.zeros(len(A)), np.zeros(len(A)), []
    for e, w, v in zip(dither, noise, sensor_noise, strict=True):
        outputs.append(y := C @ x + v)
        x = A @ x + B @ (c @ estimate + d @ y + e) + w
        estimate = a @ estimate + b @ y + B @ e
    return np.array(outputs)
