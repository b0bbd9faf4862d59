import numpy as np
import pytest
from scipy import optimize, signal

from interconnect.fitting import fit, refinement
from interconnect.fitting.validation import Parts
from interconnect.fitting.windows import Windows
from interconnect.io import read_log
from tests.benchmarks.fits import drive
from tests.interconnect.fitting.plants import TWO_BY_TWO, UNSTABLE, logged, percent
from tests.interconnect.fitting.public_logs import free_run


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
        return optimize.OptimizeResult(x=start.ravel(), fun=0.0)

    monkeypatch.setattr(optimize, "minimize", check)
    models(logged(TWO_BY_TWO, 150, noise=0.05, sensor=0.1), 2)
    assert errors == [pytest.approx(0, abs=1e-3)]


def test_an_unstable_plant_under_feedback_keeps_its_least_squares_model():
    _, triangle, theta = models(logged(UNSTABLE, noise=0.05, gain=-0.4), 2, feedback=True)
    np.testing.assert_array_equal(theta, triangle.theta())


def test_the_error_is_that_of_simulations_from_every_row_and_across_no_gap():
    data = logged(TWO_BY_TWO, 90, noise=0.05, sensor=0.1)
    windows, triangle, _ = models(data, 1)
    times, depth, layout = np.r_[0:40, 50:89], np.r_[1:41, 1:40], windows.layout(1)
    rows = windows.rows(times, 1, range(1))
    move, error = refinement._minimum(rows, depth, 16, layout, triangle, 30, np.zeros((5, 2)))
    theta, misses = triangle.theta() + triangle.deviation(move), []
    for steps in 2, 6, 10, 14:
        for start in np.r_[0 : 41 - steps, 50 : 90 - steps]:
            y = windows.y[start]
            for u in windows.u[start : start + steps]:
                y = np.r_[y, u, 1] @ theta
            misses.append(y - windows.y[start + steps])
    assert error == pytest.approx(np.sqrt(np.mean(np.square(misses), axis=0).prod()))


def test_the_dispersion_is_chow_s_statistic():
    y, u = drive(0, 0.1, 1e-5, 1000)
    windows = Windows.of(read_log({"y": y, "u": u}, "y", "u"), True)
    rows = np.hstack([y[1:-1], y[:-2], u[1:-1], u[:-2], np.ones((998, 1)), y[2:]])
    whole, *parts = (
        np.linalg.lstsq(part[:, :5], part[:, 5])[1].item()
        for part in (rows, *np.array_split(rows, 4))
    )
    expected = (whole - sum(parts)) / 15 / (sum(parts) / (998 - 20))
    assert Parts.of(windows, windows.layout(2)).dispersion() == pytest.approx(expected, rel=1e-4)


@pytest.mark.filterwarnings("ignore:The(re is no)? controller")
def test_a_drive_that_noise_and_feedback_make_seem_unstable_runs_free_on_new_data():
    (y, later_y), (u, later_u) = (np.split(rows, 2) for rows in drive(0, 0, 1e-3))
    result = fit({"y": y, "u": u}, outputs="y", inputs="u", lags=25, delay=0)
    assert free_run(result, later_y, later_u) > 95
