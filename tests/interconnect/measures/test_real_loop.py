"""The radius and the cost in loops that are not A + B K, against matrices built by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_lyapunov

from blocks import (
    Block,
    Constant,
    Controller,
    Delay,
    Every,
    Gain,
    GaussianNoise,
    KalmanFilter,
    Saturation,
    StateSpace,
    Sum,
    output,
)
from interconnect import Diagram, Ensemble, Trace, ensemble, measures, problems, simulate
from tests.support import radius_of, scipy_optimum

pytestmark = pytest.mark.filterwarnings("error")
PROBLEM = problems.laplacian()
A, B, Q, R, LOOP = PROBLEM.A, PROBLEM.B, PROBLEM.Q, PROBLEM.R, PROBLEM.loop()
BEST, ONE, ZERO = scipy_optimum(A, B, Q, R)[1].trace(), np.eye(3), np.zeros((3, 3))


def actuated(loop, block, port="x"):
    wires = {"controller.u": f"actuator.{port}", "actuator.y": ["plant.u", "estimator.u"]}
    return loop.add({"actuator": block}, wires)


def assert_judged_as(trace, model):
    """`model(K)` gives F, the way G of the noise into it, and the maps to x and to u."""
    radii, gaps = [], []
    for K in trace["policy.K"]:
        F, G, to_x, to_u = model(K)
        radii.append(radius_of(F))
        spread = solve_discrete_lyapunov(F, G @ G.T)
        cost = np.trace((to_x.T @ Q @ to_x + to_u.T @ R @ to_u) @ spread)
        gaps.append(cost / BEST - 1 if radii[-1] < 1 else np.inf)
    assert np.isfinite(gaps).any()
    assert_allclose(measures.spectral_radius(trace), radii, rtol=1e-8)
    assert_allclose(measures.cost_gap(trace), gaps, rtol=1e-6)


FIRST, SECOND = np.eye(3, 6), np.eye(3, 6, 3)


def test_the_papers_second_loop_is_unstable_behind_a_delay():
    problem = problems.three_by_two()
    trace = simulate(actuated(problem.loop(), Delay(np.zeros(2))), 60)
    F = np.block([[problem.A, problem.B], [trace["policy.K"][-1], np.zeros((2, 2))]])
    assert measures.spectral_radius(trace)[-1] == pytest.approx(radius_of(F))
    assert radius_of(F) > 1.2
    assert measures.cost_gap(trace)[-1] == np.inf


@pytest.mark.parametrize("off_policy", [None, -0.3 * ONE])
def test_a_delay(off_policy):
    loop = actuated(PROBLEM.loop(off_policy_gain=off_policy), Delay(np.ones(3)))
    trace = simulate(loop, 12)
    assert_judged_as(trace, lambda K: (np.block([[A, B], [K, ZERO]]), FIRST.T, FIRST, SECOND))


def test_a_lag_inside_an_outer_diagram():
    loop = actuated(LOOP, StateSpace(0.5 * ONE, 0.5 * ONE), "u")
    trace = simulate(loop, 12)
    assert_judged_as(
        trace, lambda K: (np.block([[A, B], [K / 2, ONE / 2]]), FIRST.T, FIRST, SECOND)
    )
    outer = Diagram({"inner": loop}, outputs={"K": "inner.policy.K"})
    nested = Trace({"K": trace["policy.K"]}, trace.t, 0, 0, "numpy", outer)
    assert_array_equal(measures.cost_gap(nested), measures.cost_gap(trace))


def test_a_sensor_with_a_wrong_scale():
    loop = LOOP.add({"sensor": Gain(0.7)}, {"plant.x": "sensor.x", "sensor.y": "controller.x"})
    assert_judged_as(simulate(loop, 12), lambda K: (A + 0.7 * B @ K, ONE, ONE, 0.7 * K))


def test_a_kalman_filter():
    wires = {"plant.x": "filter.y", "controller.u": "filter.u", "filter.x": "controller.x"}
    loop = LOOP.add({"filter": KalmanFilter(A, B, ONE, 1, 1)}, wires)
    ahead = scipy_optimum(A.T, ONE, ONE, ONE)[1]
    L = ahead @ np.linalg.inv(ahead + ONE)
    estimate = np.hstack([L, ONE - L])

    def model(K):
        F = np.vstack([A @ FIRST + B @ K @ estimate, (A + B @ K) @ estimate])
        return F, FIRST.T, FIRST, K @ estimate

    assert_judged_as(simulate(loop, 12), model)


def test_a_controller_that_runs_at_every_other_step():
    trace = simulate(LOOP.replace(controller=Every(2, Controller())), 12)
    K = trace["policy.K"][-1]
    # The state at an odd step, and then x and u at an even one.
    F = np.block([[ZERO, A, B], [A + B @ K, ZERO, ZERO], [K, ZERO, ZERO]])
    spread = solve_discrete_lyapunov(F, np.diag([1.0] * 6 + [0.0] * 3))
    odd, even = spread[:3, :3], spread[3:6, 3:6]
    cost = np.trace(Q @ (odd + even) / 2 + K.T @ R @ K @ odd)
    assert measures.spectral_radius(trace)[-1] == pytest.approx(radius_of(F))
    assert measures.cost_gap(trace)[-1] == pytest.approx(cost / BEST - 1)


def test_a_block_that_reads_the_estimate_is_frozen_at_each_recorded_one():
    class Predictor(Block):
        @output
        def y(self, x, theta):
            return theta[:, :3] @ theta[:, :3] @ x

    blocks = {"old": Delay(np.hstack([A, B])), "ahead": Predictor()}
    wires = {"estimator.theta": "old.x", "old.y": "ahead.theta", "plant.x": "ahead.x"}
    trace = simulate(LOOP.add(blocks, wires | {"ahead.y": "controller.x"}), 12)
    models = trace["old.y"][:, :, :3]
    expected = radius_of(A + B @ trace["policy.K"] @ models @ models)
    assert_allclose(measures.spectral_radius(trace), expected)


def test_a_limit_sensor_noise_or_a_monitor_changes_no_digit():
    blocks = {"hiss": GaussianNoise(3, 0.1), "sensor": Sum(), "total": StateSpace(ONE, ONE)}
    wires = {"plant.x": ["sensor.a", "total.u"], "hiss.value": "sensor.b"}
    loop = actuated(LOOP, Saturation(-5, 5)).add(blocks, wires | {"sensor.y": "controller.x"})
    trace = simulate(loop, 12, record="policy.K")
    for measure in (measures.spectral_radius, measures.cost_gap):
        assert_array_equal(measure(trace), measure(trace, LOOP))


def test_a_gain_that_drives_nothing_is_judged_on_the_plant_alone():
    trace = simulate(LOOP.rewire({"dither.value": ["plant.u", "estimator.u"]}), 9)
    assert_allclose(measures.spectral_radius(trace), radius_of(A + B @ trace["policy.K"]))


def test_failed_runs_stay_nan():
    loop = actuated(problems.three_by_two().loop(guard="raise"), Gain(0.9))
    runs = ensemble(loop, 10, 12, engine="numpy", workers=1)
    assert runs.failures
    for measure in (measures.spectral_radius, measures.cost_gap):
        assert_array_equal(np.isnan(measure(runs)), np.isnan(runs["policy.K"][..., 0, 0]))


class Rounding(Block):
    @output
    def y(self, x):
        return np.round(x)


@pytest.mark.parametrize(
    ("loop", "reason"),
    [
        (actuated(LOOP, Saturation(0, 100)), "actuator.y has a corner"),
        (actuated(LOOP, Rounding()), "actuator.y has the slope zero"),
        (LOOP.add({"one": Constant(np.ones(3))}, {"one.value": "controller.x"}), "reads the gain"),
    ],
)
def test_a_loop_without_a_linear_model_warns(loop, reason):
    trace = simulate(loop, 5)
    with pytest.warns(UserWarning, match=rf"judges A \+ B K, which is not the loop .*{reason}"):
        radii = measures.spectral_radius(trace)
    assert_allclose(radii, radius_of(A + B @ trace["policy.K"]))


def test_a_file_tells_that_its_loop_was_not_the_papers(tmp_path):
    path = tmp_path / "run.npz"
    for loop in (LOOP, LOOP.replace(policy=Every(2, LOOP["policy"]))):
        simulate(loop, 5).save(path)
        measures.spectral_radius(Trace.load(path), PROBLEM)
    trace = simulate(actuated(LOOP, Delay(np.zeros(3))), 20)
    trace.save(path)
    with pytest.warns(UserWarning, match="plant.u was fed by actuator.y"):
        measures.cost_gap(Trace.load(path), PROBLEM)
    assert_array_equal(measures.regret(Trace.load(path), PROBLEM), measures.regret(trace))
    simulate(trace.diagram, 5, record=["plant.x", "controller.u"]).save(path)
    with pytest.warns(UserWarning, match="actuator.y, which the file lacks"):
        measures.regret(Trace.load(path), PROBLEM)

    ensemble([LOOP, trace.diagram], 5, runs=2, record="policy.K", workers=1).save(path)
    plain, delayed = Ensemble.load(path).split()
    measures.spectral_radius(plain, PROBLEM)
    with pytest.warns(UserWarning, match="plant.u was fed by actuator.y"):
        measures.spectral_radius(delayed, PROBLEM)
