import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import cont2discrete

from blocks import Plant
from blocks.plants.continuous_plant import ContinuousPlant
from interconnect import RunError
from tests.support import relative_error, run_block

rng = np.random.default_rng(0)
u, w = rng.normal(size=(20, 1)), rng.normal(size=(20, 2))


def pendulum(x, u):
    return [x[1], -9.81 * np.sin(x[0]) - 0.1 * x[1] + u[0]]


def test_a_linear_plant_matches_its_exact_discretisation():
    A, B = np.array([[0, 1], [-4, -0.5]]), np.array([[0], [1.0]])
    exact = Plant(*cont2discrete((A, B, np.eye(2), 0), 0.1)[:2], [1, 0])
    plant = ContinuousPlant(lambda x, u: A @ x + B @ u, [1, 0], 0.1)
    assert relative_error(run_block(plant, u=u, w=w)["x"], run_block(exact, u=u, w=w)["x"]) < 1e-8


def test_the_error_on_a_pendulum_falls_with_the_fourth_power_of_the_substep():
    x = [np.array([2.0, 0])]
    for held in u:
        options = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-13, "args": (held,)}
        x.append(solve_ivp(lambda t, x, u: pendulum(x, u), (0, 0.1), x[-1], **options).y[:, -1])
    plants = (ContinuousPlant(pendulum, x[0], 0.1, substeps=count) for count in (5, 10))
    coarse, fine = (relative_error(run_block(p, u=u, w=0 * w)["x_next"], x[1:]) for p in plants)
    assert fine < 1e-7
    assert coarse / fine == pytest.approx(16, rel=0.15)


def test_a_plant_that_is_too_stiff_stops_the_run_and_more_substeps_mend_it():
    stiff = ContinuousPlant(lambda x, u: 300 * (u - x), 0, 0.1)
    inputs = {"u": u, "w": 0 * u}
    with pytest.raises(RunError, match=r"At step 1 .* more substeps"):
        run_block(stiff, **inputs)
    assert np.abs(run_block(stiff.replace(tolerance=np.inf), **inputs)["x"]).max() > 1e6
    assert relative_error(run_block(stiff.replace(substeps=100), **inputs)["x_next"], u) < 1e-9


def test_a_function_may_reuse_its_buffer():
    buffer = np.zeros(2)

    def in_place(x, u):
        buffer[:] = pendulum(x, u)
        x[:] = 0
        return buffer

    one, other = (
        run_block(ContinuousPlant(f, [1, 0], 0.1), u=u, w=w) for f in (in_place, pendulum)
    )
    assert np.array_equal(one["x"], other["x"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"function": lambda t, x, u: x}, r"take \(x, u\) and return dx/dt"),
        ({"dt": 0}, "dt must be a positive"),
        ({"substeps": 0}, "substeps must be at least 1"),
        ({"tolerance": 0}, "tolerance must be positive"),
    ],
)
def test_bad_fields_are_refused(change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ContinuousPlant(pendulum, [0, 0], 0.1).replace(**change)
