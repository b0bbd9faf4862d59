import re
import threading
import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import settings
from scipy import linalg

from blocks import lqr
from interconnect.analysis import certify
from interconnect.analysis.certificates import uncertain_loop
from interconnect.fitting import fit
from tests.benchmarks.certificates import (
    EXAMPLES,
    KINDS,
    first_certified,
    judge,
    least_factor,
    misses_a_short_bound,
    refutes_a_valid_bound,
)
from tests.support import public_file, published_plants, scipy_kernel

A, B = np.array([[1.1, 0.5], [0.0, 0.9]]), np.array([[0.0], [1.0]])
THETA, Q, R = np.hstack([A, B]), np.eye(2), np.eye(1)
K = lqr.optimal_gain(A, B, Q, R)


def record(steps=40, noise=0.0, dither=1.0, gain=K, A=A, B=B):
    rng = np.random.default_rng(0)
    x, u = [np.ones(len(A))], []
    for size in np.broadcast_to(noise, steps):
        w = rng.normal(size=len(A))
        u.append(gain @ x[-1] + dither * rng.normal(size=len(gain)))
        x.append(A @ x[-1] + B @ u[-1] + size * w / np.linalg.norm(w))
    return np.array(x), np.array(u)


def true_kernel():
    return scipy_kernel(A, B, Q, R, K)


def frame(data):
    return pytest.importorskip("pandas").DataFrame(data)


def factor_in(certificate):
    assert certificate.verdict == "noise bound refuted"
    return float(re.search(r"at least (\S+) times", certificate.reason)[1])


def test_no_false_claim_in_random_cases():
    results = [judge(seed) for seed in range(4 * settings().max_examples)]
    assert [(seed, lies) for seed, (*_, lies) in enumerate(results) if lies] == []
    certified = Counter(kind for kind, verdict, *_ in results if verdict == "certified")
    assert min(certified[kind] for kind in KINDS) >= 3
    assert sum(radius >= 1 for _, _, radius, _ in results) > len(results) / 4


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_learned_gain_is_certified_early_under_eb_noise(example):
    assert np.median([first_certified(example, "eb", seed, 30) for seed in range(7)]) <= 20


def test_fit_and_bounds_on_noisy_data():
    x, u = record(noise=0.01)
    result = certify(x, u, K, 0.01, Q=Q, R=R)
    assert result
    assert np.allclose(result.theta, linalg.lstsq(np.hstack([x[:-1], u]), x[1:])[0].T)
    assert np.linalg.norm(result.theta - THETA) <= result.model_error < 0.02
    assert np.linalg.eigvalsh(result.cost_kernel - true_kernel())[0] > 0
    assert result.cost_bound == np.trace(result.cost_kernel) < 1.1 * np.trace(true_kernel())
    assert str(result).startswith("Certified")
    assert float(str(result).split()[-1]) >= result.cost_bound
    assert certify(x, u, K, 0.01).cost_bound is None


@pytest.mark.parametrize("size", [1e-290, 1e-150, 1.0, 1e150, 1e300])
def test_noise_free_data_of_any_size(size):
    x, u = record()
    result = certify(size * x, size * u, K, 0, Q=Q, R=R)
    assert result.stable
    assert np.linalg.norm(result.theta - THETA) <= result.model_error < 1e-11
    assert 0 < result.cost_bound / np.trace(true_kernel()) - 1 < 1e-6


def test_noise_free_data_in_mixed_units():
    (x, u), X, U = record(), np.array([1e9, 1e-9]), 1e-5
    result = certify(x * X, u * U, U * K / X, 0, Q=Q / np.outer(X, X), R=R / U**2)
    assert result.stable
    assert np.allclose(result.cost_kernel * np.outer(X, X), true_kernel(), rtol=1e-4)


def test_a_bound_that_only_single_steps_refute():
    rng = np.random.default_rng(144)
    u, w, x = rng.normal(size=100), 0.1 * rng.normal(size=100), [0.0]
    for t in range(100):
        x.append(0.5 * x[-1] + u[t] + w[t])
    least = least_factor(np.c_[x[:-1], u], np.array(x[1:]), np.ones(100))
    for bound in (0.001, 0.1, 0.2, 0.995 * least):
        assert 0.99 * least < bound * factor_in(certify(x, u, 0.502, bound)) <= least
    assert certify(x, u, 0.502, least).verdict == "too much noise"


@pytest.mark.parametrize("bound", [0.1, 0.19, 0.5])
def test_a_real_log_refutes_the_bounds_that_no_plant_meets(bound):
    path = public_file("tclab.csv")
    states, inputs = ["Temperature 1", "Temperature 2"], ["heater 1", "heater 2"]
    data = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(3, 4, 1, 2))
    Z = np.c_[data[:-1], np.ones(len(data) - 1)]
    each = [least_factor(Z, y, np.ones(len(Z))) for y in data[1:, :2].T]
    factor = factor_in(fit(path, states, inputs, noise_bound=bound).certificate)
    assert max(each) < factor * bound < np.hypot(*each)


