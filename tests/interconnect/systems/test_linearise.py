"""Linear models against python-control and closed forms."""

from typing import NamedTuple

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013
from scipy import linalg, signal, special

from blocks import (
    RLS,
    Block,
    Constant,
    ContinuousPlant,
    Delay,
    Every,
    FunctionPlant,
    Gain,
    Plant,
    PolicyIteration,
    Saturation,
    StateSpace,
    Sum,
    ValueIteration,
    output,
    source,
)
from interconnect import Diagram, Stepper, WiringError, problems, simulate
from interconnect.analysis import linearise
from tests.interconnect.systems.linear import pulses, stable_systems
from tests.support import radius_of, relative_error, scipy_optimum

pytestmark = pytest.mark.filterwarnings("error", "ignore:multiple connections", "ignore:Unused")
PROBLEM = problems.three_by_two()
A, B, Q, R = PROBLEM.A, PROBLEM.B, PROBLEM.Q, PROBLEM.R
K_BEST, P_BEST = scipy_optimum(A, B, Q, R)


def opened(block, **others):
    return Diagram({"it": block} | others, inputs={"u": "it.u"}, outputs={"y": "it.y"})


def random_network(rng):
    """Systems that each read the sum of the input and of two others, here and in python-control."""
    count, size = rng.integers(1, 5), rng.integers(1, 3)
    blocks, wires, systems, links = {}, {}, [], []
    for i in range(count):
        n, feeds_through = rng.integers(1, 4), i > 0 and rng.random() < 0.5
        matrices = [rng.standard_normal(s) for s in [(n, n), (n, size), (size, n), (size, size)]]
        matrices[3] *= feeds_through
        blocks[f"s{i}"] = StateSpace(*matrices, x0=rng.standard_normal(n))
        systems.append(control.ss(*matrices, dt=1, name=f"s{i}"))
        first, second = rng.integers(0, i if feeds_through else count, 2)
        weights = rng.standard_normal(2)
        blocks |= {f"mix{i}": Sum(weights), f"add{i}": Sum()}
        for start, end in [(f"s{first}", f"mix{i}.a"), (f"s{second}", f"mix{i}.b")]:
            wires.setdefault(f"{start}.y", []).append(end)
        wires |= {f"mix{i}.y": f"add{i}.a", f"add{i}.y": f"s{i}.u"}
        links += [[(i, k), (first, k, weights[0]), (second, k, weights[1])] for k in range(size)]
    diagram = Diagram(
        blocks, wires, {"r": [f"add{i}.b" for i in range(count)]}, {"y": f"s{count - 1}.y"}
    )
    links = [[tuple(map(int, end[:2])) + end[2:] for end in link] for link in links]
    inputs = [[(i, k) for i in range(count)] for k in range(size)]
    outputs = [(int(count) - 1, k) for k in range(size)]
    return diagram, control.interconnect(systems, links, inplist=inputs, outlist=outputs)


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_linear_diagrams_match_python_control(seed):
    diagram, expected = random_network(np.random.default_rng(seed))
    model = linearise(diagram)
    assert isinstance(model, signal.StateSpace)
    for name in "ABCD":
        assert relative_error(getattr(model, name), getattr(expected, name)) < 1e-9, name


def pendulum(plant):
    blocks = {"plant": plant, "calm": Constant([0, 0])}
    return Diagram(blocks, {"calm.value": "plant.w"}, {"torque": "plant.u"}, {"x": "plant.x"})


def swing(x, u):
    return np.array([x[1], 9.8 * np.sin(x[0]) - 0.1 * x[1] + u[0]])


@pytest.mark.parametrize(
    ("options", "angle"),
    [
        ({}, 0),
        ({"near": {"plant": [3, 0.5]}}, np.pi),
        ({"inputs": {"torque": [-4.9]}}, np.pi / 6),
        ({"at": {"plant": [1, 2]}}, 1),
    ],
)
def test_the_pendulum(options, angle):
    plant = FunctionPlant(lambda x, u: x + 0.05 * swing(x, u), [0.2, 0], 1)
    model = linearise(pendulum(plant), **options)
    assert model.state["plant"][0] == approx(angle, abs=1e-12)
    assert relative_error(model.A, [[1, 0.05], [0.49 * np.cos(angle), 0.995]]) < 1e-9
    assert relative_error(model.B, [[0], [0.05]]) < 1e-9
    assert model.state_names == ["plant[0]", "plant[1]"]
    assert (model.input_names, model.output_names) == (["torque[0]"], ["x[0]", "x[1]"])


