import numpy as np
import pytest
from scipy import optimize, signal

from interconnect.fitting import refinement
from interconnect.fitting.windows import Windows
from interconnect.io import read_log
from tests.interconnect.fitting.plants import TWO_BY_TWO, UNSTABLE, logged, percent


def models(data, lags, feedback=False):
    windows = Windows.of(read_log(data, "y", "u"), True)
    times = windows.times(layout := windows.layout(lags))
    triangle = windows.regression(times, layout)
    return windows, triangle, refinement.refined(windows, times, layout, triangle, feedback)


def test_it_mends_the_slow_response_and_stays_within_the_standard_errors():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.normal(size=12), 50)
    y = signal.lfilter([0, 0.02], [1, -0.98], u) + 0.03 * rng.normal(size=600)
    windows, triangle, theta = models({"y": y, "u": u}, 2)

    def fit_of(a1, a2, b1, b2, c):
        drive = signal.lfilter([0, b1, b2], 1, windows.u, axis=0) + c
        return percent(signal.lfilter([1], [1, -a1, -a2], drive, axis=0)[250:], windows.y[250:])

    assert 100 - fit_of(*theta.ravel()) < 0.95 * (100 - fit_of(*triangle.theta().ravel()))
    rows = windows.rows(np.arange(1, 599), 2, range(2))
    least = np.linalg.lstsq(rows[:, :-1], rows[:, -1])[1].item()
    assert 0 < (np.sum((rows[:, -1:] - rows[:, :-1] @ theta) ** 2) / least - 1) * 593 <= 5


def test_the_gradient_is_that_of_finite_differences(monkeypatch):
    errors = []

    def check(cost, start, **_):
        at = np.random.default_rng(0).normal(size=start.shape)
        slope = optimize.approx_fprime(at, lambda x: cost(x)[0], 1e-6)
        errors.append(np.abs(cost(at)[1] - slope).max())
        return optimize.OptimizeResult(x=start)

    monkeypatch.setattr(optimize, "minimize", check)
    models(logged(TWO_BY_TWO, 150, noise=0.05, sensor=0.1), 2)
    assert errors == [pytest.approx(0, abs=1e-3)]


def test_an_unstable_plant_under_feedback_keeps_its_least_squares_model():
    _, triangle, theta = models(logged(UNSTABLE, noise=0.05, gain=-0.4), 2, feedback=True)
    np.testing.assert_array_equal(theta, triangle.theta())
