import numpy as np
import pytest
from numpy.linalg import norm

from blocks import (
    BoundedNoise,
    Constant,
    Every,
    FunctionPlant,
    PolicyGradient,
    PolicyIteration,
    Saturation,
    VaryingPlant,
)
from interconnect import Diagram, Ensemble, Trace, ensemble, measures, problems, simulate
from interconnect.problems import Problem
from tests.support import radius_of, reference, reference_loop, scipy_kernel, scipy_optimum

ALL = [getattr(measures, name) for name in measures.__all__ if name.islower()]
PROBLEM = problems.three_by_two()


def cost(A, B, Q, R, K):
    if radius_of(A + B @ K) >= 1:
        return np.inf
    return np.trace(scipy_kernel(A, B, Q, R, K))


def regret(system, x, u, w):
    (A, B, Q, R), K = system, scipy_optimum(*system)[0]
    best, excess = x[0], []
    for x_t, u_t, w_t in zip(x, u, w, strict=True):
        excess.append(x_t @ Q @ x_t + u_t @ R @ u_t - best @ (Q + K.T @ R @ K) @ best)
        best = (A + B @ K) @ best + w_t
    return np.cumsum(excess)


def of_gains(*gains):
    K = np.reshape(gains, (-1, 1, 1))
    return Trace({"policy.K": K}, np.arange(1, len(K) + 1), 0, 0, "numpy", None)


def few(loop, steps=12, runs=3, **options):
    return ensemble(loop, steps, runs, engine="numpy", workers=1, **options)


@pytest.mark.parametrize("name", ["laplacian_pi_pb1", "threebytwo_pi_pb1_breakdown"])
def test_all_measures_agree_with_scipy_on_the_authors_numbers(name):
    data = reference(name)
    trace = simulate(reference_loop(data, guard="off"), len(data["x"]), engine="numpy")
    system = A, B, _, _ = [data[letter] for letter in "ABQR"]
    (K, P), theta = scipy_optimum(*system), np.hstack([A, B])
    for measure, errors, size in (
        (measures.model_error, [norm(one - theta) for one in data["theta"]], norm(theta)),
        (measures.kernel_error, [norm(one - P) for one in data["P"]], norm(P)),
        (measures.gain_error, [norm(one - K) for one in data["K"]], norm(K)),
        (measures.cost_gap, [cost(*system, one) - P.trace() for one in data["K"]], P.trace()),
    ):
        np.testing.assert_allclose(measure(trace, relative=False), errors, rtol=1e-6)
        np.testing.assert_allclose(measure(trace), np.divide(errors, size), rtol=1e-6)
    radii = [radius_of(A + B @ one) for one in data["K"]]
    np.testing.assert_allclose(measures.spectral_radius(trace), radii, rtol=1e-7)
    expected = regret(system, data["x"], data["u"], data["w"])
    np.testing.assert_allclose(measures.regret(trace), expected, rtol=1e-7)


def test_policy_iteration_is_far_ahead_of_policy_gradient_at_step_30():
    medians = []
    for policy in (PolicyIteration, PolicyGradient):
        runs = few(PROBLEM.loop(policy, noise=BoundedNoise.eb(3)), 30, 200, last=True)
        assert runs.ok.all()
        medians.append(np.median(measures.kernel_error(runs)))
    assert medians[0] == pytest.approx(0.03, rel=0.25)
    assert medians[1] == pytest.approx(1.1, rel=0.05)


def test_the_cost_gap_keeps_its_digits_near_the_optimum_and_near_instability():
    # For A = B = Q = R = 1, P* is the golden ratio, and a gain k costs (1 + k²) / (1 - (1 + k)²).
    P = (1 + 5**0.5) / 2
    best, edge = -P / (1 + P), -(2.0**-30)
    gaps = measures.cost_gap(of_gains(best + 1e-9, edge, 0, -2.5), Problem(1, 1, 1, 1))
    assert gaps[0] * P == pytest.approx(1e-18 * (1 + P) / (1 - (1 + best) ** 2), rel=1e-5, abs=0)
    assert gaps[1] * P == pytest.approx((1 + edge**2) / (-edge * (2 + edge)) - P, rel=1e-6)
    assert list(gaps[2:]) == [np.inf, np.inf]


def test_an_enormous_gain_has_a_finite_error():
    errors = measures.gain_error(of_gains(1e200), Problem(1, 1, 1, 1), relative=False)
    assert errors == pytest.approx([1e200])


def test_the_optimal_gain_without_dither_has_no_regret():
    K = scipy_optimum(PROBLEM.A, PROBLEM.B, PROBLEM.Q, PROBLEM.R)[0]
    trace = simulate(PROBLEM.loop(dither=Constant([0, 0]), off_policy_gain=K), 40)
    assert abs(measures.regret(trace)).max() < 1e-8


def test_regret_counts_the_input_that_reached_the_plant():
    wires = {"controller.u": "limit.x", "limit.y": ["plant.u", "estimator.u"]}
    trace = simulate(PROBLEM.loop().add({"limit": Saturation(-2, 2)}, wires), 15)
    system = PROBLEM.A, PROBLEM.B, PROBLEM.Q, PROBLEM.R
    expected = regret(system, trace["plant.x"], trace["limit.y"], trace["noise.value"])
    np.testing.assert_allclose(measures.regret(trace), expected)


