"""Least squares without a prior, for y = θ d, from sums of constant size."""

from typing import NamedTuple

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.primitives import by_precision, givens_update, solve

_EMPTY = 1e-150  # stands for zero on the diagonal, so that every rotation is defined
_INDEPENDENT = 1e-8  # the share of a regressor that the others must leave unexplained


class Sums(NamedTuple):
    """The upper-triangular root of Σ [d; y] [d; y]ᵀ, and the number of terms.

    With `size` regressors, its first block is the root of V = Σ d dᵀ, and its last block is the
    root of the sum of the fit's squared residuals.
    """

    root: Matrix
    steps: float

    def added(self, d: Vector, y: Vector) -> "Sums":
        """The sums with one more term."""
        return Sums(givens_update(self.root, np.concatenate((d, y)))[0], self.steps + 1.0)

    def determine(self, size: int) -> bool:
        """Whether the data determine the fit, with digits to spare."""
        root = self.root[:size, :size]
        share = by_precision(_INDEPENDENT, 1e-4)
        return (np.diag(root) - share * lengths(root)).min() > 1e10 * _EMPTY

    def fit(self, size: int) -> Matrix:
        """θ̂, if the data determine it."""
        return solve(self.root[:size, :size], self.root[:size, size:]).T


def no_sums(size: int) -> Sums:
    """The sums of no data, where [d; y] has `size` entries."""
    return Sums(_EMPTY * np.eye(size), 0.0)


def lengths(columns: Matrix) -> Vector:
    """The Euclidean norm of each column."""
    return np.sqrt((columns * columns).sum(axis=0))
