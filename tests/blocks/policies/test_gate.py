"""The gate: it lets no destabilising gain or sequence of gains through, and it still learns."""

import numpy as np
import pytest

from blocks import (
    Block,
    BoundedNoise,
    DirectPolicyIteration,
    Gate,
    GaussianNoise,
    GreedyAdversary,
    Matrix,
    Plant,
    PolicyIteration,
    UniformDither,
    output,
    source,
)
from blocks.policies import gate
from interconnect import OnlineController, adaptive_loop, measures, problems, simulate
from tests.benchmarks.gate import gated, searched
from tests.interconnect.engine.compiled.conftest import deferred  # noqa: F401
from tests.support import assert_engines_agree, radius_of, run_block, scipy_optimum

PROBLEM = problems.three_by_two()
A, B, Q, R = PROBLEM.A, PROBLEM.B, PROBLEM.Q, PROBLEM.R
K0 = scipy_optimum(PROBLEM.A0, PROBLEM.B0, Q, R)[0]
LEARNER = PolicyIteration(PROBLEM.A0, PROBLEM.B0, Q, R)


class Reckless(Block):
    """Proposes gains at random, most of which destabilise."""

    centre: Matrix

    @source
    def K(self, t, rng):
        return self.centre + rng.normal(size=(len(t), *self.centre.shape))


class Alternating(Block):
    first: Matrix
    second: Matrix

    @output
    def K(self, t):
        return self.first if t % 2 else self.second


def run(policy, noise, steps, seed=0, problem=PROBLEM):
    return simulate(problem.loop(policy, noise=noise), steps, seed, engine="numpy")


@pytest.mark.parametrize(
    ("noise", "stated"),
    [
        (GaussianNoise(3, [0.3, 0.1, 0]), {"noise_std": [0.3, 0.1, 0]}),
        (BoundedNoise(3, 0.3), {"noise_bound": 0.3}),
        (BoundedNoise.pb2(3), {"noise_bound": lambda t: 0.5 / t}),
        (BoundedNoise(3, 0), {"noise_bound": 0}),
        (BoundedNoise(3, 0), {"noise_std": 0}),
    ],
)
def test_a_reckless_policy_moves_the_gain_but_never_destabilises(noise, stated):
    trace = run(Gate(Reckless(K0), K0, **stated), noise, 200)
    K, proposed, fraction = (trace[f"policy.{name}"] for name in ("K", "learner.K", "fraction"))
    assert (radius_of(A + B @ proposed) > 1).mean() > 0.5
    assert radius_of(A + B @ K).max() < 1
    assert np.count_nonzero(fraction) > 20
    assert not trace["policy.refuted"].any()
    assert np.diff(K, axis=0) == pytest.approx(fraction[1:, None, None] * (proposed - K)[:-1])


def test_noise_that_imitates_another_plant_does_not_fool_it(monkeypatch):
    # The data fit a = 0.5 exactly. The proposal suits that plant, and destabilises a = 0.8.
    x, u = np.random.default_rng(0).choice([-1.0, 1.0], (2, 60, 1))
    block = Gate(Alternating(0.25, 0.25), -0.5, noise_bound=0.3)

    def largest_pole():
        return 0.8 + run_block(block, x=x, u=u, x_next=0.5 * x + u)["K"].max()

    assert 0.8 < largest_pole() < 1
    proof = gate._proof
    monkeypatch.setattr(gate, "_proof", lambda F, L, C: proof(F, L / 2, C))
    assert largest_pole() > 1


def test_stable_gains_whose_alternation_is_unstable_are_slowed_down(monkeypatch):
    shear, zero = np.array([[0.2, 2], [0, 0.2]]), np.zeros((2, 2))
    policy = Alternating(shear, shear.T)
    assert radius_of(shear) < 1 < radius_of(shear @ shear.T)

    def largest_state(policy):
        loop = adaptive_loop(Plant(zero, np.eye(2)), None, policy, UniformDither(2))
        return np.abs(simulate(loop, 150, engine="numpy")["plant.x"]).max()

    assert largest_state(Gate(policy, zero, noise_bound=0)) < 100
    monkeypatch.setattr(gate, "_jump", lambda old, new: 1.0)
    assert largest_state(Gate(policy, zero, noise_bound=0)) > 1e4


def test_credit_times_p_is_a_lyapunov_function_of_the_true_switched_loop():
    switch, rng = gate.Switch(K0, 0.01, np.full(3, 0.1)), np.random.default_rng(0)
    state, switches = switch.initial_state(), 0
    for _ in range(300):
        x, u, w = rng.normal(size=3), rng.normal(size=2), 0.1 * rng.normal(size=3)
        proposed = K0 + 0.5 * rng.normal(size=K0.shape)
        old, state = state, switch.update(state, x, u, A @ x + B @ u + w, proposed, 0.0)
        if old.proof.decay:
            G, allowed = A + B @ old.K, (1 - old.proof.decay / 8) * old.credit * old.proof.P
            assert np.linalg.eigvalsh(allowed - state.credit * G.T @ state.proof.P @ G)[0] > 0
            assert state.credit >= 1
            switches += state.fraction > 0
    assert switches > 30


