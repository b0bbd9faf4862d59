import copy
import pickle
import runpy
import warnings

import numpy as np
import pytest

from blocks import (
    RLS,
    Block,
    BoundedNoise,
    CertaintyEquivalence,
    DeePO,
    Every,
    Gate,
    MultisineDither,
    Plant,
    PolicyGradient,
    PolicyIteration,
    Replay,
    Saturation,
    ThompsonSampling,
    UniformDither,
    ValueIteration,
    output,
)
from blocks.estimators.recursive_arx import RecursiveARX
from blocks.lqr import least_squares, optimal_gain
from interconnect import OnlineController, RunError, adaptive_loop, simulate
from interconnect.adaptive.position import Position
from interconnect.problems import laplacian
from tests.interconnect.adaptive.learners import FromData, Patient
from tests.support import ROOT, radius_of, reference, relative_error, scipy_optimum

A, B = np.array([[1.02, 0.2], [0.1, 0.8]]), np.array([[0.1], [1.0]])
A0, B0, Q, R = 0.9 * A, 1.2 * B, np.eye(2), 1
ESTIMATOR, POLICY, DITHER = RLS(A0, B0, 1e-8), PolicyIteration(A0, B0, Q, R), UniformDither(1)
K0 = np.array([[-0.5, -0.5]])
REST = np.append(np.linalg.solve(np.eye(2) - A, B), 1) / 10  # an equilibrium [x; u]


class Watcher(Block):
    """A dither with a state, which reads all that a dither may."""

    def initial_state(self):
        return 0.3

    @output
    def value(self, state, x, t):
        return np.array([np.sin(7 * state + x[0] + t)])

    def update(self, state, u, theta):
        return state + u[0] + theta[0, 0]


class Curious(Block):
    """A dither that reads the estimator's information, and the next state."""

    def initial_state(self):
        return 0.0

    @output
    def value(self, state, information):
        return np.array([np.cos(information[2, 2] + state)])

    def update(self, x_next, information):
        return x_next[0] + information[0, 0]


class Lms(Block):
    """An estimator that declares no shapes and has no fields."""

    def initial_state(self):
        return np.hstack([A0, B0])

    @output
    def theta(self, state, x, u, x_next):
        d = np.concatenate([x, u])
        return state + np.outer(x_next - state @ d, d) / (1 + d @ d)

    def update(self, theta):
        return theta


def controller(**options):
    blocks = {"estimator": ESTIMATOR, "policy": POLICY, "dither": DITHER}
    return OnlineController(**blocks | options)


def drive(online, x, steps):
    for _ in range(steps):
        x = A @ x + B @ online.step(x)
    return x


def assert_knows_the_plant(online):
    np.testing.assert_allclose(np.hstack([online.A, online.B]), np.hstack([A, B]), atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"policy": PolicyGradient(A0, B0, Q, R)},
        {"policy": ValueIteration(A0, B0, Q, R)},
        {"policy": CertaintyEquivalence(A0, B0, Q, R)},
        {"policy": Every(3, POLICY), "estimator": Every(2, ESTIMATOR), "dither": Every(4, DITHER)},
        {"estimator": RLS(A0, B0, forgetting=0.9), "dither": MultisineDither(1)},
        {"estimator": Lms()},
        {"dither": Watcher()},
        {"dither": Curious()},
        {"policy": Patient(K0, Q, R)},
        {"policy": ThompsonSampling(A0, B0, Q, R, 0.3)},
        {"policy": Gate(POLICY, K0, noise_bound=1)},
        {"estimator": RecursiveARX(2, 1, initial=np.hstack([A0, B0]))},
        {"dither": None},
        {"off_policy_gain": [[-0.5, -0.5]]},
    ],
)
@pytest.mark.filterwarnings("ignore:The estimate is drifting")
def test_it_gives_the_inputs_of_simulate_bit_for_bit(options):
    blocks = {"estimator": ESTIMATOR, "policy": POLICY, "dither": DITHER} | options
    loop = adaptive_loop(Plant(A, B, [3, -1]), noise=BoundedNoise.pb1(2), **blocks)
    trace = simulate(loop, 40, seed=5, run=2, engine="numpy")
    online, x = OnlineController(**blocks, seed=5, run=2), np.array([3.0, -1])
    for row in range(40):
        u = online.step(x)
        assert np.array_equal(u, trace["controller.u"][row])
        assert np.array_equal(online.K, trace["policy.K"][row])
        x = A @ x + B @ u + trace["noise.value"][row]
    assert np.array_equal(np.hstack([online.A, online.B]), trace["estimator.theta"][-2])
    assert (online.t, online.transitions) == (41, 39)