@pytest.mark.parametrize("measure", ALL)
def test_each_row_of_a_sweep_is_judged_by_its_own_plant(measure, tmp_path):
    both = [PROBLEM, problems.three_by_two("text")]
    runs = few([one.loop() for one in both], runs=2)
    expected = [measure(simulate(one.loop(), 12, run=run)) for one in both for run in (0, 1)]
    np.testing.assert_allclose(measure(runs), expected)
    runs.save(tmp_path / "runs.npz")
    np.testing.assert_allclose(measure(Ensemble.load(tmp_path / "runs.npz"), both), expected)


@pytest.mark.parametrize("measure", ALL)
def test_a_failed_run_is_nan_from_its_failing_step(measure):
    runs = few(PROBLEM.loop(guard="raise"), runs=12)
    assert 0 < len(runs.failures) < 12
    stops = [runs.failures[run].step if run in runs.failures else 99 for run in range(12)]
    assert np.array_equal(np.isnan(measure(runs)), runs.t >= np.c_[stops])


@pytest.mark.parametrize("record", [None, "policy.K"])
def test_a_varying_plant_is_judged_step_by_step(record):
    def A(t):
        return PROBLEM.A * (1 if t < 6 else 0.5)

    loop = PROBLEM.loop().replace(plant=VaryingPlant(A, PROBLEM.B, PROBLEM.x0))
    trace = simulate(loop, 12, record=record, every=2)
    best = [scipy_optimum(A(t), PROBLEM.B, PROBLEM.Q, PROBLEM.R)[0] for t in trace.t]
    expected = norm(trace["policy.K"] - best, axis=(1, 2))
    np.testing.assert_allclose(measures.gain_error(trace, relative=False), expected)


def test_blocks_are_found_under_other_names_and_inside_wrappers():
    loop = PROBLEM.loop()
    loop = loop.replace(policy=Every(2, loop["policy"]))
    plain = simulate(loop, 8)
    signals = {f"inner.{name}": array for name, array in plain.items()}
    nested = Trace(signals, plain.t, 0, 0, "numpy", Diagram({"inner": loop}))
    for measure in ALL:
        np.testing.assert_allclose(measure(nested), measure(plain, PROBLEM))


def test_two_candidates_for_a_role_are_refused():
    trace = simulate(Diagram({"a": PROBLEM.loop(), "b": PROBLEM.loop()}), 3)
    with pytest.raises(ValueError, match="could be the plant"):
        measures.gain_error(trace)


def test_a_plant_without_matrices_needs_a_problem():
    plant = FunctionPlant(lambda x, u: PROBLEM.A @ x + PROBLEM.B @ u, PROBLEM.x0)
    trace = simulate(PROBLEM.loop().replace(plant=plant), 8)
    with pytest.raises(ValueError, match="Pass a Problem"):
        measures.gain_error(trace)
    expected = measures.gain_error(simulate(PROBLEM.loop(), 8))
    np.testing.assert_allclose(measures.gain_error(trace, PROBLEM), expected)


def test_an_error_relative_to_zero_is_refused():
    trace = simulate(Problem([[0, 1], [0, 0]], [[0], [1]], np.eye(2), 1).loop(), 5)
    with pytest.raises(ValueError, match=r"K\* is zero.*relative=False"):
        measures.gain_error(trace)
    errors = measures.gain_error(trace, relative=False)
    np.testing.assert_allclose(errors, norm(trace["policy.K"], axis=(1, 2)))


def test_mistakes_are_named(tmp_path):
    loop = PROBLEM.loop()
    few(loop, runs=2).save(tmp_path / "runs.npz")
    loaded = Ensemble.load(tmp_path / "runs.npz")
    for arguments, error, message in (
        ([simulate(loop, 3, record="policy.P")], KeyError, "policy.K.*record="),
        ([simulate(loop, 3), problems.laplacian()], ValueError, "the problem that was run"),
        ([simulate(loop, 3), PROBLEM.A], TypeError, "truth must be"),
        ([np.zeros(3)], TypeError, "Expected a Trace"),
        ([few(loop, measure=len)], ValueError, "no signals"),
        ([loaded], ValueError, "Pass the Problem"),
        ([loaded, [PROBLEM, PROBLEM]], ValueError, "one for each diagram"),
    ):
        with pytest.raises(error, match=message):
            measures.gain_error(*arguments)
    with pytest.raises(ValueError, match="every step"):
        measures.regret(simulate(loop, 6, every=2))


@pytest.mark.parametrize("measure", [measures.model_error, measures.gain_error, measures.regret])
def test_a_loop_on_outputs_is_refused_with_the_way_to_judge_it(measure):
    trace = simulate(PROBLEM.replace(C=[1, 0, 0]).output_loop(lags=3), 3, engine="numpy")
    with pytest.raises(ValueError, match=r"learns from outputs.*output_law"):
        measure(trace)
