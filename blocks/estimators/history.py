"""The last outputs and inputs of a plant, which serve as its state."""

from typing import NamedTuple

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.block import Block, Shapes
from blocks.estimators.outliers import Screen
from blocks.lqr.lagged import Lags
from blocks.ports import output

OVERFLOW = 1e30  # no measurement is so large, but instruments give 9.9e37 for one out of range
_ONSET = 2.0  # so many samples after the two that show a change are not learned from either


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
    screen: Screen

    def prediction(self, u: Vector) -> Vector:
        """The next output under the input u."""
        return self.coefficients @ np.concatenate((self.z, u)) + self.offset


class History(Block):
    """z = [y_t … y_{t-lags+1}; u_{t-1} … u_{t-lags+1}], kept up through missed samples.

    Inputs: the `sample` of y; `measured`, which is 0 for each entry that the model must predict
    instead; `applied`, the input that acted if `has_applied`, and else the last `sent` did; and
    `gap`, which says that this sample does not follow from the last. After a gap it takes the
    plant to have been at rest. `update` reads `sent`, `steady`, `theta` and `offset`.

    Outputs: `z`; its newest entries `y`; the `transition` [z_{t-1}; u_{t-1}; z_t]; `valid`,
    which is true if all of that was measured, with no outlier; and `changed`, which is true after
    two outliers in a row.

    Parameters
    ----------
    layout
        The sizes.
    y0, u0
        Where the plant rests before t = 1.
    initial
        The coefficients of the initial model.
    outlier
        An entry is an outlier if it misses its prediction by so many times the usual error. The
        prediction replaces it, but never twice in a row. None means that there are no outliers.
    """

    _equation = r"$z_t = [y_t \ldots;\, u_{t-1} \ldots]$"

    layout: Lags
    y0: Vector
    u0: Vector
    initial: Matrix
    outlier: float | None = None

    def shapes(self) -> Shapes:
        n, p, m = self.layout.size, self.layout.outputs, self.layout.inputs
        outputs = dict.fromkeys(("sample", "measured", "offset", "y"), (p,))
        inputs = dict.fromkeys(("applied", "sent", "steady"), (m,))
        return outputs | inputs | {"z": (n,), "theta": (n, n + m), "transition": (2 * n + m,)}

    def initial_state(self) -> Past:
        z = self.layout.at_rest(self.y0, self.u0)
        offset = self.y0 - self.initial @ np.concatenate((z, self.u0))
        none = np.zeros(len(offset))
        screen = Screen(none, 2.0 * self.initial.shape[1] + 10, False, 0.0, none)
        return Past(z, self.u0, self.u0, self.initial, offset, 0.0, True, 0.0, screen)

    @output
    def _fresh(self, state: Past, gap: float) -> bool:
        return bool(state.lost or gap > 0)

    @output
    def _acted(self, state: Past, _fresh: bool, applied: Vector, has_applied: float) -> Vector:
        if has_applied > 0:
            return applied
        return state.steady if _fresh else state.sent

    @output
    def _predicted(self, state: Past, _acted: Vector) -> Vector:
        return state.prediction(_acted)

    @output
    def _error(self, _fresh: bool, _predicted: Vector, sample: Vector, measured: Vector) -> Vector:
        return (0.0 if _fresh else 1.0) * measured * np.abs(sample - _predicted)

    @output
    def _excess(self, state: Past, _error: Vector) -> Vector:
        if self.outlier is None or not (state.streak > 0 or state.screen.suspect):
            return 0 * _error  # after an outage, a large error is the prediction's fault
        return state.screen.excess(_error, self.outlier)

    @output
    def y(
        self, state: Past, _predicted: Vector, _excess: Vector, sample: Vector, measured: Vector
    ) -> Vector:
        if np.where(measured > 0, np.abs(sample), 0.0).max() >= OVERFLOW:
            raise ValueError(
                "The measurement has passed 1e30. Unless the sensor is out of range, the loop has "
                "diverged, most likely because the plant's order plus its delay in samples exceeds "
                f"lags={self.layout.lags}. Use from_outputs or output_loop with more lags. If they "
                "suffice, start from a model or behind another controller"
            )
        y = sample if state.screen.suspect else np.where(_excess > 0, _predicted, sample)
        return np.where(measured > 0, y, _predicted)

    @output
    def z(self, state: Past, _fresh: bool, _acted: Vector, y: Vector) -> Vector:
        return self.layout.at_rest(y, _acted) if _fresh else self.layout.shifted(state.z, _acted, y)

    @output
    def transition(self, state: Past, _fresh: bool, _acted: Vector, z: Vector) -> Vector:
        return np.concatenate((z if _fresh else state.z, _acted, z))

    @output
    def _streak(
        self, state: Past, _fresh: bool, _error: Vector, _excess: Vector, measured: Vector
    ) -> float:
        if _excess.max() > 0:
            return -_ONSET if state.screen.suspect else 0.0
        if not measured.min() > 0:
            return 0.0
        if state.screen.runs_away(_error):
            return self.layout.lags + 1.0
        return 1.0 if _fresh else state.streak + 1.0

    @output
    def valid(self, _streak: float) -> bool:
        return bool(_streak > self.layout.lags)

    @output
    def changed(self, _streak: float) -> bool:
        return bool(_streak < 0)

    def update(
        self,
        state: Past,
        _fresh: bool,
        _streak: float,
        _error: Vector,
        _excess: Vector,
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
        screen = state.screen.after(_error, _excess, measured, valid, 3.0 * self.layout.lags + 10)
        if _fresh:  # the plant may not have been at rest
            screen = screen.paused(float(self.layout.lags))
        return Past(z, sent, steady, coefficients, offset, streak, bool(lost), transitions, screen)