@pytest.mark.parametrize(
    "policy", [FromData(K0, Q, R), Gate(DeePO(K0, Q, R), K0, noise_bound=1e-9)]
)
def test_a_policy_learns_with_no_estimator(policy):
    online = controller(estimator=None, policy=policy, u_max=0.5)
    drive(online, np.array([3.0, -1]), 150)
    np.testing.assert_allclose(online.K, scipy_optimum(A, B, Q, np.eye(1))[0], atol=1e-3)
    with pytest.raises(ValueError, match="no estimator"):
        _ = online.A
    with pytest.raises(TypeError, match="set point needs a model"):
        online.step([0, 0], reference=[1, 1])


def test_a_gate_tells_that_its_noise_is_refuted():
    online, x = controller(policy=Gate(POLICY, K0, noise_bound=1e-3)), np.zeros(2)
    x = drive(online, x, 20)
    assert not online.peek("policy.refuted")
    drive(online, x + 1, 2)
    assert online.peek("policy.refuted")
    assert np.array_equal(online.K, K0)


@pytest.mark.parametrize("integral", [False, True])
def test_the_compiled_engine_gives_the_same_inputs_through_any_event(
    integral, tmp_path, monkeypatch
):
    pytest.importorskip("llvmlite")
    options = {"estimator": RLS(A0, B0), "u_min": -2, "integral": integral}
    pair, rng = (
        [controller(engine=e, **options) for e in ("numpy", "compiled")],
        np.random.default_rng(0),
    )
    in_numpy, advance = [], Position.advance
    monkeypatch.setattr(Position, "advance", lambda *a: in_numpy.append(a[0]) or advance(*a))
    x = np.array([2.0, 1])
    for t in range(300):  # past the end of the dither's first page
        given = {"applied": [0.1]} if t % 7 == 3 else {"reference": REST[:2]} if t % 50 > 30 else {}
        for online in pair:
            if t == 20:
                online.reset()
            if t == 40:
                online.u_max = 0.5
            if t == 60:
                with pytest.raises(ValueError, match="is nan"):
                    online.step([np.nan, 0])
            if t == 70:
                with pytest.raises(RunError, match="passed 1e30" if integral else "not finite"):
                    online.step([-1.7e308, -1.7e308])
        if t == 80:
            pair[1].save(tmp_path / "file")
            pair[1].step(x + 1)
            pair[1].restore(tmp_path / "file")
        if t == 90:
            pair[1], old = copy.copy(pair[1]), pair[1]
            old.step(x + 1)
        if t == 100:
            pair[1] = pickle.loads(pickle.dumps(pair[1]))
        expected, u = (online.step(x, **given) for online in pair)
        np.testing.assert_allclose(u, expected, atol=1e-9)
        x = A @ x + B @ u + 0.1 * rng.normal(size=2)
    np.testing.assert_allclose(pair[1].K, pair[0].K, atol=1e-9)
    assert repr(pair[1]) == repr(pair[0])
    assert sum(type(position) is not Position for position in in_numpy) <= 3


def test_it_gives_the_inputs_of_the_authors_scripts():
    data = reference("threebytwo_pi_pb1")
    online = OnlineController(
        RLS(data["A0"], data["B0"], data["H0"]),
        PolicyIteration(data["A0"], data["B0"], data["Q"], data["R"]),
        Replay(data["e"]),
    )
    assert relative_error([online.step(x) for x in data["x"]], data["u"]) < 1e-8


def test_it_starts_with_the_initial_model_and_its_gain():
    for online in (controller(), controller(estimator=Lms())):
        assert np.array_equal(online.A, A0)
        assert np.array_equal(online.B, B0)
        np.testing.assert_allclose(online.K, optimal_gain(A0, B0, Q, R))


def test_limits_act_like_a_saturation_in_the_loop():
    loop = adaptive_loop(Plant(A, B, [2, 1]), ESTIMATOR, POLICY, DITHER).add(
        {"limit": Saturation(-0.5, 0.2)},
        {"controller.u": "limit.x", "limit.y": ["plant.u", "estimator.u"]},
    )
    trace, online = simulate(loop, 30, engine="numpy"), controller(u_min=-0.5, u_max=0.2)
    assert {-0.5, 0.2} < set(trace["limit.y"].ravel())
    assert np.array_equal([online.step(x) for x in trace["plant.x"]], trace["limit.y"])
    assert_knows_the_plant(online)


def test_it_learns_from_the_input_that_was_applied():
    told, untold = controller(), controller()
    for online in (told, untold):
        x, applied = np.array([2.0, 1]), None
        for _ in range(20):
            applied = np.tanh(online.step(x, applied if online is told else None))
            x = A @ x + B @ applied
    assert_knows_the_plant(told)
    assert np.abs(untold.B - B).max() > 0.1


