"""A linear plant that changes with time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Array, Matrix, Vector, as_system
from blocks.block import Shapes
from blocks.lqr.least_squares import split
from blocks.plants.state_measured import StateMeasured, advance, plant_shapes, start_state
from blocks.ports import output, source


class VaryingPlant(StateMeasured):
    """A linear plant that drifts or jumps: x⁺ = A(t) x + B(t) u + w.

    It has the ports of `Plant`, and the output `theta`, the true [A(t) B(t)].

    Parameters
    ----------
    A, B
        Each a matrix, or a function from the time t to one.
    x0
        The state at t = 1, by default zero.
    """

    _equation = r"$x_{t+1} = A_t x_t + B_t u_t + w_t$"

    A: ArrayLike | Callable[[int], ArrayLike]
    B: ArrayLike | Callable[[int], ArrayLike]
    x0: Vector | None = None

    def validate(self) -> dict[str, Any]:
        A, B = self._matrices(1)
        return {
            "A": self.A if callable(self.A) else A,
            "B": self.B if callable(self.B) else B,
            "x0": start_state(self.x0, len(A)),
        }

    def shapes(self) -> Shapes:
        states, inputs = self._matrices(1)[1].shape
        return {**plant_shapes(states, inputs), "theta": (states, states + inputs)}

    @source
    def theta(self, t: Array) -> Array:
        return np.array([np.hstack(self._matrices(int(time))) for time in t])

    @output
    def x_next(self, state: Vector, theta: Matrix, u: Vector, w: Vector) -> Vector:
        A, B = split(theta)
        return advance(A, B, state, u, w)

    def _matrices(self, t: int) -> tuple[Matrix, Matrix]:
        A, B = (M(t) if callable(M) else M for M in (self.A, self.B))
        return as_system(A, B)
