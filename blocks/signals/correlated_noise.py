"""Gaussian noise that is correlated between its entries, and over time."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from blocks.arguments import Array, Matrix, Vector, as_square, as_weight
from blocks.block import Block, Shapes
from blocks.ports import for_many_runs, output, source


class CorrelatedNoise(Block):
    """Stationary Gaussian noise of mean zero, with E[w_t w_sᵀ] = pole^|t - s| covariance.

    ::

        w_t = pole w_{t-1} + sqrt(1 - pole²) v_t,    v_t independent, of the given covariance

    Output: `value`. It is unbounded, so the paper's theorems do not cover it.

    Parameters
    ----------
    covariance
        Positive semidefinite. If it is singular, the noise stays in its range.
    pole
        The correlation of one step with the next, between -1 and 1. With 0 the noise is white.
    """

    covariance: Matrix
    pole: float = 0.0

    def validate(self) -> dict[str, Any]:
        if not abs(self.pole) < 1:
            raise ValueError(f"pole must lie strictly between -1 and 1, but is {self.pole}")
        size = len(as_square("covariance", self.covariance))
        return {"covariance": as_weight("covariance", self.covariance, size, definite=False)}

    def shapes(self) -> Shapes:
        return {"value": (len(self.covariance),)}

    @cached_property
    def _root(self) -> Matrix:
        """L with L Lᵀ = covariance. It scales the correlations' symmetric root, which is unique."""
        std = np.sqrt(np.abs(np.diag(self.covariance)))
        scale = np.where(std > 0, std, 1)
        levels, vectors = np.linalg.eigh(self.covariance / np.outer(scale, scale))
        levels[levels < 4 * len(levels) * np.finfo(float).eps * levels[-1]] = 0
        return std[:, None] * (vectors * np.sqrt(levels)) @ vectors.T

    def initial_state(self, rng: Generator) -> Vector:
        return self._root @ rng.standard_normal(len(self.covariance))

    @source
    @for_many_runs
    def _white(self, t: Array, rng: Generator) -> Array:
        return rng.standard_normal((len(t), len(self.covariance)))

    @output
    def value(self, state: Vector, _white: Vector) -> Vector:
        return self.pole * state + (1 - self.pole**2) ** 0.5 * (self._root @ _white)

    def update(self, value: Vector) -> Vector:
        return value