def test_it_works_around_an_operating_point():
    x_op, u_op = np.array([300.0, -20]), np.array([50.0])
    online = controller(x_op=x_op, u_op=u_op, u_min=49, u_max=np.inf)
    centred, x = controller(u_min=-1), np.array([2.0, 1])
    for _ in range(30):
        u = online.step(x + x_op)
        np.testing.assert_allclose(u - u_op, centred.step(x), atol=1e-6)
        x = A @ x + B @ (u - u_op)
    online.step(x + x_op, applied=u)
    assert_knows_the_plant(online)


def test_limits_and_the_operating_point_change_while_it_runs():
    online, x = controller(), np.array([2.0, 1])
    online.u_max = 0.1
    for step in range(12):  # each is an equilibrium
        online.x_op, online.u_op = step * REST[:2], step * REST[2:]
        u = online.step(x)
        assert u <= 0.1
        x = A @ x + B @ u
    assert online.transitions == 11
    assert_knows_the_plant(online)
    online.u_max, online.u_min = None, 7e3
    assert (online.step(x), online.u_max) == (7e3, np.inf)


def test_no_setting_is_taken_and_ignored():
    online = controller(u_min=-1)
    with pytest.raises(ValueError, match="u_min must not exceed u_max"):
        online.u_max = -2
    with pytest.raises(ValueError, match="x_op must have 2 entries"):
        online.x_op = 1
    with pytest.raises(ValueError, match="read-only"):
        online.u_max[0] = 1
    with pytest.raises(AttributeError):
        online.K = K0
    with pytest.warns(UserWarning, match="Setting dither does not change the controller"):
        online.dither = None
    with pytest.raises(TypeError, match="integral=True"):
        online.step([0, 0], existing=1)
    assert (online.u_min, online.u_max) == (-1, np.inf)


def test_a_checkpoint_keeps_changed_settings(tmp_path):
    online = controller()
    x = drive(online, np.array([2.0, 1]), 5)
    online.u_max, online.x_op, online.u_op = 0.3, REST[:2], REST[2:]
    online.save(tmp_path / "file")
    restored = controller().restore(tmp_path / "file")
    assert np.array_equal(drive(restored, x, 9), drive(online, x, 9))
    other = controller()
    other.u_max = 0.2
    assert other.restore(tmp_path / "file").u_max == 0.2
    assert controller(u_max=5).restore(tmp_path / "file", allow="u_max").u_max == 5


@pytest.mark.parametrize(("integral", "load"), [(False, 0), (True, 0), (True, 0.7)])
def test_it_holds_a_set_point(integral, load):
    fading = UniformDither(1, lambda t: np.where(t < 20, 1, 0))
    online, x = controller(dither=fading, integral=integral), np.zeros(2)
    for _ in range(300):
        x = A @ x + B @ (online.step(x, reference=3 * REST[:2]) + load)
    np.testing.assert_allclose(x, 3 * REST[:2], atol=2e-3)
    assert_knows_the_plant(online)


@pytest.mark.parametrize("estimator", ["RLS", "RLS with dither", "RecursiveARX"])
def test_drift_under_forgetting_is_reported_or_prevented(estimator):
    problem, rng = laplacian(), np.random.default_rng(0)
    start, pause = (problem.A0, problem.B0), np.inf if "dither" in estimator else 100
    online = OnlineController(
        RLS(*start, 0.1, 0.95) if "RLS" in estimator else RecursiveARX(3, 3, 1, forgetting=0.95),
        PolicyIteration(*start, problem.Q, problem.R),
        UniformDither(3, lambda t: np.where(t < pause, 1, 0)),
    )
    x, unstable = np.zeros(3), 0
    with warnings.catch_warnings(record=True, action="always") as caught:
        for t in range(800):
            x = problem.A @ x + online.step(x) + 0.05 * rng.normal(size=3)
            unstable += t > 100 and radius_of(problem.A + online.K) >= 1
    assert bool(unstable) == (estimator == "RLS")
    assert [(w.filename, "drifting" in str(w.message)) for w in caught] == [
        (__file__, True)
    ] * bool(unstable)
    assert online.excited == (estimator != "RLS")


