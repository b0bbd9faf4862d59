"""The state of a plant that is known by its outputs: its last outputs and inputs.

With p lags, and q = p - 1 + delay past inputs::

    z_t = [y_t … y_{t-p+1}; u_{t-1} … u_{t-q}]        y_{t+1} = coefficients [z_t; u_t]

z is known exactly. The first rows of z⁺ = A z + B u are the coefficients, and the others only
shift. So state feedback on z is dynamic feedback on y.
"""

from typing import NamedTuple

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.lqr.least_squares import split


class Lags(NamedTuple):
    """The layout of z. Its methods check nothing."""

    outputs: int
    inputs: int
    lags: int
    delay: int = 0

    @property
    def first_input(self) -> int:
        """Where the past inputs start in z."""
        return self.lags * self.outputs

    @property
    def past_inputs(self) -> int:
        """How many past inputs z holds."""
        return self.lags - 1 + self.delay

    @property
    def size(self) -> int:
        """The length of z."""
        return self.first_input + self.past_inputs * self.inputs

    def shifted(self, z: Vector, u: Vector, y_next: Vector) -> Vector:
        """The next z. Matrices are shifted column by column."""
        outputs = np.concatenate((y_next, z[: self.first_input - self.outputs]))
        inputs = np.concatenate((u, z[self.first_input :]))
        return np.concatenate((outputs, inputs))[: self.size]

    def at_rest(self, y: Vector, u: Vector) -> Vector:
        """The z of a plant that has stayed at the output y under the input u."""
        return np.concatenate([y] * self.lags + [u] * self.past_inputs)

    def resting(self) -> Matrix:
        """The matrix that takes [y; u] to the [z; u] of a plant at rest there."""
        identity = np.eye(self.outputs + self.inputs)
        y, u = identity[: self.outputs], identity[self.outputs :]
        return np.concatenate((self.at_rest(y, u), u))

    def by_age(self) -> Matrix:
        """The permutation that takes [z; u] to [y_t; u_t; y_{t-1}; u_{t-1}; …], with no delay."""
        identity = np.eye(self.size + self.inputs)
        outputs = identity[: self.first_input].reshape(self.lags, self.outputs, -1)
        inputs = np.concatenate((identity[self.size :], identity[self.first_input : self.size]))
        pairs = np.concatenate((outputs, inputs.reshape(self.lags, self.inputs, -1)), axis=1)
        return pairs.reshape(identity.shape)

    def theta(self, coefficients: Matrix) -> Matrix:
        """[A B] of z."""
        identity = np.eye(self.size + self.inputs)
        return self.shifted(identity[: self.size], identity[self.size :], coefficients)

    def system(self, coefficients: Matrix) -> tuple[Matrix, Matrix, Matrix]:
        """A, B and C of z⁺ = A z + B u, y = C z."""
        return *split(self.theta(coefficients)), np.eye(self.outputs, self.size)

    def weight(self, Q: Matrix) -> Matrix:
        """The weight on z that puts the cost yᵀ Q y on the newest output."""
        C = np.eye(self.outputs, self.size)
        return C.T @ Q @ C

    def law(self, K: Matrix) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """A, B, C and D of u = K z as a system from y to u. Its state is z without y_t."""
        ny = self.outputs
        F = self.shifted(np.eye(self.size), K, np.zeros((ny, self.size)))
        return F[ny:, ny:], F[ny:, :ny], K[:, ny:], K[:, :ny]
