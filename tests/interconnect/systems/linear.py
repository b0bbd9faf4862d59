"""Linear systems with one output, whose gains have closed forms."""

import numpy as np
from hypothesis import strategies as st

from blocks import GaussianNoise, StateSpace
from interconnect import Diagram


@st.composite
def stable_systems(draw, inputs=(1, 1)):
    """A, B and C. Some are barely stable, and some take several steps from input to output."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    n, m = draw(st.integers(1, 4)), draw(st.integers(*inputs))
    A, B, C = (rng.standard_normal(shape) for shape in [(n, n), (n, m), (1, n)])
    if draw(st.booleans()):
        A, B, C = np.tril(A, 1), np.eye(n)[:, -1:] * B[-1], np.eye(1, n)
    radius = draw(st.sampled_from([0.9, 0.5, 0.99]))
    return A * radius / abs(np.linalg.eigvals(A)).max(), B, C


def driven(A, B, C, x0=None):
    """The system under a block `noise`."""
    system = StateSpace(A, B, C, x0=x0)
    blocks = {"system": system, "noise": GaussianNoise(system.B.shape[1], 1)}
    return Diagram(blocks, {"noise.value": "system.u"})


def pulses(A, B, C, count):
    """The rows C Aᵏ B."""
    return np.vstack([C @ np.linalg.matrix_power(A, k) @ B for k in range(count)])


def peak_gain(A, B, C, steps):
    """The largest |y| that noise with |w| ≤ 1 can cause within so many steps."""
    return np.linalg.norm(pulses(A, B, C, steps - 1), axis=1).sum()
