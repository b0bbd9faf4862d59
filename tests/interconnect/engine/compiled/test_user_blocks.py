"""Blocks as users write them."""

import math
from typing import NamedTuple

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from blocks import (
    Block,
    Constant,
    Delay,
    Every,
    Gain,
    GaussianNoise,
    Policy,
    Saturation,
    Sum,
    lqr,
    output,
    source,
)
from interconnect import CompileError, Diagram, RunError, ensemble, simulate
from tests.support import assert_engines_agree, relative_error, three_by_two_loop


def fed(block):
    """The block, with noise on its input `x`."""
    return Diagram({"noise": GaussianNoise(2), "mine": block}, {"noise.value": "mine.x"})


def stateless(function):
    return type("Mine", (Block,), {"y": output(function)})()


class Idioms(Block):
    @output
    def joined(self, x):
        M = np.vstack([x, np.hstack([x[1], 1])])
        return np.block([[M, np.outer(x, x)], [np.concatenate([x, [1.0, 2.0]])]])

    @output
    def literals(self, x):
        moved = np.array([[1, 0.1], [0, 1]]) @ x + [0, x[0]]
        return np.array([[1, 2], [3, 4]]) @ np.maximum(moved, [0, 0.5]) + np.zeros(2, dtype=float)

    @output
    def solved(self, x):
        M = np.outer(x, x) + np.eye(2)
        return np.linalg.solve(M, x) @ np.linalg.inv(M)

    @output
    def numbers(self, t, x):
        return int(3 * x[0]) + math.sin(t) / t**2 if t % 2 else max(x[0], 0)

    @output
    def overlapping(self, x):
        M, y = np.outer(x, x + 1), np.hstack([x, x])
        M += M.T
        M -= M[0]
        M[:] = M.T
        y[1:] += y[:-1]
        y[np.array([2, 0, 1, 3])] = y
        np.add(y, y[::-1], y)
        return y + M.ravel()

    @output
    def clipped(self, x):
        return np.clip(x[0], -0.5, 0.5) + np.clip(x, [0, -1], None)

    @output
    def flag(self, x):
        return x[0] > 0


def test_common_numpy_compiles(deferred):
    assert_engines_agree(fed(Idioms()), 20)
    assert not deferred


class Moments(NamedTuple):
    mean: np.ndarray
    count: int


def blend(old, new, weight=0.5):
    return old + weight * (new - old)


class Average(Block):
    shape: object = np.tanh

    def initial_state(self, rng):
        return Moments(rng.normal(size=2), 0)

    @source
    def jitter(self, t, rng):
        return rng.integers(0, 3, len(t))

    @output
    def y(self, state, jitter):
        return self.scaled(state.mean) + jitter

    def scaled(self, value):
        return self.shape(value) * self.factor

    @property
    def factor(self):
        return 2.0

    def update(self, state, x):
        return Moments(blend(state.mean, x, 1 / (state.count + 2)), 0)._replace(
            count=state.count + 1
        )


def test_methods_properties_functions_and_a_random_start_compile(deferred):
    runs = [ensemble(fed(Average()), 20, 5, engine=e)["mine.y"] for e in ("compiled", "numpy")]
    assert relative_error(*runs) < 1e-12
    assert not deferred


class Damped(Policy):
    def update(self, state, theta):
        A, B = lqr.split(theta)
        K = lqr.improve_policy(A, B, self.R, state.P)
        return self.adopt(state, A, B, (K + state.K) / 2)


@pytest.mark.xdist_group("compiled")
def test_a_policy_made_of_the_public_mathematics_compiles(deferred):
    assert_engines_agree(three_by_two_loop(Damped), 50)
    assert not deferred


def misbehave(self, t, x):
    """Each case goes wrong at t = 5, in a way that raw machine code would let pass."""
    late, case = t >= 5, self.case
    if case == 0:
        return x[late * 2]
    if case == 1:
        return (x + np.ones(2 + late))[0]
    if case == 2:
        return (np.ones((2, 2 + late)) @ x)[0]
    if case == 3:
        return np.linalg.solve(np.eye(2) * (1 - late), x)[0]
    if case == 4:
        return 1 / (5 - t)
    if case == 5:
        return int(x[0] * np.inf if late else 0.0)
    if case == 6:
        return lqr.solve_lyapunov(np.eye(2) * late, np.eye(2))[0, 0]
    if case == 7:
        return lqr.improve_policy(np.eye(2), np.eye(2), np.eye(2) * (1 - late), np.eye(2))[0, 0]
    if late:
        raise ValueError("too late")
    return 0.0


