import json

import numpy as np
import pytest
from scipy import linalg

from interconnect.fitting import fit
from interconnect.io import read_log
from tests.interconnect.fitting.records import A, B, C, batch, lqr, record, transitions
from tests.support import public_file, relative_error

pytestmark = pytest.mark.filterwarnings("error")


def model(result):
    return np.column_stack([result.A, result.B, result.c])


def test_the_poles_of_the_lab_board():
    names = ["Temperature 1", "Temperature 2"], ["Heater 1", "Heater 2"]
    with pytest.warns(UserWarning, match="States are missing"):  # the heaters' own temperatures
        result = fit(public_file("tclab.csv"), *names)
    np.testing.assert_allclose(result.poles, [0.99727, 0.99457], atol=5e-6)
    data = np.loadtxt(public_file("tclab.csv"), delimiter=",", skiprows=1)
    assert (
        relative_error(model(result), batch(data[:-1, 3:5], data[:-1, 1:3], data[1:, 3:5])) < 1e-9
    )


@pytest.mark.parametrize(("rows", "stepwise"), [(30, False), (4500, False), (4503, True)])
def test_model_gain_and_history_are_those_of_numpy_and_scipy(rows, stepwise):
    data, Q, R = record(rows), np.diag([1.0, 0, 3]), np.array([[2.0, 0.5], [0.5, 1]])
    result, (x, u, x_next) = fit(data, "x", "u", Q=Q, R=R, stepwise=stepwise), transitions(data)
    theta = batch(x, u, x_next)
    K, P = lqr(theta[:, :3], theta[:, 3:5], Q, R)
    np.testing.assert_allclose(model(result), theta, rtol=1e-8, atol=1e-9)
    assert max(relative_error(result.K, K), relative_error(result.P, P)) < 1e-8
    errors = x_next - np.column_stack([x, u, np.ones(rows - 1)]) @ theta.T
    np.testing.assert_allclose(result.residuals, errors, atol=1e-9)

    counts = result.history["transitions"]
    assert counts[-1] == rows - 1
    for index in (len(counts) // 2, -1):
        so_far = batch(x[: counts[index]], u[: counts[index]], x_next[: counts[index]])
        assert relative_error(result.history["theta"][index], so_far[:, :5]) < 1e-8
    assert relative_error(result.history["K"][-1], K) < 0.01


def test_a_record_without_noise_gives_the_plant():
    result = fit(record(12, noise=0), "x", "u", noise_bound=0)
    np.testing.assert_allclose(model(result), np.column_stack([A, B, C]), atol=1e-7)
    assert result.certificate.stable


def test_a_large_model():
    rng = np.random.default_rng(1)
    plant = {"A": rng.normal(size=(30, 30)) / 7, "B": rng.normal(size=(30, 6)), "c": np.ones(30)}
    data = record(900, **plant)
    result, theta = fit(data, "x", "u"), batch(*transitions(data))
    assert relative_error(model(result), theta) < 1e-8
    assert relative_error(result.K, lqr(theta[:, :30], theta[:, 30:36])[0]) < 1e-7


@pytest.mark.parametrize("rows", [200, 4500])
def test_units_and_offsets_change_nothing(rows):
    data, sx, su = record(rows), np.array([1e6, 1, 1e-5]), np.array([1e-4, 1e3])
    plain = fit(data, "x", "u")
    moved = {"x": (data["x"] + 1e5) * sx, "u": (data["u"] - 1e4) * su}
    result = fit(moved, "x", "u", Q=np.diag(sx**-2), R=np.diag(su**-2))
    assert relative_error(result.A * sx / sx[:, None], plain.A) < 1e-8
    assert relative_error(result.K * sx / su[:, None], plain.K) < 1e-7
    assert relative_error(result.excitation.levels, plain.excitation.levels) < 1e-8


def test_an_input_that_rests_through_most_of_the_record():
    data = record(1500, dither=(np.arange(1500) > 1400)[:, None])
    assert relative_error(model(fit(data, "x", "u")), batch(*transitions(data))) < 1e-9


def test_without_a_constant_term():
    data = record(c=np.zeros(3))
    result, (x, u, x_next) = fit(data, "x", "u", constant=False), transitions(data)
    assert relative_error(model(result)[:, :5], np.linalg.lstsq(np.c_[x, u], x_next)[0].T) < 1e-9
    assert not np.r_[result.c, result.x_op, result.u_op].any()


def test_the_control_law_brings_an_unstable_plant_to_its_equilibrium():
    unstable = 1.4 * A
    result = fit(record(noise=0, A=unstable, K=lqr(unstable, B, R=9 * np.eye(2))[0]), "x", "u")
    x = np.zeros(3)
    for _ in range(200):
        x = unstable @ x + B @ (result.u_op + result.K @ (x - result.x_op)) + C
    assert abs(result.poles[0]) > 1
    np.testing.assert_allclose(x, result.x_op, atol=1e-7)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_an_unstable_mode_that_no_input_moves_gets_no_huge_gain(noise):
    plant = {"A": np.diag([0.5, 1.05]), "B": np.array([[1.0], [0]]), "c": np.zeros(2)}
    with pytest.warns(UserWarning, match="no gain.*(not stabilisable|hardly move)"):
        result = fit(record(60, noise=noise, **plant), "x", "u")
    assert result.excitation.sufficient
    assert result.K is None
    assert "No gain: the " in str(result)


def test_dropped_transitions_reach_neither_the_model_nor_the_certificate():
    first, second = record(100), record(100, seed=1)
    data = {name: np.vstack([first[name], second[name]]) for name in "xu"}
    data["t"] = np.r_[0:100, 500:600]
    data["u"][20, 1] = np.nan
    bounds = np.where(np.isin(np.arange(199), [20, 99]), 1e6, 0.01)
    with pytest.warns(UserWarning, match="Dropped 1 transition"):
        result = fit(data, "x", "u", noise_bound=bounds)
    kept = [np.delete(rows, [20, 99], axis=0) for rows in transitions(data)]
    assert relative_error(model(result), batch(*kept)) < 1e-9
    assert np.flatnonzero(np.isnan(result.residuals).any(axis=1)).tolist() == [20, 99]
    assert result.certificate.stable
    assert (
        fit(
            data | {"u": np.vstack([first["u"], second["u"]])},
            "x",
            "u",
            time=False,
            noise_bound=0.01,
        ).certificate.verdict
        == "noise bound refuted"
    )


def test_the_certificate_holds_of_the_true_plant():
    verdicts = []
    for seed, noise in enumerate(np.geomspace(1e-4, 0.5, 16)):
        result = fit(record(60, noise=noise, seed=seed), "x", "u", noise_bound=noise)
        certificate, K = result.certificate, result.K
        verdicts.append(certificate.verdict)
        assert np.linalg.norm(model(result) - np.column_stack([A, B, C])) <= certificate.model_error
        if certificate:
            cost = np.trace(linalg.solve_discrete_lyapunov((A + B @ K).T, np.eye(3) + K.T @ K))
            assert 0 < cost <= certificate.cost_bound
    assert verdicts[:8] == ["certified"] * 8
    assert "noise bound refuted" not in verdicts


def test_noise_that_hides_an_unstable_plant_behind_the_constant_is_not_certified():
    """The data fit x⁺ = 0.5 x + 0.01 u + 50 exactly, and a plant with pole 1.2 within the bound."""
    data = record(100, noise=0, A=np.array([[0.5]]), B=np.array([[0.01]]), c=np.array([50.0]))
    bound = 0.7 * np.abs(data["x"][:-1] - 100).max()
    result = fit(data, "x", "u", noise_bound=bound)
    assert 1.2 + 0.01 * result.K.item() > 1
    assert not result.certificate.stable
    assert result.certificate.model_error >= np.hypot(0.7, 70)


def test_the_result_as_text_and_as_json():
    data = record()
    data["x"][150, 0] += 0.5
    result = fit(read_log(data, "x", "u"), noise_bound=1)
    content = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    poles = np.sort_complex(np.array(content["poles"]) @ [1, 1j])
    np.testing.assert_allclose(poles, np.sort_complex(np.linalg.eigvals(content["A"])))
    assert content["residuals"]["transition"] == 150
    assert "in the step to sample 151" in str(result)
    assert f"{poles[-1].real:.5f} +/- {poles[-1].imag:.5f}j" in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"Q": 2}, r"Q must have shape \(3, 3\)"),
        ({"R": np.zeros((2, 2))}, "R must be positive definite"),
        ({"noise_bound": -1}, "must not be negative"),
        ({"noise_bound": [1, 2, 3]}, "each of the 29 transitions"),
        ({"states": np.array(["x", "y"])}, "nothing is named 'y'"),
        ({"states": np.ones((30, 3))}, "states must be the names"),
        ({"inputs": None}, "inputs must be the names"),
        ({"source": {"x": np.full(9, 1e300), "u": np.ones(9)}}, "values of x reach 1e.300"),
        ({"source": read_log(record(30), "x", "u")}, "already read"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        fit(**{"source": record(30), "states": "x", "inputs": "u"} | options)
