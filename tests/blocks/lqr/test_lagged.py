import numpy as np
import pytest
from scipy import signal

from blocks.lqr.lagged import Lags

LAYOUTS = [Lags(1, 1, 1), Lags(1, 1, 3), Lags(2, 3, 2), Lags(3, 2, 1, 2), Lags(2, 1, 4, 1)]


def history(layout, y, u, t):
    """z_t, written out from its definition."""
    past = range(1, layout.lags + layout.delay)
    return np.concatenate([y[t - k] for k in range(layout.lags)] + [u[t - k] for k in past])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_system_of_z_runs_the_difference_equation(layout):
    rng = np.random.default_rng(0)
    coefficients = rng.normal(size=(layout.outputs, layout.size + layout.inputs)) / 4
    y, u = np.zeros((30, layout.outputs)), rng.normal(size=(30, layout.inputs))
    u[:8] = 0
    for t in range(8, 29):
        y[t + 1] = coefficients @ np.r_[history(layout, y, u, t), u[t]]
    D = np.zeros((layout.outputs, layout.inputs))
    _, outputs, z = signal.dlsim((*layout.system(coefficients), D, 1), u)
    assert np.allclose(outputs, y)
    assert np.allclose(z[20], history(layout, y, u, 20))
    assert np.allclose(layout.shifted(z[20], u[20], y[21]), z[21])


@pytest.mark.parametrize("layout", LAYOUTS[1:])
def test_the_law_is_the_gain_on_the_history(layout):
    rng = np.random.default_rng(1)
    K = rng.normal(size=(layout.inputs, layout.size)) / 4
    y, u = rng.normal(size=(30, layout.outputs)), np.zeros((30, layout.inputs))
    y[:8] = 0
    for t in range(8, 30):
        u[t] = K @ history(layout, y, u, t)
    assert np.allclose(signal.dlsim((*layout.law(K), 1), y)[1], u)


def test_the_state_at_rest_and_its_cost():
    layout = Lags(2, 1, 2, 1)
    z = layout.at_rest(np.array([1.0, 2.0]), np.array([5.0]))
    assert z.tolist() == [1, 2, 1, 2, 5, 5]
    assert z @ layout.weight(np.diag([3.0, 10.0])) @ z == 43
