"""Every fit is checked on data that it has not seen, and says when its states fall short."""

import numpy as np
import pytest
from scipy import signal

from interconnect.fitting import fit, simulation
from tests.interconnect.fitting.plants import FLYWHEEL, LAG, logged, loop_radius, percent
from tests.interconnect.fitting.records import A, B, batch, lqr, record, transitions

pytestmark = pytest.mark.filterwarnings("error")


def left_out(data):
    """For each quarter of the transitions, its times and NumPy's model of the others."""
    for times in np.array_split(np.arange(len(data["x"]) - 1), 4):
        yield times, batch(*(np.delete(rows, times, axis=0) for rows in transitions(data)))


def advanced(theta, x, inputs):
    for u in inputs:
        x = theta @ np.r_[x, u, 1]
    return x


def test_each_quarter_is_a_free_run_of_a_model_of_the_others():
    data = record(81, noise=0.3)
    x, u = data["x"], data["u"]
    runs = [advanced(m, x[ts[0]], u[ts[0] : t + 1]) for ts, m in left_out(data) for t in ts]
    check = fit(data, "x", "u").validation
    assert check.horizon is None
    np.testing.assert_allclose(check.simulation[1:], runs, rtol=1e-8)
    assert check.mean_fit == pytest.approx(percent(np.array(runs), x[1:]))


def test_a_plant_that_integrates_is_predicted_some_steps_ahead():
    plant = {"A": np.array([[1.001]]), "B": np.array([[1.0]]), "c": np.zeros(1)}
    data = record(400, noise=0.05, K=np.array([[-0.02]]), **plant)
    check = fit(data, "x", "u").validation
    times, theta = [*left_out(data)][2]
    t, ahead = times[-1] + 1, check.horizon
    assert ahead >= 5
    expected = advanced(theta, data["x"][t - ahead], data["u"][t - ahead : t])
    np.testing.assert_allclose(check.simulation[t], expected, rtol=1e-7)
    assert f"{ahead} steps ahead" in str(check)


def test_a_long_run_in_parts_is_the_filter_of_scipy(monkeypatch):
    monkeypatch.setattr(simulation, "_BAND_CELLS", 9)
    drive = np.random.default_rng(0).normal(size=(21, 1))
    found = simulation.respond(np.reshape([0.9, -0.5, 0.2], (3, 1, 1)), drive)
    np.testing.assert_allclose(found, signal.lfilter([1], [1, -0.9, 0.5, -0.2], drive, axis=0))


def test_a_late_input_is_said_first_with_what_the_gain_would_do():
    data = logged(FLYWHEEL, hold=25, noise=0.002)
    with pytest.warns(UserWarning, match="input acts late, by 2 samples.*gain destabilises"):
        result = fit(data, "y", "u")
    static = signal.StateSpace([[0]], [[0]], [[0]], result.K, dt=1)
    assert loop_radius(FLYWHEEL, static) > 1
    np.testing.assert_allclose(
        result.A, batch(data["y"][:-1], data["u"][:-1], data["y"][1:])[:, :1]
    )
    assert str(result).startswith("Warning: The input acts late")
    assert result.to_dict()["shortfall"]["command"] == "fit(..., outputs=['y'], inputs=['u'])"
    assert not result.to_dict()["validation"]["white"]


def test_a_late_input_is_not_too_little_excitation():
    rng = np.random.default_rng(0)
    u = rng.choice([-1.0, 1], 600)
    y = signal.lfilter([0, 1], [1, -0.8], np.r_[0, u[:-1]] + 0.01 * rng.normal(size=600))
    with pytest.warns(UserWarning, match="input acts late, by 1 sample"):
        result = fit({"y": y, "u": u}, "y", "u")
    assert result.K is None
    assert "too little" not in str(result) + str(result.to_dict())

    held = {"y": y[1:].round(5), "past": u[:-1], "u": u[1:]}
    K, _ = lqr(np.array([[0.8, 1], [0, 0]]), np.array([[0.0], [1]]))
    np.testing.assert_allclose(fit(held, ["y", "past"], "u").K, K, atol=0.01)


def test_a_missing_state():
    with pytest.warns(UserWarning, match="States are missing.*does not destabilise"):
        result = fit(logged(LAG, noise=0.01), "y", "u")
    assert (result.shortfall.lags > 1, result.shortfall.delay) == (True, 0)
    assert result.validation.explained > 0.5


@pytest.mark.parametrize("seed", range(8))
def test_a_whole_state_gets_no_warning_even_if_rounded_or_under_feedback(seed):
    K = lqr(A, B)[0] * (seed % 2)
    data = record(40 + 30 * seed, noise=[0, 0.001, 0.1, 0.3][seed // 2], seed=seed, K=K)
    assert fit({name: rows.round(3) for name, rows in data.items()}, "x", "u").shortfall is None
