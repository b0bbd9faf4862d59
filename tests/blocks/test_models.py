import numpy as np
import pytest
from scipy import signal

from blocks import RLS, CertaintyEquivalence, Plant, PolicyGradient, PolicyIteration
from blocks.plants.state_space import StateSpace
from interconnect import Diagram, simulate

control = pytest.importorskip("control")

A, B = np.array([[1, 0.1], [-0.2, 0.9]]), np.array([[0, 0.3], [0.1, 0]])
C, D = np.eye(2), np.zeros((2, 2))
Q = R = np.eye(2)

DISCRETE = {
    "control": control.ss(A, B, C, D, 0.1),
    "control without a period": control.ss(A, B, C, D, True),
    "scipy": signal.dlti(A, B, C, D),
    "scipy StateSpace": signal.StateSpace(A, B, C, D, dt=0.1),
}
TRANSFER_FUNCTIONS = {
    "control tf": control.tf([2], [1, -0.9, 0.2], 0.1),
    "control zpk": control.zpk([], [0.5, 0.4], 2, 0.1),
    "scipy tf": signal.dlti([2], [1, -0.9, 0.2]),
    "scipy zpk": signal.dlti([], [0.5, 0.4], 2),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", DISCRETE.values(), ids=DISCRETE)
def test_a_model_stands_for_both_matrices(model):
    assert Plant(model) == Plant(A=model) == Plant(A, B)
    assert Plant(model, [1, 2]) == Plant(x0=[1, 2], A=model) == Plant(A, B, [1, 2])
    assert RLS(model, 2) == RLS(model, H0=2) == RLS(A0=model, H0=2) == RLS(A, B, 2)
    assert Plant(2 * A, 2 * B, [1, 2]).replace(A=model) == Plant(A, B, [1, 2])
    for policy in (PolicyIteration, PolicyGradient, CertaintyEquivalence):
        assert policy(model, Q, R) == policy(A0=model, Q=Q, R=R) == policy(A, B, Q, R)


def test_the_gain_is_minus_that_of_dlqr():
    model = DISCRETE["control"]
    K = PolicyIteration(model, Q, R).initial_state().K
    np.testing.assert_allclose(K, -control.dlqr(model, Q, R)[0], rtol=1e-9)


@pytest.mark.parametrize(("C", "D"), [(C[:1], D[:1]), (C, D + 1)])
def test_a_plant_says_that_it_drops_the_outputs_of_a_model(C, D):
    with pytest.warns(UserWarning, match=r"drops the model's C and D.*StateSpace\(model\)"):
        assert Plant(control.ss(A, B, C, D, 0.1)) == Plant(A, B)


@pytest.mark.filterwarnings("ignore:.*(drops|no state of its own)")
def test_python_control_before_it_had_to_ss(monkeypatch):
    transfer_function = TRANSFER_FUNCTIONS["control tf"]
    expected = Plant(transfer_function)
    for kind in (*control.StateSpace.__mro__, control.TransferFunction):
        if "to_ss" in vars(kind):
            monkeypatch.delattr(kind, "to_ss")
    assert Plant(DISCRETE["control"]) == Plant(A, B)
    assert Plant(transfer_function) == expected


@pytest.mark.parametrize("model", TRANSFER_FUNCTIONS.values(), ids=TRANSFER_FUNCTIONS)
def test_a_transfer_function_as_plant_has_the_state_of_its_realisation(model):
    u = np.random.default_rng(0).normal(size=(20, 1))
    with pytest.warns(UserWarning, match="drops the model's C and D") as caught:
        diagram = Diagram({"plant": Plant(model)}, inputs=["plant.u", "plant.w"])
    assert caught[0].filename == __file__
    trace = simulate(diagram, 20, inputs={"plant.u": u, "plant.w": np.zeros((20, 2))})
    expected = signal.lfilter([0, 0, 2], [1, -0.9, 0.2], u, axis=0)
    np.testing.assert_allclose(trace["plant.x"] @ StateSpace(model).C.T, expected, atol=1e-12)


@pytest.mark.parametrize("model", TRANSFER_FUNCTIONS.values(), ids=TRANSFER_FUNCTIONS)
def test_a_transfer_function_as_initial_model_warns_of_its_state(model):
    with pytest.warns(UserWarning, match="no state of its own") as caught:
        estimator = RLS(model)
    assert caught[0].filename == __file__
    assert np.array_equal(estimator.A0, StateSpace(model).A)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (control.ss(A, B, C, D), r"continuous time.*control\.c2d\(model, dt\)"),
        (control.tf([1], [1, 1]), r"continuous time.*control\.c2d"),
        (signal.lti(A, B, C, D), r"continuous time.*model\.to_discrete\(dt\)"),
        (signal.lti([1], [1, 1]), r"continuous time.*to_discrete"),
        (control.ss(A, B, C, D, None), "no sampling time"),
        (control.frd([1, 2], [1, 2]), "frequency response"),
        (control.nlsys(lambda t, x, u, _: x, states=1, inputs=1, dt=0.1), "control.linearize"),
        (control.tf([1, 0, 0], [1, 0.5], 0.1), "no state-space form"),
        (control.ss([], [], [], [[1]], 0.1), "is empty"),
    ],
)
def test_other_systems_are_refused_with_the_way_out(model, message):
    for build in (Plant, RLS, lambda model: PolicyIteration(A0=model, Q=Q, R=R)):
        with pytest.raises(ValueError, match=message):
            build(model)


def test_the_advice_to_discretise_works():
    by_control = Plant(control.c2d(control.ss(-1, 1, 1, 0), 0.5))
    by_scipy = Plant(signal.lti(-1, 1, 1, 0).to_discrete(0.5))
    for plant in (by_control, by_scipy):
        np.testing.assert_allclose([plant.A, plant.B], [[[np.exp(-0.5)]], [[1 - np.exp(-0.5)]]])


def test_a_model_and_a_second_matrix_are_refused():
    with pytest.raises(TypeError, match="leave out B"):
        Plant(DISCRETE["scipy"], B=B)
