"""Recursive least squares for a plant that is known by its outputs."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from blocks.arguments import Matrix, Vector, as_integer, as_matrix
from blocks.block import Block, Shapes
from blocks.lqr.lagged import Lags
from blocks.lqr.nested import averaged_fit, excitation, shares
from blocks.lqr.sums import Sums, no_sums
from blocks.on_demand import on_demand
from blocks.ports import output

_CLEAR = 100.0  # an effect that is ten times its standard error


class ARXState(NamedTuple):
    """The data, the model, each input's excitation, and how clearly that shows its effect."""

    sums: Sums
    coefficients: Matrix
    excitation: Vector
    clarity: Vector  # the square of each effect over its standard error
    excited: bool


class RecursiveARX(Block):
    """Least squares for the next output on the last ones, with as many lags as the data support.

    The state is x = [y_t … y_{t-lags+1}; u_{t-1} … u_{t-lags+1}], so with one lag it is y::

        y_{t+1} = (initial + correction) [x; u]

    It fits the correction with 0, 1, … `lags` lags at once, and averages those fits by how well
    each explains the data for its size. So the initial model stands until the data speak against
    it, and there is no prior weight whose value would depend on the units. A transition of zeros
    is no data.

    Inputs: `x`, `u`, `x_next`. Outputs: `theta`, the [A B] of x, already updated with this step's
    data; `excited`, which is true while the data show the effect of every input at ten times its
    standard error; and on demand `information`, the sum of [x; u] [x; u]ᵀ before this step.

    Parameters
    ----------
    outputs, inputs, lags
        How many there are.
    initial
        The coefficients of the initial model, with a row for each output. By default, zero.
    forgetting
        The factor λ, in (0, 1]. It forgets no faster than new data keep it `excited`, so the
        estimate does not drift when the dither stops.
    """

    _equation = r"$\hat y_{t+1} = \hat\theta_t [z_t; u_t]$"

    outputs: int
    inputs: int
    lags: int = 1
    initial: Matrix | None = None
    forgetting: float = 1.0

    def validate(self) -> dict[str, Any]:
        sizes = ("outputs", "inputs", "lags")
        layout = Lags(*(as_integer(name, getattr(self, name), least=1) for name in sizes))
        if not 0 < self.forgetting <= 1:
            raise ValueError(f"forgetting must lie in (0, 1], but is {self.forgetting}")
        shape = self.outputs, layout.size + self.inputs
        given = np.zeros(shape) if self.initial is None else self.initial
        return {"initial": as_matrix("initial", given, *shape)}

    def shapes(self) -> Shapes:
        n, m = self._layout.size, self.inputs
        squares = {"information": (n + m, n + m)}
        return {"x": (n,), "u": (m,), "x_next": (n,), "theta": (n, n + m)} | squares

    def initial_state(self) -> ARXState:
        sums = no_sums(sum(self._initial.shape))
        return ARXState(sums, self._initial, np.zeros(self.inputs), np.zeros(self.inputs), False)

    @output
    def _estimate(self, state: ARXState, x: Vector, u: Vector, x_next: Vector) -> ARXState:
        d, y = np.concatenate((x, u)), x_next[: self.outputs]
        if np.abs(d).max() == 0 and np.abs(y).max() == 0:
            return state
        p, m = self.outputs, self.inputs
        sums = state.sums.added(d[self._order], y - self._initial @ d)
        trusted, variances = shares(sums, p + m, self.lags, self._doubt)
        by_age = self._initial[:, self._order] + averaged_fit(sums, trusted)
        squares = (by_age**2 / variances[:, None]).sum(axis=0).reshape(self.lags, p + m)
        effects, energy = squares.sum(axis=0)[p:], excitation(sums.root[:-p, :-p], p, m)
        excited = bool((effects * energy).min() > _CLEAR and sums.steps > 2 * (p + m))
        kept = 1.0
        if excited:
            affordable = (effects * (energy - state.excitation)).min() / _CLEAR
            kept = min(max(self.forgetting, 1 - affordable), 1.0)
        sums = Sums(np.sqrt(kept) * sums.root, kept * sums.steps)
        return ARXState(sums, by_age[:, self._back], kept * energy, effects * energy, excited)

    @output
    def theta(self, _estimate: ARXState) -> Matrix:
        return self._layout.theta(_estimate.coefficients)

    @output
    def excited(self, _estimate: ARXState) -> bool:
        return _estimate.excited

    @on_demand
    def information(self, state: ARXState) -> Matrix:
        root = state.sums.root[:, self._back]
        return root.T @ root

    def update(self, _estimate: ARXState) -> ARXState:
        return _estimate

    @cached_property
    def _layout(self) -> Lags:
        return Lags(self.outputs, self.inputs, self.lags)

    @cached_property
    def _initial(self) -> Matrix:
        return np.asarray(self.initial)

    @cached_property
    def _doubt(self) -> float:
        """A few transitions that fit by chance must not spoil a model. With none, haste pays."""
        return 50.0 if self._initial.any() else 0.0

    @cached_property
    def _order(self) -> NDArray[np.intp]:
        """The regressors from the newest to the oldest."""
        return self._layout.by_age().argmax(axis=1)

    @cached_property
    def _back(self) -> NDArray[np.intp]:
        return np.argsort(self._order)
