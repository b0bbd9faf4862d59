import json

import numpy as np
import pytest

from blocks import (
    RLS,
    Block,
    Controller,
    Every,
    Gain,
    Plant,
    PolicyIteration,
    Sum,
    UniformDither,
    output,
    source,
)
from interconnect import Diagram
from interconnect.testing import check_block
from tests.support import laplacian_loop

A, B, ROWS = 0.5 * np.eye(2), np.ones((2, 1)), {"x": np.ones((6, 2))}
chance = np.random.default_rng(0)


class Total(Block):
    def initial_state(self):
        return np.zeros(2)

    @output
    def y(self, state, x):
        return state + x

    def update(self, y):
        return y


class OwnGenerator(Total):
    def update(self, y):
        return y + chance.normal()


class RandomStart(Total):
    def initial_state(self):
        return chance.normal(size=2)


class SourceWithOwnGenerator(Total):
    @source
    def value(self, t):
        return chance.normal(size=len(t))


class HiddenMemory(Total):
    """Two whole runs agree, so only the repeat of a single call shows the fault."""

    def initial_state(self):
        vars(self)["seen"] = []
        return np.zeros(2)

    def update(self, y):
        self.seen.append(y)
        return y * len(self.seen)


class KeepsALog(Total):
    log: list

    def update(self, y):
        self.log.append(1)
        return y


class ChangesItsInput(Total):
    @output
    def y(self, state, x):
        x += state
        return x


class ChangesAPrivateOutput(Total):
    @output
    def _scratch(self, x):
        return 2 * x

    def update(self, _scratch):
        _scratch += 1
        return _scratch


class GrowingOutput(Total):
    @output
    def history(self, t):
        return np.zeros(t)


class GrowingState(Total):
    def update(self, y):
        return np.append(y, 0.0)


class FalseDeclaration(Total):
    def shapes(self):
        return {"y": (3,)}


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (OwnGenerator(), "block.update is not deterministic"),
        (RandomStart(), "block.state differs between two runs"),
        (SourceWithOwnGenerator(), "block.value differs between two runs"),
        (HiddenMemory(), "two results for the same arguments"),
        (KeepsALog([]), "changed its field 'log'"),
        (ChangesItsInput(), "must not change its arguments"),
        (ChangesAPrivateOutput(), "changed its argument block._scratch"),
        (GrowingOutput(), "step 2.*changed its shape"),
        (GrowingState(), "changed the shape of the state"),
        (FalseDeclaration(), "declares"),
        (Every(2, OwnGenerator()), "not deterministic"),
    ],
)
def test_a_breach_is_named(block, message):
    with pytest.raises(AssertionError, match=f"{type(block).__name__} breaks.*{message}"):
        check_block(block, ROWS, engines="numpy")


@pytest.mark.parametrize(
    ("block", "inputs"),
    [
        (Total(), ROWS),
        (Controller(), None),
        (Controller(), {"x": np.ones((4, 5))}),
        (Sum(), {"b": np.ones((4, 2, 2))}),
        (Plant(A, B), None),
        (RLS(A, B), None),
        (Every(3, PolicyIteration(A, B, np.eye(2), 1)), None),
        (UniformDither(2), None),
        (laplacian_loop(), None),
        (Diagram({"sum": Sum(), "gain": Gain(A)}, inputs={"x": ["sum.a", "sum.b", "gain.x"]}), {}),
    ],
)
def test_sound_blocks_pass_on_inputs_of_their_declared_shapes(block, inputs):
    assert check_block(block, inputs, engines=["numpy"]) is None


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"block": Total}, TypeError, "built with its parameters"),
        ({"inputs": None}, ValueError, "declares no shape for its input 'x'"),
        ({"inputs": {"X": [1]}}, ValueError, "Did you mean 'x'"),
        ({"steps": 7}, ValueError, "one row for each of the 7 steps"),
        ({"engines": "auto"}, ValueError, "'numpy', 'compiled'"),
        ({"engines": []}, ValueError, "'numpy', 'compiled'"),
    ],
)
def test_the_callers_mistakes_are_no_breach(arguments, error, message):
    with pytest.raises(error, match=message):
        check_block(**{"block": Total(), "inputs": ROWS, "engines": "numpy"} | arguments)


class Rounding(Block):
    """Python rounds 2.675 down, and NumPy rounds it up."""

    @output
    def y(self, x):
        return round(float(x[0]), 2)


class Spelling(Block):
    @output
    def y(self, x):
        return len(json.dumps(x.tolist()))


@pytest.mark.xdist_group("compiled")
def test_the_engines_are_compared(monkeypatch):
    from interconnect.engine.compiled import step  # noqa: F401 (it fills RULES)
    from interconnect.engine.compiled.tracing.context import RULES

    monkeypatch.setitem(RULES, round, RULES[np.round])
    check_block(Rounding(), {"x": [[0.123], [4.567]]})
    with pytest.raises(AssertionError, match=r"engines disagree: at step 20, block\.y"):
        check_block(Rounding(), {"x": [[0.123]] * 19 + [[2.675]]})
    check_block(Spelling(), ROWS, engines="numpy")
    with pytest.raises(AssertionError, match='need not compile, pass engines="numpy"'):
        check_block(Spelling(), ROWS)
