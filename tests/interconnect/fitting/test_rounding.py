"""The rounding of a log is not dither, and the real steps of an input are not rounding."""

import numpy as np
import pytest

from interconnect.fitting import fit
from interconnect.fitting.rounding import resolution
from tests.interconnect.fitting.records import lqr

A, B, K = np.array([[1.02, 0.2], [0.1, 0.8]]), np.array([[0.1], [1.0]]), np.array([[-0.72, -0.6]])
TANKS = np.array([[0.9, 0], [0.08, 0.85]]), np.array([[0.5], [0.1]])


def logged(plant, law, steps, *, rows=1000, noise=0.1, seed=0):
    """A run under u = law(k, x), with each column rounded to its step."""
    rng, x, table = np.random.default_rng(seed), np.array([1.0, 0]), []
    for k in range(rows):
        u = np.atleast_1d(law(k, x))
        table.append([*x, *u])
        x = plant[0] @ x + plant[1] @ u + noise * rng.normal(size=2)
    table = np.round(np.array(table) / steps) * steps
    return {"x": table[:, :2], "u": table[:, 2:]}


@pytest.mark.parametrize(
    ("steps", "noise", "rows", "pace"),
    [
        (0.1, 0.1, 2000, 1),
        (0.01, 0.1, 100_000, 1),
        (1, 10, 5000, 1),
        (0.1, 0.03, 5000, 1),
        ([0.1, 0.1, 1e-6], 0.1, 5000, 1),
        ([1e-6, 1e-6, 0.1], 0.1, 5000, 1),
        ([0.0322, 0.07, 0.013], 0.1, 5000, 1),
        ([0.1, 0.1, 0.3], 0.013, 5000, 0.1),
    ],
)
def test_rounded_feedback_gives_no_gain(steps, noise, rows, pace):
    plant = np.eye(2) + pace * (A - np.eye(2)), pace * B
    data = logged(plant, lambda _, x: K @ x, steps, rows=rows, noise=noise)
    with pytest.warns(UserWarning, match="no gain.*fixed feedback.*rounding of the log"):
        result = fit(data, "x", "u")
    assert not result.excitation
    assert result.K is None


def test_dither_on_one_input_does_not_cover_for_another():
    dither, plant = np.random.default_rng(1).normal(size=1000), (A, np.c_[B, [1, 0]])
    data = logged(plant, lambda k, x: [*K @ x, 0.1 * dither[k]], [1e-6, 1e-6, 0.1, 1e-6])
    with pytest.warns(UserWarning, match=r"no gain.*what u\[0\] does on its own"):
        assert fit(data, "x", "u").K is None


def test_dither_near_the_rounding_gets_a_note_and_above_it_none():
    dither = np.random.default_rng(1).normal(size=1000)
    # Rounding has the variance (1 + 0.72² + 0.6²) 0.1² / 12 = 0.0016, beside the dither's 0.01.
    with pytest.warns(UserWarning, match="rounding of the log makes up an estimated 1[1-5]%"):
        assert fit(logged((A, B), lambda k, x: K @ x + 0.1 * dither[k], 0.1), "x", "u").excitation
    result = fit(logged((A, B), lambda k, x: K @ x + 0.5 * dither[k], 0.1), "x", "u")
    assert result.notes == ()
    np.testing.assert_allclose(result.B, B, atol=0.03)
    assert np.abs(np.linalg.eigvals(A + B @ result.K)).max() < 1


DRAWS = np.random.default_rng(1).random(1000)
STEPPED = {
    "on and off at random": lambda k, _: DRAWS[k] < 0.5,
    "rare pulses": lambda k, _: DRAWS[k] < 0.05,
    "on and off, held": lambda k, _: DRAWS[k // 20] < 0.5,
    "a square wave": lambda k, _: k // 100 % 2,
    "one step": lambda k, _: k > 300,
    "a thermostat": lambda _, x: x[1] < 2.5,
    "integers": lambda k, _: int(4 * DRAWS[k]),
    "integers, held": lambda k, _: int(5 * DRAWS[k // 50]),
    "a staircase": lambda k, _: k // 100,
}


@pytest.mark.filterwarnings("ignore:Take care. the rounding", "ignore:.*the sensors are noisy")
@pytest.mark.parametrize("law", STEPPED)
@pytest.mark.parametrize(("step", "tolerance"), [(0.01, 0.05), (0.25, 0.3)])
def test_inputs_that_really_move_in_steps_get_a_gain(law, step, tolerance):
    result = fit(logged(TANKS, STEPPED[law], [step, step, 1], noise=0.02), "x", "u")
    np.testing.assert_allclose(result.K, lqr(*TANKS)[0], atol=tolerance)
    assert step > 0.01 or result.notes == ()


def test_two_switches_that_are_often_on_together():
    plant = TANKS[0], np.array([[0.5, 0], [0.1, 0.4]])
    data = logged(plant, lambda k, _: [k % 100 < 50, k % 100 < 70], [0.1, 0.1, 1, 1], noise=0.02)
    np.testing.assert_allclose(fit(data, "x", "u").K, lqr(*plant)[0], atol=0.1)


def test_the_resolution_of_a_column():
    values = np.random.default_rng(0).normal(size=3000)
    assert resolution(np.r_[values.round(1), np.nan]) == pytest.approx(0.1, rel=0.01)
    assert resolution(20 + 0.322 * np.round(values / 0.322)) == pytest.approx(0.322, rel=0.01)
    assert resolution(1e6 + values[:20].round(4)) == pytest.approx(1e-4)
    assert resolution(values) == resolution(np.ones(9)) == 0
