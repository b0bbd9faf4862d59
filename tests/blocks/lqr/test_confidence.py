"""Each bound for random noise fails no more often than it may, and would if it were halved."""

import numpy as np
import pytest
from scipy import integrate, stats

from blocks.lqr.confidence import error_radius, noise_length, self_normalised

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


def test_the_chances_that_true_noise_is_refuted_sum_to_less_than_the_risk():
    steps = np.arange(1.0, 10_000)
    chances = 3 * stats.chi2.sf(noise_length(steps, 3, RISK) ** 2, steps)
    assert chances.sum() < RISK
    assert noise_length(1e4, 3, RISK) < 1.06 * 100
