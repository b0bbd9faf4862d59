"""The shipped blocks in the compiled engine."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from blocks import (
    RLS,
    BoundedNoise,
    CertaintyEquivalence,
    Every,
    GaussianDither,
    GaussianNoise,
    GreedyAdversary,
    MultisineDither,
    Plant,
    PolicyGradient,
    PolicyIteration,
    Replay,
    UniformDither,
    ValueIteration,
    VaryingPlant,
)
from interconnect import RunError, adaptive_loop, ensemble, simulate
from tests.support import (
    RECORDED_SIGNALS,
    REFERENCES,
    assert_engines_agree,
    laplacian_loop,
    radius_of,
    reference,
    reference_loop,
    relative_error,
    replayed_loop,
    three_by_two_loop,
)

pytestmark = pytest.mark.xdist_group("compiled")


@pytest.mark.parametrize("name", REFERENCES)
def test_the_authors_traces_are_reproduced(name, deferred):
    data = reference(name)
    trace = assert_engines_agree(replayed_loop(name), len(data["e"]))
    for key in data.keys() & RECORDED_SIGNALS:
        assert relative_error(trace[RECORDED_SIGNALS[key]], data[key]) < 1e-10, key
    assert not deferred


@pytest.mark.parametrize("loop", [laplacian_loop(), three_by_two_loop()])
def test_runs_that_restart_agree(loop, deferred):
    traces = [assert_engines_agree(loop, 30, run=run) for run in range(40)]
    assert sum(trace["policy.restarted"].any() for trace in traces) >= 3
    assert not deferred


@pytest.mark.parametrize(
    ("make", "policy", "steps"),
    [
        (laplacian_loop, PolicyIteration, 50),
        (three_by_two_loop, PolicyIteration, 100),
        (three_by_two_loop, PolicyGradient, 100),
    ],
)
def test_with_the_guard_at_most_1_run_in_1000_ends_unstable(make, policy, steps):
    def share_unstable(guard):
        loop = make(policy, guard=guard)
        runs = ensemble(loop, steps, 5000, engine="compiled", record="policy.K", last=True)
        F = loop["plant"].A + loop["plant"].B @ runs["policy.K"][runs.ok, 0]
        return 1 - (radius_of(F) < 1).sum() / runs.runs

    assert share_unstable("restart") <= 0.001
    assert share_unstable("off") > 0.05


POLICIES = {
    "iteration": (PolicyIteration, {}),
    "gradient": (PolicyGradient, {}),
    "natural gradient": (PolicyGradient, {"natural": True}),
    "value iteration": (ValueIteration, {}),
    "certainty equivalence": (CertaintyEquivalence, {}),
}
DITHERS = [
    UniformDither(2, 10),
    GaussianDither(2, 5),
    MultisineDither(2, 10),
    UniformDither(2, lambda t: 10 / t**0.25),
]


@pytest.mark.parametrize("off_policy", [False, True], ids=["on-policy", "off-policy"])
@pytest.mark.parametrize("name", POLICIES)
def test_every_policy_with_every_excitation_and_estimator(name, off_policy, deferred):
    policy, options = POLICIES[name]
    loop = three_by_two_loop(policy, **options)
    plant, policy = loop["plant"], loop["policy"]
    fixed = policy.replace(A0=plant.A, B0=plant.B).initial_state().K if off_policy else None
    for dither in DITHERS:
        for forgetting in (1, 0.95) if name == "iteration" else [0.95 if off_policy else 1]:
            estimator = loop["estimator"].replace(forgetting=forgetting)
            noise = GaussianNoise(3, 0.01)
            variant = adaptive_loop(plant, estimator, policy, dither, noise, off_policy_gain=fixed)
            trace = assert_engines_agree(variant, 60)
            assert radius_of(plant.A + plant.B @ trace["policy.K"][-1]) < 1
    assert not deferred


def test_slow_blocks_a_drifting_plant_and_the_adversary(deferred):
    loop = laplacian_loop()
    plant, estimator = loop["plant"], loop["estimator"]
    variant = loop.replace(
        plant=VaryingPlant(lambda t: plant.A * (1 - t / 1000), plant.B, plant.x0),
        estimator=Every(2, estimator),
        policy=Every(3, loop["policy"]),
        noise=GreedyAdversary(plant, estimator, 0.01),
    )
    assert_engines_agree(variant, 300)
    assert not deferred


@pytest.mark.parametrize(("n", "m"), [(1, 1), (6, 2), (7, 3), (30, 26)])
def test_one_kernel_serves_every_size(n, m, deferred, capsys):
    simulate(laplacian_loop(), 1, engine="compiled")
    capsys.readouterr()
    rng = np.random.default_rng(n)
    A, B = rng.normal(size=(n, n)) / n**0.5, rng.normal(size=(n, m))
    model = 0.9 * A, 1.1 * B
    policy = PolicyIteration(*model, np.eye(n), np.eye(m))
    loop = adaptive_loop(Plant(A, B), RLS(*model), policy, UniformDither(m), BoundedNoise.eb(n))
    assert_engines_agree(loop, 80)
    assert not deferred
    assert "compiling" not in capsys.readouterr().err


def test_a_long_run_crosses_pages_and_may_be_thinned():
    assert_engines_agree(laplacian_loop(), 9000, record=["policy.K", "plant.x"], every=7)
    assert_engines_agree(laplacian_loop(), 300, last=True)


def failure(loop, engine):
    with pytest.raises(RunError) as caught:
        simulate(loop, 400, engine=engine)
    return caught.value


BREAKDOWN = reference("threebytwo_pi_pb1_breakdown")
LOOP = three_by_two_loop()


@pytest.mark.parametrize(
    "loop",
    [
        reference_loop(BREAKDOWN, guard="raise"),
        LOOP.replace(noise=Replay(np.zeros((300, 3)))),
        LOOP.replace(noise=BoundedNoise(3, lambda t: 1 if t < 270 else np.inf)),
    ],
    ids=["guard", "short replay", "infinite noise"],
)
def test_failures_are_those_of_the_numpy_engine(loop):
    compiled, expected = failure(loop, "compiled"), failure(loop, "numpy")
    assert str(compiled) == str(expected)
    assert list(compiled.signals) == list(expected.signals)
    assert relative_error(compiled.trace["plant.x"], expected.trace["plant.x"]) < 1e-9


def test_an_ensemble_depends_on_neither_workers_nor_pieces():
    loop = three_by_two_loop(guard="raise")

    def run(runs, **options):
        return ensemble(loop, 300, runs, record="policy.K", **{"engine": "compiled"} | options)

    one, three, few = run(200, workers=1), run(200, workers=3), run(20, engine="numpy")
    assert_array_equal(one["policy.K"], three["policy.K"])
    assert_array_equal(one["policy.K"][:20], run(20)["policy.K"])
    assert one.failures == three.failures
    assert {i: f for i, f in one.failures.items() if i < 20} == few.failures != {}
    np.testing.assert_allclose(one["policy.K"][:20], few["policy.K"], atol=1e-9)
    index = np.flatnonzero(one.ok)[-1]
    assert_array_equal(one.repeat(index)["policy.K"], one["policy.K"][index])


def test_a_sweep_over_parameters_shares_one_kernel():
    loops = [LOOP.replace(estimator=LOOP["estimator"].replace(H0=H0)) for H0 in (0.01, 0.1, 1)]
    runs = ensemble(loops, 40, 2, engine="compiled", record="policy.K")
    expected = ensemble(loops, 40, 2, engine="numpy", record="policy.K")
    assert relative_error(runs["policy.K"], expected["policy.K"]) < 1e-9
