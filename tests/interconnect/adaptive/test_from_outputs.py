import runpy
import warnings

import numpy as np
import pytest
from scipy import linalg, optimize, signal

from blocks import (
    PID,
    RLS,
    Every,
    GaussianNoise,
    Plant,
    PolicyGradient,
    PolicyIteration,
    StateSpace,
    UniformDither,
)
from interconnect import (
    Diagram,
    OnlineController,
    RunError,
    ensemble,
    output_law,
    output_loop,
    problems,
    simulate,
)
from interconnect.analysis import linearise
from interconnect.fitting import fit
from tests.interconnect.adaptive.lqg import lqg, lqg_outputs, stationary_cost
from tests.support import ROOT, radius_of

A, B, C = np.array([[0.9, 0.2], [0, 0.7]]), np.array([[0.1], [0.5]]), np.array([[1.0, 0]])
GAIN = (C @ np.linalg.solve(np.eye(2) - A, B)).item()
DITHER = UniformDither(1, lambda t: np.where(t < 60, 1.0, 0.0))


class Rig:
    """The plant, with a bias on its sensor and a load on its input."""

    def __init__(self, bias=0.0, noise=0.0, A=A):
        self.x, self.bias, self.noise, self.load, self.A = np.zeros(2), bias, noise, 0.0, A
        self.rng, self.ys, self.us = np.random.default_rng(0), [], []

    def read(self):
        self.ys.append(C @ self.x + self.bias + self.noise * self.rng.normal(size=1))
        return self.ys[-1]

    def act(self, u):
        self.us.append(u)
        self.x = self.A @ self.x + B @ (u + self.load)

    def run(self, online, steps, **options):
        for _ in range(steps):
            self.act(online.step(self.read(), **options))
        return self.ys[-1].item()


def controller(dither=DITHER, lags=3, **options):
    return OnlineController.from_outputs(1, 0.1, dither, lags, **options)


def matrices(system):
    return system.A, system.B, system.C, system.D


def assert_knows_the_plant(online, A=A):
    for k in range(6):
        learned = (np.linalg.matrix_power(online.A, k) @ online.B)[0]
        np.testing.assert_allclose(learned, (C @ np.linalg.matrix_power(A, k) @ B)[0], atol=1e-7)


def cart_pole(**options):
    A, B, C = problems.cart_pole().A, problems.cart_pole().B, np.eye(2, 4)
    signals = UniformDither(1), GaussianNoise(4, 0.01), GaussianNoise(2, 0.01)
    return (A, B, C), output_loop(Plant(A, B), np.eye(2), 1, *signals, C=C, **options)


def peak_over_lqg(plant, trace):
    ideal = lqg_outputs(*plant, *(trace[f"{s}.value"] for s in ("dither", "noise", "sensor_noise")))
    return np.abs(trace["sensor.y"]).max() / np.abs(ideal).max()


def test_it_nears_lqg_on_an_unstable_plant_with_no_model():
    plant, loop = cart_pole()
    law = output_law(loop, simulate(loop, 600, engine="numpy"))
    assert 1 < stationary_cost(*plant, matrices(law)) / stationary_cost(*plant, lqg(*plant)) < 1.4


def test_a_rough_model_keeps_the_peak_low():
    A, B, C = cart_pole()[0]
    plant, loop = cart_pole(model=(np.eye(4) + 0.85 * (A - np.eye(4)), 1.15 * B, C))
    assert peak_over_lqg(plant, simulate(loop, 200, engine="numpy")) < 3


def test_it_takes_over_an_unstable_plant_from_another_controller():
    plant = cart_pole()[0]
    loop = cart_pole(behind=signal.StateSpace(*lqg(*plant), dt=1))[1]
    trace = simulate(loop, 300, engine="numpy")
    assert trace["takeover.has_existing"].tolist() == [True] * 180 + [False] * 120
    assert peak_over_lqg(plant, trace) < 3


