from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import signal
from scipy.linalg import solve_discrete_lyapunov

from blocks import lqr
from blocks.lqr.lyapunov import is_stable, lyapunov, radius_bound
from blocks.lqr.stacks import spectral_radii
from tests.support import radius_of, relative_error


def matrix(size, radius, seed=0):
    F = np.random.default_rng(seed).standard_normal((size, size))
    return F * radius / radius_of(F)


@pytest.mark.parametrize("radius", [0.3, 0.9999])
@pytest.mark.parametrize("size", [1, 2, 6, 7, 30, 120])
def test_agrees_with_scipy(size, radius):
    F, root = matrix(size, radius), matrix(size, 1, seed=1)
    expected = solve_discrete_lyapunov(F.T, root @ root.T)
    assert relative_error(lqr.solve_lyapunov(F, root @ root.T), expected) < 1e-8


@pytest.mark.parametrize("size", [3, 12])
def test_the_unchecked_form_solves_unstable_equations_as_the_paper_does(size):
    F = matrix(size, 1.3)
    expected = solve_discrete_lyapunov(F.T, np.eye(size), method="direct")
    assert relative_error(lyapunov(F, np.eye(size)), expected) < 1e-9


@pytest.mark.parametrize("order", [3, 4, 5, 6])
def test_a_narrow_filter_in_companion_form_keeps_its_digits(order):
    F = signal.tf2ss(*signal.butter(order, 0.015))[0]
    with localcontext(prec=80):  # the series, summed by doubling in 80 digits
        power = np.vectorize(Decimal)(F)
        P = np.vectorize(Decimal)(np.eye(order))
        for _ in range(16):
            P, power = P + power.T @ P @ power, power @ power
    assert relative_error(lqr.solve_lyapunov(F, np.eye(order)), P.astype(float)) < 1e-5


def test_a_nilpotent_chain_has_a_closed_form():
    P = lqr.solve_lyapunov(3 * np.eye(10, k=1), np.eye(10))
    np.testing.assert_allclose(P, np.diag(np.cumsum(9.0 ** np.arange(10))), rtol=1e-13, atol=1e-9)


@pytest.mark.parametrize("F", [[[1, 0.5], [1, 0]], [[1]], [[0, 1], [-1, 0]]])
def test_an_unstable_matrix_is_an_error(F):
    with pytest.raises(lqr.UnstableError, match="spectral radius"):
        lqr.solve_lyapunov(F, np.eye(len(F)))


@pytest.mark.parametrize("radius", [0.2, 0.999999, 1.000001, 3])
@pytest.mark.parametrize("size", [1, 3, 20])
def test_stability_agrees_with_the_eigenvalues(size, radius):
    for seed in range(10):
        assert is_stable(matrix(size, radius, seed)) == (radius < 1)
    assert lqr.spectral_radius(matrix(size, radius)) == pytest.approx(radius)


def test_stability_is_not_fooled_by_a_large_transient():
    assert is_stable(np.array([[0.99, 1e9], [0, 0.99]]))
    assert not is_stable(np.array([[0, 1e9], [1.1e-9, 0]]))
    assert not is_stable(np.array([[np.nan]]))


@pytest.mark.parametrize(
    ("F", "radius"),
    [
        ([[2, 1e140], [0, 0.5]], 2),
        ([[0.5, 0], [1e300, 2]], 2),
        ([[0, 1e200], [4e-200, 0]], 2),
        ([[3e200, 4e200], [-4e200, 3e200]], 5e200),
        ([[3e-200, 4e-200], [-4e-200, 3e-200]], 5e-200),
    ],
)
def test_the_radius_of_a_very_large_or_small_matrix(F, radius):
    assert lqr.spectral_radius(F) == pytest.approx(radius, rel=1e-12, abs=0)
    assert is_stable(np.array(F, float)) == (radius < 1)


@pytest.mark.parametrize("F", [[[0.9, 1e4], [0, 0.9]], [[0, -3], [3, 0]], [[0, 1], [0, 0]]])
def test_the_bound_by_squaring_lies_just_above_the_spectral_radius(F):
    radius = np.abs(np.linalg.eigvals(F)).max()
    assert radius - 1e-12 < radius_bound(np.array(F, dtype=float)) < radius + 1e-5


def test_a_stack_with_huge_entries_has_the_right_radii():
    stack = np.array([[[2, 1e140], [0, 0.5]], [[0, 1e300], [4e-300, 0]], [[0.5, 0], [0, 0.1]]])
    assert spectral_radii(stack) == pytest.approx([2, 2, 0.5])
