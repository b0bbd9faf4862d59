import pickle

import numpy as np
import pytest

from blocks import Constant, Controller, Delay, Every, Gain, Saturation, Select, Stack, Sum
from tests.support import run_block

x = [[1, -2], [3, 4], [-5, 6]]


@pytest.mark.parametrize(
    ("block", "inputs", "expected"),
    [
        (Gain(2), {"x": x}, [[2, -4], [6, 8], [-10, 12]]),
        (Gain([1, 10]), {"x": x}, [[-19], [43], [55]]),
        (Sum([2, -1]), {"a": x, "b": x}, x),
        (Sum([2, -4, 3]), {"a": x, "b": x, "c": x}, x),
        (Stack(3), {"a": x, "b": [7, 8, 9], "c": x}, [[*r, 7 + i, *r] for i, r in enumerate(x)]),
        (Select([-1, 0, 1]), {"x": x}, [[b, a, b] for a, b in x]),
        (Delay([7, 8]), {"x": x}, [[7, 8], *x[:2]]),
        (Saturation(0, np.inf), {"x": x}, [[1, 0], [3, 4], [0, 6]]),
        (Saturation([-1, 0], [2, 5]), {"x": x}, [[1, 0], [2, 4], [-1, 5]]),
        (Every(2, Gain(1)), {"x": x}, [x[0], x[0], x[2]]),
        (Every(2, Delay([7, 8])), {"x": x}, [[7, 8], [7, 8], x[0]]),
    ],
)
def test_outputs(block, inputs, expected):
    assert run_block(block, **inputs)["y"].tolist() == expected


def test_a_sum_of_more_signals_than_letters_survives_a_pickle():
    block = pickle.loads(pickle.dumps(Sum(np.arange(30))))
    inputs = {name: [number] for number, name in enumerate(block.inputs)}
    assert run_block(block, **inputs)["y"] == sum(number**2 for number in range(30))


def test_a_constant_keeps_any_shape():
    assert run_block(Constant(np.ones((2, 1, 3))), 4)["value"].shape == (4, 2, 1, 3)


def test_the_controller_adds_the_dither_to_the_feedback():
    assert run_block(Controller(), K=[[[1, 10]]], x=[[2, 3]], e=[[100]])["u"].tolist() == [[132]]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Saturation(1, 0), "low must not exceed high"),
        (lambda: Saturation(np.nan, 0), "low is nan"),
        (lambda: Saturation([0, 0], [1, 1, 1]), "low has shape"),
        (lambda: Sum([1]), "at least 2 entries"),
        (lambda: Stack(1), "count must be at least 2"),
        (lambda: Select([0.5]), "Each index"),
        (lambda: Every(0, Sum()), "period must be at least 1"),
    ],
)
def test_bad_arguments_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