def test_a_continuous_plant_gives_the_matrix_exponential():
    model = linearise(pendulum(ContinuousPlant(swing, [0.2, 0], 0.02, 1)))
    exact = linalg.expm(0.02 * np.array([[0, 1, 0], [9.8, -0.1, 1], [0, 0, 0]]))
    assert relative_error(np.hstack([model.A, model.B]), exact[:2]) < 1e-9


@pytest.mark.parametrize(
    ("policy", "rate"), [(PolicyIteration, 0), (ValueIteration, radius_of(A + B @ K_BEST) ** 2)]
)
def test_the_rate_of_a_policy_at_the_optimum(policy, rate):
    blocks = {"model": Constant(np.hstack([A, B])), "policy": policy(1.1 * A, B, Q, R)}
    model = linearise(Diagram(blocks, {"model.value": "policy.theta"}))
    assert relative_error(model.state["policy"].P, P_BEST) < 1e-10
    assert model.spectral_radius == approx(rate, abs=1e-8)
    assert len(model.state_names) == 6 + 6
    assert model.state_names[5:8] == ["policy.K[1,2]", "policy.P[0,0]", "policy.P[0,1]"]


def test_value_iteration_has_the_products_of_the_closed_loop_poles_once_each():
    model = linearise(ValueIteration(A, B, Q, R), inputs={"theta": np.hstack([A, B])})
    poles = np.linalg.eigvals(A + B @ K_BEST)
    products = np.outer(poles, poles)[np.triu_indices(3)]
    assert abs(model.poles[:6]) == approx(np.sort(abs(products))[::-1], abs=1e-8)


def test_figure_2_with_a_frozen_estimator_has_the_poles_of_the_optimal_loop():
    loop = PROBLEM.replace(A0=A, B0=B).loop()
    assert linearise(loop, freeze="estimator").spectral_radius == approx(radius_of(A + B @ K_BEST))
    delayed = loop.add(
        {"delay": Delay(np.zeros(2))},
        {"controller.u": "delay.x", "delay.y": ["plant.u", "estimator.u"]},
    )
    expected = radius_of(np.block([[A, B], [K_BEST, np.zeros((2, 2))]]))
    assert linearise(delayed, freeze="estimator").spectral_radius == approx(expected)
    assert expected > 1
    assert linearise(delayed).spectral_radius == approx(expected)


def test_without_dither_figure_2_comes_to_rest_wherever_learning_stops():
    model = linearise(PROBLEM.loop())
    assert model.state["plant"] == approx(0, abs=1e-8)
    assert model.spectral_radius == approx(1)
    calm = PROBLEM.loop(dither=Constant(np.zeros(2)), noise=Constant(np.zeros(3)))
    last = simulate(calm, 100)["estimator.theta"][-1]
    assert relative_error(model.state["estimator"].theta, last) < 1e-8


def test_a_triangular_root_counts_by_its_triangle():
    estimator = RLS(0.5, 1, forgetting=0.9)
    diagram = Diagram({"rls": estimator}, inputs=["rls.x", "rls.u", "rls.x_next"])
    model = linearise(diagram, {}, inputs={"rls.x": [1], "rls.u": [2], "rls.x_next": [2.5]})
    assert model.state_names[2:] == ["rls.root[0,0]", "rls.root[0,1]", "rls.root[1,1]"]


class Kept(NamedTuple):
    level: float
    pole: float
    steps: int
    positive: bool


class Lag(Block):
    def initial_state(self):
        return Kept(0, 0.5, 0, False)

    @output
    def y(self, state):
        return state.level

    def update(self, state, u):
        return Kept(state.pole * state.level + u, state.pole, state.steps + 1, u > 0)


