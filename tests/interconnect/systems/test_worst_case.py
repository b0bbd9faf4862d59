"""The search against closed forms, and its gradient against differences of whole runs."""

import numpy as np
import pytest
from hypothesis import given, settings
from pytest import approx  # noqa: PT013
from scipy import linalg, optimize

from blocks import Block, Constant, Every, Gain, GreedyAdversary, Replay, StateSpace, output
from interconnect import Diagram, Interrupted, RunError, WiringError, measures, problems, simulate
from interconnect.analysis import worst_case
from interconnect.systems.allowance import Allowance
from interconnect.systems.response import Response
from interconnect.systems.slopes import Differentiator
from tests.interconnect.systems.linear import driven, peak_gain, pulses, stable_systems
from tests.support import relative_error

LAG = driven(0.5, 1, 1)


def peak(trace):
    return abs(trace["system.y"]).max()


def model_error(trace):
    return measures.model_error(trace, relative=False)[-1]


@settings(max_examples=15)
@given(stable_systems(inputs=(1, 2)))
def test_it_reaches_the_peak_gain_and_replays(system):
    diagram = driven(*system)
    found = worst_case(diagram, "noise", 0.5, steps=25, objective=peak)
    assert 0.99 < found.value / (0.5 * peak_gain(*system, 25)) < 1 + 1e-12
    assert np.linalg.norm(found.rows, axis=1).max() <= 0.5
    assert peak(simulate(diagram.replace(noise=Replay(found.rows)), 25)) == found.value


@settings(max_examples=4)
@given(stable_systems())
def test_under_an_energy_bound_it_reaches_the_largest_singular_value(system):
    toeplitz = np.tril(linalg.toeplitz(pulses(*system, 11)[:, 0]))
    found = worst_case(
        driven(*system), "noise", energy=2, steps=12, objective=lambda t: linalg.norm(t["system.y"])
    )
    assert 0.99 < found.value / (2 * linalg.norm(toeplitz, 2)) < 1 + 1e-12
    assert linalg.norm(found.rows) <= 2


def test_so_it_does_where_the_singular_values_lie_close_together():
    system = np.array([[0.8, 0.1], [-0.2, 1]]), np.array([[0.1], [0.2]]), np.eye(1, 2)
    toeplitz = np.tril(linalg.toeplitz(pulses(*system, 59)[:, 0]))
    options = {"energy": 1, "steps": 60, "iterations": 15}
    found = worst_case(
        driven(*system), "noise", objective=lambda t: linalg.norm(t["system.y"]), **options
    )
    assert found.value == approx(linalg.norm(toeplitz, 2), rel=2e-3)


def test_both_bounds_at_once_agree_with_scipy():
    weights, bounds = 0.5 ** np.arange(5)[::-1], 0.2 * np.arange(5, 0, -1)
    ball = {"type": "ineq", "fun": lambda w: 0.36 - w @ w}
    best = optimize.minimize(
        lambda w: -weights @ w, np.zeros(5), bounds=[(-b, b) for b in bounds], constraints=ball
    )
    options = {"energy": 0.6, "steps": 6, "objective": lambda trace: trace["system.y"][-1]}
    found = worst_case(LAG, "noise", lambda t: (6 - t) / 5, **options)
    assert found.value == approx(-best.fun, rel=1e-4)


def test_a_maximum_inside_the_bound_is_found():
    def nearness(trace):
        return -np.sum((trace["system.y"][1:] - 0.3) ** 2)

    found = worst_case(LAG, "noise", 1, steps=4, objective=nearness)
    assert found.rows[:3, 0] == approx([0.3, 0.15, 0.15], abs=1e-2)


def test_an_open_input_is_disturbed_about_its_given_rows():
    diagram = Diagram({"system": StateSpace(0.5, 1)}, inputs={"u": "system.u"})
    assert worst_case(diagram, "u", 1, steps=4, objective=peak).value == approx(1.75)
    found = worst_case(diagram, "u", 1, steps=4, objective=peak, inputs={"u": [[-2]] * 4})
    assert (found.value, *found.rows[:3, 0]) == approx([5.25, -1, -1, -1])


def test_a_source_in_a_nested_diagram_is_named_by_its_path():
    def inner(trace):
        return trace["inner.system.y"][-1]

    found = worst_case(Diagram({"inner": LAG}), "inner.noise", 1, steps=3, objective=inner)
    assert found.value == approx(1.5)


