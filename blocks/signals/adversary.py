"""Noise that is chosen to mislead the estimator."""

from functools import cached_property
from typing import Any

import numpy as np

from blocks.arguments import Array, Matrix, Vector
from blocks.block import Block, Shapes
from blocks.estimators.rls import RLS, Estimate
from blocks.plants.plant import Plant
from blocks.ports import output, source
from blocks.signals.envelope import Envelope, as_envelope, levels


class GreedyAdversary(Block):
    """The noise of a given magnitude that makes this step's estimation error largest.

    RLS gives Δθ_t = E + w vᵀ, with v = H_t⁻¹ d_t and E = Δθ_{t-1} H_{t-1} H_t⁻¹. Its Frobenius
    norm is largest for w along E v.

    Inputs: `x`, `u`, and the estimate `theta`, read in `update` only. Output: `value`.

    Parameters
    ----------
    plant
        The true plant, which the adversary knows.
    estimator
        The estimator to mislead.
    magnitude
        |w_t|: a number, or a function of t.
    """

    plant: Plant
    estimator: RLS
    magnitude: Envelope

    def validate(self) -> dict[str, Any]:
        if not isinstance(self.plant, Plant) or not isinstance(self.estimator, RLS):
            raise TypeError("GreedyAdversary takes the loop's Plant, then its RLS, then magnitude")
        if self.plant.B.shape != self.estimator.B0.shape:
            raise ValueError(
                f"plant has B of shape {self.plant.B.shape}, but estimator has B0 of shape "
                f"{self.estimator.B0.shape}; give the two blocks of one loop"
            )
        return {"magnitude": as_envelope("magnitude", self.magnitude)}

    def shapes(self) -> Shapes:
        n, m = self.plant.B.shape
        return {"x": (n,), "u": (m,), "theta": (n, n + m), "value": (n,)}

    def initial_state(self) -> Estimate:
        return self.estimator.initial_state()

    @source
    def _length(self, t: Array) -> Array:
        return levels("magnitude", self.magnitude, t)[:, 0]

    @output
    def _data(self, state: Estimate, x: Vector, u: Vector) -> tuple[Vector, Matrix, Vector]:
        d = np.concatenate((x, u))
        root, v = self.estimator.absorb(state.root, d)
        return d, root, v

    @output
    def value(
        self, state: Estimate, _data: tuple[Vector, Matrix, Vector], _length: float
    ) -> Vector:
        d, _, v = _data
        direction = (state.theta - self._truth) @ (v - (v @ v) * d)  # H_{t-1} H_t⁻¹ = I - d vᵀ
        if direction @ direction == 0:  # all directions do the same harm
            direction = np.ones(len(direction))
        return direction * (_length / (direction @ direction) ** 0.5)

    def update(self, _data: tuple[Vector, Matrix, Vector], theta: Matrix) -> Estimate:
        return Estimate(theta, _data[1])

    @cached_property
    def _truth(self) -> Matrix:
        return np.hstack([self.plant.A, self.plant.B])