def test_flags_counters_and_constants_are_no_states():
    model = linearise(opened(Lag()), inputs={"u": 1})
    assert (model.state_names, model.state["it"].level) == (["it.level"], approx(2))
    assert model.poles == approx([0.5])


def test_an_integrator_and_a_mode_that_nothing_drives_keep_their_poles():
    model = linearise(opened(StateSpace(np.diag([1, 2]), [[1], [0]])))
    assert model.poles == approx([2, 1])
    assert (
        model.hinf_norm == model.h2_norm == model.dc_gain[0, 0] == model.peak_gain[0, 0] == np.inf
    )


def test_a_slow_block_is_lifted_over_its_period():
    blocks = {"plant": Plant(0.9, 1), "gain": Every(3, Gain(-0.2))}
    model = linearise(Diagram(blocks, {"plant.x": "gain.x", "gain.y": "plant.u"}, ["plant.w"]))
    held = 1 + 0.9 + 0.81
    assert (model.dt, model.A.item(), model.B.item()) == approx((3, 0.9**3 - 0.2 * held, held))


def test_the_state_of_a_stepper_can_be_given():
    stepper = Stepper(pendulum(FunctionPlant(lambda x, u: x * x + u, [0.5, 2], 1)))
    stepper.step(torque=[0])
    assert linearise(stepper.diagram, stepper.state).poles == approx([8, 0.5])


@settings(max_examples=8)
@given(stable_systems(inputs=(1, 2)), st.sampled_from([0, 0.7]))
def test_the_gains(system, direct):
    D = np.full((1, system[1].shape[1]), direct)
    model, rows = linearise(opened(StateSpace(*system, D))), np.vstack([D, pulses(*system, 3000)])
    assert model.dc_gain[0] == approx(rows.sum(axis=0))
    assert model.peak_gain[0] == approx(abs(rows).sum(axis=0))
    assert model.h2_norm == approx(linalg.norm(rows))
    sampled = linalg.norm(np.fft.rfft(rows, 2**17, axis=0), axis=1).max()
    assert 1 - 1e-7 < model.hinf_norm / sampled < 1 + 1e-5


@pytest.mark.parametrize(
    ("function", "slope", "error"),
    [
        (lambda x, u: np.sin(1e4 * x), 1e4, 1e-14),  # differences would miss by 1e-3
        (lambda x, u: special.erf(x), 2 / np.pi**0.5, 1e-9),  # it does not trace
        (lambda x, u: x * 0 if x[0] == 0 else 3 * x, 3, 1e-9),  # its trace has no slope at 0
    ],
)
def test_slopes_are_exact_where_a_block_traces_and_right_where_not(function, slope, error):
    assert linearise(FunctionPlant(function, [0], 1)).A.item() == approx(slope, rel=error)


def test_a_corner_and_a_random_mean_are_reported():
    class Offset(Block):
        @source
        def value(self, t, rng):
            return 3 + rng.standard_normal(len(t))

    with pytest.warns(UserWarning, match=r"limit\.y has a corner"):
        linearise(Diagram({"limit": Saturation([0], [1])}, inputs=["limit.x"]))
    with pytest.warns(UserWarning, match="mean is not zero"):
        model = linearise(Diagram({"lag": Lag(), "in": Offset()}, {"in.value": "lag.u"}))
    assert model.state["lag"].level == approx(6, abs=0.5)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"inputs": {"u": [1]}}, ValueError, r"No equilibrium .* it\[0\] still moves by 1"),
        ({"inputs": {"u": [1, 2]}}, WiringError, "Shapes do not fit"),
        ({"inputs": {"v": 1}}, WiringError, "no open input 'v'"),
        ({"at": {"It": 1}}, WiringError, "Did you mean 'it'"),
        ({"at": {"it": [1, 2]}}, ValueError, r"shape \(1,\)"),
        ({"at": [1]}, TypeError, "by the names of their blocks"),
        ({"at": {}, "near": {}}, TypeError, "give one of them"),
        ({"freeze": "other"}, WiringError, "no block 'other'"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        linearise(opened(StateSpace(1, 1)), **options)