class Misbehaving(Block):
    case: int
    y = output(misbehave)


@pytest.mark.parametrize("case", range(9))
def test_errors_are_those_of_the_numpy_engine(case, deferred):
    messages = []
    for engine in ("compiled", "numpy"):
        with pytest.raises(RunError, match="At step 5 in block 'mine'") as caught:
            simulate(fed(Misbehaving(case)), 9, engine=engine)
        messages.append((str(caught.value), len(caught.value.trace.t)))
    assert messages[0] == messages[1]
    assert deferred == [5]


def test_an_integer_state_that_turns_real_is_not_truncated():
    class Counter(Block):
        def initial_state(self):
            return 0

        @output
        def y(self, state):
            return state

        def update(self, state, t):
            return state + (1 if t < 3 else 0.5)

    trace = simulate(Diagram({"counter": Counter()}), 6, engine="compiled")
    assert trace["counter.y"].tolist() == [0, 1, 2, 2.5, 3, 3.5]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda self, x: np.linalg.lstsq(np.outer(x, x), np.ones(2))[0], "lstsq does not compile"),
        (lambda self, x: (x * 1000).astype(np.int16) * 100, "it computes in int16"),
        (lambda self, x: x * 1j, "complex"),
    ],
)
def test_what_cannot_be_traced_runs_in_numpy_and_says_so(function, cause):
    with pytest.warns(RuntimeWarning, match=rf"Most steps.*'mine' \(Mine\): .*{cause}"):
        compiled = simulate(fed(stateless(function)), 200, engine="compiled")
    expected = simulate(fed(stateless(function)), 200, engine="numpy")
    np.testing.assert_array_equal(compiled["mine.y"], expected["mine.y"])


def test_a_state_that_starts_real_and_turns_integer_is_not_truncated():
    class Signs(Block):
        def initial_state(self):
            return np.zeros(2)

        @output
        def y(self, state, x):
            copy = state.copy()
            copy[0] = x[0]
            return copy * 1.0

        def update(self, x):
            return np.where(x > 0, 1, 0)

    assert_engines_agree(fed(Signs()), 5)


LOG, MASKED = [], np.ma.masked_equal([1.0, 2.0], 2)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda self, x: scipy.linalg.norm(x), "it uses scipy.linalg.norm"),
        (lambda self, x: MASKED.sum() * x, "it uses MASKED, a MaskedArray"),
        (lambda self, x: LOG.append(x) or x, "it uses LOG, a list"),
        (lambda self, x: x + np.random.normal(), "draw random numbers in a @source"),  # noqa: NPY002
    ],
)
def test_a_block_that_cannot_compile_is_named(function, reason):
    with pytest.raises(CompileError, match=rf"'mine' \(Mine\) cannot compile: .*{reason}"):
        simulate(fed(stateless(function)), 3, engine="compiled")


@st.composite
def diagrams(draw):
    """Basic blocks on vectors of one size. Only a delay may read a later block."""
    size = draw(st.integers(1, 3))
    numbers = st.floats(-1, 1).map(lambda number: round(number, 3))
    vectors = st.lists(numbers, min_size=size, max_size=size)
    kinds = st.one_of(
        st.builds(Gain, numbers | st.lists(vectors, min_size=size, max_size=size)),
        st.builds(Sum, st.tuples(numbers, numbers)),
        st.builds(Delay, vectors),
        st.builds(Saturation, st.just(-1), vectors | st.just(np.inf)),
    )
    chosen = draw(st.lists(kinds, min_size=3, max_size=7))
    blocks = {"noise": GaussianNoise(size), "level": Constant(draw(vectors))}
    signals = ["noise.value", "level.value", *(f"b{i}.y" for i in range(len(chosen)))]
    wires = {signal: [] for signal in signals}
    for i, block in enumerate(chosen):
        readable = signals if isinstance(block, Delay) else signals[: i + 2]
        for port in "ab" if isinstance(block, Sum) else "x":
            wires[draw(st.sampled_from(readable[::-1]))].append(f"b{i}.{port}")
        period = draw(st.sampled_from([1, 1, 2, 3]))
        blocks[f"b{i}"] = Every(period, block) if period > 1 else block
    diagram = Diagram(blocks, wires)
    return Diagram({"outer": Every(2, diagram)}) if draw(st.booleans()) else diagram


@settings(max_examples=settings().max_examples // 4)  # each example is a compile
@given(diagrams())
def test_any_diagram_of_basic_blocks_agrees(diagram):
    assert_engines_agree(diagram, 25)
