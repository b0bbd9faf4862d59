import numpy as np
import pytest
from scipy.linalg import lstsq
from scipy.stats import ortho_group

from blocks import RLS
from tests.support import relative_error, run_block


def estimates(rls, d, x_next):
    n = len(rls.A0)
    return run_block(rls, x=d[:, :n], u=d[:, n:], x_next=x_next)["theta"]


def batch(d, x_next, prior, H0, forgetting=1.0):
    weights = forgetting ** (np.arange(len(d))[::-1, None] / 2)
    root = (H0 * forgetting ** len(d)) ** 0.5 * np.eye(d.shape[1])
    return lstsq(np.vstack([weights * d, root]), np.vstack([weights * x_next, root @ prior.T]))[0].T


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("H0", [1e-6, 0.1])
def test_matches_batch_least_squares_on_regressors_of_condition_1e7(seed, H0):
    rng = np.random.default_rng(seed)
    left = np.linalg.qr(rng.normal(size=(200, 5)))[0]
    d = left * np.logspace(7, 0, 5) @ ortho_group.rvs(5, random_state=rng)
    assert np.linalg.cond(d) == pytest.approx(1e7)
    x_next = d @ rng.normal(size=(5, 3)) + 0.01 * rng.normal(size=(200, 3))
    prior = rng.normal(size=(3, 5))
    found = estimates(RLS(prior[:, :3], prior[:, 3:], H0), d, x_next)[-1]
    assert relative_error(found, batch(d, x_next, prior, H0)) < 1e-7


@pytest.mark.parametrize("forgetting", [1.0, 0.9])
def test_every_estimate_is_the_weighted_batch_fit_of_the_data_so_far(forgetting):
    rng = np.random.default_rng(0)
    d, x_next, prior = rng.normal(size=(30, 3)), rng.normal(size=(30, 2)), np.ones((2, 3))
    found = estimates(RLS(prior[:, :2], prior[:, 2:], 2, forgetting), d, x_next)
    expected = [batch(d[:t], x_next[:t], prior, 2, forgetting) for t in range(1, 31)]
    assert relative_error(found, expected) < 1e-12


@pytest.mark.parametrize("silent", [slice(None), slice(2, None)], ids=["all", "the input"])
def test_forgetting_survives_a_long_silence_and_learns_again(silent):
    rng, pause = np.random.default_rng(0), 100_000 if silent == slice(None) else 10_000
    before, after = rng.normal(size=(2, 2, 3))
    d = rng.normal(size=(200 + pause + 200, 3))
    d[200:-200, silent] = 0
    x_next = np.vstack([d[:-200] @ before.T, d[-200:] @ after.T])
    found = estimates(RLS(np.eye(2), [0, 1], forgetting=0.9), d, x_next)
    assert relative_error(found[199], before) < 1e-8
    drift = np.abs(found[200:-200] - found[199]).max()
    assert drift == 0 if silent == slice(None) else drift < 1e-8
    assert relative_error(found[-1], after) < 1e-8
