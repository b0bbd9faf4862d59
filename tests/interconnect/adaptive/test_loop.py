"""Figure 2 and its variants, against the authors' numbers and against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.linalg import solve_discrete_lyapunov

from blocks import (
    RLS,
    Block,
    BoundedNoise,
    Constant,
    Every,
    Plant,
    PolicyIteration,
    UniformDither,
    VaryingPlant,
    output,
)
from interconnect import (
    Diagram,
    RunError,
    WiringError,
    adaptive_loop,
    ensemble,
    measures,
    problems,
    simulate,
)
from tests.interconnect.adaptive.learners import FromData, Patient
from tests.support import (
    RECORDED_SIGNALS,
    REFERENCES,
    laplacian_loop,
    published_plants,
    radius_of,
    reference,
    reference_loop,
    relative_error,
    replayed_loop,
    scipy_kernel,
    scipy_optimum,
)

A, B, Q, R = (reference("laplacian_pi_pb1")[key] for key in "ABQR")
K_BEST, P_BEST = scipy_optimum(A, B, Q, R)


@pytest.mark.parametrize("name", REFERENCES)
def test_the_authors_traces_are_reproduced(name):
    data = reference(name)
    trace = simulate(replayed_loop(name), len(data["e"]), engine="numpy")
    for key in data.keys() & RECORDED_SIGNALS:
        assert relative_error(trace[RECORDED_SIGNALS[key]], data[key]) < 1e-10, key


def test_the_guard_sees_the_bad_gain_before_the_plant_does():
    data = reference("threebytwo_pi_pb1_breakdown")
    with pytest.raises(RunError, match="At step 3 in block 'policy'") as caught:
        simulate(reference_loop(data, guard="raise"), 100)
    assert relative_error(caught.value.signals["policy.K"], data["K"][2]) < 1e-8
    assert relative_error(caught.value.trace["plant.x"], data["x"][:2]) < 1e-8

    trace = simulate(reference_loop(data), 100)
    assert trace.t[trace["policy.restarted"]][0] == 4
    restart = scipy_optimum(*np.hsplit(data["theta"][2], [3]), data["Q"], data["R"])[0]
    assert relative_error(trace["policy.K"][3], restart) < 1e-8


def test_off_policy_the_fixed_gain_drives_the_plant_and_the_policy_learns():
    parts = [laplacian_loop()[name] for name in ("plant", "estimator", "policy", "dither")]
    trace = simulate(adaptive_loop(*parts, off_policy_gain=-0.5 * np.eye(3)), 500)
    assert (
        relative_error(trace["controller.u"], trace["dither.value"] - trace["plant.x"] / 2) < 1e-14
    )
    assert relative_error(trace["policy.K"][-1], K_BEST) < 0.01


def test_a_slow_policy_holds_its_gain_and_still_learns():
    loop = laplacian_loop().replace(noise=BoundedNoise.eb(3))
    K = simulate(loop.replace(policy=Every(10, loop["policy"])), 500)["policy.K"]
    assert_array_equal(np.flatnonzero(np.diff(K, axis=0).any(axis=(1, 2))), np.arange(9, 499, 10))
    assert relative_error(K[-1], K_BEST) < 0.01


@pytest.mark.parametrize("K", [-0.05 * np.eye(3), -1.9 * np.eye(3), np.eye(3, k=1) - np.eye(3)])
def test_a_constant_model_gives_algorithm_1(K):
    blocks = {"model": Constant(np.hstack([A, B])), "policy": PolicyIteration(A, B, Q, R, K0=K)}
    trace = simulate(Diagram(blocks, {"model.value": "policy.theta"}), 15)
    for found_K, found_P in zip(trace["policy.K"], trace["policy.P"], strict=True):
        P = scipy_kernel(A, B, Q, R, K)
        assert max(relative_error(found_K, K), relative_error(found_P, P)) < 1e-10
        K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    assert relative_error(found_P, P_BEST) < 1e-10


def test_forgetting_follows_a_jump_that_plain_rls_averages():
    loop = laplacian_loop().replace(
        plant=VaryingPlant(A, lambda t: B if t < 200 else 2 * B), noise=BoundedNoise.eb(3)
    )

    def error(forgetting):
        tracking = loop.replace(estimator=loop["estimator"].replace(forgetting=forgetting))
        K = simulate(tracking, 400)["policy.K"][-1]
        return relative_error(K, scipy_optimum(A, 2 * B, Q, R)[0])

    assert error(0.9) < 1e-3 < 1e-2 < error(1)


def test_without_dither_and_noise_both_are_zero():
    trace = simulate(
        adaptive_loop(Plant(A, B, [1, 2, 3]), RLS(A, B), PolicyIteration(A, B, Q, R)), 9
    )
    expected = np.linalg.matrix_power(A + B @ K_BEST, 8) @ [1, 2, 3]
    assert relative_error(trace["plant.x"][-1], expected) < 1e-10


def test_the_loop_learns_the_published_plants_on_policy():
    missed = []
    for plant in published_plants():
        A, B, Q, R = (plant[key] for key in "ABQR")
        n, m = B.shape
        loop = adaptive_loop(
            Plant(A, B, np.ones(n)),
            RLS(0.9 * A, 1.1 * B, H0=1e-6),
            PolicyIteration(0.9 * A, 1.1 * B, Q, R),
            UniformDither(m, 1),
            BoundedNoise(n, lambda t: 1e-3 / t**2),
        )
        K = simulate(loop, 500, engine="numpy", record="policy.K")["policy.K"][-1]
        F = A + B @ K
        P = solve_discrete_lyapunov(F.T, Q + K.T @ R @ K, method="bilinear")
        stable = radius_of(F) < 1
        if not (stable and np.trace(P) < 1.01 * np.trace(scipy_optimum(A, B, Q, R)[1])):
            missed.append(plant["name"])
    assert set(missed) <= {"darex_2_5_pappas_paper_machine"}


@pytest.mark.parametrize(("policy", "estimates"), [(FromData, False), (Patient, True)])
def test_a_policy_is_wired_by_the_names_of_its_inputs(policy, estimates):
    loop = problems.laplacian().loop(policy, noise=BoundedNoise.eb(3))
    assert ("estimator" in loop) == estimates
    assert (
        relative_error(loop["policy"].K0, scipy_optimum(A + np.eye(3) / 2, 1.5 * B, Q, R)[0]) < 1e-9
    )
    runs = ensemble(loop, 200, 3, engine="numpy", workers=1)
    assert relative_error(runs["policy.K"][:, -1], [K_BEST] * 3) < 0.03
    assert 0 < measures.cost_gap(runs)[:, -1].max() < 1e-3
    swapped = problems.laplacian().loop(noise=loop["noise"]).replace(policy=loop["policy"])
    assert_array_equal(simulate(swapped, 200, engine="numpy")["policy.K"], runs["policy.K"][0])


def test_a_dither_may_choose_by_the_information_without_an_algebraic_loop():
    class Curious(Block):
        @output
        def value(self, information):
            return np.linalg.eigh(information[3:, 3:])[1][:, 0]

    trace = simulate(problems.laplacian().loop(FromData, dither=Curious()), 9)
    d = np.hstack([trace["plant.x"], trace["controller.u"]])
    expected = [0.1 * np.eye(6) + d[:t].T @ d[:t] for t in range(9)]
    assert relative_error(trace["estimator.information"], expected) < 1e-13


def test_figure_2_neither_computes_nor_records_the_information_until_it_is_named():
    loop = laplacian_loop()
    assert not [name for name in (*loop.signals, *loop.feedthrough) if "information" in name]
    with pytest.raises(WiringError, match=r"expose\(outputs"):
        simulate(loop, 1, record="estimator.information")
    outer = Diagram({"loop": loop}).expose(outputs={"root": "loop.estimator.information_root"})
    assert relative_error(simulate(outer, 1)["root"][0], 0.1**0.5 * np.eye(6)) < 1e-15


def test_an_input_that_the_loop_cannot_feed_is_named():
    with pytest.raises(
        WiringError, match=r"policy\.theta: .* only x, x_next, u\. Give an estimator"
    ):
        adaptive_loop(Plant(A, B), None, PolicyIteration(A, B, Q, R))
    with pytest.raises(TypeError, match="needs a policy"):
        adaptive_loop(Plant(A, B), FromData(K_BEST, Q, R))


def test_an_estimator_with_an_output_x_makes_the_wiring_ambiguous():
    observer = Diagram({"level": Constant(np.zeros(3))}, outputs={"x": "level.value"})
    with pytest.warns(UserWarning, match=r"policy\.x is wired to plant\.x, not to estimator\.x"):
        adaptive_loop(Plant(A, B), observer, FromData(K_BEST, Q, R))
