import pickle

import networkx as nx
import numpy as np
import pytest

from blocks import Block, Constant, Delay, Every, Gain, Saturation, Sum, output
from interconnect import Diagram, WiringError, problems, simulate
from tests.interconnect.adaptive.learners import FromData
from tests.support import laplacian_loop, relative_error, scipy_optimum

COUNTER = Diagram(
    {"one": Constant(1), "add": Sum(), "memory": Delay(0)},
    {"one.value": "add.a", "memory.y": "add.b", "add.y": "memory.x"},
)


def rows(diagram, signal, steps=4, **options):
    return simulate(diagram, steps, **options)[signal].tolist()


def test_the_graph_shows_blocks_and_wires():
    graph = COUNTER.graph
    assert graph.nodes["memory"]["block"] == Delay(0)
    assert sorted((a, d["output"], b, d["input"]) for a, b, d in graph.edges(data=True)) == [
        ("add", "y", "memory", "x"),
        ("memory", "y", "add", "b"),
        ("one", "value", "add", "a"),
    ]
    assert not nx.is_directed_acyclic_graph(graph)
    assert sorted(COUNTER.feedthrough.edges) == [("memory.y", "add.y"), ("one.value", "add.y")]


def test_edits_give_new_diagrams():
    limit = {"add.y": "limit.x", "limit.y": "memory.x"}
    assert rows(COUNTER.replace(one=Constant(2)), "add.y") == [2, 4, 6, 8]
    assert rows(COUNTER.rewire({"one.value": "add.b"}), "add.y") == [2, 2, 2, 2]
    assert rows(COUNTER.add({"limit": Saturation(0, 2)}, limit), "add.y") == [1, 2, 3, 3]
    assert "memory" not in COUNTER.rewire({"one.value": "add.b"}).remove("memory")
    assert rows(COUNTER, "add.y") == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda: COUNTER.replace(memmory=Delay(0)), "no block 'memmory'. Did you mean 'memory'"),
        (lambda: COUNTER.replace(memory=Delay), "call it to make a block"),
        (lambda: COUNTER.replace(one=1), "use Constant"),
        (lambda: COUNTER.add({"one": Constant(2)}), "already a block 'one'"),
        (lambda: COUNTER.remove("one"), "Nothing is wired to add.a"),
    ],
)
def test_bad_edits_are_refused(edit, message):
    with pytest.raises(WiringError, match=message):
        edit()


def test_a_diagram_survives_pickling():
    assert pickle.loads(pickle.dumps(COUNTER)) == COUNTER


def test_open_inputs_are_fed_by_the_caller():
    twice = Diagram({"add": Sum()}, inputs={"r": ["add.a", "add.b"]}, outputs={"y": "add.y"})
    assert rows(twice, "y", 2, inputs={"r": [1, 5]}) == [2, 10]
    with pytest.raises(WiringError, match="'r' needs a value"):
        simulate(twice, 2)
    with pytest.raises(WiringError, match=r"no open input 'R'\. Did you mean 'r'"):
        simulate(twice, 2, inputs={"R": [1, 5]})
    with pytest.raises(ValueError, match="one row for each of the 3 steps"):
        simulate(twice, 3, inputs={"r": [1, 5]})


INNER = Diagram(
    {"memory": Delay(1), "double": Gain(2)},
    inputs={"x": ["memory.x", "double.x"]},
    outputs={"slow": "memory.y", "fast": "double.y"},
)


def test_a_nested_diagram_keeps_its_feedthrough_port_by_port():
    blocks = {"inner": INNER, "triple": Gain(3)}
    outer = Diagram(blocks, {"inner.slow": "triple.x", "triple.y": "inner.x"})
    assert rows(outer, "inner.fast") == rows(outer, "inner.double.y") == [6, 18, 54, 162]
    with pytest.raises(WiringError, match="Algebraic loop"):
        outer.rewire({"inner.fast": "triple.x"})


def test_periods_multiply_through_nested_diagrams():
    slow = Diagram({"counter": Every(2, COUNTER)})
    slower = Diagram({"slow": Every(3, slow)})
    assert rows(slow, "counter.add.y", 5) == [1, 1, 2, 2, 3]
    assert rows(slower, "slow.counter.add.y", 13) == [1] * 6 + [2] * 6 + [3]