@pytest.mark.parametrize(
    "options", [{}, {"integral": True, "u_max": 0.8}, {"behind": PID(0.3, 0.02)}]
)
def test_it_gives_the_inputs_of_its_diagram_bit_for_bit(options):
    noises = GaussianNoise(2, 0.01), GaussianNoise(1, 0.01)
    loop = output_loop(
        Plant(A, B), 1, 0.1, DITHER, *noises, C=C, reference=lambda t: t // 30, lags=3, **options
    )
    trace, online = (
        simulate(loop, 70, 4, run=1, engine="numpy"),
        controller(seed=4, run=1, **options),
    )
    pairs = zip(trace["sensor.y"], trace["reference.value"], strict=True)
    assert np.array_equal([online.step(y, reference=r) for y, r in pairs], trace["controller.u"])
    assert (online.t, online.transitions) == (71, 67)


def test_the_compiled_engine_takes_every_step_of_it():
    pytest.importorskip("llvmlite")
    options = {"integral": True, "forgetting": 0.98, "u_min": 0, "behind": PID([1, 1]), "lags": 2}
    signals = UniformDither(2), GaussianNoise(2, 0.01), GaussianNoise(2, 0.01)
    plant, weights = Plant(A, [[1, 0.5], [0.2, 1]]), (np.eye(2), np.eye(2))
    loop = output_loop(plant, *weights, *signals, reference=[5, 0], **options)
    with warnings.catch_warnings(action="error"):
        compiled = simulate(loop, 80, engine="compiled")
    assert not compiled["takeover.has_existing"][-1]
    expected = simulate(loop, 80, engine="numpy")["controller.u"]
    np.testing.assert_allclose(compiled["controller.u"], expected, atol=1e-8)


def test_an_ensemble_runs_a_transfer_function():
    plant = signal.dlti([0.5], [1, -0.5, 0], dt=0.1)
    loop = output_loop(plant, 1, 0.1, DITHER, reference=2, lags=3)
    runs = ensemble(loop, 100, 2, engine="numpy", workers=1, record=["sensor.y"])
    np.testing.assert_allclose(runs["sensor.y"][:, -1], 2, atol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"policy": lambda *start: PolicyGradient(*start, step_size=0.02, natural=True)},
        {"policy": lambda *start: Every(5, PolicyIteration(*start))},
        {"estimator": lambda A0, B0: RLS(A0, B0, 1e-10)},
    ],
)
def test_any_blocks_reach_a_set_point_despite_a_biased_sensor(options):
    rig, online = Rig(bias=20), controller(**options)
    assert rig.run(online, 160, reference=23) == pytest.approx(23, abs=1e-3)
    assert rig.us[-1] == pytest.approx(3 / GAIN, abs=1e-3)
    assert_knows_the_plant(online)


def test_the_guard_works_on_it():
    loop = cart_pole(policy=lambda *start: PolicyIteration(*start, guard="raise"))[1]
    with pytest.raises(RunError, match="does not stabilise the estimated model"):
        simulate(loop, 100, engine="numpy")


def test_the_units_do_not_matter():
    rig, online = Rig(noise=0.01), controller()
    small = UniformDither(1, lambda t: np.where(t < 60, 1e-3, 0.0))
    other = OnlineController.from_outputs(1e-10, 1e5, small, 3)
    for _ in range(80):
        rig.act(online.step(y := rig.read(), reference=1))
        applied = 1e-3 * rig.us[-2] if len(rig.us) > 1 else None
        u = other.step(1e5 * y + 3e6, applied=applied, reference=3.1e6)
        np.testing.assert_allclose(1e3 * u, rig.us[-1], atol=1e-5)


def test_integral_action_removes_a_new_load_and_keeps_the_model():
    rig = Rig(noise=0.01)
    online = controller(UniformDither(1, lambda t: np.where(t < 200, 1, 0)), integral=True)
    rig.run(online, 200, reference=1)
    rig.load = 0.5
    rig.run(online, 150, reference=1)
    assert np.mean(rig.ys[-30:]) == pytest.approx(1, abs=0.01)
    assert np.abs(np.linalg.eigvals(online.A)).max() == pytest.approx(0.9, abs=0.05)


