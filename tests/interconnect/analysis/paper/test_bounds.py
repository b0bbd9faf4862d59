"""The formulas against numbers worked by hand. A property cannot see a bound that is too large."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy import linalg

from blocks import lqr
from interconnect import analysis
from interconnect.analysis import AssumptionError, Estimated, Persistency
from tests.benchmarks.certificates import EXAMPLES, tightness
from tests.support import published_plants, reference, relative_error

EXCITED = Persistency(window=4, interval=2, alpha=0.5, data_bound=3, size=5)
SETTING = (0.1, 2.0, EXCITED)  # so that β = 2.4 / t and d̄ η = 180
CONSTANTS = replace(
    analysis.estimate_constants(0.5, 2, 1, 4),
    radius=1.0,
    **{
        name: Estimated(value)
        for name, value in {
            "c": 0.8,
            "C": 10,
            "sigma": 0.5,
            "delta": 2,
            "contraction": 0.75,
        }.items()
    },
    **{name: Estimated(value) for name, value in {"a": 0.1, "b": 0.2, "p_a": 3, "p_b": 1}.items()},
)


def test_the_bounds_on_rls():
    assert analysis.pointwise_bound([1, 4], 0.01, *SETTING) == approx([4.2, 2.4])
    assert analysis.energy_bound([1, 4], 0.01, *SETTING) == approx([4.2, 1.5])
    assert analysis.vanishing_bound([0.01, 0, 0, 0], *SETTING)[[0, 3]] == approx([4.2, 1.05])
    assert analysis.max_model_error(0.01, *SETTING) == approx(4.2)


def test_corollaries_1_and_4_tend_to_zero_for_noise_without_a_finite_sum():
    errors = analysis.vanishing_bound(1e-3 / np.arange(1, 100_001) ** 0.5, *SETTING) / 3
    kernels = analysis.vanishing_kernel_bound(5, errors, CONSTANTS)
    assert errors[-1] < 1e-3 * errors[0]
    assert float(kernels[-1]) == approx(10 / 0.2 * errors[-1], rel=1e-3)
    assert analysis.gain_error_bound(0, 0, CONSTANTS) == 0


def test_the_identity_gives_the_errors_of_the_authors_run():
    data = reference("threebytwo_pi_pb1")
    theta, steps = np.hstack([data["A"], data["B"]]), len(data["u"])
    d, first = (
        np.hstack([data["x"][:steps], data["u"]]),
        np.hstack([data["A0"], data["B0"]]) - theta,
    )
    errors = analysis.rls_error(d, data["w"][:steps], first, data["H0"])
    assert relative_error(errors, data["theta"] - theta) < 1e-8


def test_the_tight_bound_is_nearly_reached():
    # With d = w = 1 and θ̂_0 - θ = 1, the error is (a + t) / (a + t) = 1.
    t = np.arange(1, 5)
    assert analysis.rls_error(np.ones(4), np.ones(4), 1, 0.01).ravel() == approx(1)
    bound = analysis.tight_rls_bound(np.ones(4), 1, 1, 0.01)
    assert bound == approx(0.01 / (0.01 + t) + np.sqrt(t / (0.01 + t)))


def test_the_tight_bound_takes_the_largest_weight_of_the_prior():
    # Without noise or data along the second axis, λ = 1 there and ‖H_0‖₂ = 4.
    d, H0 = [[1.0, 0.0]], np.diag([4.0, 1.0])
    assert analysis.tight_rls_bound(d, 0, 1, H0) == approx([4])
    # With strong data along it, λ = 4 and the error along the first axis stays as it was.
    d = [[0.0, 10.0]]
    assert linalg.norm(analysis.rls_error(d, [[0.0]], [[1, 0]], H0)) == approx(1)
    assert analysis.tight_rls_bound(d, 0, 1, H0) == approx([1])


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_tight_bound_is_within_20_times_the_error_on_the_papers_examples(example):
    assert 1 < np.median([tightness(example, "pb1", seed)[0] for seed in range(7)]) < 20


def test_the_bounds_on_the_kernel():
    def plain(bound):
        assert isinstance(bound, Estimated)
        return np.asarray(bound)

    assert plain(analysis.kernel_bound([0, 2], 5, 0.1, CONSTANTS)) == approx([10, 8.2])
    assert plain(analysis.kernel_bound(9, 1, 0.1, CONSTANTS, local=True, start=7)) == approx(1.05)
    assert plain(analysis.robust_pi_bound([0, 2], 1.6, 0.1, 0.15, CONSTANTS)) == approx([2, 1.3])
    steps = analysis.vanishing_kernel_bound(1, [0.1, 0], CONSTANTS, local=True)
    assert plain(steps) == approx([1, 0.9, 0.45])


def test_the_bounds_on_state_and_data():
    assert analysis.state_bound([[3], [4]], 0.75, [1, 0], dither=2, noise=1) == approx(44)
    assert analysis.state_bound([[3], [4]], 0.75, [0, 50], dither=2, noise=1) == 50
    assert analysis.data_bound(state=44, gain=2, dither=2) == 134
    gain = 0.25 * 2.1 * (CONSTANTS.P.item() + 2) * 0.6
    assert float(analysis.on_policy_data_bound(0, 1, 0.5, CONSTANTS)) == approx((1 + gain) * 10 + 1)
    # x⁺ = 0.5 x + 2 e + w, with all signs aligned.
    assert analysis.fixed_gain_bound([1, 2, 99], 1.5, 2, -0.5, 1, 1, 1) == approx([1, 3.5, 6])


def test_the_fixed_gain_bound_covers_the_worst_noise_where_lemma_1_fails():
    beyond_lemma_1 = 0
    for plant in published_plants():
        A, B = plant["A"], plant["B"]
        K = lqr.optimal_gain(A, B, plant["Q"], plant["R"])
        powers = np.array([np.linalg.matrix_power(A + B @ K, k) for k in range(40)])
        direction = linalg.svd(np.hstack(powers))[0][:, 0]
        reached = linalg.norm(direction @ powers, axis=1).sum()  # by unit noise, at t = 41
        assert reached <= analysis.fixed_gain_bound(41, A, B, K, 0 * A[0], 0, 1) * (1 + 1e-9)
        beyond_lemma_1 += linalg.norm(A + B @ K, 2) >= 1
    assert beyond_lemma_1 >= 15


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analysis.pointwise_bound(1, 0, 0, 1, replace(EXCITED, alpha=0)), "Assumption 1"),
        (lambda: analysis.kernel_bound(1, 0, 2, CONSTANTS), "radius sampled"),
        (lambda: analysis.kernel_bound(1, 3, 0, CONSTANTS, local=True), r"δ₁ = 2 \(estimate\)"),
        (lambda: analysis.kernel_bound(1, 0, 0.15, CONSTANTS, local=True), "model error is 0.15"),
        (lambda: analysis.robust_pi_bound(1, 0, 0.15, 0, CONSTANTS), "error in A"),
        (lambda: analysis.robust_pi_bound(1, 0, 0, 0.25, CONSTANTS), "error in B"),
        (lambda: analysis.state_bound(1, 1.0, 0, 0, 0), "must stay below 1"),
        (lambda: analysis.fixed_gain_bound(1, 2, 1, 0, 0, 0, 0), "does not stabilise"),
    ],
)
def test_no_bound_is_given_outside_its_assumptions(call, message):
    with pytest.raises(AssumptionError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analysis.pointwise_bound(0, 1, *SETTING), "starts at t = 1"),
        (lambda: analysis.energy_bound(1, -1, *SETTING), "cannot be negative"),
        (lambda: analysis.tight_rls_bound(np.eye(3), np.eye(3), 1, 1), "must be a vector"),
        (lambda: analysis.tight_rls_bound(np.eye(3), [1, 1], 1, 1), "each of the 3 steps"),
        (lambda: analysis.pointwise_bound(1, 1, [1, 1], 1, EXCITED), "one number"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