def test_each_method_is_called_once_a_step_with_real_inputs():
    calls = []

    class Spy(Block):
        def initial_state(self):
            return 0.0

        @output
        def early(self, t, state):
            calls.append(("early", t, state))
            return state + 1

        @output
        def late(self, t, x):
            calls.append(("late", t, x))
            return x

        def update(self, t, late):
            calls.append(("update", t, late))
            return late

    wires = {"spy.early": ["a.x", "b.x"], "a.y": "spy.x"}
    simulate(Diagram({"spy": Spy(), "a": Gain(10), "b": Gain(1)}, wires), 2)
    assert calls == [
        *[("early", 1, 0), ("late", 1, 10), ("update", 1, 10)],
        *[("early", 2, 10), ("late", 2, 110), ("update", 2, 110)],
    ]


def test_a_row_gain_stays_a_row_on_a_wire():
    diagram = Diagram({"K": Constant([[1, 2]]), "copy": Gain(1)}, {"K.value": "copy.x"})
    assert np.shape(rows(diagram, "copy.y")) == (4, 1, 2)


FROM_DATA = FromData(-np.eye(3), np.eye(3), np.eye(3))


def with_sensor(*readers):
    wires = {"plant.x": "sensor.x", "sensor.y": readers}
    return laplacian_loop().add({"sensor": Gain(1.1)}, wires)


@pytest.mark.parametrize("readers", [["controller.x", "estimator.x"], ["controller.x"]])
def test_a_new_input_that_could_mean_the_sensor_warns(readers):
    with pytest.warns(UserWarning, match=r"policy\.x is wired to plant\.x, but sensor\.y could"):
        with_sensor(*readers).replace(policy=FROM_DATA)


def test_a_new_input_warns_also_where_all_readers_have_one_input():
    chain = Diagram(
        {"source": Constant(1), "first": Gain(2), "last": Constant(0)}, {"source.value": "first.x"}
    )
    loop = chain.add({"plant": Diagram({"level": Constant(1)}, outputs={"x": "level.value"})})
    with pytest.warns(UserWarning, match=r"wired to source\.value, but plant\.x could"):
        loop.replace(last=Gain(3))
    sensed = loop.add({"second": Gain(1)}, {"plant.x": "first.x", "first.y": "second.x"})
    with pytest.warns(UserWarning, match=r"wired to plant\.x, but first\.y could"):
        sensed.replace(last=Gain(3))


@pytest.mark.filterwarnings("error")
def test_one_edit_swaps_a_block_and_wires_its_new_inputs():
    loop = with_sensor("controller.x", "estimator.x")
    swapped = loop.replace({"sensor.y": "policy.x"}, policy=FROM_DATA)
    assert swapped.wires["sensor.y"] == ("controller.x", "estimator.x", "policy.x")
    assert swapped.wires["plant.x"] == ("sensor.x",)
    assert "estimator.theta" not in swapped.wires


def test_a_policy_behind_a_sensor_learns_from_the_sensor():
    loop = problems.laplacian().loop(noise=Constant(np.zeros(3)))
    wires = {"plant.x": "now.x", "now.y": ["controller.x", "estimator.x"]}
    wires |= {"plant.x_next": "next.x", "next.y": "estimator.x_next"}
    sensed = loop.add({"now": Gain(2), "next": Gain(2)}, wires)
    A, B, weights = loop["plant"].A, loop["plant"].B, (FROM_DATA.Q, FROM_DATA.R)
    K = simulate(
        sensed.replace({"now.y": "policy.x", "next.y": "policy.x_next"}, policy=FROM_DATA), 11
    )["policy.K"][-1]
    assert relative_error(K, scipy_optimum(A, 2 * B, *weights)[0]) < 1e-8


@pytest.mark.filterwarnings("error")
def test_a_limit_on_the_input_makes_nothing_ambiguous():
    blocks = {"limit": Saturation(-1, 1), "late": Delay(np.zeros(3))}
    wires = {"controller.u": "limit.x", "limit.y": "late.x", "late.y": ["plant.u", "estimator.u"]}
    swapped = laplacian_loop().add(blocks, wires).replace(policy=FROM_DATA)
    assert "policy.x" in swapped.wires["plant.x"]
    assert "policy.u" in swapped.wires["late.y"]


def test_expose_opens_inputs_and_names_outputs():
    opened = COUNTER.expose({"step": "add.a"}, {"total": "add.y"})
    assert rows(opened, "total", 3, inputs={"step": [1, 10, 100]}) == [1, 11, 111]
    with pytest.raises(WiringError, match=r"no input 'add\.c'"):
        COUNTER.expose({"step": "add.c"})
