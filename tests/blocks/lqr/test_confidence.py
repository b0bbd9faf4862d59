"""Each bound for random noise fails no more often than it may, and would if it were halved."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from blocks import RLS, GaussianNoise, Plant, PolicyIteration, UniformDither
from blocks.lqr.confidence import error_radius, noise_length, self_normalised
from interconnect import adaptive_loop, simulate
from interconnect.analysis import stochastic_rls_bound

RISK = 0.02


def sums(states, runs, steps):
    """V and S for one regressor that chases the noise: it is large whenever S is."""
    rng = np.random.default_rng(0)
    V, S = np.ones((steps + 1, runs)), np.zeros((steps + 1, runs, states))
    S[0] = rng.normal(size=(runs, states))
    for t in range(steps):
        d = 0.5 + np.linalg.norm(S[t], axis=1) / np.sqrt(states * V[t])
        V[t + 1], S[t + 1] = V[t] + d**2, S[t] + d[:, None] * rng.normal(size=(runs, states))
    return V, np.linalg.norm(S, axis=2)


@pytest.mark.parametrize("states", [1, 2, 5])
def test_the_self_normalised_bound_holds_at_all_times(states):
    V, S = sums(states, 4000, 200)
    used = (S / np.sqrt(V + 1) / self_normalised(np.log(V + 1), states, RISK)).max(axis=0)
    assert (used > 1).mean() <= RISK < (used > 0.5).mean() / 5


@pytest.mark.parametrize("states", [2, 3, 10])
@pytest.mark.parametrize("growth", [0, 30])
def test_at_the_bound_the_mixture_over_directions_has_reached_its_threshold(states, growth):
    radius, share = self_normalised(growth, states, RISK), stats.beta(0.5, (states - 1) / 2)
    mixture = integrate.quad(lambda s: np.exp((radius**2 * s - growth) / 2) * share.pdf(s), 0, 1)
    assert 1 <= RISK * mixture[0] < 20


@pytest.mark.parametrize("unit", [1, 1e-3])
def test_the_radius_of_the_plain_fit_holds_at_all_times(unit):
    V, S = sums(3, 150, 100)
    radius = np.vectorize(lambda root: error_radius(np.r_[root], np.r_[1 / root], 3, RISK))
    used = (S / np.sqrt(V))[::4] / radius(unit * np.sqrt(V[::4]))
    assert (used.max(axis=0) > 1).mean() <= RISK < (used.max(axis=0) > 0.5).mean()


@pytest.mark.parametrize("n", [2, 3, 6])
def test_the_bound_on_rls_is_its_formula_on_several_states(n):
    rng = np.random.default_rng(n)
    d, std = rng.normal(size=(20, n + 2)), rng.uniform(0.1, 1, n)
    H0 = np.diag(np.linspace(0.5, 2, n + 2)) + 0.1
    H = H0 + np.cumsum(d[:, :, None] * d[:, None], axis=0)
    k, least = n - 1, np.linalg.eigvalsh(H)[:, 0]
    c = k / 2 * special.beta(k / 2, 1 / 2)
    level = np.log(np.linalg.det(H) / np.linalg.det(H0) * (c / RISK) ** 2)
    share = k / (k + level)
    radius = np.sqrt((level - k * np.log(share)) / (1 - share))
    expected = 3 * np.linalg.eigvalsh(H0)[-1] / least + np.sqrt(std @ std / least) * radius
    found = stochastic_rls_bound(d, std, 3, H0, states=n, confidence=1 - RISK)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def rls_usage(runs):
    """The largest error / bound of each run, on a plant that leaves the bound little slack.

    The prior is right, and the states and inputs are all excited about equally.
    """
    A, B, identity = np.array([[0, 0.3], [0.3, 0]]), 0.2 * np.eye(2), np.eye(2)
    learners = RLS(A, B, 15), PolicyIteration(A, B, identity, identity)
    loop = adaptive_loop(Plant(A, B), *learners, UniformDither(2, 1.8), GaussianNoise(2, 1))
    for run in range(runs):
        trace = simulate(loop, 80, run=run, engine="numpy")
        d = np.hstack([trace["plant.x"], trace["controller.u"]])
        errors = np.linalg.norm(trace["estimator.theta"] - np.hstack([A, B]), axis=(1, 2))
        yield (errors / stochastic_rls_bound(d, 1, 0, 15, states=2, confidence=1 - RISK)).max()


def test_the_bound_on_rls_holds_on_two_states_and_half_of_it_does_not():
    used = np.array(list(rls_usage(150)))
    allowed = stats.binom.isf(1e-3, len(used), RISK)
    assert (used > 1).sum() <= allowed < (used > 0.5).sum()


def test_the_chances_that_true_noise_is_refuted_sum_to_less_than_the_risk():
    steps = np.arange(1.0, 10_000)
    chances = 3 * stats.chi2.sf(noise_length(steps, 3, RISK) ** 2, steps)
    assert chances.sum() < RISK
    assert noise_length(1e4, 3, RISK) < 1.06 * 100