def disturbed(load=lambda t: 0, spike=lambda t: 0, noise=1e-3, **options):
    """The controller, and |y - r| in the 80 steps from the onset of a load or of spikes."""
    online = controller(UniformDither(1, lambda t: 1 / (1 + t / 10)), 5, integral=True, **options)
    rig = Rig(noise=noise)
    for t in range(-90, 80):
        rig.load = load(t) if t >= 0 else 0
        rig.act(online.step(rig.read() + spike(t), reference=3))
    return online, np.abs(np.ravel(rig.ys[-80:]) - 3)


def test_a_lone_outlier_changes_nothing():
    online, errors = disturbed(spike=lambda t: 1e6 * (t in (0, 9)))
    assert (online.outliers, online.excited) == (2, True)
    assert errors.max() < 0.1


def test_a_burst_of_outliers_is_not_learned():
    online, _ = disturbed(spike=lambda t: 1e3 * (0 <= t < 3), u_min=-2, u_max=2)
    assert online.B[0, 0] == pytest.approx(0.1, rel=0.02)
    assert (online.outliers, online.excited) == (0, True)


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("load", [lambda t: 0.5, lambda t: np.sin(t / 10) / 2, lambda t: t / 100])
def test_a_load_far_above_the_noise_causes_no_burst(load, noise):
    assert disturbed(load, noise=noise)[1].max() < 0.5 * GAIN / 2  # half of what no control leaves


def test_a_plant_that_runs_away_is_not_taken_for_a_load():
    online, rig = controller(UniformDither(1, 0.3), 10, forgetting=0.98), Rig(noise=0.01)
    rig.run(online, 80)
    rig.A = A + np.diag([1.3, 0])
    rig.run(online, 12)
    assert online.transitions > online.t - 1 - 10 - 8


def test_a_model_that_the_lags_cannot_hold_warns():
    late = signal.dlti([1], [1, -0.5, 0, 0, 0, 0])
    with pytest.warns(UserWarning, match="lags=3.*5 are enough"):
        controller(model=late)
    assert controller(lags=5, model=late).law.D.any()


def test_an_overdue_takeover_names_the_input_that_lacks_dither():
    first = StateSpace(0, 0, [[0], [0]], [[-0.1], [-0.1]])
    options = {"lags": 2, "behind": first}
    arguments = 1, np.eye(2), UniformDither(2, [1, 0])
    loop = output_loop(StateSpace(A, np.hstack([B, B]), C), *arguments, **options)
    trace = simulate(loop, 60, engine="numpy")
    with pytest.warns(UserWarning, match="never applied"):
        output_law(loop, trace)
    online = OnlineController.from_outputs(*arguments, **options)
    with pytest.warns(UserWarning, match=r"not taken over after 60 samples.*u\[1\]"):
        list(map(online.step, trace["sensor.y"]))


def run_late(online, steps):
    """A plant of order 1 and delay 3."""
    y, us, rng = 0.0, [0.0] * 3, np.random.default_rng(0)
    for _ in range(steps):
        us.append(online.step(y + 0.01 * rng.normal(), reference=1).item())
        y = 0.8 * y + 0.5 * us[-4]


@pytest.mark.filterwarnings("ignore:The learner has no sound model")
@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_a_loop_that_diverges_for_its_delay_names_the_lags(engine):
    pytest.importorskip("llvmlite" if engine == "compiled" else "numpy")
    with pytest.raises(RunError, match=r"diverged.*delay.*lags=3.*more lags"):
        run_late(controller(UniformDither(1), integral=True, engine=engine), 300)


