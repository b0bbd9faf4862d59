"""Export the controller of heaters.py as C, and let that code run tclab's simulated board.

It needs `pip install tclab`, and a C compiler.
"""

import ctypes
import random
import shutil
import subprocess
import sys
import tempfile

import numpy as np
import tclab

from blocks import UniformDither
from interconnect import OnlineController, export_c

SET_POINTS = [((45, 35), 360), ((55, 40), 180), ((40, 45), 180)]  # in °C, and for how many steps
Pair = ctypes.c_double * 2


class Inputs(ctypes.Structure):
    """heaters_inputs, as heaters.h declares it."""

    _fields_ = (
        *((name, Pair) for name in ("y", "applied", "reference", "existing")),
        *((name, ctypes.c_bool) for name in ("has_applied", "has_reference", "has_existing")),
    )


if not shutil.which("cc"):
    print("This example needs a C compiler that is called cc.")
    sys.exit()

dither = UniformDither(2, lambda t: np.minimum(30, 30 * (40 / t) ** 1.5))  # it fades after a while
controller = OnlineController.from_outputs(
    np.eye(2), 0.01 * np.eye(2), dither, integral=True, u_min=0, u_max=100
)
with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
    files = export_c(controller, folder, name="heaters")
    path = f"{folder}/heaters.so"
    subprocess.run(["cc", "-O1", "-shared", "-fPIC", files.source, "-lm", "-o", path], check=True)
    library = ctypes.CDLL(path)

state, u = (ctypes.c_double * (files.state_bytes // 8))(), Pair()
library.heaters_init(state)

random.seed(0)  # the board's sensor noise
board = tclab.TCLabModel(synced=False)
errors, offset = [], 0.0
for reference, steps in SET_POINTS:
    for _ in range(steps):
        board.update(10 * len(errors))  # a sample every 10 s
        inputs = Inputs(y=(board.T1, board.T2), reference=reference, has_reference=True)
        if library.heaters_step(state, ctypes.byref(inputs), u) != 0:
            u[:] = 0, 0  # a safe input
        board.Q1(u[0])
        board.Q2(u[1])
        errors.append(np.subtract(inputs.y, reference))
    offset = max(offset, np.abs(np.mean(errors[-60:], axis=0)).max())

mean_error = np.abs(errors[len(errors) // 2 :]).mean()
print(f"Mean |y - r| over the second hour: {mean_error:.2f} °C")
print(f"Largest offset at a set point:     {offset:.3f} °C")
