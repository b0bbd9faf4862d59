"""Lanes, the reuse of machine code, and what happens around it."""

import _thread
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from blocks import Block, FunctionPlant, Gain, GaussianNoise, Stack, Sum, output, source
from interconnect import Diagram, Interrupted, RunError, ensemble, simulate
from interconnect.engine.compiled import executable
from tests.interconnect.engine.compiled.test_user_blocks import fed, stateless
from tests.support import assert_engines_agree, output_of, start_python


class Erratic(Block):
    """Each run takes its own paths, loops its own number of times, and may fail."""

    def initial_state(self, rng):
        return rng.normal(size=30)

    @output
    def y(self, state, x):
        size, passes = abs(x[0]) * 50, 0
        while size > 1:
            size, passes = size / 2, passes + 1
            if x[1] * passes > 4:
                return np.sin(size)
        if x[1] < -2.2:
            raise ValueError
        return state[passes] + passes

    def update(self, state, y, x):
        new = state.copy()
        new[int(abs(x[1]) * 5)] = y
        return new


@pytest.mark.parametrize("lanes", [2, 4, 8])
def test_a_run_depends_on_neither_its_lane_nor_its_neighbours(lanes, monkeypatch, deferred):
    diagram = fed(Erratic())
    expected = ensemble(diagram, 40, 21, engine="numpy", workers=1)
    monkeypatch.setattr(executable.Executable, "lanes_for", lambda *_: lanes)
    together = ensemble(diagram, 40, 21, engine="compiled", workers=1)
    assert sorted(deferred) == sorted(failure.step for failure in expected.failures.values())
    monkeypatch.setattr(executable.Executable, "lanes_for", lambda *_: 1)
    alone = ensemble(diagram, 40, 21, engine="compiled", workers=1)
    assert 4 < len(expected.failures) < 17
    assert together.failures == alone.failures == expected.failures
    assert_array_equal(together["mine.y"], alone["mine.y"])
    np.testing.assert_allclose(together["mine.y"], expected["mine.y"], rtol=1e-12)


@pytest.fixture
def tracings(monkeypatch):
    found, trace = [], executable.trace_step
    monkeypatch.setattr(executable, "trace_step", lambda probe: found.append(1) or trace(probe))
    return found


def last(block):
    return simulate(Diagram({"mine": block}), 3, engine="compiled")["mine.y"][-1]


def test_fields_and_closures_are_data(tracings):
    class Affine(Block):
        slope: float
        offset: int
        function: object

        @output
        def y(self, t):
            return self.function(self.slope * t + self.offset)

    results = [last(Affine(k / 2, k, lambda v, k=k * 1.0: v * k)) for k in range(1, 5)]
    assert results == [2.5, 10, 22.5, 40]
    assert len(tracings) == 1


SCALE, TABLE = 1.0, np.ones(2)


def helper(value):
    return value


def test_no_edit_runs_stale_code(monkeypatch):
    class Mine(Block):
        count: int

        @output
        def y(self, t):
            return helper(SCALE * TABLE[0] * t) * np.ones(self.count).sum() if self.count < 5 else 0

    assert [last(Mine(count)) for count in (1, 2, 9)] == [3, 6, 0]
    monkeypatch.setitem(globals(), "SCALE", 2.0)
    assert last(Mine(1)) == 6
    monkeypatch.setitem(globals(), "TABLE", np.ones(2))
    assert last(Mine(1)) == 6
    TABLE[0] = 5
    assert last(Mine(1)) == 30
    monkeypatch.setitem(globals(), "helper", lambda value: -value)
    assert last(Mine(1)) == -30


def test_blocks_with_any_number_of_inputs(deferred):
    blocks = {"noise": GaussianNoise(2), "gain": Gain(3), "sum": Sum([1, 2, 3]), "stack": Stack(3)}
    wires = {
        "noise.value": ["gain.x", "sum.a", "sum.c", "stack.a"],
        "gain.y": ["sum.b", "stack.b"],
        "sum.y": "stack.c",
    }
    assert_engines_agree(Diagram(blocks, wires), 9)
    assert not deferred


class Counts(Block):
    @source
    def value(self, t, rng):
        if t[-1] >= 19_000:
            raise ValueError("no more")
        return rng.poisson(3, len(t))


