"""Wiring mistakes are reported before any result, in the user's own names."""

import numpy as np
import pytest

from blocks import Block, BoundedNoise, Constant, Delay, Gain, Sum, UniformDither, output
from interconnect import Diagram, RunError, WiringError, ensemble, simulate
from tests.support import laplacian_loop

BLOCKS = {"tank": Delay([0, 0]), "valve": Gain(2)}
WIRES = {"tank.y": "valve.x", "valve.y": "tank.x"}


class Undeclared(Block):
    size: int

    @output
    def value(self):
        return np.ones(self.size)


@pytest.mark.parametrize(
    ("wires", "message"),
    [
        ({"tnak.y": "valve.x"}, "no output 'tnak.y'. Did you mean 'tank.y'"),
        (WIRES | {"tank.y": "valve.X"}, "no input 'valve.X'. Did you mean 'valve.x'"),
        ({"valve.x": "tank.y"}, "'valve.x' is not an output"),
        ({"tank.y": "valve.x"}, "Nothing is wired to tank.x"),
        (WIRES | {"tank.y": ["valve.x", "tank.x"]}, "tank.x is wired twice, from tank.y and from"),
        ([("tank.y", "valve.x")], "wires must be a mapping"),
    ],
)
def test_bad_wires(wires, message):
    with pytest.raises(WiringError, match=message):
        Diagram(BLOCKS, wires)


def test_an_algebraic_loop_lists_each_hop():
    blocks = {"dither": UniformDither(1), "mix": Sum(), "amp": Gain(2)}
    with pytest.raises(WiringError, match="Algebraic loop") as caught:
        Diagram(blocks, {"dither.value": "mix.a", "mix.y": "amp.x", "amp.y": "mix.b"})
    assert str(caught.value).splitlines()[1:-1] == [
        "  mix.y is wired to amp.x, which feeds through to amp.y",
        "  amp.y is wired to mix.b, which feeds through to mix.y",
    ]


def test_a_random_source_or_a_nan_is_no_algebraic_loop():
    class Broken(Block):
        @output
        def y(self, x):
            return x * np.nan

    loop = Diagram(
        {"dither": UniformDither(2), "mix": Sum(), **BLOCKS},
        {"dither.value": "mix.a", "tank.y": "valve.x", "valve.y": "mix.b", "mix.y": "tank.x"},
    )
    assert len(simulate(loop, 5).t) == 5
    with pytest.raises(RunError, match=r"in block 'valve': valve\.y is not finite"):
        simulate(loop.replace(valve=Broken()), 5)


MISFIT = r"noise\.value -> plant\.w: noise\.value has shape \(1,\), but plant\.w needs \(3,\)"


def test_declared_shapes_are_checked_when_the_diagram_is_built():
    with pytest.raises(WiringError, match=MISFIT):
        laplacian_loop().replace(noise=BoundedNoise(1, 0.5))


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_other_shapes_are_checked_before_any_result_and_any_compile(engine):
    loop = laplacian_loop().replace(noise=Undeclared(1))
    with pytest.raises(WiringError, match=MISFIT):
        simulate(loop, 5, engine=engine)
    with pytest.raises(WiringError, match=MISFIT):
        ensemble(loop, 5, 3, engine=engine)


def test_a_shape_that_another_port_set_is_explained():
    blocks = {"two": Constant([1, 2]), "one": Constant([1]), "mix": Sum()}
    with pytest.raises(WiringError, match=r"mix\.b needs \(2,\), to fit two\.value"):
        Diagram(blocks, {"two.value": "mix.a", "one.value": "mix.b"})


def test_a_block_that_trips_over_its_inputs_is_told_their_shapes():
    class Product(Block):
        @output
        def y(self, x):
            return np.eye(3) @ x

    diagram = Diagram({"from": Undeclared(2), "to": Product()}, {"from.value": "to.x"})
    with pytest.raises(RunError, match=r"from\.value -> to\.x has shape \(2,\)"):
        simulate(diagram, 1)
