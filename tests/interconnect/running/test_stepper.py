import copy
from itertools import islice

import numpy as np
import pytest

from blocks import Delay, Every, Gain, Plant, Sum
from interconnect import Diagram, RunError, Stepper, WiringError, simulate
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
