import numpy as np
import pytest

from blocks.estimators.centring import Centring
from blocks.estimators.recursive_arx import RecursiveARX
from blocks.lqr.lagged import Lags
from tests.support import run_block

TRUE = np.array([[1.2, -0.5, 0, 0, 0.3, 0, 0, 1.0]])  # two lags of four


def data(steps, noise, dither=1.0):
    rng, layout, z, rows = np.random.default_rng(0), Lags(1, 1, 4), np.zeros(7), []
    for _ in range(steps):
        u = dither * rng.normal(size=1) - 0.2 * z[:1]
        z_next = layout.shifted(z, u, TRUE @ np.r_[z, u] + noise * rng.normal())
        rows.append((z, u, z_next))
        z = z_next
    return dict(zip(("x", "u", "x_next"), map(np.array, zip(*rows, strict=True)), strict=True))


def test_without_noise_it_finds_the_order_before_all_lags_are_determined():
    trace = run_block(RecursiveARX(1, 1, 4), **data(8, 0))
    np.testing.assert_allclose(trace["theta"][-1, :1], TRUE, atol=1e-9)


def test_with_noise_it_is_least_squares_on_the_lags_that_matter():
    log = data(1000, 0.1)
    regressors = np.hstack([log["x"], log["u"]])[:, TRUE[0] != 0]
    expected = np.zeros(8)
    expected[TRUE[0] != 0] = np.linalg.lstsq(regressors, log["x_next"][:, 0])[0]
    trace = run_block(RecursiveARX(1, 1, 4), **log)
    np.testing.assert_allclose(trace["theta"][-1, 0], expected, atol=0.05)
    assert trace["excited"][-1]


def test_a_right_model_stands_while_the_data_are_few():
    trace = run_block(RecursiveARX(1, 1, 4, TRUE), **data(20, 0.1))
    assert np.abs(trace["theta"][:, :1] - TRUE).max() < 0.03  # the noise is 0.1


def test_feedback_alone_does_not_excite():
    trace = run_block(RecursiveARX(1, 1, 4), **data(200, 0.1, dither=0))
    assert not trace["excited"].any()
    assert np.abs(trace["theta"]).max() < 5


def test_centred_data_give_least_squares_with_a_constant():
    rng = np.random.default_rng(0)
    rows, valid = 5 + rng.normal(size=(40, 5)), rng.random(40) < 0.7
    trace = run_block(Centring(2, 1), transition=rows, valid=valid, changed=np.zeros(40))
    found = np.linalg.lstsq(np.hstack([trace["x"], trace["u"]]), trace["x_next"])[0]
    expected = np.linalg.lstsq(np.c_[rows[valid, :3], valid[valid]], rows[valid, 3:])[0]
    np.testing.assert_allclose(found, expected[:3], atol=1e-12)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"lags": 0}, "lags must be at least 1"),
        ({"forgetting": 0}, "forgetting must lie in"),
        ({"initial": [1, 2, 3]}, r"initial must have shape \(1, 2\)"),
    ],
)
def test_mistakes_are_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        RecursiveARX(1, 1, **fields)
