"""The kernels on hard matrices, against LAPACK."""

from fractions import Fraction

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


class Rotation(Block):
    @output
    def root(self, R, d):
        return primitives.givens_update(R, d)[0]

    @output
    def gain(self, R, d):
        return primitives.givens_update(R, d)[1]


def exactly(R, d):
    """H⁺ = Rᵀ R + d dᵀ and (H⁺)⁻¹ d, in fractions."""
    R, d = (np.vectorize(Fraction)(given) for given in (R, d))
    H = R.T @ R + np.outer(d, d)
    rows = np.c_[H, d]
    for k in range(len(d)):
        pivot = rows[k] / rows[k, k]
        rows = rows - np.outer(rows[:, k], pivot)
        rows[k] = pivot
    return H, rows[:, -1]


@pytest.mark.parametrize("n", [1, 5, 8])
def test_rotations_are_accurate_for_rows_of_any_size_and_roots_of_condition_1e7(n, deferred):
    rng = np.random.default_rng(n)
    spread = np.logspace(0, -7, n)[:, None]
    roots = [np.linalg.qr(spread * rng.normal(size=(n, n)))[1] for _ in range(14)]
    scales = [0, 1e-200, 1e-20, 1e-3, 1, 1, 1e2, 1e4, 1e5, 1e7, 1e20, 1e100, 1e160, 1e200]
    rows = [scale * rng.normal(size=n) @ R for scale, R in zip(scales, roots, strict=True)]
    found = run_block(Rotation(), engine="compiled", R=np.array(roots), d=np.array(rows))
    for R, d, root, gain in zip(roots, rows, found["root"], found["gain"], strict=True):
        (H, expected), root = exactly(R, d), np.vectorize(Fraction)(root)
        assert abs(root.T @ root - H).max() <= abs(H).max() / 10**14
        assert abs(np.vectorize(Fraction)(gain) - expected).max() <= abs(expected).max() / 10**7
        assert (np.tril(root, -1) == 0).all()
    assert not deferred
