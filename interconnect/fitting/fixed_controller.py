"""The controller of a fit as a diagram, to simulate, to step on a plant, or to export."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from blocks import Block, Saturation, output
from blocks.arguments import Matrix, Vector
from blocks.block import Shapes
from blocks.lqr.lagged import Lags
from blocks.signals.saturation import as_limits
from interconnect.fitting.feedback import Feedback
from interconnect.graph.diagram import Diagram


class _State(NamedTuple):
    memory: Vector
    started: bool


class FixedController(Block):
    """u = u_op + K z + K_r (r - y_op) + K_d d, as `interconnect.fitting.feedback` defines it.

    Inputs: `y`, `reference`, and `applied`, the input that the plant got. Output: `u`. It starts
    as if the plant had rested at the first y.
    """

    coefficients: Matrix
    K: Matrix
    K_r: Matrix
    K_d: Matrix
    y_op: Vector
    u_op: Vector
    rate: float
    lags: int
    delay: int

    def shapes(self) -> Shapes:
        y, u = self.y_op.shape, self.u_op.shape
        return {"y": y, "reference": y, "applied": u, "u": u}

    def initial_state(self) -> _State:
        return _State(np.zeros(self.K.shape[1]), False)

    @output
    def u(self, state: _State, y: Vector, reference: Vector) -> Vector:
        memory = self._memory(state, y)
        return self.u_op + self._feedback().act(memory, y - self.y_op, reference - self.y_op)

    def update(self, state: _State, y: Vector, applied: Vector) -> _State:
        memory = self._memory(state, y)
        return _State(self._feedback().remember(memory, y - self.y_op, applied - self.u_op), True)

    def _feedback(self) -> Feedback:
        layout = Lags(len(self.y_op), len(self.u_op), self.lags, self.delay)
        return Feedback(layout, self.coefficients, self.K, self.K_r, self.K_d, self.rate)

    def _memory(self, state: _State, y: Vector) -> Vector:
        if state.started:
            return state.memory
        return self._feedback().at_rest(y - self.y_op, np.zeros(len(self.u_op)))


def controller_diagram(
    feedback: Feedback,
    y_op: Vector,
    u_op: Vector,
    u_min: ArrayLike | None,
    u_max: ArrayLike | None,
    measured: str,
) -> Diagram:
    """A diagram with the open inputs `measured` and "reference", and the output "u"."""
    fields: dict[str, Any] = feedback._asdict()
    layout = fields.pop("layout")
    controller = FixedController(
        **fields, y_op=y_op, u_op=u_op, lags=layout.lags, delay=layout.delay
    )
    limits = Saturation(*as_limits(u_min, u_max, len(u_op), ("u_min", "u_max")))
    return Diagram(
        {"controller": controller, "limits": limits},
        {"controller.u": "limits.x", "limits.y": "controller.applied"},
        inputs={measured: "controller.y", "reference": "controller.reference"},
        outputs={"u": "limits.y"},
    )
