"""Take the means out of the data, so that a model without a constant term can learn from them."""

from typing import NamedTuple

import numpy as np

from blocks.arguments import Vector
from blocks.block import Block, Shapes
from blocks.ports import output

_START = 40.0  # a known operating point counts like the mean of this many transitions


class Means(NamedTuple):
    """The mean that is taken out of the data, the one that sets the offset, and their count."""

    overall: Vector
    recent: Vector
    transitions: float
    since: float  # the count since the last change


class Centring(Block):
    """The deviation of each transition [x; u; x⁺] from the mean of those before it.

    If x⁺ = A x + B u + c, the deviations meet x⁺ = A x + B u. They are scaled as in Welford's
    method, so least squares on them is least squares with a constant term.

    Inputs: `transition`; `valid`; and `changed`, which says that c may have jumped, so that the
    mean starts afresh. Outputs: the deviations `x`, `u` and `x_next`, which are zero unless it is
    valid; and a `mean` of the transitions that favours the later ones, from which any model's c
    follows.

    Parameters
    ----------
    states, inputs
        The sizes of x and u.
    forgetting
        That of the estimator. The means forget as fast.
    rate
        The means move at least this share of the way to each transition. If it is above zero, c
        follows a disturbance, which so does not spoil the model, and the loop has integral action.
    start
        A transition at rest, if one is known.
    """

    _equation = r"$d_t - \bar d_t$"

    states: int
    inputs: int
    forgetting: float = 1.0
    rate: float = 0.0
    start: Vector | None = None

    def shapes(self) -> Shapes:
        n, m = self.states, self.inputs
        whole = dict.fromkeys(("transition", "mean"), (2 * n + m,))
        return whole | {"x": (n,), "u": (m,), "x_next": (n,)}

    def initial_state(self) -> Means:
        zeros = np.zeros(2 * self.states + self.inputs)
        return Means(zeros, zeros if self.start is None else self.start, 0.0, 0.0)

    @output
    def _share(self, state: Means, valid: bool) -> float:
        return max(1 / (state.since + 1), 1 - self.forgetting, self.rate) if valid else 0.0

    @output
    def _deviation(self, state: Means, _share: float, transition: Vector, valid: bool) -> Vector:
        return (np.sqrt(1 - _share) if valid else 0.0) * (transition - state.overall)

    @output
    def x(self, _deviation: Vector) -> Vector:
        return _deviation[: self.states]

    @output
    def u(self, _deviation: Vector) -> Vector:
        return _deviation[self.states : -self.states]

    @output
    def x_next(self, _deviation: Vector) -> Vector:
        return _deviation[-self.states :]

    @output
    def mean(self, state: Means, transition: Vector, valid: bool) -> Vector:
        if self.start is None and state.transitions == 0:
            return transition
        before = 0.0 if self.start is None else _START
        share = max(2 / (state.transitions + before + 2), 1 - self.forgetting) if valid else 0.0
        if state.transitions > 0:  # a predicted sample leaves c as it is, so it does no harm
            share = max(share, self.rate)
        return state.recent + share * (transition - state.recent)

    def update(
        self,
        state: Means,
        _share: float,
        mean: Vector,
        transition: Vector,
        valid: bool,
        changed: bool,
    ) -> Means:
        overall = state.overall + _share * (transition - state.overall)
        new = 1.0 if valid else 0.0
        return Means(overall, mean, state.transitions + new, 0.0 if changed else state.since + new)
