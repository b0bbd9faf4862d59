import signal
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

import blocks
from blocks import RLS, Block, Delay, Every, Plant, PolicyIteration, UniformDither, output
from interconnect import Diagram, OnlineController, Stepper, adaptive_loop, simulate
from interconnect.graph.diagram import schedule_of
from tests.interconnect.io.saving import version_1
from tests.interconnect.io.saving.version_1 import MODEL, PROBLEM, A, B, measurement
from tests.support import ROOT, laplacian_loop

STOPS = [*range(14), *range(253, 259)]  # all phases of Every, and the end of a page of a stream
ONWARD = 6


class Memory(NamedTuple):
    count: int
    flag: bool
    level: float
    narrow: np.float32
    nested: tuple


class Odd(Block):
    """A state of every type, some of it random, and a matrix that is not in C order."""

    def initial_state(self, rng):
        nested = (rng.normal(size=(9, 9)).T, np.arange(3), np.array([1j]))
        return Memory(2**70, False, 0.1, np.float32(0.1), nested)

    @output
    def y(self, state):
        count, flag, level, narrow, (matrix, whole, turn) = state
        scalars = [count % 7, flag, level, narrow, whole[2] // 2, turn[0].real]
        return np.concatenate([scalars, matrix @ matrix[0]])

    def update(self, state):
        count, flag, level, narrow, (matrix, whole, turn) = state
        nested = (np.sin(3 * matrix).T[::-1], whole + 1, turn * 1j)
        return Memory(count + 1, not flag, level * 1.01, narrow * np.float32(1.01), nested)


def later_blocks():
    """Loops that hold all the blocks which the first release lacked."""
    Q, R = PROBLEM[2:]
    K0, noise = blocks.lqr.optimal_gain(A, B, Q, R), blocks.CorrelatedNoise(1e-4 * np.eye(2), 0.5)
    policies = {
        "gate": blocks.Gate(blocks.DeePO(K0, Q, R), K0, noise_std=0.02),
        "direct": blocks.DirectPolicyIteration(K0, Q, R),
        "sampling": blocks.ThompsonSampling(*PROBLEM, 0.01),
    }
    loops = {
        name: adaptive_loop(Plant(A, B), RLS(*MODEL), policy, UniformDither(1), noise)
        for name, policy in policies.items()
    }
    servo = {
        "plant": blocks.ContinuousPlant(lambda x, u: u - np.tanh(x), [1, 2], 0.1, substeps=1),
        "noise": noise,
        "first": blocks.Select([0]),
        "goal": blocks.FunctionSignal(np.sin),
        "pid": blocks.PID(1, 0.1, 0.1, u_min=-1, u_max=1),
        "lag": blocks.StateSpace(0.5, 0.5),
        "filter": blocks.KalmanFilter(0.9, 0.1, 1, 1, 1, P0=5),
        "both": blocks.Stack(),
        "arx": blocks.RecursiveARX(2, 1),
    }
    wires = {
        "plant.x": ["first.x", "arx.x"],
        "plant.x_next": "arx.x_next",
        "noise.value": "plant.w",
        "first.y": ["pid.y", "filter.y", "both.a"],
        "goal.value": "pid.r",
        "pid.u": ["lag.u", "both.b"],
        "lag.y": ["plant.u", "filter.u", "arx.u"],
    }
    return {name: Every(4, loop) for name, loop in loops.items()} | {"servo": Diagram(servo, wires)}


def everything():
    return version_1.every_block().add({"odd": Odd(), **later_blocks()})


def python(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=240)


def test_no_shipped_block_is_left_out():
    exported = (getattr(blocks, name) for name in blocks.__all__)
    shipped = {kind for kind in exported if isinstance(kind, type) and issubclass(kind, Block)}
    nodes = schedule_of(everything()).nodes.values()
    covered = {type(block) for block, _ in nodes} | {Every for _, period in nodes if period > 1}
    covered |= {blocks.Gate, blocks.StateSpace}  # `later_blocks` has them, but they are laid flat
    assert shipped - covered == {Block, blocks.Policy}  # the two are only bases


def resume(folder):
    """The second half of the next test, which runs in a new process."""
    for stop in STOPS:
        stepper = Stepper(everything()).restore(f"{folder}/stepper{stop}")
        online = version_1.controller(seed=0).restore(f"{folder}/online{stop}")
        rows = [
            stepper.step() | {"online": online.step(measurement(t))}
            for t in range(stop, stop + ONWARD)
        ]
        np.savez(f"{folder}/{stop}", **{name: [row[name] for row in rows] for name in rows[0]})


def test_a_new_process_resumes_every_block_bit_for_bit(tmp_path):
    steps = STOPS[-1] + ONWARD
    expected = dict(simulate(everything(), steps, seed=3, run=2, engine="numpy"))
    expected["online"] = np.array(
        [*map(version_1.controller().step, map(measurement, range(steps)))]
    )
    stepper, online = Stepper(everything(), seed=3, run=2), version_1.controller()
    for t in range(steps):
        if t in STOPS:
            stepper.save(tmp_path / f"stepper{t}")
            online.save(tmp_path / f"online{t}")
        stepper.step()
        online.step(measurement(t))

    script = (
        "import sys, tests.interconnect.saving.test_checkpoint as test; test.resume(sys.argv[1])"
    )
    result = python(script, tmp_path)
    assert result.returncode == 0, result.stderr
    for stop in STOPS:
        with np.load(tmp_path / f"{stop}.npz") as resumed:
            for name, array in expected.items():
                assert resumed[name].tobytes() == array[stop : stop + ONWARD].tobytes(), (
                    stop,
                    name,
                )


def test_a_state_keeps_its_types_and_its_order_in_memory(tmp_path):
    stepper = Stepper(Diagram({"odd": Odd()}))
    stepper.step()
    stepper.save(tmp_path / "file")
    before, after = stepper.state["odd"], stepper.restore(tmp_path / "file").state["odd"]
    assert after is not before
    assert repr(after) == repr(before)
    assert after.nested[0].strides == before.nested[0].strides != (72, 8)


DIES_WHILE_SAVING = """
import os, resource, signal, sys
from interconnect import Stepper
from tests.interconnect.io.saving.version_1 import every_block

path, moment = sys.argv[1:]
stepper = Stepper(every_block()).restore(path)
stepper.step()
if moment == "os.rename":
    sys.addaudithook(lambda event, _: event == moment and os.kill(os.getpid(), signal.SIGKILL))
else:  # the system kills a process that writes beyond this size
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(moment), int(moment)))
stepper.save(path)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX signals")
@pytest.mark.parametrize("moment", [0, 20_000, "os.rename"])
def test_a_process_killed_while_saving_leaves_the_previous_checkpoint(tmp_path, moment):
    path, stepper = tmp_path / "checkpoint", Stepper(version_1.every_block())
    stepper.step()
    stepper.save(path)
    before = path.read_bytes()
    result = python(DIES_WHILE_SAVING, path, moment)
    assert -result.returncode in (signal.SIGKILL, signal.SIGXFSZ), result.stderr
    assert len(list(tmp_path.glob(".checkpoint.*.tmp"))) == 1  # it had begun to write
    assert path.read_bytes() == before
    stepper.restore(path).step()
    stepper.save(path)
    assert Stepper(version_1.every_block()).restore(path).t == 3


def test_open_inputs_and_a_fresh_seed_resume(tmp_path):
    diagram = Diagram({"d": Every(2, Delay([0, 0])), "e": UniformDither(1)}, inputs={"x": "d.x"})
    stepper = Stepper(diagram, seed=None)
    stepper.step(x=[1, 2])
    stepper.save(tmp_path / "file")
    restored = Stepper(diagram, seed=None).restore(tmp_path / "file")
    assert restored.seed == stepper.seed
    for held in ([0, 0], [1, 2], [1, 2]):
        signals = restored.step(x=[3, 4])
        assert signals["d.y"].tolist() == held
        assert signals["e.value"] == stepper.step(x=[3, 4])["e.value"]


def test_a_refused_file_leaves_the_stepper_as_it_was(tmp_path):
    Stepper(laplacian_loop(guard="off"), seed=1).save(tmp_path / "other")
    stepper = Stepper(laplacian_loop())
    stepper.step()
    with pytest.raises(
        ValueError, match=r"other: it was saved from another diagram:\n  policy.guard"
    ):
        stepper.restore(tmp_path / "other")
    assert np.array_equal(stepper.step()["plant.x"], simulate(laplacian_loop(), 2)["plant.x"][1])


def test_a_run_goes_on_with_an_allowed_change(tmp_path):
    loop = adaptive_loop(Plant(A, B), RLS(*MODEL), PolicyIteration(*PROBLEM), UniformDither(1))
    stepper = Stepper(loop)
    for _ in range(5):
        stepper.step()
    stepper.save(tmp_path / "file")
    gentle = Stepper(loop.replace(dither=UniformDither(1, 0.5)))
    after, before = gentle.restore(tmp_path / "file", allow="dither").step(), stepper.step()
    assert np.array_equal(after["policy.K"], before["policy.K"])
    assert after["dither.value"] == 0.5 * before["dither.value"]


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({"a": Delay([0, 0, 0])}, "a.state has other parts or shapes"),
        ({"a": Odd()}, "a.state has other parts or shapes"),
        ({"a": Delay([0, 0]), "b": Odd()}, "no value of b.state"),
    ],
)
def test_a_state_that_does_not_fit_is_refused_even_if_allowed(tmp_path, blocks, message):
    Stepper(Diagram({"a": Delay([0, 0])}, inputs=["a.x"])).save(tmp_path / "file")
    stepper = Stepper(Diagram(blocks, inputs=["a.x"] * isinstance(blocks["a"], Delay)))
    with pytest.raises(ValueError, match=message):
        stepper.restore(tmp_path / "file", allow=["a", "b"])


def test_a_controller_keeps_a_reset_and_its_model(tmp_path):
    online = version_1.controller()
    for t in range(4):
        online.step(measurement(t))
    online.reset()
    online.save(tmp_path / "file")
    restored = version_1.controller().restore(tmp_path / "file")
    assert np.array_equal(restored.A, online.A)
    assert restored.step([5, 9]) == online.step([5, 9])
    assert (restored.t, restored.transitions) == (6, 3)


def test_a_controller_learns_nothing_across_a_new_operating_point(tmp_path):
    parts = RLS(*MODEL), PolicyIteration(*PROBLEM)
    online = OnlineController(*parts, x_op=[1, 1])
    online.step([2, 2])
    online.save(tmp_path / "file")
    moved = OnlineController(*parts, x_op=[5, 5], u_max=9)
    with pytest.raises(ValueError, match=r"allow=\['u_max', 'x_op'\]"):
        moved.restore(tmp_path / "file")
    moved.restore(tmp_path / "file", allow=["u_max", "x_op"]).step([3, 3])
    assert (moved.t, moved.transitions) == (3, 0)
