import pickle

import numpy as np
import pytest
from scipy import signal

from blocks import Gain
from blocks.plants.state_space import StateSpace
from interconnect import Diagram, WiringError, simulate

A, B = np.array([[0.9, 0.2], [-0.1, 0.7]]), np.array([[0, 1], [1, 0.5]])
C, D = np.array([[1, -1.0]]), np.array([[0.5, 2]])


def response(block, u):
    diagram = Diagram({"system": block}, inputs={"u": "system.u"})
    return simulate(diagram, len(u), inputs={"u": u}, engine="numpy")["system.y"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("D", [D, 0 * D])
def test_it_responds_as_scipy_does(D):
    u, model = np.random.default_rng(0).normal(size=(20, 2)), signal.dlti(A, B, C, D)
    expected = signal.dlsim(model, u, x0=[1, 2])[1]
    np.testing.assert_allclose(response(StateSpace(A, B, C, D, [1, 2]), u), expected)
    assert StateSpace(model, [1, 2]) == StateSpace(A, B, C, D, [1, 2])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("top", "bottom"), [([0, 0, 2], [1, -0.9, 0.2]), ([3, 1], [2, 1]), ([3], [1])]
)
def test_a_transfer_function_keeps_its_output(top, bottom):
    control = pytest.importorskip("control")
    u = np.random.default_rng(0).normal(size=(20, 1))
    for model in (control.tf(top, bottom, 0.1), signal.dlti(np.trim_zeros(top), bottom)):
        expected = signal.lfilter(top, bottom, u, axis=0)
        np.testing.assert_allclose(response(StateSpace(model), u), expected, atol=1e-12)


def test_it_feeds_through_only_if_d_is_not_zero():
    def loop(system):
        wires = {"system.y": "gain.x", "gain.y": "system.u"}
        return Diagram({"system": system, "gain": Gain(-0.25)}, wires)

    direct = StateSpace(0.75, 1, 1, 3, x0=8)
    with pytest.raises(WiringError, match="Algebraic loop"):
        loop(direct)
    proper = pickle.loads(pickle.dumps(direct.replace(D=0)))
    assert simulate(loop(proper), 3, engine="numpy")["system.y"].ravel().tolist() == [8, 4, 2]
    assert proper.replace(D=3) == direct
    assert repr(proper).startswith("StateSpace(A=")


def test_by_default_the_output_is_the_state():
    assert StateSpace(A, B) == StateSpace(A, B, np.eye(2), 0)


@pytest.mark.parametrize(("C", "D", "message"), [([1, 2, 3], 0, "C must have"), (C, 1, "D must")])
def test_matrices_that_do_not_fit_are_refused(C, D, message):
    with pytest.raises(ValueError, match=message):
        StateSpace(A, B, C, D)
