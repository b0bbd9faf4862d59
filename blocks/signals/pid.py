"""The PID controller."""

from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import numpy as np

from blocks.arguments import Vector, as_integer
from blocks.block import Block, Shapes
from blocks.ports import output
from blocks.signals.saturation import as_limits

_PER_ENTRY = ("kp", "ki", "kd", "u_min", "u_max", "filter_time", "reference_weight", "y0", "u0")


class _State(NamedTuple):
    integral: Vector
    filtered: Vector


class PID(Block):
    """A PID controller with limits and anti-windup, for each entry of a vector on its own.

    ::

        rate = (y - filtered) / (filter_time + dt)
        u = clip(u0 + kp (reference_weight r - y) + integral - kd rate, u_min, u_max)
        filtered⁺ = filtered + dt rate
        integral⁺ = integral + ki dt (r - y)

    A step of the integral is cut short where it would take u beyond a limit, or further beyond.
    The derivative acts on y alone, so a step in r gives no kick.

    Inputs: the reference `r` and the measurement `y`. Output: `u`, which feeds through.

    Parameters
    ----------
    kp, ki, kd
        The gains. Like all below but `dt`, each is a number or has one for each entry.
    dt
        The sampling period, in the unit of time of `ki`, `kd` and `filter_time`.
    u_min, u_max
        The limits of the actuator.
    filter_time
        The time constant of the filter on the derivative.
    reference_weight
        The share of r in the proportional term. Less than 1 softens the answer to a step.
    y0, u0
        The measurement and the input at which the loop rests before t = 1.
    size
        The number of entries. By default, as many as the other parameters have.
    """

    kp: Vector
    ki: Vector = 0  # type: ignore[assignment]
    kd: Vector = 0  # type: ignore[assignment]
    dt: float = 1.0
    _: KW_ONLY
    u_min: Any = None
    u_max: Any = None
    filter_time: Vector = 0  # type: ignore[assignment]
    reference_weight: Vector = 1  # type: ignore[assignment]
    y0: Vector = 0  # type: ignore[assignment]
    u0: Vector = 0  # type: ignore[assignment]
    size: int | None = None

    def validate(self) -> dict[str, Any]:
        if not 0 < self.dt < np.inf:
            raise ValueError(f"dt must be a positive sampling period, but is {self.dt}")
        if self.filter_time.min() < 0:
            raise ValueError(f"filter_time must not be negative, but is {self.filter_time}")
        if self.size is not None:
            as_integer("size", self.size, least=1)
        entries = max(np.size(self.u_min), np.size(self.u_max))
        low, high = as_limits(self.u_min, self.u_max, entries, ("u_min", "u_max"))
        for name in _PER_ENTRY:
            if (count := np.size(getattr(self, name))) not in (1, self._size):
                raise ValueError(
                    f"{name} must be a number or have {self._size} entries, but has {count}"
                )
        return {"u_min": low, "u_max": high}

    @property
    def _size(self) -> int:
        return self.size or max(np.size(getattr(self, name)) for name in _PER_ENTRY)

    def shapes(self) -> Shapes:
        return dict.fromkeys(("r", "y", "u"), (self._size,))

    def initial_state(self) -> _State:
        zeros = np.zeros(self._size)
        return _State(zeros, zeros + self.y0)

    @output
    def _rate(self, state: _State, y: Vector) -> Vector:
        return (y - state.filtered) / (self.filter_time + self.dt)

    @output
    def _wanted(self, state: _State, r: Vector, y: Vector, _rate: Vector) -> Vector:
        proportional = self.kp * (self.reference_weight * r - y)
        return self.u0 + proportional + state.integral - self.kd * _rate

    @output
    def u(self, _wanted: Vector) -> Vector:
        return np.minimum(np.maximum(_wanted, self.u_min), self.u_max)

    def update(self, state: _State, r: Vector, y: Vector, _rate: Vector, _wanted: Vector) -> _State:
        down, up = np.minimum(self.u_min - _wanted, 0), np.maximum(self.u_max - _wanted, 0)
        step = np.minimum(np.maximum(self.ki * self.dt * (r - y), down), up)
        integral = np.where(self.ki == 0, 0.0, state.integral + step)  # or it has an idle pole at 1
        return _State(integral, state.filtered + self.dt * _rate)