def test_a_long_run_draws_the_same_numbers_up_to_the_same_failure(deferred):
    diagram, traces = Diagram({"noise": GaussianNoise(2), "counts": Counts()}), []
    for engine in ("compiled", "numpy"):
        with pytest.raises(RunError, match="no more") as caught:
            simulate(diagram, 30_000, engine=engine)
        traces.append(caught.value.trace)
    assert deferred == [19_000]
    for name in ("noise.value", "counts.value"):
        assert len(traces[0][name]) == 18_999
        assert_array_equal(traces[0][name], traces[1][name])


def test_a_large_output_that_is_mostly_one_number_keeps_its_others(deferred):
    def sparse(self, t):
        return np.array([t * 1.0, *[7.0] * 40, t * 2.0])

    assert last(stateless(sparse)).tolist() == [3, *[7] * 40, 6]
    assert not deferred


def test_steps_left_to_numpy_keep_no_memory(deferred):
    diagram = Diagram({"mine": stateless(lambda self, t: abs(t * 1j) if t % 10 == 0 else 0.0)})
    simulate(diagram, 20, engine="compiled")
    tracemalloc.start()
    simulate(diagram, 20_000, engine="compiled", last=True)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert len(deferred) == 2002
    assert kept < 200_000  # the list of those steps takes half of that


def endless(self, t):
    value = 0.0
    while t > 5:
        value += 1
    return value


@pytest.mark.parametrize("function", [lambda self, t: t, endless], ids=["steps", "one step"])
def test_ctrl_c_stops_machine_code(function):
    diagram = Diagram({"mine": stateless(function)})
    simulate(diagram, 2, engine="compiled")
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(Interrupted):
        simulate(diagram, 10**14, engine="compiled", last=True)


def test_a_script_without_a_file_compiles_too():
    script = """
import warnings, numpy as np
from blocks import Block, GaussianNoise, output
from interconnect import Diagram, simulate
def dead_zone(value, width=0.5):
    return 0.0 if abs(value) < width else value - np.sign(value) * width
class Mine(Block):
    @output
    def y(self, t, x):
        y = np.array([dead_zone(value) for value in x])
        for _ in range(t % 3):
            y *= 2
        return y
warnings.simplefilter("error")
diagram = Diagram({"noise": GaussianNoise(2), "mine": Mine()}, {"noise.value": "mine.x"})
one, other = (simulate(diagram, 200, engine=engine)["mine.y"] for engine in ("compiled", "numpy"))
print(np.array_equal(one, other))
"""
    assert output_of(start_python("-c", f"exec({script!r})"))[0] == "True\n"


def test_a_simulator_behind_an_untraced_block_is_called_once_a_step():
    calls = []
    plant = FunctionPlant(lambda x, u: calls.append(1) or x / 2 + u, [0, 0])
    blocks = {"noise": GaussianNoise(2), "mine": stateless(lambda self, x: abs(x * 1j))}
    wires = {"noise.value": ["mine.x", "plant.w"], "mine.y": "plant.u"}
    with pytest.warns(RuntimeWarning, match="Most steps"):
        simulate(Diagram(blocks | {"plant": plant}, wires), 9, engine="compiled")
    assert len(calls) == 9


def test_an_ensemble_that_mostly_runs_in_numpy_moves_to_processes(monkeypatch):
    module, moved = sys.modules["interconnect.running.ensemble"], []
    monkeypatch.setattr(module, "_PROCESSES_PAY", 0)
    monkeypatch.setattr(module, "elsewhere", lambda p, remote, here: moved.extend(p) or here(p))
    diagram = fed(stateless(lambda self, t, x: abs(x * 1j) if t > 5 else x))
    ensemble(diagram, 6, 9, engine="compiled", workers=2)
    assert not moved
    with pytest.warns(RuntimeWarning, match="Most steps"):
        runs = ensemble(diagram, 50, 9, engine="compiled", workers=2)
    assert sum(len(piece.runs) for piece in moved) == 8
    assert_array_equal(
        runs["mine.y"], ensemble(diagram, 50, 9, engine="numpy", workers=1)["mine.y"]
    )