@pytest.mark.parametrize("name", ["laplacian", "cart-pole", "vtol-aircraft", "quadruple-tank"])
def test_a_first_proof_from_poor_data_does_not_stall_it(name):
    p = problems.CATALOGUE[name]()
    timid = scipy_optimum(p.A, p.B, p.Q, 100 * p.R)[0]
    block = Gate(PolicyIteration(p.A0, p.B0, p.Q, p.R), timid, noise_bound=lambda t: 1e-3 / t**2)
    trace = run(block, BoundedNoise(len(p.A), lambda t: 1e-3 / t**2), 80, problem=p)
    assert (trace["policy.fraction"][-20:] == 1).all()
    assert measures.cost_gap(trace, p)[-1] < 1e-4


def test_it_shields_the_plant_from_the_greedy_adversary():
    problem = problems.laplacian()
    start = scipy_optimum(problem.A0, problem.B0, problem.Q, problem.R)[0]
    loop = problem.loop()
    loop = loop.replace(noise=GreedyAdversary(loop["plant"], loop["estimator"], 2.0))
    safe = problem.loop(Gate(loop["policy"], start, noise_bound=2.0), noise=loop["noise"])
    bare, safe = (simulate(one, 200, engine="numpy") for one in (loop, safe))
    assert measures.spectral_radius(safe).max() < 1 < measures.spectral_radius(bare).max()
    assert not safe["policy.refuted"].any()


@pytest.mark.parametrize("stated", ["noise_std", "noise_bound"])
def test_data_that_refute_the_noise_bring_back_the_first_gain_for_good(stated):
    burst = BoundedNoise(3, lambda t: 5.0 if t == 50 else 0.01)
    trace = run(Gate(LEARNER, K0, **{stated: 0.01}), burst, 80)
    assert trace["policy.refuted"].tolist() == [False] * 50 + [True] * 30
    assert np.abs(trace["policy.K"][49] - K0).max() > 0.1
    assert (trace["policy.K"][50:] == K0).all()


def test_without_dither_or_with_proposals_that_are_no_numbers_it_stays():
    loop = PROBLEM.loop(Gate(LEARNER, K0, noise_std=0.1), noise=GaussianNoise(3, 0.1))
    trace = simulate(loop.replace(dither=UniformDither(2, 0)), 50, engine="numpy")
    assert (trace["policy.K"] == K0).all()
    switch, rng = gate.Switch(K0, 0.01), np.random.default_rng(0)
    state = switch.initial_state()
    with np.errstate(all="ignore"):
        for bad in [np.nan, np.inf, 1e200] * 5:
            x, u = rng.normal(size=3), rng.normal(size=2)
            state = switch.update(state, x, u, A @ x + B @ u, np.full(K0.shape, bad), 0.0)
            assert (state.K == K0).all()


def test_on_a_live_plant_around_a_policy_without_a_model():
    policy = Gate(DirectPolicyIteration(K0, Q, R), K0, noise_std=0.01)
    controller = OnlineController(None, policy, UniformDither(2, 10))
    x, rng = np.ones(3), np.random.default_rng(0)
    for _ in range(300):
        x = A @ x + B @ controller.step(x) + 0.01 * rng.normal(size=3)
        assert radius_of(A + B @ controller.K) < 1
    assert not controller.peek("policy.refuted")
    assert np.abs(controller.K - scipy_optimum(A, B, Q, R)[0]).max() < 0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"policy": PolicyIteration}, "already built"),
        ({"policy": UniformDither(2)}, "no output 'learner.K'"),
        ({"noise_std": None}, "either noise_std"),
        ({"noise_bound": 1}, "not both"),
        ({"noise_std": [1, 2]}, "each of the 3 states"),
        ({"noise_std": -1}, "not be negative"),
        ({"noise_std": None, "noise_bound": -1}, "noise_bound"),
        ({"confidence": 99}, "such as 0.99"),
        ({"K0": K0.T}, "K0"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        PROBLEM.loop(Gate(**{"policy": LEARNER, "K0": K0, "noise_std": 0.1} | change))


def test_it_compiles_and_decides_as_in_numpy(deferred):  # noqa: F811
    pytest.importorskip("llvmlite")
    loop = PROBLEM.loop(Gate(LEARNER, K0, noise_std=0.3), noise=GaussianNoise(3, 0.3))
    trace = assert_engines_agree(loop, 300)
    assert len(deferred) <= 1
    assert 20 < np.count_nonzero(trace["policy.fraction"]) < 100


def test_a_search_for_the_worst_noise_breaks_the_bare_policy_only():
    problem = problems.Problem(1.05, 1.0, 0.001, 1.0, A0=1.5, H0=0.1, dither=UniformDither(1, 3))
    bare, safe = (
        searched(problem, policy, 0.5, steps=12, iterations=3)
        for policy in (PolicyIteration, gated(problem, noise_bound=0.5))
    )
    assert safe.value < 1 < bare.value
    assert safe.trace["policy.fraction"].any()
