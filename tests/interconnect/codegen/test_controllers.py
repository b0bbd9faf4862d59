import copy
import runpy
from contextlib import nullcontext

import numpy as np
import pytest
from scipy import stats

from blocks import (
    RLS,
    Block,
    Gate,
    GaussianDither,
    PolicyIteration,
    Replay,
    StateSpace,
    UniformDither,
    source,
)
from interconnect import CompileError, OnlineController, RunError, export_c
from tests.interconnect.codegen.building import Library, needs, self_test
from tests.support import ROOT, radius_of, relative_error, scipy_optimum

pytestmark = needs("cc")
A, B = np.array([[0.95, 0.1], [0.0, 0.7]]), np.array([[0.0], [1.0]])
A0, B0, Q, R = 0.5 * np.eye(2), np.array([[0.1], [0.6]]), np.eye(2), np.eye(1)
LEARNER = RLS(A0, B0), PolicyIteration(A0, B0, Q, R)
DITHER = Replay(np.random.default_rng(0).uniform(-1, 1, (500, 1)))
FIRST = StateSpace(0.9, [[0.1, 0]], -0.1, [[-0.1, -0.1]])
LIMITS = {"u_min": -1, "u_max": 2}
CONTROLLERS = {
    "plain": lambda: OnlineController(*LEARNER, DITHER, x_op=[0.1, 0], **LIMITS),
    "predicting": lambda: OnlineController(*LEARNER, DITHER, integral=True, missing="predict"),
    "outputs": lambda: OnlineController.from_outputs(
        Q, R, DITHER, lags=2, behind=FIRST, takeover=120, **LIMITS
    ),
}


def samples(rng, tracks):
    """The arguments of a step: a corruption of the measurement, and any of the options."""
    sizes = {"applied": 1, "reference": 2} | ({"existing": 1} if tracks else {})
    given = {name: rng.uniform(-1, 1, n) for name, n in sizes.items() if rng.random() < 0.3}
    given["x"] = np.zeros(2)
    for value in given.values():
        value[rng.random(len(value)) < 0.04] = rng.choice([np.nan, np.inf])
    return given


@pytest.mark.parametrize("kind", CONTROLLERS)
def test_it_goes_on_from_what_was_learned_exactly_as_python_does(kind, tmp_path):
    controller, rng = CONTROLLERS[kind](), np.random.default_rng(1)
    x, u, code, refused = np.zeros(2), np.zeros(1), None, 0
    for t in range(400):
        if t == 40:
            code = Library(export_c(controller, tmp_path))
        if t == 200:
            controller.u_max, controller.u_op = 0.8, [0.1]
            code.state.u_max[0], code.state.u_op[0] = 0.8, 0.1
        if t % 70 == 69:
            controller.reset()
            code.reset()
        given = samples(rng, kind != "plain")
        x = A @ x + B @ np.nan_to_num(given.get("applied", u), posinf=0) + rng.normal(0, 0.01, 2)
        measurement = x + given.pop("x") + (np.nan if t % 140 == 69 else 0)  # just after a reset
        try:
            u, expected = controller.step(measurement, **given), 0
        except ValueError:
            expected, refused = 1, refused + 1
        if code:
            assert (
                code.step(**{"y" if kind == "outputs" else "x": measurement}, **given) == expected
            )
            assert expected or abs(code["u"] - u) < 1e-8, t
    assert refused > 10
    assert relative_error(np.array(code.state.policy_K), controller.K.ravel()) < 1e-8


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    dither = UniformDither(1, lambda t: np.where(t <= 4000, 1.0, 0.5))
    return Library(export_c(OnlineController(*LEARNER, dither), tmp_path_factory.mktemp("c")))


def test_with_its_own_dither_it_learns_the_optimal_gain(plain):
    plain.init()
    x = np.zeros(2)
    for _ in range(3000):
        assert plain.step(x=x) == 0
        x = A @ x + B @ plain["u"]
    assert relative_error(np.array([plain.state.policy_K]), scipy_optimum(A, B, Q, R)[0]) < 0.01


def test_the_dither_is_uniform_and_white_and_follows_its_envelope(plain):
    e = plain.run(x=np.zeros((8000, 2)))["u"][:, 0] / np.repeat([1, 0.5], 4000)
    assert stats.kstest(e, "uniform", (-1, 2)).pvalue > 0.01
    assert max(abs(np.corrcoef(e[:-k], e[k:])[0, 1]) for k in range(1, 50)) < 4 / len(e) ** 0.5


