import copy
from itertools import islice
from typing import NamedTuple

import numpy as np
import pytest

from blocks import Delay, Every, Gain, Plant, Sum
from interconnect import Diagram, RunError, Stepper, WiringError, simulate
from interconnect.engine.interpreter import Interpreter
from interconnect.running.compiled_steppers import CompiledSteppers
from tests.support import laplacian_loop, reference, reference_loop, relative_error

OPEN = Diagram({"plant": Plant(2, 1, 1)}, inputs={"u": "plant.u", "w": "plant.w"})


def test_it_reproduces_the_authors_scripts():
    data = reference("laplacian_pi_pb1")
    steps = islice(Stepper(reference_loop(data)), len(data["x"]))
    assert relative_error([signals["plant.x"] for signals in steps], data["x"]) < 1e-8


def test_it_gives_the_signals_of_simulate_whatever_is_peeked():
    loop = laplacian_loop()
    loop = loop.replace(policy=Every(2, loop["policy"]), dither=Every(3, loop["dither"]))
    trace, stepper = simulate(loop, 8, seed=3, run=1, engine="numpy"), Stepper(loop, 3, run=1)
    for row in range(8):
        assert stepper.t == row + 1
        peeked, signals = {name: stepper.peek(name) for name in trace}, stepper.step()
        for name in trace:
            assert np.array_equal(peeked[name], trace[name][row])
            assert np.array_equal(signals[name], trace[name][row])


def test_a_loop_is_closed_by_hand():
    stepper = Stepper(OPEN)
    for _ in range(3):
        stepper.step({"u": -1.5 * stepper.peek("plant.x")}, w=[0])
    assert stepper.state == {"plant": [0.125]}
    assert repr(stepper) == "Stepper at t = 4, seed 0, run 0"


@pytest.mark.parametrize(
    ("inputs", "error", "message"),
    [
        ({"u": [1]}, WiringError, "'w' needs a value"),
        ({"u": [1], "w": [0], "W": [0]}, WiringError, "Did you mean 'w'"),
        ({"u": [1, 2], "w": [0]}, WiringError, r"\(2,\)"),
        ({"u": [np.nan], "w": [0]}, ValueError, "is nan"),
        ({"u": [1e308], "w": [1e308]}, RunError, "in block 'plant'.*not finite"),
    ],
)
def test_a_step_that_fails_can_be_tried_again(inputs, error, message):
    stepper = Stepper(OPEN)
    for x_next in (3, 7):
        with pytest.raises(error, match=message):
            stepper.step(inputs)
        assert stepper.step(u=[1], w=[0])["plant.x_next"] == x_next


def test_a_peek_needs_only_the_inputs_that_feed_through():
    blocks = {"gain": Gain(3), "delay": Delay(1), "sum": Sum()}
    wires = {"gain.y": "sum.a", "delay.y": "sum.b"}
    stepper = Stepper(Diagram(blocks, wires, {"now": "gain.x", "later": "delay.x"}, {"y": "sum.y"}))
    assert stepper.peek("y", now=2) == 7
    with pytest.raises(WiringError, match="'now' needs a value"):
        stepper.peek("y", later=2)


def test_a_copy_goes_on_alone():
    stepper = Stepper(OPEN)
    stepper.peek("plant.x_next", u=[0], w=[0])
    twin = copy.copy(stepper)
    assert stepper.step(u=[5], w=[0])["plant.x_next"] == 7
    assert twin.step(u=[0], w=[0])["plant.x_next"] == 2


def test_the_caller_cannot_change_its_state():
    stepper, x = Stepper(Diagram({"d": Delay([0, 0])}, inputs={"x": "d.x"})), np.ones(2)
    stepper.step(x=x)
    x[:] = 9
    with pytest.raises(ValueError, match="read-only"):
        stepper.state["d"][0] = 9
    assert stepper.peek("d.y").tolist() == [1, 1]


def open_loop():
    """Figure 2 with a slow policy, and with the noise as an open input."""
    loop = laplacian_loop()
    blocks = {name: block for name, block in loop.blocks.items() if name != "noise"}
    wires = {signal: ports for signal, ports in loop.wires.items() if signal != "noise.value"}
    return Diagram(blocks | {"policy": Every(3, loop["policy"])}, wires, inputs={"w": "plant.w"})


def test_a_compiled_stepper_agrees_through_bad_inputs_copies_and_checkpoints(tmp_path, monkeypatch):
    plain, compiled = Stepper(open_loop()), Stepper(open_loop(), engine="compiled")
    in_numpy, advance = [], Interpreter.advance
    monkeypatch.setattr(Interpreter, "advance", lambda i, x: in_numpy.append(1) or advance(i, x))
    for t, w in enumerate(np.random.default_rng(0).normal(size=(300, 3)), 1):
        if t == 20:
            for bad, words in (
                ([1, np.nan, 1], "finite"),
                (np.ones(2), "shape"),
                (None, "numbers"),
            ):
                with pytest.raises(ValueError, match=words):
                    compiled.step(w=bad)
            with pytest.raises(ValueError, match="finite"):
                compiled.step(w=np.full(3, np.inf))
        if t == 41:
            compiled.save(tmp_path / "checkpoint")
            compiled.step(w=w)
            compiled.restore(tmp_path / "checkpoint")
        if t == 60:
            copy.copy(compiled).step(w=10 * w)
            compiled = copy.deepcopy(compiled)
        expected, signals = plain.step(w=w), compiled.step(w=w.tolist())
        assert list(signals) == list(expected)
        assert all(relative_error(signals[name], expected[name]) < 1e-9 for name in expected)
    assert len(in_numpy) == 300 + 1 + 4
    assert compiled.t == 301
    assert relative_error(compiled.peek("policy.K"), plain.peek("policy.K")) < 1e-9


class Call(NamedTuple):
    w: np.ndarray
    skip: float


def drive(steppers, total, call):
    if not call.skip:
        total = total + steppers["loop"].step({"w": call.w})["plant.x"]
    return total, total + steppers["loop"].peek("controller.u")


def test_a_function_that_drives_steppers_compiles():
    steppers, total = {"loop": Stepper(open_loop())}, np.zeros(3)
    steppers["loop"].step(w=total)
    compiled = CompiledSteppers(drive, steppers, total, Call(total, 0.0))
    assert compiled.load(steppers, total)
    for t, w in enumerate(np.random.default_rng(0).normal(size=(300, 3))):
        compiled.arguments.w[...], compiled.arguments.skip[...] = w, t % 5 == 0
        total, expected = drive(steppers, total, Call(w, t % 5 == 0))
        assert relative_error(compiled.advance(), expected) < 1e-9
    compiled.arguments.w[0] = np.nan
    assert compiled.advance() is None
    later, memory = compiled.unload()
    assert later["loop"].t == steppers["loop"].t == 242
    assert relative_error(memory, total) < 1e-9
