import numpy as np
import pytest
from scipy.signal import lfilter

from blocks import Constant, Plant, Saturation
from blocks.signals.pid import PID
from interconnect import Diagram, simulate
from tests.support import relative_error, run_block


def test_without_limits_it_is_the_textbook_transfer_function():
    r, y = np.random.default_rng(0).normal(size=(2, 30, 2))
    kp, ki, kd, dt, lag, weight = np.array([2, -1]), 0.7, 0.3, 0.1, 0.25, 0.5
    pid = PID(kp, ki, kd, dt, filter_time=lag, reference_weight=weight, u0=[3, 4], y0=5)
    integral = lfilter([0, dt], [1, -1], r - y, axis=0)  # 1 / s, with s = (z - 1) / dt
    rate = lfilter([1, -1], [lag + dt, -lag], y - 5, axis=0)  # s / (1 + lag s), s = (1 - 1/z) / dt
    expected = [3, 4] + kp * (weight * r - y) + ki * integral - kd * rate
    assert relative_error(run_block(pid, r=r, y=y)["u"], expected) < 1e-14


@pytest.mark.parametrize("sign", [1, -1])
def test_the_input_leaves_its_limit_as_soon_as_the_error_turns(sign):
    error = np.r_[np.ones(50), -1, -1][:, None]
    u = run_block(PID(sign * 0.2, sign * 0.3, u_min=-1, u_max=1), r=error, y=0 * error)["u"]
    assert sign * u.ravel() == pytest.approx([0.2, 0.5, 0.8, *[1] * 47, 0.6, 0.3])


def test_anti_windup_spares_a_saturated_loop_its_overshoot():
    def response(pid):
        blocks = {"r": Constant([8]), "w": Constant([0]), "limit": Saturation(-1, 1), "pid": pid}
        wires = {"r.value": "pid.r", "w.value": "plant.w", "plant.x": "pid.y"}
        wires |= {"pid.u": "limit.x", "limit.y": "plant.u"}
        return simulate(Diagram(blocks | {"plant": Plant(0.9, 1)}, wires), 200)["plant.x"]

    limited, wound_up = response(PID(0.5, 0.05, u_min=-1, u_max=1)), response(PID(0.5, 0.05))
    assert limited.max() < 8.001 < 9 < wound_up.max()
    assert limited[-1] == pytest.approx(8)


def test_the_size_follows_the_parameters():
    assert PID(1, u_max=[1, 2, 3]).shapes()["u"] == PID(1, size=3).shapes()["y"] == (3,)
    assert PID([1, 2], u_max=1).replace(kp=1).shapes()["u"] == (1,)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"kp": [1, 2], "ki": [1, 2, 3]}, "kp must be a number or have 3 entries"),
        ({"u_max": [1, 2], "size": 3}, "u_max must be a number or have 3 entries"),
        ({"u_min": 2, "u_max": 1}, "u_min must not exceed u_max"),
        ({"dt": -1}, "dt must be a positive"),
        ({"filter_time": -1}, "must not be negative"),
    ],
)
def test_bad_fields_are_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        PID(**{"kp": 1} | fields)
