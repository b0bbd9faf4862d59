import numpy as np
import pytest

from blocks import RLS, BoundedNoise, FunctionPlant, Plant, PolicyIteration, UniformDither
from interconnect import Diagram, RunError, Stepper, WiringError, adaptive_loop, ensemble, simulate

A, B, X0 = np.array([[0.9, 0.2], [0.0, 1.05]]), np.array([[0.0], [1.0]]), [1, -1]
BUFFER = np.zeros(2)


def loop_around(plant):
    return adaptive_loop(
        plant,
        RLS(0.9 * A, 1.1 * B),
        PolicyIteration(0.9 * A, 1.1 * B, np.eye(2), 1),
        UniformDither(1),
        BoundedNoise(2, 0.01),
    )


def counting():
    calls = []

    def function(x, u):
        calls.append(np.concatenate([x, u]))
        return A @ x + B @ u

    return loop_around(FunctionPlant(function, X0)), calls


def in_place(x, u):
    x[:] = A @ x + B @ u
    u[:] = 99
    return x


def buffered(x, u):
    BUFFER[:] = A @ x + B @ u
    return BUFFER


@pytest.mark.parametrize(
    "function",
    [
        lambda x, u: A @ x + B @ u,
        lambda x, u: list(A @ x + B @ u),
        lambda x, u: tuple(A @ x + B @ u),
        lambda x, u: (A @ x + B @ u)[:, None],
        lambda x, u: (A @ x + B @ u)[None],
        in_place,
        buffered,
    ],
)
def test_any_way_to_write_a_linear_step_gives_the_linear_plant(function):
    trace = simulate(loop_around(FunctionPlant(function, X0)), 20, engine="numpy")
    expected = simulate(loop_around(Plant(A, B, X0)), 20, engine="numpy")
    for name in expected:
        assert np.array_equal(trace[name], expected[name]), name


def test_a_number_is_a_state_of_one_entry():
    plant = FunctionPlant(lambda x, u: 4 * x[0] * (1 - x[0]), 0.25)
    stepper = Stepper(Diagram({"p": plant}, inputs={"u": "p.u", "w": "p.w"}))
    assert stepper.step(u=[0], w=[0.125])["p.x_next"].tolist() == [0.875]


@pytest.mark.parametrize("engine", ["numpy", "auto"])
def test_the_function_is_called_once_a_step_with_real_arguments(engine):
    loop, calls = counting()
    assert not calls
    trace = simulate(loop, 12, engine=engine)
    assert np.array_equal(calls, np.hstack([trace["plant.x"], trace["controller.u"]]))


def test_an_ensemble_calls_it_once_a_step_too():
    loop, calls = counting()
    runs = ensemble(loop, 10, 3, workers=1)
    data = np.concatenate([runs["plant.x"], runs["controller.u"]], axis=-1)
    assert np.array_equal(calls, data.reshape(30, 3))


def test_peeking_does_not_call_the_function_again():
    loop, calls = counting()
    stepper = Stepper(loop)
    for t in range(1, 5):
        peeked = [stepper.peek(name) for name in ("plant.x_next", "estimator.theta") * 2]
        signals = stepper.step()
        assert len(calls) == t
        assert np.array_equal(peeked[0], signals["plant.x_next"])
    assert np.array_equal(signals["policy.K"], simulate(loop, 4)["policy.K"][-1])


def test_a_peek_with_other_inputs_does_not_leak_into_the_step():
    plant = FunctionPlant(lambda x, u: x + u, 0)
    stepper = Stepper(Diagram({"p": plant}, inputs={"u": "p.u", "w": "p.w"}))
    assert stepper.peek("p.x_next", u=[1], w=[0]) == 1
    assert stepper.step(u=[2], w=[0])["p.x_next"] == 2


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, u: None, "returned None"),
        (lambda x, u: 1.0, "one number for each entry"),
        (lambda x, u: np.zeros(3), "one number for each entry"),
        (lambda x, u: x * 1j, "real numbers"),
        (lambda x, u: x * np.nan, "holds NaN"),
    ],
)
def test_a_wrong_result_stops_the_run(function, message):
    with pytest.raises(RunError, match=f"step 1 in block 'plant'.*{message}"):
        simulate(loop_around(FunctionPlant(function, X0)), 3)


def test_mistakes_are_refused_when_it_is_built():
    for function in (A, lambda x: x, lambda t, x, u, parameters: x):
        with pytest.raises(TypeError, match=r"function must take \(x, u\)"):
            FunctionPlant(function, X0)
    with pytest.raises(WiringError, match=r"plant\.u"):
        loop_around(FunctionPlant(buffered, X0, inputs=2))
