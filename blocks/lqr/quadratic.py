"""A quadratic form zᵀ M z as a linear function of the products z_i z_j, for i ≤ j."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from blocks.arguments import Matrix, Vector


class Products(NamedTuple):
    """The pairs (i, j) in order, how often each occurs in M, and the place of each entry of M."""

    i: NDArray[Any]
    j: NDArray[Any]
    counts: Vector
    places: NDArray[Any]

    def of(self, z: Vector) -> Vector:
        """The products."""
        return z[self.i] * z[self.j]

    def coefficients(self, M: Matrix) -> Vector:
        """What multiplies each product in zᵀ M z, for a symmetric M."""
        return M[self.i, self.j] * self.counts

    def kernel(self, coefficients: Vector) -> Matrix:
        """The symmetric M that has these coefficients."""
        return (coefficients / self.counts)[self.places]

    def substitution(self, S: Matrix, inner: "Products") -> Matrix:
        """The matrix that takes the products of x, which are `inner`, to those of z = S x."""
        first, second = S[self.i], S[self.j]
        both = first[:, inner.i] * second[:, inner.j] + first[:, inner.j] * second[:, inner.i]
        return both * (inner.counts / 2)


def products(size: int) -> Products:
    """The products of a vector with `size` entries."""
    i, j = np.triu_indices(size)
    places = np.empty((size, size), dtype=int)
    places[i, j] = places[j, i] = np.arange(len(i))
    return Products(i, j, np.where(i == j, 1.0, 2.0), places)