def test_within_limits_too_few_lags_warn_and_enough_do_not():
    with pytest.warns(UserWarning, match=r"no sound model after 60 samples.*u\[0\].*raise lags"):
        run_late(controller(UniformDither(1), u_min=-5, u_max=5), 60)
    with warnings.catch_warnings(action="error"):
        run_late(controller(UniformDither(1), 4, u_min=-5, u_max=5), 100)
        Rig().run(controller(None, model=(A, B, C)), 70)  # a given model needs no dither


def test_with_neither_a_model_nor_a_dither_it_says_why_it_does_nothing():
    online = controller(None)
    with pytest.warns(UserWarning, match="no sound model.*dither"):
        assert not np.any([online.step(0.0, reference=1) for _ in range(60)])


def test_an_unnamed_set_point_is_refused_and_changes_nothing():
    online, twin = controller(), controller()
    for y in range(10):
        with pytest.raises(TypeError, match=r"step\(y, reference=r\)"):
            online.step(y, 3)
        assert online.step(y, reference=3) == twin.step(y, reference=3)


def test_linearise_sends_it_to_the_loop_of_its_law():
    loop = output_loop(Plant(A, B), 1, 0.1, DITHER, C=C, lags=2)
    with pytest.raises(ValueError, match=r"no equilibrium.*StateSpace\(output_law"):
        linearise(loop, freeze="estimator")
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="add poles"):
        linearise(loop, at={})
    blocks = {"plant": StateSpace(A, B, C), "law": StateSpace(output_law(loop, simulate(loop, 60)))}
    closed = Diagram(blocks, {"plant.y": "law.u", "law.y": "plant.u"})
    P = linalg.solve_discrete_are(A, B, C.T @ C, 0.1)
    optimal = A - B @ B.T @ P @ A / (0.1 + B.T @ P @ B)
    assert linearise(closed).spectral_radius == pytest.approx(radius_of(optimal))


def test_the_law_is_what_it_does_and_has_integral_action():
    frozen = {"estimator": lambda A0, B0: RLS(A0, B0, 1e14), "model": (A, B, C), "outlier": None}
    for integral in (False, 8):
        online, ys = controller(None, integral=integral, **frozen), np.zeros(1020)
        ys[1000:] = np.random.default_rng(0).normal(size=20)
        us = np.ravel([online.step(y) for y in ys])
        law = online.law
        np.testing.assert_allclose(signal.dlsim(law, ys)[1].ravel(), us, atol=0.03)
        assert (np.abs(np.linalg.eigvals(law.A) - 1).min() < 1e-4) == bool(integral)


def test_nothing_winds_up_while_a_set_point_is_out_of_reach():
    recoveries = []
    for stuck in (40, 400):
        rig, online = Rig(), controller(integral=True, u_min=-1, u_max=1)
        rig.run(online, 70)
        assert rig.run(online, stuck + 60, reference=100) == pytest.approx(GAIN, abs=1e-3)
        rig.run(online, 30, reference=1)
        recoveries.append(rig.ys[-30:])
        assert np.abs(rig.us).max() == 1
    np.testing.assert_allclose(*recoveries, atol=0.01)
    assert recoveries[0][-1] == pytest.approx(1, abs=0.01)


def test_a_free_input_makes_up_for_one_at_its_limit():
    gain, dither = np.array([[1, 0.75], [0.75, 1]]), UniformDither(2, lambda t: 1.0 * (t < 40))
    plant = StateSpace(0.8 * np.eye(2), 0.2 * gain)
    loop = output_loop(plant, np.eye(2), np.eye(2), dither, reference=[1, 0], lags=1, u_min=0)
    best = optimize.nnls(gain, [1, 0])[0]
    np.testing.assert_allclose(
        simulate(loop, 150, engine="numpy")["controller.u"][-1], best, atol=0.01
    )