def test_tight_bounds_are_never_refuted():
    assert [
        seed for seed in range(2 * settings().max_examples) if refutes_a_valid_bound(seed)
    ] == []


def test_bounds_just_below_the_least_that_fit_are_refuted():
    assert Counter(misses_a_short_bound(seed, 0.99) for seed in range(60)) == {False: 45, None: 15}


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_one_bad_step_in_a_long_record(dtype):
    rng = np.random.default_rng(0)
    Z, w = rng.normal(size=(50_000, 3)), rng.normal(size=(50_000, 2))
    w *= 0.01 / np.linalg.norm(w, axis=1, keepdims=True)

    def result(bound):
        x, u, x_next = (data.astype(dtype) for data in (Z[:, :2], Z[:, 2], Z @ THETA.T + w))
        return certify(x, u, K, bound, x_next=x_next)

    assert result(0.01)
    # Two steps from the same x and u that end 0.06 apart need a bound of 0.03.
    Z[7], w[7], w[8] = Z[8], [0.03, 0], [-0.03, 0]
    assert 1.48 < factor_in(result(0.02)) <= 1.5
    assert result(0.03)


def test_a_bound_of_zero_on_huge_data_is_refuted():
    x, u = record(noise=0.01)
    assert certify(1e300 * x, 1e300 * u, K, 0).verdict == "noise bound refuted"


@pytest.mark.parametrize("steps", [3, 40])
@pytest.mark.parametrize(
    "form", [np.asarray, list, np.ndarray.tolist, frame, lambda data: data.astype(float)]
)
def test_single_precision_data_do_not_refute_a_bound_of_zero(form, steps):
    x, u = (form(data.astype(np.float32)) for data in record(steps))
    result = certify(x, u, K, 0)
    assert result.stable
    assert np.linalg.norm(result.theta - THETA) <= result.model_error < 1e-3


def test_single_precision_data_through_fit():
    x, u = (data.astype(np.float32) for data in record())
    assert fit({"x": x[:-1], "u": u}, "x", "u", noise_bound=0).certificate


@pytest.mark.parametrize("dtype", [np.float32, np.float16])
def test_one_coarse_column_sets_the_precision(dtype):
    x, u = record()
    result = certify(frame({"a": x[:, 0], "b": x[:, 1].astype(dtype)}), u, K, 0)
    assert result.verdict != "noise bound refuted"
    assert np.linalg.norm(result.theta - THETA) <= result.model_error


def test_single_precision_data_may_underflow():
    x, u = (data.astype(np.float32) for data in record())
    fading = 0.05 ** np.arange(40)[:, None]
    x, u, x_next = ((data * fading).astype(np.float32).tolist() for data in (x[:-1], u, x[1:]))
    assert certify(x, u, K, 0, x_next=x_next)


@pytest.mark.parametrize("unit", [1.0, 0.125, 100_001.0])
def test_exact_short_numbers_keep_double_precision(unit):
    u = unit * np.random.default_rng(0).integers(-5, 6, 30)
    x = np.r_[0, np.cumsum(u)]
    result = certify(x, u, -1e-6, 0)
    assert result.stable
    assert result.model_error < 1e-12


@pytest.mark.parametrize(
    ("names", "gaps"),
    [("x u", False), ("x", False), ("u", False), ("x u x_next", True), ("x_next", True)],
)
def test_transposed_data_are_named(names, gaps):
    x, u = record(30)
    data = {"x": x[:-1], "u": u, "x_next": x[1:]} if gaps else {"x": x, "u": u}
    data |= {name: data[name].T for name in names.split()}
    advice = " and ".join(f"{name}.T" for name in names.split())
    with pytest.raises(ValueError, match=f"seem transposed.*one row a step: pass {advice}$"):
        certify(**data, K=K, noise_bound=0)


def test_a_diverging_run_is_certified_from_its_first_steps():
    x, u = record(steps=2000, noise=1e-3, gain=0 * K)
    assert np.abs(x).max() > 1e80
    result = certify(x, u, K, 1e-3)
    assert result.stable
    assert np.linalg.norm(result.theta - THETA) <= result.model_error
    assert not certify(x, u, 0 * K, 1e-3)


