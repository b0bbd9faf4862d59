"""Hold two temperatures of tclab's simulated board at changing set points, with no model given.

It needs `pip install tclab`. For the real board, use tclab.TCLab() and sleep for update().
"""

import random

import numpy as np
import tclab

from blocks import UniformDither
from interconnect import OnlineController

SET_POINTS = [((45, 35), 360), ((55, 40), 180), ((40, 45), 180)]  # in °C, and for how many steps

random.seed(0)  # the board's sensor noise
board = tclab.TCLabModel(synced=False)
dither = UniformDither(2, lambda t: np.minimum(30, 30 * (40 / t) ** 1.5))  # it fades after a while
controller = OnlineController.from_outputs(
    np.eye(2), 0.01 * np.eye(2), dither, integral=True, u_min=0, u_max=100
)

errors, offset = [], 0.0
for reference, steps in SET_POINTS:
    for _ in range(steps):
        board.update(10 * len(errors))  # a sample every 10 s
        y = np.array([board.T1, board.T2])
        u = controller.step(y, reference=reference)
        board.Q1(u[0])
        board.Q2(u[1])
        errors.append(y - reference)
    offset = max(offset, np.abs(np.mean(errors[-60:], axis=0)).max())

mean_error = np.abs(errors[len(errors) // 2 :]).mean()
print(f"Mean |y - r| over the second hour: {mean_error:.2f} °C")
print(f"Largest offset at a set point:     {offset:.3f} °C")
