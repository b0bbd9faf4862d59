import ctypes
import warnings
from typing import NamedTuple

import numpy as np
import pytest

from blocks import Block, Every, Gain, output, source
from interconnect import CompileError, Diagram, Stepper, WiringError, export_c, simulate
from tests.interconnect.codegen.building import Library, needs, self_test
from tests.support import RECORDED_SIGNALS, reference, relative_error, replayed_loop

pytestmark = needs("cc")
OK, BAD_INPUT, FAILED, OUT_OF_RANGE, TOO_LONG, NOT_TRACED = range(6)


@pytest.mark.parametrize("experiment", ["laplacian_pi", "threebytwo_pi", "threebytwo_pg"])
def test_the_code_reproduces_the_authors_traces(experiment, tmp_path):
    loop = replayed_loop(f"{experiment}_pb1")
    learner = Diagram(
        {"estimator": loop["estimator"], "policy": loop["policy"]},
        {"estimator.theta": "policy.theta"},
        inputs={port: f"estimator.{port}" for port in ("x", "u", "x_next")},
        outputs={"theta": "estimator.theta", "K": "policy.K", "P": "policy.P"},
    )
    code = Library(export_c(learner, tmp_path))
    for noise in ("pb1", "pb2", "eb"):
        data = reference(f"{experiment}_{noise}")
        found = code.run(x=data["x"][:-1], u=data["u"][:-1], x_next=data["x"][1:])
        for name in found.keys() & data.keys():
            assert relative_error(found[name].ravel(), data[name][:-1].ravel()) < 1e-8, name
        u = np.einsum("tij,tj->ti", found["K"].reshape(-1, data["B"].shape[1], 3), data["x"][:-1])
        assert relative_error(u + data["e"][:-1], data["u"][:-1]) < 1e-8


def test_it_matches_the_numpy_engine_on_a_run_that_restarts(tmp_path):
    data, loop = (
        reference("threebytwo_pi_pb1_breakdown"),
        replayed_loop("threebytwo_pi_pb1_breakdown"),
    )
    loop = loop.replace(policy=loop["policy"].replace(guard="restart"))
    loop = loop.expose(outputs=RECORDED_SIGNALS | {"restarted": "policy.restarted"})
    expected = simulate(loop, len(data["e"]), engine="numpy")
    assert expected["restarted"].any()
    files = export_c(loop, tmp_path)
    code = Library(files)
    for name, rows in code.run(dither_value=data["e"], noise_value=data["w"]).items():
        assert relative_error(rows.reshape(expected[name].shape), expected[name]) < 1e-9, name
    assert ctypes.sizeof(code.State) == files.state_bytes
    assert f"{files.state_bytes:,} bytes" in files.header.read_text()


class Tally(NamedTuple):
    count: int
    seen: np.ndarray
    last: np.ndarray