def test_a_scalar_certificate_is_sharp():
    # The two steps measure a = 0.5 ± w̄ and b = 1 ± w̄, within a disc of radius √2 w̄.
    data = {"x": [1, 0], "u": [0, 1], "x_next": [0.5, 1], "K": 0}
    assert certify(**data, noise_bound=0.499 / 2**0.5)
    assert not certify(**data, noise_bound=0.5 / 2**0.5)
    result = certify(**data, noise_bound=0.25 / 2**0.5, Q=1, R=1)
    assert result.model_error == pytest.approx(0.25)
    assert result.cost_bound == pytest.approx(1 / (1 - 0.75**2), rel=1e-3)


@pytest.mark.parametrize("pole", [1.0, -1.0, 1 + 1e-15])
def test_a_pole_on_the_circle_is_never_certified(pole):
    for steps in range(3, 30):
        x, u = record(steps, gain=np.zeros((1, 1)), A=np.array([[pole]]), B=np.array([[0.3]]))
        assert not certify(x, u, 0, 0)


@pytest.mark.parametrize(
    ("data", "gain", "bound", "verdict", "words"),
    [
        ({"steps": 2}, K, 0, "too little excitation", "2 steps"),
        ({"dither": 0}, K, 0, "too little excitation", "dither"),
        ({"dither": 1e-4}, 1.1 * K, 1e-3, "too little excitation", "dither"),
        ({"noise": 0.1}, K, 1, "too much noise", "tighter bound"),
        ({"noise": 0.1}, K, 0.05, "noise bound refuted", "at least 1.9"),
        ({"noise": 1e-9}, K, 0, "noise bound refuted", "Raise it"),
        ({}, -K, 0, "unstable fit", "sign"),
        ({"noise": 0.1}, -K, 1, "too much noise", "sign"),
    ],
)
def test_it_says_why_it_cannot_certify(data, gain, bound, verdict, words):
    result = certify(*record(**data), gain, bound, Q=Q, R=R)
    assert (result.stable, result.verdict, result.cost_bound) == (False, verdict, np.inf)
    assert words in str(result)
    assert result.theta.shape == (2, 3)


def test_data_that_are_all_zero():
    result = certify(np.zeros((9, 2)), np.zeros(8), K, 0)
    assert (result.verdict, result.model_error) == ("too little excitation", np.inf)


def test_a_bound_for_each_step_rescues_a_record_with_one_bad_step():
    noise = np.r_[50, np.full(39, 1e-3)]
    x, u = record(noise=noise)
    assert not certify(x, u, K, 50)
    result = certify(x, u, K, noise)
    assert result.stable
    assert np.linalg.norm(result.theta - THETA) <= result.model_error


def test_transitions_may_have_gaps():
    x, u = record(noise=0.01)
    assert certify(x[:-1:2], u[::2], K, 0.01, x_next=x[1::2])


def test_published_plants_from_exact_transitions():
    rng, missed = np.random.default_rng(0), []
    for plant in published_plants():
        A, B = plant["A"], plant["B"]
        x, u = (rng.normal(size=(3 * sum(B.shape), size)) for size in B.shape)
        gain = lqr.optimal_gain(A, B, plant["Q"], plant["R"])
        if not certify(x, u, gain, 0, x_next=x @ A.T + u @ B.T):
            missed.append((plant["name"], lqr.spectral_radius(A + B @ gain)))
    assert missed == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"u": np.ones(41)}, r"one row more than u.*u\[:-1\]"),
        ({"K": np.ones((2, 2))}, "K must have shape"),
        ({"noise_bound": -1}, "must not be negative"),
        ({"noise_bound": [1, 1]}, "one for each of the 40"),
        ({"noise_bound": np.nan}, "finite"),
        ({"Q": Q}, "both Q and R"),
        ({"x_next": np.ones((3, 2))}, "x_next must have shape"),
    ],
)
def test_bad_input(change, message):
    x, u = record()
    with pytest.raises(ValueError, match=message):
        certify(**{"x": x, "u": u, "K": K, "noise_bound": 0} | change)


def test_two_threads_leave_warnings_on(monkeypatch):
    # The first thread into the solver is the first out, which `catch_warnings` cannot undo.
    solver, data, threads = uncertain_loop.robust_kernel, record(noise=0.01), []
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def overlapping(*matrices):
        threads.append(threading.get_ident())
        is_first = threading.get_ident() == threads[0]
        (first_in if is_first else second_in).set()
        assert (second_in if is_first else first_out).wait(30)
        return solver(*matrices)

    monkeypatch.setattr(uncertain_loop, "robust_kernel", overlapping)
    warnings.simplefilter("error")
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(certify, *data, K, 0.01)
        assert first_in.wait(30)
        second = pool.submit(certify, *data, K, 0.01)
        assert first.result()
        first_out.set()
        assert second.result()
    with pytest.raises(UserWarning):
        warnings.warn("still on", stacklevel=1)
