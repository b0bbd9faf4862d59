"""The kernels on hard matrices, against LAPACK."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

from blocks import Block, output, primitives
from tests.support import radius_of, run_block


class Kernels(Block):
    @output
    def radius(self, F):
        return primitives.largest_modulus(F)

    @output
    def P(self, F, radius):
        return primitives.schur_lyapunov(F * (0.9 / max(radius, 1)), np.eye(len(F)))

    @output
    def singular(self, F):
        return np.isnan(primitives.solve(F, F)).all()


@pytest.mark.parametrize("n", [1, 2, 5, 12])
def test_the_schur_form_copes_with_cycles_scales_and_zeros(n, deferred):
    rng = np.random.default_rng(n)
    random, units = rng.normal(size=(20, n, n)), np.logspace(-4, 4, n)
    special = [
        np.zeros((n, n)),
        np.eye(n),
        np.roll(np.eye(n), 1, 0),
        np.eye(n, k=1) + np.eye(n) / 2,
    ]
    scaled = [random[0] * 1e140, random[1] * 1e-140, random[2] * units / units[:, None]]
    F = np.array([*special, *scaled, np.triu(random[3]), random[4] - random[4].T, *random])
    found = run_block(Kernels(), engine="compiled", F=F)
    sizes = np.abs(F).max(axis=(1, 2)) + 1e-300
    radii = radius_of(F / sizes[:, None, None]) * sizes
    assert_allclose(found["radius"], radii, rtol=1e-11)
    for k in (*range(6), *range(7, len(F))):  # SciPy does not balance, and loses the other
        expected = solve_discrete_lyapunov(F[k].T * (0.9 / max(radii[k], 1)), np.eye(n))
        assert_allclose(found["P"][k], expected, atol=1e-8 * expected.max())
    assert found["singular"][:4].tolist() == [True, False, False, False]
    assert not deferred
