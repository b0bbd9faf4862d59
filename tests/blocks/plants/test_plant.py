import numpy as np
import pytest
from scipy.signal import dlsim

from blocks import Plant, VaryingPlant
from interconnect import RunError
from tests.support import relative_error, run_block


@pytest.mark.parametrize("kind", [Plant, VaryingPlant])
def test_a_plant_agrees_with_scipy(kind):
    rng = np.random.default_rng(0)
    A, B, x0, u, w = (rng.normal(size=s) / 2 for s in [(3, 3), (3, 2), 3, (20, 2), (20, 3)])
    system = A, np.hstack([B, np.eye(3)]), np.eye(3), np.zeros((3, 5)), 1
    expected = dlsim(system, np.hstack([u, w]), x0=x0)[1]
    trace = run_block(kind(A, B, x0), u=u, w=w)
    assert relative_error(trace["x"], expected) < 1e-13
    assert relative_error(trace["x_next"][:-1], expected[1:]) < 1e-13


def test_a_varying_plant_drifts_and_jumps():
    plant = VaryingPlant(lambda t: t, lambda t: 0 if t < 3 else 100, x0=1)
    trace = run_block(plant, u=np.ones((4, 1)), w=np.zeros((4, 1)))
    assert trace["x_next"].ravel().tolist() == [1, 2, 106, 524]
    assert trace["theta"][:, 0].tolist() == [[1, 0], [2, 0], [3, 100], [4, 100]]


def test_a_bad_matrix_fails_at_its_own_step():
    plant = VaryingPlant(lambda t: 1 if t < 3 else np.nan, 1)
    with pytest.raises(RunError, match=r"At step 3.*A is nan"):
        run_block(plant, u=np.ones((4, 1)), w=np.zeros((4, 1)))