@pytest.mark.parametrize(("period", "gradients"), [(1, 1), (3, 1), (1, 1000)])
def test_the_gradient_through_the_adaptive_loop(period, gradients, monkeypatch):
    if gradients > 1:  # then all of Figure 2 is traced
        monkeypatch.delattr(Differentiator, "_differences")
    loop = problems.three_by_two().loop()
    loop = loop.replace(policy=Every(period, loop["policy"]))
    rows, direction = 0.2 * np.random.default_rng(1).standard_normal((2, 12, 3))

    def objective(trace):
        return measures.kernel_error(trace)[-1] + 1e-3 * np.sum(trace["plant.x"][5:] ** 2)

    response = Response(loop, "noise", 12, 0, 0, None, gradients)
    slope = np.vdot(response.gradient(objective, response.outcome(rows)), direction)
    up, down = (
        objective(simulate(loop.replace(noise=Replay(rows + h * direction)), 12))
        for h in (1e-5, -1e-5)
    )
    assert slope == approx((up - down) / 2e-5, rel=1e-4)


@pytest.mark.parametrize("limits", [(1.0, None), (None, 2.0), (1.0, 2.0)])
def test_the_gradient_through_the_projection(limits):
    allowance, rng = Allowance(*limits, 6), np.random.default_rng(0)
    rows, weights = rng.standard_normal((2, 6, 2))
    expected = optimize.approx_fprime(
        rows.ravel(), lambda v: np.vdot(weights, allowance.nearest(v.reshape(6, 2)))
    )
    assert relative_error(allowance.pulled_back(rows, weights).ravel(), expected) < 1e-6


@pytest.mark.parametrize("problem", [problems.laplacian(), problems.three_by_two()], ids=repr)
def test_it_beats_the_greedy_adversary_on_the_papers_plants(problem):
    loop = problem.loop()
    greedy = loop.replace(noise=GreedyAdversary(loop["plant"], loop["estimator"], 0.5))
    found = worst_case(loop, "noise", 0.5, steps=50, objective=model_error)
    assert found.value > 1.8 * model_error(simulate(greedy, 50))
    assert found.value == model_error(simulate(loop.replace(noise=Replay(found.rows)), 50))
    assert "a lower bound on the worst case" in repr(found)


def test_the_sources_own_rows_are_a_start_also_if_it_reads_the_loop():
    loop = problems.laplacian().loop()
    greedy = loop.replace(noise=GreedyAdversary(loop["plant"], loop["estimator"], 0.5))
    found = worst_case(greedy, "noise", 0.5, steps=20, objective=model_error, iterations=0)
    assert found.value == approx(model_error(simulate(greedy, 20)))


def test_noise_that_stops_the_run_is_kept_and_reported():
    class Root(Block):
        @output
        def y(self, x):
            return np.sqrt(1 + x)

    diagram = Diagram({"system": Root(), "noise": Constant(0)}, {"noise.value": "system.x"})
    with pytest.warns(UserWarning, match="stop the run"):
        found = worst_case(diagram, "noise", 3, steps=2, objective=peak)
    assert found.value == approx(2)
    with pytest.raises(RunError, match="NaN"):
        simulate(diagram.replace(noise=Replay(found.stopping_rows)), 2)


def test_ctrl_c_keeps_the_worst_run_so_far():
    seen = []

    def objective(trace):
        if len(seen) == 5:
            raise KeyboardInterrupt
        seen.append(peak(trace))
        return seen[-1]

    with pytest.raises(Interrupted) as caught:
        worst_case(LAG, "noise", 1, steps=9, objective=objective)
    assert peak(caught.value.trace) == max(seen)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"bound": None}, TypeError, "give bound="),
        ({"bound": -1}, ValueError, "must not be negative"),
        ({"bound": [1, 2]}, ValueError, "each of the 5 steps"),
        ({"source": "nois"}, WiringError, "Did you mean 'noise'"),
        ({"objective": lambda trace: trace["system.y"]}, ValueError, r"one real number.*\(5, 1\)"),
        ({"objective": lambda trace: np.nan}, ValueError, "NaN for every"),
        ({"objective": "system.y"}, TypeError, "function of a trace"),
        ({"start": np.zeros(5)}, ValueError, r"give \(5, 1\)"),
        (
            {"diagram": Diagram({"system": Gain(2)}, inputs={"noise": "system.x"})},
            WiringError,
            "No block declares the shape",
        ),
    ],
)
def test_bad_input(changes, error, message):
    good = {"diagram": LAG, "source": "noise", "bound": 1, "steps": 5, "objective": peak}
    with pytest.raises(error, match=message):
        worst_case(**good | changes)