def test_a_reset_costs_only_the_jump():
    online = controller(estimator=RLS(A0, B0, 1, forgetting=0.9))
    rng, transitions, dithers = np.random.default_rng(0), [], []
    for length in (1, 4, 1, 1, 6, 3):
        online.reset()
        x = rng.normal(size=2)
        for step in range(length):
            u = online.step(x)
            dithers.append(u - online.K @ x)
            x_next = A @ x + B @ u + 0.1 * rng.normal(size=2)
            transitions += [(x, u, x_next)] * (step < length - 1)
            x = x_next
    assert online.transitions == len(transitions) == 10
    weights = 0.9 ** (np.arange(10)[::-1, None] / 2)
    data = (weights * np.array(column) for column in zip(*transitions, strict=True))
    expected = least_squares(*data, theta0=np.hstack([A0, B0]), H0=0.9**10)
    np.testing.assert_allclose(np.hstack([online.A, online.B]), expected, atol=1e-12)
    stream = simulate(adaptive_loop(Plant(A, B), ESTIMATOR, POLICY, DITHER), 16)["dither.value"]
    np.testing.assert_allclose(dithers, stream, atol=1e-12)


def test_slow_blocks_and_a_watching_dither_survive_resets():
    online = controller(estimator=Every(2, ESTIMATOR), policy=Every(3, POLICY), dither=Watcher())
    for length in (1, 1, 2, 3, 3, 3, 3, 3):
        drive(online, np.array([1.0, length]), length)
        online.reset()
    assert_knows_the_plant(online)


@pytest.mark.parametrize("start", [0, 8])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, np.nan],), r"x\[1\] is nan"),
        (([np.inf, 1],), r"x\[0\] is inf"),
        (([None, 1],), r"x\[0\] is nan"),
        ((None,), "x is missing"),
        (([],), "x is empty"),
        (([1, 2, 3],), "x must have 2 entries"),
        ((["n/a", 1],), "x must be numbers"),
        ((np.ma.masked_invalid([1, np.nan]),), "x has masked"),
        (([1, 1], np.nan), "applied is nan"),
    ],
)
def test_a_bad_measurement_is_refused_and_nothing_is_learned_across_it(start, arguments, message):
    online = controller()
    x = drive(online, np.array([1.0, 2]), start)
    before = online.K, online.A, online.transitions
    with pytest.raises(ValueError, match=f"{message}.*keeps what it has learned"):
        online.step(*arguments)
    x = A @ x  # the plant goes on without an input
    u = online.step(x)
    assert all(map(np.array_equal, before, (online.K, online.A, online.transitions)))
    drive(online, A @ x + B @ u, 8)
    assert_knows_the_plant(online)


def test_a_failing_block_leaves_it_usable():
    online = controller(estimator=RLS(A, B, 1))
    x = drive(online, np.array([1.0, 2]), 10)
    with pytest.raises(RunError, match=r"'controller'.*not finite"):
        online.step([1.7e308, 1.7e308])
    drive(online, A @ x, 5)
    assert_knows_the_plant(online)


def test_it_shares_no_buffer_with_the_caller():
    online, twin = controller(), controller()
    x, applied = np.array([1.0, 2]), np.zeros(1)
    for _ in range(10):
        u = online.step(x, applied)
        assert np.array_equal(u, twin.step(x.tolist()))
        x[:], applied[:] = A @ x + B @ u, u
        u[:] = online.K[:] = online.A[:] = online.B[:] = np.nan
    assert_knows_the_plant(online)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"u_min": 1, "u_max": -1}, "u_min must lie below u_max"),
        ({"u_min": 10, "u_max": 90}, "with u_op between them"),
        ({"u_max": [1, 2]}, "u_max must be a number or have 1 entries"),
        ({"u_max": np.nan}, "u_max is nan"),
        ({"u_max": "high"}, "u_max must be numbers"),
        ({"x_op": 1}, "x_op must have 2 entries"),
        ({"dither": UniformDither(2)}, "dither.value"),
        ({"estimator": RLS(1, 1)}, "estimator"),
        ({"policy": PolicyIteration}, "call it to make a block"),
        ({"estimator": POLICY, "policy": ESTIMATOR}, "policy.K"),
    ],
)
def test_mistakes_are_refused_when_it_is_built(options, message):
    with pytest.raises(ValueError, match=message):
        controller(**options)


def test_the_example_balances_the_pendulum():
    pytest.importorskip("gymnasium")
    example = runpy.run_path(str(ROOT / "examples" / "pendulum.py"))
    A, B, plant = example["A"], example["B"], example["pendulum"].unwrapped
    for d, column in zip(1e-6 * np.eye(3), np.hstack([A, B]).T, strict=True):
        plant.state = d[:2]
        plant.step(d[2:])
        np.testing.assert_allclose(plant.state / 1e-6, column, rtol=1e-6)
    assert radius_of(A + B @ example["first_gain"]) > 1
    assert example["error"] < 0.01
    assert np.abs(example["angles"]).max() < 0.2
