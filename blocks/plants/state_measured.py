"""What the plants whose whole state is measured share."""

import numpy as np

from blocks.arguments import Matrix, Vector, as_vector
from blocks.block import Block, Shapes
from blocks.ports import output


class StateMeasured(Block):
    """What all plants share: the state starts at `x0`, is measured, and moves to `x_next`."""

    def initial_state(self) -> Vector:
        return self.x0  # type: ignore[attr-defined]

    @output
    def x(self, state: Vector) -> Vector:
        return state

    def update(self, x_next: Vector) -> Vector:
        return x_next


def plant_shapes(states: int, inputs: int | str) -> Shapes:
    """The shapes of the ports that all plants share."""
    return {"x": (states,), "x_next": (states,), "u": (inputs,), "w": (states,)}


def advance(A: Matrix, B: Matrix, x: Vector, u: Vector, w: Vector) -> Vector:
    """The next state of a linear plant."""
    return A @ x + B @ u + w


def start_state(x0: Vector | None, states: int) -> Vector:
    """The checked state at t = 1, by default zero."""
    return np.zeros(states) if x0 is None else as_vector("x0", x0, states)