class Everything(Block):
    """Integers, flags, positions that depend on data, loops, and sources of each kind."""

    table: np.ndarray

    def shapes(self):
        return {"x": (6,)}

    def initial_state(self):
        return Tally(1, np.zeros(6, bool), np.zeros(6, int))

    @source
    def die(self, t, rng):
        return rng.integers(-3, 4, (len(t), 5))

    @source
    def coin(self, t, rng):
        return rng.random(len(t)) < 0.5

    @output
    def whole(self, state, die, t):
        k = int(die[0])
        big = (100_000 if k > 0 else 70_000) * 100_000
        mixed = [k // 2, k % 3, k << 3, -8 >> (t % 3), (k & 5) ^ (state.count | 2), ~k, big]
        return np.array([*mixed, max(k, k), die.max(), (die > 0).sum()])

    @output
    def flags(self, state, x, coin):
        return (state.seen ^ (x > 0)) | (coin & ~(x < 1))

    @output
    def real(self, state, x):
        total, halvings = abs(x[0]) * 50, 0
        while total > 1:
            total, halvings = total / 2, halvings + 1
        picked = self.table[np.argmax(x)] - -x[state.count % 6]
        roots = np.linalg.solve(np.eye(6) * 9 + np.outer(x, x), x) + state.last
        rest = [x[1] - (x[2] - x[3]), x[1] / (x[2] * x[3]), np.arctan2(x[4], x[5]) % 0.3, x[0] ** 3]
        return np.concatenate((np.array([total, halvings, picked, *rest]), np.tanh(roots)))

    def update(self, state, flags, x):
        return Tally((state.count * 7 + 3) % 1000, flags, np.floor(x * 3) / 2)


@needs("c++")
def test_every_kind_of_operation_agrees_with_numpy(tmp_path):
    names = {name: f"all.{name}" for name in ("whole", "flags", "real")}
    diagram = Diagram(
        {"all": Everything(np.arange(6.0) ** 2), "slow": Every(3, Gain(np.ones((2, 6))))},
        inputs={"x": ["all.x", "slow.x"]},
        outputs=names | {"again": "all.real", "held": "slow.y"},
    )
    x = np.random.default_rng(1).standard_normal((200, 6))
    expected = simulate(diagram, len(x), inputs={"x": x}, engine="numpy", seed=3)
    files = export_c(diagram, tmp_path)
    code = Library(files)
    for name, rows in code.run(
        x=x, all_die=expected["all.die"], all_coin=expected["all.coin"] * 1.0
    ).items():
        np.testing.assert_allclose(rows, expected[name] * 1.0, rtol=1e-12, atol=1e-14)
    assert code.step(x=x[0], all_die=[1e300] * 5) == OUT_OF_RANGE
    assert self_test(files, "-O2", compiler=("c++", "-x", "c++")).returncode == 0


class Moody(Block):
    def shapes(self):
        return {"x": (1,)}

    def initial_state(self):
        return np.zeros(2)

    @output
    def y(self, state, x):
        return state + x

    def update(self, y, x):
        if x[0] == 10:
            raise ValueError("ten */ is too much /* ??/")
        if x[0] == 20:
            return y * int(x[0] * 1e17) * (int(x[0] * 1e17) * 3)
        if x[0] == 30:
            return np.fft.fft(y).real
        left = x[0]
        while left > 100:
            left = left - 1
        return y + left


def test_a_step_that_fails_says_why_and_changes_nothing(tmp_path):
    with pytest.warns(UserWarning, match=r"LOOP_NOT_TRACED.*Moody.*fft"):
        code = Library(export_c(Moody(), tmp_path, max_passes=5))
    assert code.step(x=105) == OK
    before = code.learned(), code["y"].tolist()
    assert before[0]["block_state"] == [205, 205]
    codes = {np.nan: BAD_INPUT, -np.inf: BAD_INPUT, 10: FAILED, 20: OUT_OF_RANGE}
    for x, expected in (codes | {30: NOT_TRACED, 106: TOO_LONG}).items():
        assert code.step(x=x) == expected, x
        assert (code.learned(), code["y"].tolist()) == before


class Sum(Block):
    def shapes(self):
        return {"x": ()}

    def initial_state(self):
        return 0

    @output
    def total(self, state, x):
        return state + x

    def update(self, total):
        return total


def test_a_stepper_is_exported_where_it_stands(tmp_path):
    stepper = Stepper(Diagram({"sum": Sum()}, inputs={"x": "sum.x"}, outputs={"y": "sum.total"}))
    stepper.step(x=2.5)
    code = Library(export_c(stepper, tmp_path))
    assert (code.state.t, stepper.t) == (2, 2)
    assert code.run(x=[1, 1])["y"].tolist() == [[3.5], [4.5]]


def test_the_self_test_catches_a_wrong_number_and_a_lost_guard(tmp_path):
    files = export_c(Gain([[0.25, 2]]), tmp_path)
    text = files.source.read_text()
    assert self_test(files).returncode == 0
    for old, new, step in ("0.25", "0.2500001", 1), ("LOOP_BAD_INPUT", "LOOP_OK", 4):
        files.source.write_text(text.replace(old, new))
        done = self_test(files)
        assert (done.returncode, f"FAILED at step {step} " in done.stdout) == (1, True)


class Chaos(Block):
    def initial_state(self):
        return 0.3

    @output
    def x(self, state):
        return state

    def update(self, state):
        return 3.99 * state * (1 - state)


def test_the_self_test_ends_before_chaos_makes_it_depend_on_round_off(tmp_path):
    files = export_c(Chaos(), tmp_path)
    files.source.write_text(files.source.read_text().replace("= 0.3;", "= 0.3000000000000001;"))
    done = self_test(files)
    assert done.returncode == 0
    assert 15 < int(done.stdout.split()[2]) < 60


@needs("c++")
def test_no_name_becomes_code(tmp_path):
    inputs = ["int", "a__b", "_a_b", "θ", "NAN", "_2x", "é", "class", "温度"]
    blocks = {f"b{k}": Gain([[k + 1.0]]) for k in range(len(inputs))}
    outputs = {"MY_LOOP_OK": "b0.y", "int64_t": "b2.y", "M_PI": "b3.y", "RPM": "b8.y"}
    odd = type("x */ abort(); /*\\\n??/", (Gain,), {})(1)
    diagram = Diagram(
        blocks | {"odd": odd},
        {"b0.y": "odd.x"},
        {name: f"{block}.x" for name, block in zip(inputs, blocks, strict=True)},
        outputs,
    )
    files = export_c(diagram, tmp_path / "new" / "folder", name="../my loop")
    assert [path.name for path in files[:3]] == ["my_loop.h", "my_loop.c", "my_loop_test.c"]
    assert files.header.parent == tmp_path / "new" / "folder"
    code = Library(files)
    safe = ["int_", "a_b", "a_b_2", "theta", "NAN_", "n_2x", "e", "class_", "n"]
    assert [name for name, _ in code.Inputs._fields_] == safe
    found = code.run(**{name: [k + 1] for k, name in enumerate(safe)})
    assert {n: y.item() for n, y in found.items()} == {
        "my_loop_ok": 1,
        "int64_t_": 9,
        "M_PI_": 16,
        "RPM": 81,
    }
    assert self_test(files, compiler=("c++", "-x", "c++")).returncode == 0
    assert export_c(Gain([[1]]), tmp_path, name="math").header.name == "math_loop.h"


class Loud(Block):
    @output
    def y(self, x):
        warnings.warn("hello", stacklevel=1) if x[0] > 100 else None
        return x


class Spectrum(Block):
    @output
    def y(self, x):
        return np.fft.fft(x).real


@pytest.mark.parametrize(("block", "cause"), [(Loud(), "warn"), (Spectrum(), "fft")])
def test_what_cannot_be_exported_is_refused_with_block_and_cause(block, cause, tmp_path):
    diagram = Diagram({"mine": block}, inputs={"x": "mine.x"}, outputs={"y": "mine.y"})
    with pytest.raises(CompileError, match=rf"'mine' \({type(block).__name__}\).*{cause}"):
        export_c(diagram, tmp_path / "out", inputs={"x": np.ones((5, 2))})
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("system", "options", "error", "message"),
    [
        (replayed_loop("laplacian_pi_pb1"), {}, WiringError, "expose.*'u': 'controller.u'"),
        (Spectrum(), {}, WiringError, "No block declares the shape.*inputs="),
        (Gain([[1]]), {"inputs": {"z": [[1]]}}, WiringError, "no open input 'z'"),
        (Gain([[1]]), {"inputs": {"x": 1}}, ValueError, "one row for each step"),
        (Gain([[1]]), {"inputs": [[1]]}, TypeError, "inputs must be a mapping"),
        (Gain([[1]]), {"precision": "half"}, ValueError, "precision"),
        (Gain([[1]]), {"max_passes": 0}, ValueError, "max_passes"),
        (Gain([[1]]), {"name": None}, TypeError, "name must be a string"),
        (np.eye(2), {}, TypeError, "or an OnlineController"),
    ],
)
def test_a_bad_argument_is_refused(system, options, error, message, tmp_path):
    with pytest.raises(error, match=message):
        export_c(system, tmp_path, **options)
