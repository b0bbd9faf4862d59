"""The proof for a set of closed loops, and the bounds on round-off that it rests on."""

from fractions import Fraction

import numpy as np
import pytest

from blocks.lqr.robust import proves, robust_kernel
from blocks.lqr.rounded import exact, is_positive
from tests.support import radius_of


def test_the_final_check_refuses_what_round_off_alone_would_pass():
    def proved(pole, P):
        zero, one = np.zeros((1, 1)), np.eye(1)
        return proves(P * one, exact(zero), exact(pole * one), zero, exact(one), 1.0)

    assert proved(0.5, 4 / 3 + 1e-12)
    assert not proved(0.5, 4 / 3 + 1e-15)
    assert not proved(2.0, -1.0)  # the inequality holds, but P is no Lyapunov matrix


def test_round_off_bounds_against_exact_arithmetic():
    rng, fractions = np.random.default_rng(0), np.vectorize(Fraction, otypes=[object])
    P, G = rng.normal(size=(2, 5, 5)) * 10.0 ** rng.integers(-5, 5, (2, 5, 5))
    result = exact(P).minus(exact(P).between(exact(G)))
    P, G = fractions(P), fractions(G)
    error = np.abs(fractions(result.value) - P + G.T @ P @ G)
    assert error.any()
    assert (error <= fractions(result.error)).all()


@pytest.mark.parametrize("size", [1, 2, 7])
def test_definiteness_is_that_of_the_least_eigenvalue(size):
    M = np.random.default_rng(size).normal(size=(size, size))
    M = M + M.T - np.linalg.eigvalsh(M + M.T)[0] * np.eye(size)
    assert is_positive(M + 1e-9 * np.eye(size))
    assert not is_positive(M - 1e-9 * np.eye(size))
    assert not is_positive(M * np.nan)


@pytest.mark.parametrize("seed", range(10))
def test_a_set_is_proved_stable_exactly_if_its_peak_gain_is_below_one(seed):
    F, L, C = np.random.default_rng(seed).normal(size=(3, 3, 3))
    F *= 0.9 / radius_of(F)
    z = np.exp(1j * np.linspace(0, np.pi, 4000))[:, None, None]
    peak = np.linalg.norm(C @ np.linalg.inv(z * np.eye(3) - F) @ L, 2, axis=(1, 2)).max()
    for gain in (0.99, 1.01):
        P = robust_kernel(F, L * gain / peak, 1.001 * C.T @ C, 1.0)
        assert proves(P, exact(0 * F), exact(F), L * gain / peak, exact(C), 1.0) == (gain < 1)