@np.errstate(all="ignore")
def test_a_step_that_fails_marks_a_gap_and_keeps_the_model(plain):
    plain.init()
    controller, codes = OnlineController(*LEARNER), []
    for x, applied in ([1, 0], 0), ([1e-3, 0], 1), ([1.7e308, 0], 0), ([0.2, 1], 1), ([0.3, 1], 2):
        codes.append(plain.step(x=x, applied=applied))
        with pytest.raises(RunError) if codes[-1] else nullcontext():
            controller.step(x, [applied])
    assert (codes, controller.transitions) == ([0, 0, 0, 2, 0], 2)
    theta = np.hstack([controller.A, controller.B]).ravel()
    assert relative_error(np.array(plain.state.estimator_theta), theta) < 1e-12
    plain.state.u_min[0] = np.nan
    assert (plain.step(x=[0, 0]), plain.state.gap) == (1, True)


class Signs(Block):
    @source
    def value(self, t, rng):
        return rng.choice([-1.0, 1.0], (len(t), 1))


class Hold(Block):
    """A policy that does nothing, so that the input is the dither."""

    inputs: int

    @source
    def K(self, t):
        return np.zeros((len(t), self.inputs, 1))


def test_other_dithers_have_their_distributions_and_each_seed_its_own(tmp_path):
    def dither(block, inputs, seed):
        controller = OnlineController(None, Hold(inputs), block, seed=seed)
        code = Library(export_c(controller, tmp_path, f"c{inputs}{seed}"))
        return code.run(x=np.zeros(3000))["u"]

    one, other = (dither(GaussianDither(2, [1, 3]), 2, seed) / [1, 3] for seed in (0, 1))
    assert stats.kstest(one.ravel(), "norm").pvalue > 0.01
    assert np.abs(np.corrcoef(np.hstack([one, other]).T) - np.eye(4)).max() < 0.07
    signs = dither(Signs(), 1, 0)
    assert (set(signs.ravel()), abs(signs.mean()) < 0.07) == ({-1, 1}, True)


class Heavy(Block):
    @source
    def value(self, t, rng):
        return rng.standard_t(3, (len(t), 1))


def test_a_dither_that_a_board_cannot_draw_is_refused(tmp_path):
    with pytest.raises(CompileError, match=r"'dither'.*standard_t.*uniform"):
        export_c(OnlineController(*LEARNER, Heavy()), tmp_path)


def test_a_gated_controller_agrees_with_python_and_is_refused_in_single_precision(tmp_path):
    gate = Gate(LEARNER[1], np.zeros((1, 2)), noise_bound=lambda t: 0.02 + 0 * t)
    controller = OnlineController(LEARNER[0], gate, DITHER)
    with pytest.raises(CompileError, match=r"'policy' \(Gate\).*only for doubles"):
        export_c(controller, tmp_path, precision="single")
    code, x, rng = Library(export_c(controller, tmp_path)), np.zeros(2), np.random.default_rng(2)
    for _ in range(150):
        u = controller.step(x)
        assert (code.step(x=x), abs(code["u"] - u) < 1e-8) == (0, True)
        assert radius_of(A + B @ [code.state.policy_gate_K]) < 1
        x = A @ x + B @ u + rng.uniform(-0.01, 0.01, 2)
    assert relative_error(controller.K, scipy_optimum(A, B, Q, R)[0]) < 0.1


def test_a_log_can_be_the_self_test_and_the_controller_is_left_alone(tmp_path):
    controller = OnlineController(None, Hold(1), UniformDither(1))
    twin, x = copy.copy(controller), np.arange(7.0) + 0.125
    files = export_c(controller, tmp_path, inputs={"x": x})
    assert "6.125" in files.self_test.read_text()
    assert "passed 7 steps" in self_test(files).stdout
    assert (controller.t, controller.step([1.0])) == (1, twin.step([1.0]))
    for inputs, message in [
        ({"y": x}, "no input 'y'"),
        ({"applied": x}, "must hold the measurements"),
        ({"x": np.ones((7, 2))}, "a row of 1 numbers"),
    ]:
        with pytest.raises(ValueError, match=message):
            export_c(controller, tmp_path, inputs=inputs)


def test_the_exported_code_holds_the_simulated_heaters_at_their_set_points():
    pytest.importorskip("tclab")
    example = runpy.run_path(str(ROOT / "examples" / "heaters_in_c.py"))
    assert len(example["errors"]) == 720
    assert example["offset"] < 0.1
    assert example["mean_error"] <= 0.45
