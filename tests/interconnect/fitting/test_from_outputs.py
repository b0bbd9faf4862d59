import json

import numpy as np
import pytest
from scipy import signal

from interconnect.fitting import fit
from interconnect.io import read_log
from tests.benchmarks.fits import hidden_state
from tests.interconnect.fitting.plants import (
    FLYWHEEL,
    LAG,
    TWO_BY_TWO,
    UNSTABLE,
    logged,
    loop_radius,
    percent,
    response,
)
from tests.support import relative_error, scipy_optimum

pytestmark = pytest.mark.filterwarnings("error")
BAND = np.linspace(0, 1, 12)


def fitted(data, **options):
    return fit(data, outputs="y", inputs="u", **options)


@pytest.mark.parametrize(
    ("plant", "lags", "delay"), [(LAG, 2, 0), (FLYWHEEL, 1, 2), (TWO_BY_TWO, 2, 0)]
)
def test_a_log_without_noise_gives_the_plant_and_the_regulator_of_scipy(plant, lags, delay):
    result = fitted(logged(plant, 200, hold=2), R=0.1)
    assert (result.lags, result.delay) == (lags, delay)
    assert relative_error(*(abs(response(p, BAND)) for p in (result.model, plant))) < 1e-6
    rest = response(plant, [0])[0].real @ (result.u_op - 5)
    np.testing.assert_allclose(result.y_op - 20, rest, atol=1e-6)
    K, _ = scipy_optimum(plant.A, plant.B, plant.C.T @ plant.C, 0.1 * np.eye(plant.B.shape[1]))
    slowest = np.abs(np.linalg.eigvals(plant.A + plant.B @ K)).max()
    assert loop_radius(plant, result.controller) == pytest.approx(slowest, abs=1e-3)
    assert abs(result.closed_loop_poles[0]) == pytest.approx(slowest, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_controller_stabilises_the_late_flywheel(seed):
    result = fitted(logged(FLYWHEEL, hold=25, noise=0.002, sensor=0.1, seed=seed))
    assert result.delay == 2
    assert loop_radius(FLYWHEEL, result.controller) < 0.9


@pytest.mark.parametrize(("plant", "lags"), [(FLYWHEEL, 1), (LAG, 2)])
def test_no_lags_are_spent_on_the_rounding_of_an_exact_log(plant, lags):
    assert fitted({name: rows.round(4) for name, rows in logged(plant).items()}).lags == lags


def test_noisy_sensors_do_not_bias_the_model():
    result = fitted(logged(TWO_BY_TWO, 1500, noise=0.02, sensor=0.3))
    truth = response(TWO_BY_TWO, BAND)
    assert np.abs(response(result.model, BAND) - truth).max() < 0.06 * np.abs(truth).max()
    assert result.validation.white


def test_an_unstable_plant_under_feedback():
    result = fitted(logged(UNSTABLE, 2000, noise=0.05, sensor=0.01, gain=-0.4, dither=0.3))
    assert result.poles[0] == pytest.approx(1.05, abs=0.01)
    assert result.validation.horizon is not None
    assert loop_radius(UNSTABLE, result.controller) < 0.95


def test_a_long_delay_and_orders_that_are_given():
    data = logged(LAG, 900, noise=0.01)
    data = {"y": data["y"][:-40], "u": data["u"][40:]}
    assert fitted(data).delay == 40
    with pytest.warns(UserWarning, match="call for --lags . --delay 40|poorly|no controller"):
        result = fitted(data, lags=3, delay=1)
    assert result.model.A.shape == (6, 6)
    assert not result.validation.white


def test_a_step_test_whose_only_step_comes_before_the_delay_has_passed():
    u = np.r_[np.zeros(10), np.ones(290)]
    with pytest.warns(UserWarning, match="each kind of movement occurs only once"):
        result = fitted({"y": signal.lfilter([*[0] * 15, 0.3], [1, -0.9], u), "u": u})
    assert (result.lags, result.delay) == (1, 14)
    assert response(result.model, [0]).item() == pytest.approx(3)


def test_a_smooth_input_gives_no_wild_coefficients():
    rng = np.random.default_rng(0)
    u = signal.lfilter(*signal.butter(4, 0.03), rng.normal(size=1000))
    y = signal.lfilter([0, 0.2, 0.1], [1, -1.3, 0.42], u) + 0.02 * rng.normal(size=1000)
    result = fitted({"y": y, "u": u}, lags=6, delay=0)
    assert np.abs(result.coefficients[0, 6:]).max() < 1
    assert loop_radius(LAG, result.controller) < 1


def test_units_change_nothing():
    data = logged(LAG, noise=0.02, sensor=0.02)
    plain = fitted(data, integral=True)
    moved = fitted({"y": 1e-6 * data["y"], "u": 1e5 * data["u"]}, Q=1e12, R=1e-10, integral=True)
    laws = response(moved.tracking, BAND[1:]) * 1e-11, response(plain.tracking, BAND[1:])
    assert relative_error(*np.abs(laws)) < 1e-4


def test_experiments_that_are_each_too_short_fit_together():
    runs = [logged(LAG, 9, hold=1, seed=seed) for seed in range(12)]
    result = fitted(runs)
    assert relative_error(*(abs(response(p, BAND)) for p in (result.model, LAG))) < 1e-6
    assert "96 transitions in 12 experiments" in str(result)


@pytest.mark.parametrize(("known", "exact_from"), [(3, 0), (20, 0), (60, 0), (1, 45)])
def test_a_free_run_is_the_plant_s(known, exact_from):
    plant = signal.dlti([0.2, 0.1], [1, -1.3, 0.42, 0]).to_ss()
    result, fresh = fitted(logged(plant, 150)), logged(plant, 100, seed=1)
    y, u = fresh["y"][40:], fresh["u"][40:]
    run = result.simulate(y[:known, 0], u[:, 0])
    np.testing.assert_array_equal(run[:known], y[:known])
    np.testing.assert_allclose(run[exact_from:], y[exact_from:], atol=1e-5)
    assert percent(run, y) > 80


def test_a_run_from_one_output_learns_from_the_inputs_that_do_not_act_yet():
    """A held input tells what the unknown ones before the run were."""
    result, fresh = fitted(logged(FLYWHEEL, hold=50)), logged(FLYWHEEL, 50, hold=50, seed=3)
    y, u = fresh["y"][5:8], fresh["u"][5:8]
    assert np.abs(result.simulate(y[:1], u) - y).max() < 0.2 * np.ptp(y)


FEEDBACK = logged(UNSTABLE, noise=0.05, gain=-0.4, dither=0)
OPEN = logged(LAG, 300, hold=1, noise=0.01)
SINE = np.sin(0.2 * np.arange(400))
UNSUPPORTED = {
    "feedback without dither": (FEEDBACK, "as under feedback without dither.*Add steps"),
    "rounded": ({k: v.round(2) for k, v in FEEDBACK.items()}, "feedback without dither"),
    "one sine": ({"y": np.roll(SINE, 3)[3:], "u": SINE[3:]}, "single sine wave"),
    "a constant input": (OPEN | {"u": np.ones(300)}, "no change at all in u"),
    "unrelated": (OPEN | {"u": OPEN["u"][::-1]}, "no input has an effect.*larger steps"),
    "short": ({k: v[:5] for k, v in OPEN.items()}, "Record longer"),
    "diverging": (logged(UNSTABLE, 900), "outputs grow"),
}


@pytest.mark.parametrize("case", UNSUPPORTED)
def test_no_controller_is_given_that_the_data_do_not_support(case):
    data, reason = UNSUPPORTED[case]
    with pytest.warns(UserWarning, match=f"no controller.*{reason}"):
        result = fitted(data)
    assert result.controller is result.K is result.margins is None
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["controller"] is None
    assert "No controller: " in str(result)
    with pytest.raises(ValueError, match="no controller"):
        result.diagram()


def test_a_controller_too_bold_for_the_data_is_withheld_and_the_advice_works():
    data = logged(LAG, 120, hold=20, sensor=0.05)
    with pytest.warns(UserWarning, match="no controller.*multiply R by") as caught:
        fitted(data, R=1e-4, lags=4, delay=0)
    factor = float(str(caught[-1].message).split("multiply R by ")[1].split(":")[0])
    with pytest.warns(UserWarning, match="may be unstable.*stabilises an estimated 9"):
        assert loop_radius(LAG, fitted(data, R=1e-4 * factor, lags=4, delay=0).controller) < 1


def test_a_controller_that_a_longer_model_refutes_is_withheld():
    """The controller of the chosen model, with 2 lags, destabilises this stable plant."""
    with pytest.warns(UserWarning, match="no controller.*12 lags.*slow mode.*Record longer"):
        assert fitted(hidden_state(1020, feedback=False)[1], R=0.1).controller is None


def test_the_risk_of_a_doubtful_controller_comes_first():
    plant, data = hidden_state(1014, feedback=False)
    with pytest.warns(UserWarning, match="^The controller may be unstable on the real.*poorly"):
        result = fitted(data, R=0.1)
    assert loop_radius(plant, result.controller) > 1
    assert str(result).startswith("Warning: The controller may be unstable on the real plant")
    assert str(result).count("Disturbances") == 1
    assert "poorly" in result.to_dict()["doubts"][0]
    with pytest.warns(UserWarning, match="^The controller may be unstable"):
        result.diagram()
    assert fitted(OPEN).doubts == ()


def test_an_unstable_mode_that_feedback_hides_is_suspected():
    plant, data = hidden_state(2202, feedback=True)
    with pytest.warns(UserWarning, match="may be unstable.*hide a slow mode"):
        result = fitted(data, R=0.1)
    assert abs(result.poles[0]) < 1 < loop_radius(plant, result.controller)


def test_the_advice_names_an_input_that_only_creeps():
    u = signal.sawtooth(np.arange(3000) / 160, 0.5)
    speed = signal.lfilter([0, 0.3], [1, -0.7], u * (np.abs(u) > 0.5))
    with pytest.warns(UserWarning, match="no controller.*only slow changes of u.*sudden steps"):
        fitted({"y": np.round(50 * speed.cumsum()), "u": u})


def test_units_that_leave_the_controller_idle_are_named_and_the_advice_works():
    data = {"y": 1e-6 * OPEN["y"], "u": OPEN["u"]}
    with pytest.warns(UserWarning, match="hardly reacts.*multiply R by") as caught:
        assert not fitted(data).doubts
    factor = float(str(caught[0].message).split("multiply R by ")[1].rstrip("."))
    assert 1.02 < fitted(data, R=factor).margins.sensitivity < 2


def test_inputs_that_were_logged_with_their_effect():
    data = {"y": OPEN["y"][1:], "u": OPEN["u"][:-1]}
    with pytest.warns(UserWarning, match="--shift-inputs|poorly") as caught:
        fitted(data)
    assert "--shift-inputs" in str(caught[1].message)
    shifted = fitted(data, shift_inputs=True).model
    assert relative_error(*(abs(response(p, BAND)) for p in (shifted, LAG))) < 0.03


def test_a_faulty_sample_is_named():
    y = OPEN["y"].copy()
    y[150] = -9999
    with pytest.warns(UserWarning, match="no controller|step to sample 151 alone") as caught:
        fitted(OPEN | {"y": y})
    assert "sample 151" in str(caught[0].message)


def test_the_json_holds_the_systems():
    result = fitted(OPEN | {"t": 0.5 * np.arange(300)}, integral=True)
    content = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    plant, law = (
        signal.StateSpace(*(content[name][key] for key in "ABCD"), dt=content[name]["dt"])
        for name in ("model", "controller")
    )
    assert plant.dt == law.dt == result.controller.dt == 0.5
    assert max(loop_radius(plant, law), loop_radius(LAG, law)) < 1
    assert np.abs(np.linalg.eigvals(law.A) - 1).min() < 1e-7
    assert content["validation"]["fit"][0] > 90


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": "y"}, "not both"),
        ({"lags": 0}, "lags must be at least 1"),
        ({"delay": 1.5}, "whole number"),
        ({"lags": 400}, "limit is 500"),
        ({"delay": 350}, "need 352 rows in sequence"),
        ({"noise_std": 1}, "goes only with --states"),
        ({"states": "y", "outputs": None, "lags": 2}, "goes only with --outputs"),
        ({"source": read_log(OPEN, "y", "u")}, "outputs=True"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        fit(**{"source": OPEN, "outputs": "y", "inputs": "u"} | options)