def test_one_input_brings_two_slow_outputs_to_the_nearest_point():
    slow, weak = np.diag([0.99, 0.8]), np.array([0.01, 0.2])  # both static gains are 1
    model = slow, weak[:, None], np.eye(2)
    online = OnlineController.from_outputs(np.eye(2), 1e-3, None, lags=1, model=model)
    x = np.ones(2)
    for _ in range(60):
        x = slow @ x + weak * online.step(x, reference=[2, 0])
    assert online.state["history"].steady == pytest.approx(1, abs=0.02)


def test_a_weak_input_reaches_its_set_point_whatever_R():
    loop = output_loop(StateSpace(0.5, 0.005), 1, 100, DITHER, reference=0.5, lags=1)
    assert simulate(loop, 100, engine="numpy")["controller.u"][-1] == pytest.approx(50, rel=1e-3)


def test_spare_inputs_share_the_work():
    plant = StateSpace(0.5, [[1, 2]], 1)
    dither = UniformDither(2, lambda t: np.where(t < 30, 1.0, 0.0))
    loop = output_loop(plant, 1, np.eye(2), dither, reference=10, lags=1)
    np.testing.assert_allclose(
        simulate(loop, 600, engine="numpy")["controller.u"][-1], [1, 2], atol=0.02
    )


@pytest.mark.parametrize("bad", [None, [np.nan], 9.9e37, np.ma.masked_all(1)])
def test_the_model_stands_in_for_missing_samples(bad):
    rig, online, twin = Rig(), controller(missing="predict"), controller()
    for t in range(80):
        y = rig.read()
        rig.act(online.step(bad if t in (50, 51, 70) else y, reference=2))
        np.testing.assert_allclose(rig.us[-1], twin.step(y, reference=2), atol=1e-7)
    assert twin.transitions - online.transitions == 5 + 4


def test_a_refused_sample_costs_only_the_transitions_that_hold_it():
    rig, online = Rig(), controller()
    for t in range(50):
        if t % 10 == 7:
            with pytest.raises(ValueError, match=r"y\[0\] is nan.*keeps what it has learned"):
                online.step([np.nan])
            rig.act(np.array([0.3]))  # a safe input, of which it is not told
        else:
            rig.act(online.step(rig.read()))
    assert online.transitions == 4 + 4 * 6
    assert_knows_the_plant(online)


def test_a_refused_sample_keeps_the_set_point_of_the_controller_behind():
    online = controller(None, behind=PID(1, 0.1), model=(A, B, C), y_op=0)
    online.step(0, reference=5)
    with pytest.raises(ValueError, match="y is missing"):
        online.step(None, reference=5)
    assert online.state["behind"].integral == pytest.approx(0.1 * (5 + 5 - 0.1 * 5))


def test_it_says_when_too_many_samples_are_missing():
    online = controller(missing="predict")
    with pytest.warns(UserWarning, match="needs 4 whole samples in a row") as caught:
        [online.step(1.0 if t % 3 else None) for t in range(170)]
    assert not any("raise lags" in str(warning.message) for warning in caught)


def test_it_learns_from_the_applied_input_and_not_across_a_reset():
    rig, online = Rig(), controller()
    for episode in range(5):
        online.reset()
        rig.x, applied = np.array([episode, -3.0]), None
        for _ in range(10):
            rig.act(applied := np.tanh(online.step(rig.read(), applied=applied)))
    assert online.transitions == 5 * 7
    assert_knows_the_plant(online)


def test_it_takes_over_without_a_bump():
    rig, online = Rig(), controller()
    rig.run(online, 100, reference=9, existing=0.25)
    assert (rig.us[-1], online.in_charge) == (0.25, False)
    assert rig.run(online, 100, reference=9) == pytest.approx(9, abs=0.01)
    assert rig.us[100] == pytest.approx(0.25, abs=1e-12)
    assert online.in_charge


def test_it_stays_behind_until_the_data_show_the_plant():
    online = controller(None, behind=PID(0.3, 0.02), takeover=10)
    with pytest.warns(UserWarning, match="not taken over"):
        assert Rig(noise=0.001).run(online, 100, reference=0) == pytest.approx(0, abs=0.01)
    assert (online.in_charge, online.excited) == (False, False)


