"""The last outputs and inputs of a plant, which serve as its state."""

from typing import NamedTuple

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.block import Block, Shapes
from blocks.lqr.lagged import Lags
from blocks.ports import output

OVERFLOW = 1e30  # no measurement is so large, but instruments give 9.9e37 for one out of range


class Past(NamedTuple):
    """What the last step left."""

    z: Vector
    sent: Vector
    steady: Vector  # the input that held the set point
    coefficients: Matrix
    offset: Vector
    streak: float  # how many samples in a row were measured, up to `lags`
    lost: bool  # whether nothing has been measured since a gap
    transitions: float

    def prediction(self, u: Vector) -> Vector:
        """The next output under the input u."""
        return self.coefficients @ np.concatenate((self.z, u)) + self.offset


class History(Block):
    """z = [y_t … y_{t-lags+1}; u_{t-1} … u_{t-lags+1}], kept up through missed samples.

    Inputs: the `sample` of y; `measured`, which is 0 for each entry that the model must predict
    instead; `applied`, the input that acted if `has_applied`, and else the last `sent` did; and
    `gap`, which says that this sample does not follow from the last. After a gap it takes the
    plant to have been at rest. `update` reads `sent`, `steady`, `theta` and `offset`.

    Outputs: `z`; its newest entries `y`; the `transition` [z_{t-1}; u_{t-1}; z_t]; and `valid`,
    which is true if all of that was measured.

    Parameters
    ----------
    layout
        The sizes.
    y0, u0
        Where the plant rests before t = 1.
    initial
        The coefficients of the initial model.
    """

    _equation = r"$z_t = [y_t \ldots;\, u_{t-1} \ldots]$"

    layout: Lags
    y0: Vector
    u0: Vector
    initial: Matrix

    def shapes(self) -> Shapes:
        n, p, m = self.layout.size, self.layout.outputs, self.layout.inputs
        outputs = dict.fromkeys(("sample", "measured", "offset", "y"), (p,))
        inputs = dict.fromkeys(("applied", "sent", "steady"), (m,))
        return outputs | inputs | {"z": (n,), "theta": (n, n + m), "transition": (2 * n + m,)}

    def initial_state(self) -> Past:
        z = self.layout.at_rest(self.y0, self.u0)
        offset = self.y0 - self.initial @ np.concatenate((z, self.u0))
        return Past(z, self.u0, self.u0, self.initial, offset, 0.0, True, 0.0)

    @output
    def _fresh(self, state: Past, gap: float) -> bool:
        return bool(state.lost or gap > 0)

    @output
    def _acted(self, state: Past, _fresh: bool, applied: Vector, has_applied: float) -> Vector:
        if has_applied > 0:
            return applied
        return state.steady if _fresh else state.sent

    @output
    def y(self, state: Past, _acted: Vector, sample: Vector, measured: Vector) -> Vector:
        sample = np.where(np.abs(sample) < OVERFLOW, sample, np.inf)  # which stops the step
        return np.where(measured > 0, sample, state.prediction(_acted))

    @output
    def z(self, state: Past, _fresh: bool, _acted: Vector, y: Vector) -> Vector:
        return self.layout.at_rest(y, _acted) if _fresh else self.layout.shifted(state.z, _acted, y)

    @output
    def transition(self, state: Past, _fresh: bool, _acted: Vector, z: Vector) -> Vector:
        return np.concatenate((z if _fresh else state.z, _acted, z))

    @output
    def _streak(self, state: Past, _fresh: bool, measured: Vector) -> float:
        if not measured.min() > 0:
            return 0.0
        return 1.0 if _fresh else state.streak + 1.0

    @output
    def valid(self, _streak: float) -> bool:
        return bool(_streak > self.layout.lags)

    def update(
        self,
        state: Past,
        _fresh: bool,
        _streak: float,
        valid: bool,
        z: Vector,
        measured: Vector,
        sent: Vector,
        steady: Vector,
        theta: Matrix,
        offset: Vector,
    ) -> Past:
        streak, lost = min(_streak, float(self.layout.lags)), _fresh and not measured.max() > 0
        transitions = state.transitions + (1.0 if valid else 0.0)
        coefficients = theta[: self.layout.outputs]
        return Past(z, sent, steady, coefficients, offset, streak, bool(lost), transitions)
