"""The bound on RLS and the certificate, under Gaussian noise."""

import numpy as np
import pytest

from interconnect import simulate
from interconnect.analysis import certify
from interconnect.analysis.paper.stochastic import stochastic_rls_bound
from tests.benchmarks.confidence import RISK, scalar_loop, usage
from tests.support import radius_of, scipy_kernel, scipy_optimum


def test_the_bound_holds_in_the_loop_and_half_of_it_does_not():
    loop, runs = scalar_loop(), 60
    used = np.array([usage(simulate(loop, 60, run=run), loop)["RLS"] for run in range(runs)])
    assert used.max() < 1
    assert (used > 0.5).sum() > 5 * RISK * runs


def test_for_one_state_it_is_the_published_bound():
    d, H0 = np.random.default_rng(0).normal(size=(30, 2)), 0.1 * np.eye(2)
    H = H0 + d.T @ d
    radius = np.sqrt(2 * np.log(np.sqrt(np.linalg.det(H) / np.linalg.det(H0)) / 0.05))
    least = np.linalg.eigvalsh(H)[0]
    bound = stochastic_rls_bound(d, 0.3, 2, H0, states=1, confidence=0.95)
    assert bound[-1] == pytest.approx(0.1 * 2 / least + 0.3 * radius / np.sqrt(least))


A, B, Q, R = np.array([[1.1, 0.5], [0.0, 0.9]]), np.array([[0.0], [1.0]]), np.eye(2), np.eye(1)
K = scipy_optimum(A, B, Q, R)[0]


def transitions(steps, std, seed=0):
    rng = np.random.default_rng(seed)
    x, u = rng.normal(size=(steps, 2)), rng.normal(size=(steps, 1))
    return {"x": x, "u": u, "x_next": x @ A.T + u @ B.T + std * rng.normal(size=x.shape)}


def test_a_level_certifies_where_a_bound_on_the_same_noise_cannot():
    data = transitions(5000, np.array([0.3, 0.5]))
    w = data["x_next"] - data["x"] @ A.T - data["u"] @ B.T
    assert not certify(**data, K=K, noise_bound=np.linalg.norm(w, axis=1).max())
    found = certify(**data, K=K, noise_std=[0.6, 1.0], Q=Q, R=R)  # twice too generous
    assert found.stable
    assert "confidence of 99%" in found.reason
    assert np.linalg.norm(found.theta - np.hstack([A, B])) < found.model_error < 0.2
    assert np.linalg.eigvalsh(found.cost_kernel - scipy_kernel(A, B, Q, R, K))[0] > 0


def test_a_gain_that_only_just_destabilises_is_not_certified():
    marginal = np.array([[-0.0199, 0.0]])
    assert 1 < radius_of(A + B @ marginal) < 1.01
    found = [certify(**transitions(50, 0.1, s), K=marginal, noise_std=0.1) for s in range(40)]
    assert sum(radius_of(one.theta @ np.vstack([Q, marginal])) < 1 for one in found) > 5
    assert {one.verdict for one in found} <= {"too much noise", "unstable fit"}


def test_a_level_that_is_too_small_is_refuted():
    found = certify(**transitions(2000, 0.3), K=K, noise_std=0.25)
    assert found.verdict == "noise bound refuted"
    assert "noise level" in found.reason