@pytest.mark.parametrize("model", [(A, B, C), signal.StateSpace(A, B, C, 0, dt=0.1)])
def test_a_model_describes_the_deviations_from_the_operating_point(model):
    rig, online = Rig(bias=20), controller(None, model=model, y_op=20 + GAIN, u_op=1)
    assert_knows_the_plant(online)
    assert rig.run(online, 60) == pytest.approx(20 + GAIN, abs=1e-3)


@pytest.mark.parametrize("delay", [0, 4])
def test_it_starts_from_a_fit_with_the_lags_that_its_delay_needs(delay):
    us = [1.0] * delay + list(1 + np.random.default_rng(0).normal(size=300))
    ys = 5 + signal.lfilter([0, 1], [1, -0.8], np.subtract(us[:300], 1))
    log = {"y": ys + 1e-6 * np.random.default_rng(1).normal(size=300), "u": us[delay:]}
    result = fit(log, inputs="u", **{"outputs" if delay else "states": "y"})
    online, y, us = controller(None, model=result), 5.0, [1.0] * delay
    for _ in range(40):
        us.append(online.step(y, reference=10).item())
        y = 0.8 * y + us[-1 - delay]
    assert y == pytest.approx(10, abs=0.01)
    assert online.y_op == pytest.approx(ys.mean(), abs=0.2)


@pytest.mark.filterwarnings("ignore:The learner has no sound model")  # just after the change
def test_it_follows_a_plant_that_changes():
    rig, online = Rig(noise=1e-10), controller(UniformDither(1), forgetting=0.85)
    rig.run(online, 50)
    rig.A = np.array([[1.05, 0.3], [0, 0.5]])
    rig.run(online, 200)
    assert_knows_the_plant(online, rig.A)


def test_it_goes_on_from_a_checkpoint_bit_for_bit(tmp_path):
    options = {"integral": True, "behind": PID(0.3, 0.02), "takeover": 25, "u_max": 2}
    rig, online = Rig(noise=0.01), controller(**options)
    rig.run(online, 20, reference=1)
    online.u_max = 0.5
    with pytest.raises(ValueError, match="y is missing"):
        online.step(None)
    online.save(tmp_path / "file")
    rig.run(online, 30, reference=1)
    restored = controller(seed=9, **options).restore(tmp_path / "file")
    assert np.array_equal([restored.step(y, reference=1) for y in rig.ys[20:]], rig.us[20:])
    with pytest.raises(ValueError, match=r"estimator\.lags"):
        controller(lags=4, **options).restore(tmp_path / "file")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 0}, "lags must be at least 1"),
        ({"integral": 0.5}, "time constant of at least 1"),
        ({"u_min": 1, "u_max": 0}, "u_min must not exceed u_max"),
        ({"y_op": [1, 2]}, "y_op must have 1 entries"),
        ({"model": (A, B)}, "2 outputs and 1 inputs, but Q and R are for 1 and 1"),
        ({"model": (A, B, C, 1)}, "D must be zero"),
        ({"model": A}, "model must be a tuple"),
        ({"behind": len}, "existing=its_input"),
        ({"behind": DITHER}, "must read only y and r"),
        ({"takeover": 5}, "`behind`"),
        ({"missing": "skip"}, "missing must be one of"),
        ({"estimator": RLS, "forgetting": 0.9}, "give it to your own"),
        ({"dither": UniformDither(2)}, "dither.value"),
    ],
)
def test_mistakes_are_refused_when_it_is_built(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        controller(**options)


def test_the_example_holds_the_temperatures():
    pytest.importorskip("tclab")
    example = runpy.run_path(str(ROOT / "examples" / "heaters.py"))
    assert len(example["errors"]) == 720
    assert example["offset"] < 0.1
    assert example["mean_error"] <= 0.45
