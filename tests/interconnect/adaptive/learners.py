"""Two policies as a user would write them: one with no estimator, one that reads information."""

import numpy as np

from blocks import Block, Matrix, output
from blocks.lqr import optimal_gain


class FromData(Block):
    """It sums the products of the data itself, and takes their Riccati gain every tenth step."""

    K0: Matrix
    Q: Matrix
    R: Matrix

    def initial_state(self):
        m, n = self.K0.shape
        return self.K0, np.zeros((2 * n + m, n + m))

    @output
    def K(self, state):
        return state[0]

    def update(self, t, state, x, u, x_next):
        K, sums = state[0], state[1] + np.outer(np.r_[x_next, x, u], np.r_[x, u])
        if t % 10 == 0:
            theta = sums[: len(x)] @ np.linalg.inv(sums[len(x) :])
            K = optimal_gain(*np.hsplit(theta, [len(x)]), self.Q, self.R)
        return K, sums


class Patient(Block):
    """It keeps its first gain until every direction holds enough information."""

    K0: Matrix
    Q: Matrix
    R: Matrix
    enough: float = 1.0

    def initial_state(self):
        return self.K0

    @output
    def K(self, state):
        return state

    def update(self, state, theta, information):
        if np.linalg.eigvalsh(information)[0] < self.enough:
            return state
        return optimal_gain(*np.hsplit(theta, [len(theta)]), self.Q, self.R)
