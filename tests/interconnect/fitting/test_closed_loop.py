"""Margins, step responses and the controller as a diagram, checked on the true plant."""

import numpy as np
import pytest
from scipy import signal

from interconnect import Stepper
from interconnect.fitting import fit
from interconnect.graph.quiet import ignoring
from tests.interconnect.fitting.plants import (
    FLYWHEEL,
    LAG,
    TWO_BY_TWO,
    UNSTABLE,
    logged,
    loop_radius,
    response,
)
from tests.interconnect.fitting.records import A, B, C, record
from tests.support import assert_engines_agree


def exact(plant, **options):
    data = logged(plant, 150, hold=2, gain=-0.4 * (plant is UNSTABLE))
    return fit(data, outputs="y", inputs="u", **options)


def run(plant, diagram, references, disturbance=0.0):
    """y - 20 and u - 5 of the plant under a diagram, with a constant added to its input."""
    stepper, x, rows = Stepper(diagram), np.zeros(len(plant.A)), []
    for reference in references:
        y = plant.C @ x
        u = stepper.step(y=y + 20, reference=np.add(reference, 20))["u"] - 5
        x = plant.A @ x + plant.B @ (u + disturbance)
        rows.append((y, u))
    return map(np.array, zip(*rows, strict=True))


@pytest.mark.parametrize("plant", [FLYWHEEL, UNSTABLE])
@pytest.mark.parametrize("integral", [False, True])
def test_the_loop_turns_unstable_at_its_margins(plant, integral):
    result = exact(plant, integral=integral)
    law, found = result.controller, result.margins
    low, high = found.gain
    assert loop_radius(plant, law, 0.99 * high) < 1 < loop_radius(plant, law, 1.01 * high)
    if low:
        assert loop_radius(plant, law, 1.01 * low) < 1 < loop_radius(plant, law, 0.99 * low)
    else:
        assert loop_radius(plant, law, 0.001) < 1
    turns = np.exp(1j * np.radians(found.phase) * np.array([[0.99], [1.01]]) * [1, -1])
    within, beyond = (max(loop_radius(plant, law, turn) for turn in pair) for pair in turns)
    assert within < 1 < beyond
    frequencies = np.linspace(1e-3, np.pi, 3000)
    gain = -(response(plant, frequencies) * response(law, frequencies)).ravel()
    assert found.sensitivity == pytest.approx(np.abs(1 / (1 + gain)).max(), rel=1e-3)
    crossings = np.flatnonzero(np.diff(np.abs(gain) > 1))
    delays = np.angle(-gain[crossings]) % (2 * np.pi) / frequencies[crossings]
    assert found.delay == pytest.approx(delays.min(), rel=0.02)


@pytest.mark.parametrize("integral", [False, True])
def test_the_predicted_step_response_is_the_plant_s(integral):
    result = exact(TWO_BY_TWO, integral=integral)
    step, rest = result.step_response, [[0, 0]] * 150
    y, u = run(TWO_BY_TWO, result.diagram(), rest + [[0, 1]] * len(step.y))
    np.testing.assert_allclose(y[150:], step.y[:, :, 1], atol=1e-5)
    np.testing.assert_allclose(u[150:], step.u[:, :, 1], atol=1e-5)
    np.testing.assert_allclose(step.final, 1, atol=1e-7)
    assert step.settling[1] == np.flatnonzero(abs(y[150:, 1] - 1) > 0.05)[-1] + 1
    assert step.overshoot[1] == pytest.approx(max(y[150:, 1].max() - 1, 0), abs=1e-5)


def test_integral_action_removes_the_offset_of_a_wrong_model_and_of_a_disturbance():
    stronger = signal.StateSpace(LAG.A, 1.2 * LAG.B, LAG.C, LAG.D, dt=1)
    (plain, _), (held, _) = (
        run(stronger, exact(LAG, integral=integral).diagram(), [[2]] * 200, 0.5)
        for integral in (False, True)
    )
    assert abs(plain[-1] - 2) > 0.3
    assert abs(held[-1] - 2) < 1e-6


def test_saturation_winds_nothing_up():
    diagram = exact(LAG, integral=True).diagram(u_min=4, u_max=6)
    y, u = run(LAG, diagram, [[10]] * 300 + [[1]] * 30)
    assert np.abs(u).max() == u[299] == 1
    assert np.abs(y[315:] - 1).max() < 0.05


def test_too_few_inputs_bring_the_outputs_as_near_as_Q_weighs_them():
    plant = signal.StateSpace(*(TWO_BY_TWO.A, TWO_BY_TWO.B[:, :1], TWO_BY_TWO.C, [[0], [0]]), dt=1)
    with pytest.warns(UserWarning, match="more outputs than inputs"):
        result = exact(plant, Q=np.diag([1, 4]), integral=True)
    y, _ = run(plant, result.diagram(), [[1, -1]] * 300)
    gain = response(plant, [0])[0].real
    best = gain @ np.linalg.lstsq([[1], [2]] * gain, [1, -2])[0]
    np.testing.assert_allclose(y[-1], best, atol=1e-5)


def test_the_diagram_of_a_fit_of_states():
    result = fit(record(noise=0, rows=30), "x", "u")
    x = result.x_op + 1
    u = Stepper(result.diagram()).step(x=x, reference=result.x_op)["u"]
    np.testing.assert_allclose(u, result.u_op + result.K @ np.ones(3))
    target = np.linalg.solve(np.eye(3) - A, B @ [1, -2] + C)
    stepper = Stepper(result.diagram(integral=True))
    for _ in range(300):
        x = A @ x + B @ (stepper.step(x=x, reference=target)["u"] + 0.7) + C
    np.testing.assert_allclose(x, target, atol=1e-6)


def test_the_diagram_compiles():
    pytest.importorskip("llvmlite")
    rows = np.random.default_rng(0).normal(20, 1, (2, 30, 1))
    diagram = exact(FLYWHEEL, integral=True).diagram(4.9, 5.1)
    assert_engines_agree(diagram, 30, inputs={"y": rows[0], "reference": rows[1]})


def test_a_response_that_outlasts_the_simulation_has_no_settling_time():
    plant = signal.dlti([1e-5], [1, -0.99999]).to_ss()  # at R = 1 it settles in 212,000 steps
    with ignoring(UserWarning):
        result = fit(logged(plant, 100), outputs="y", inputs="u")
    assert np.isnan(result.step_response.settling[0])
    assert "has not settled after 20,000 steps" in str(result)


def test_the_steady_state_is_exact_where_the_input_s_coefficients_nearly_cancel():
    u = np.random.default_rng(0).normal(size=200)
    y = np.c_[
        signal.lfilter([0, 1, -0.99], [1, -1.3, 0.42], u),
        signal.lfilter([0, 1, -0.98], [1, -0.2, -0.56], u),
    ]  # both static gains are 1/12, so the nearest point is half way
    with ignoring(UserWarning):
        result = fit({"y": y, "u": u}, outputs="y", inputs="u")
    np.testing.assert_allclose(result.step_response.final, 0.5, atol=1e-4)
