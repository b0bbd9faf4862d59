"""Matrices that carry a bound on their round-off, so that an inequality between them is a proof."""

from typing import NamedTuple

import numpy as np

from blocks.arguments import Matrix

EPS = float(np.finfo(float).eps)


class Rounded(NamedTuple):
    """A computed matrix, and a bound on the round-off in each of its entries."""

    value: Matrix
    error: Matrix

    def times(self, other: "Rounded") -> "Rounded":
        left, right = np.abs(self.value), np.abs(other.value)
        error = (len(right) + 2) * EPS * (left @ right)
        error = error + self.error @ (right + other.error) + left @ other.error
        return Rounded(self.value @ other.value, error)

    def minus(self, other: "Rounded") -> "Rounded":
        value = self.value - other.value
        return Rounded(value, self.error + other.error + EPS * np.abs(value))

    def between(self, G: "Rounded") -> "Rounded":
        """Gᵀ self G."""
        return Rounded(G.value.T, G.error.T).times(self.times(G))

    def is_positive(self) -> bool:
        """Whether the exact matrix, which is symmetric, is positive definite."""
        diagonal, size = np.diag(self.value), len(self.value)
        if not diagonal.min() > 1e-280:
            return False
        scale = np.outer(diagonal**-0.5, diagonal**-0.5)
        # With a unit diagonal, scaling and elimination err by less than the second term.
        margin = 2 * np.linalg.norm(self.error * scale) + size * (size + 8) * EPS
        return is_positive(self.value * scale - margin * np.eye(size))


def exact(value: Matrix) -> Rounded:
    """A matrix that is taken as it is."""
    return Rounded(value, np.zeros(value.shape))


def is_positive(M: Matrix) -> bool:
    """Whether a symmetric matrix is positive definite, by the pivots of Cholesky's elimination.

    It reads the upper triangle, and has no margin for round-off.
    """
    for _ in range(len(M)):
        if not 0 < M[0, 0] < np.inf:
            return False
        M = M[1:, 1:] - np.outer(M[0, 1:] / M[0, 0], M[0, 1:])
    return True
