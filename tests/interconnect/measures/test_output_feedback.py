import numpy as np
import pytest

from blocks import BoundedNoise, Delay, GaussianNoise, Plant, StateSpace, UniformDither
from blocks.lqr import optimal_gain
from interconnect import Trace, ensemble, measures, output_law, output_loop, simulate
from interconnect.plot import plot_measure
from interconnect.problems import Problem
from tests.interconnect.adaptive.lqg import lqg, stationary_cost
from tests.support import radius_of

A, B, C = np.array([[1.05, 0.2], [0, 0.7]]), np.array([[0.1], [0.5]]), np.array([[1.0, 0]])
SIGNALS = UniformDither(1), GaussianNoise(2, 0.01), GaussianNoise(1, 0.01)


@pytest.mark.parametrize("integral", [False, True])
def test_the_last_law_is_judged_as_scipy_judges_it(integral):
    loop = output_loop(Plant(A, B), 1, 1, *SIGNALS, C=C, lags=3, integral=integral)
    trace = simulate(loop, 40, engine="numpy")
    law = output_law(loop, trace)
    F = np.block([[A + B @ law.D @ C, B @ law.C], [law.B @ C, law.A]])
    radii, gaps = measures.spectral_radius(trace), measures.cost_gap(trace)
    assert radii[[0, -1]] == pytest.approx([1.05, radius_of(F)])
    cost = stationary_cost(A, B, C, (law.A, law.B, law.C, law.D))
    assert gaps[[0, -1]] == pytest.approx(
        [np.inf, cost / stationary_cost(A, B, C, lqg(A, B, C)) - 1]
    )
    assert radii[-1] < 1


def test_a_plant_with_outputs_of_its_own_and_no_noise():
    loop = output_loop(StateSpace(A, B, C), 1, 1, SIGNALS[0], lags=2)
    runs = ensemble(loop, 20, runs=2, record=["policy.K"], engine="numpy", workers=1)
    optimum = radius_of(A + B @ optimal_gain(A, B, C.T @ C, 1))
    assert measures.spectral_radius(runs)[:, -1] == pytest.approx(optimum, abs=1e-3)
    with pytest.raises(ValueError, match="no noise acts"):
        measures.cost_gap(runs)


def test_a_rewired_loop_is_refused():
    loop = output_loop(Plant(A, B), 1, 1, *SIGNALS, C=C, lags=2)
    late = loop.add({"delay": Delay([0])}, {"controller.u": "delay.x", "delay.y": "plant.u"})
    with pytest.raises(ValueError, match="only as output_loop wired it"):
        measures.spectral_radius(simulate(late, 3, engine="numpy"))


def test_the_weights_are_the_policys():
    heavy, light = (output_loop(Plant(A, B), 1, R, *SIGNALS, C=C, lags=2) for R in (9, 1))
    swapped = light.replace(policy=heavy["policy"])
    trace = simulate(heavy, 20, engine="numpy")
    assert measures.cost_gap(trace)[-1] == measures.cost_gap(trace, swapped)[-1] < np.inf
    assert "Spectral radius" in plot_measure(trace).get_ylabel()


def test_a_problem_brings_its_own_weights():
    problem = Problem(A, B, C.T @ C, 1, C=C)
    trace = simulate(output_loop(Plant(A, B), 1, 9, *SIGNALS, C=C, lags=2), 30, engine="numpy")
    law = output_law(trace.diagram, trace)
    cost = stationary_cost(A, B, C, (law.A, law.B, law.C, law.D))  # with Q = 1 and R = 1
    best = stationary_cost(A, B, C, lqg(A, B, C))
    assert measures.cost_gap(trace, problem)[-1] == pytest.approx(cost / best - 1)


def test_bounded_noise_counts_by_its_covariance():
    gaussian = output_loop(Plant(A, B), 1, 1, *SIGNALS, C=C, lags=2)
    bounded = gaussian.replace(noise=BoundedNoise(2, 0.01 * np.sqrt(2)))
    trace = simulate(gaussian, 30, engine="numpy")
    assert measures.cost_gap(trace, bounded)[-1] == pytest.approx(measures.cost_gap(trace)[-1])


def test_a_saved_loop_on_outputs_is_not_taken_for_state_feedback(tmp_path):
    problem = Problem(A, B, np.eye(2), 1, sensor_noise=0.3)
    simulate(problem.output_loop(lags=1), 5, engine="numpy").save(tmp_path / "run.npz")
    with pytest.raises(ValueError, match="Pass the loop"):
        measures.cost_gap(Trace.load(tmp_path / "run.npz"), problem)


def test_an_output_that_is_always_zero_changes_nothing():
    loops = [
        output_loop(Plant(A, B), np.eye(len(c)), 1, *SIGNALS[:2], C=c, lags=2, model=(A, B, c))
        for c in (C, np.vstack([C, 0 * C]))
    ]
    one, two = (measures.cost_gap(simulate(loop, 1, engine="numpy")) for loop in loops)
    assert two == pytest.approx(one, abs=1e-6)
    assert one < np.inf
