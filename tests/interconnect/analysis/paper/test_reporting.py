import numpy as np
import pytest

from blocks import (
    RLS,
    BoundedNoise,
    Constant,
    Every,
    FunctionPlant,
    Gate,
    PolicyGradient,
    Saturation,
    VaryingPlant,
    lqr,
)
from interconnect import RunError, Trace, ensemble, simulate
from interconnect.analysis import estimate_constants, report
from interconnect.analysis.paper import run_facts
from tests.interconnect.analysis.loops import GOOD, LOOP, PROBLEM, InverseForm
from tests.support import reference, reference_loop


def report_on(loop, steps=40, **options):
    return report(loop, simulate(loop, steps, engine="numpy"), **options)


@pytest.mark.parametrize(
    "name", ["laplacian_pi_pb1", "threebytwo_pi_eb", "threebytwo_pi_pb1_breakdown"]
)
@pytest.mark.parametrize("guard", ["off", "restart"])
def test_the_authors_runs_violate_nothing(name, guard):
    found = report_on(reference_loop(reference(name), guard=guard))
    assert found.violated == ()
    assert all(found[name].status == "holds" for name in ("Theorem 3", "Representation"))
    assert found["Tight bound"].looseness < 100 < 1e4 < found["Theorem 3"].looseness
    assert "Assumption 3 fails at step" in found["Theorem 4"].reason
    assert "Assumption 4 fails" in found["Theorem 5"].reason


def test_estimates_are_marked_and_nothing_else_is():
    found = report_on(GOOD.loop())
    estimated = {name for name, finding in found.items() if finding.estimated}
    theorems, corollaries = (f"Theorem {i}" for i in "1256"), (f"Corollary {i}" for i in "345")
    assert estimated == {*theorems, *corollaries}
    assert estimated == {name for name in found if "(estimate)" in found[name].detail}
    assert "no guarantee" in str(found)
    assert max(map(len, str(found).splitlines())) <= 100


def test_the_constants_do_not_depend_on_the_run(monkeypatch):
    calls = []

    def spy(*problem, **options):
        calls.append(repr((problem, options)))
        return estimate_constants(*problem, **options)

    monkeypatch.setattr(run_facts, "estimate_constants", spy)
    report_on(LOOP, 10)
    report_on(PROBLEM.loop(noise=BoundedNoise(3, 5.0)), 20)
    assert calls[0] == calls[1]


def test_a_violation_is_placed_at_its_step():
    loop = PROBLEM.loop(estimator=InverseForm(PROBLEM.A0, PROBLEM.B0, 0.1, stop=17))
    assert "is not RLS" in report_on(loop, only="Error identity")["Error identity"].reason
    found = report_on(loop, force=True)
    assert (found.violated[0], found["Error identity"].step) == ("Error identity", 17)
    assert "VIOLATED        at step 17" in str(found)
    assert found["Error identity"].usage > 1 > found["Theorem 3"].usage
    assert report_on(loop, 16, force=True).violated == ()


def test_looseness_is_the_median_ratio():
    trace = simulate(LOOP, 40, engine="numpy")
    d, t = np.hstack([trace["plant.x"], trace["controller.u"]]), trace.t
    least = np.array([np.linalg.eigvalsh(0.1 * np.eye(6) + d[:k].T @ d[:k])[0] for k in t])
    bound = 0.1 * 1.5**0.5 / least + np.sqrt(np.cumsum((0.5 / t + 0.5) ** 2) / least)
    errors = np.linalg.norm(
        trace["estimator.theta"] - np.hstack([PROBLEM.A, PROBLEM.B]), axis=(1, 2)
    )
    found = report(LOOP, trace, only="Tight bound")
    assert found["Tight bound"].looseness == pytest.approx(np.median(bound / errors))


K = lqr.optimal_gain(PROBLEM.A, PROBLEM.B, PROBLEM.Q, PROBLEM.R)
CLIPPED = {"controller.u": "limit.x", "limit.y": "plant.u"}


@pytest.mark.parametrize(
    ("loop", "name", "reason"),
    [
        (PROBLEM.loop(PolicyGradient), "Theorem 6", "not PolicyIteration"),
        (LOOP.replace(estimator=RLS(PROBLEM.A0, PROBLEM.B0, 0.1, 0.9)), "Tight bound", "forgets"),
        (PROBLEM.replace(H0=np.diag([1, 2, 3, 4, 5, 6])).loop(), "Theorem 3", "identity"),
        (
            LOOP.replace(dither=Constant(np.zeros(3))).replace(policy=Every(99, LOOP["policy"])),
            "Representation",
            "every step",
        ),
        (LOOP.replace(estimator=Every(2, LOOP["estimator"])), "Theorem 3", "every step"),
        (
            PROBLEM.loop(dither=Constant(np.zeros(3)), off_policy_gain=K),
            "Theorem 3",
            "Assumption 1",
        ),
        (LOOP.replace(plant=VaryingPlant(lambda t: PROBLEM.A / t, PROBLEM.B)), "Lemma 1", "varies"),
        (LOOP.add({"limit": Saturation(-5, 5)}, CLIPPED), "Error identity", "plant's own u"),
        (GOOD.loop(off_policy_gain=K), "Theorem 5", "does not drive the plant"),
        (GOOD.loop(K0=2 * K), "Theorem 5", "not optimal"),
        (
            GOOD.loop(noise=BoundedNoise(3, 1e-3)),
            "Corollary 5",
            "Assumption 4 fails: the error may",
        ),
        (LOOP, "Corollary 1", "does not fade"),
        (LOOP, "Fixed gain", "changes"),
        (PROBLEM.loop(off_policy_gain=0 * K), "Lemma 1", "must stay below 1"),
    ],
)
def test_a_failed_assumption_is_named(loop, name, reason):
    found = report_on(loop, 20)
    assert (found[name].status, found.violated) == ("does not apply", ())
    assert reason in found[name].reason


def test_a_run_that_overflows_violates_nothing():
    loop = PROBLEM.loop(off_policy_gain=1e3 * np.eye(3))
    with pytest.raises(RunError) as failure:
        simulate(loop, 500, engine="numpy")
    assert np.abs(failure.value.trace["plant.x"]).max() > 1e160
    assert report(loop, failure.value.trace).violated == ()


@pytest.mark.parametrize("steps", [1, 2, 3])
def test_the_shortest_runs(steps):
    found = report_on(GOOD.loop(), steps)
    assert (found["Tight bound"].status, found.violated) == ("holds", ())


def test_a_plant_without_matrices_takes_them_from_a_problem():
    plant = FunctionPlant(lambda x, u: PROBLEM.A @ x + u + 0.1 * np.sin(x), PROBLEM.x0)
    trace = simulate(LOOP.replace(plant=plant), 30, engine="numpy")
    assert "Pass a Problem" in report(trace.diagram, trace)["Tight bound"].reason
    assert report(PROBLEM, trace)["Tight bound"].status == "holds"


def test_a_loaded_trace_and_missing_signals(tmp_path):
    simulate(LOOP, 20, record=["plant.x", "plant.x_next", "controller.u", "estimator.theta"]).save(
        tmp_path / "run.npz"
    )
    found = report(LOOP, Trace.load(tmp_path / "run.npz"))
    assert found["Theorem 3"].status == "holds"
    assert "'policy.P' is needed" in found["Representation"].reason


def test_bad_input():
    trace = simulate(LOOP, 5)
    with pytest.raises(TypeError, match="a loop and then one Trace"):
        report(trace, LOOP)
    with pytest.raises(TypeError, match="run=i"):
        report(LOOP, ensemble(LOOP, 2, runs=2))
    with pytest.raises(ValueError, match="every step"):
        report(LOOP, simulate(LOOP, 5, every=2))
    with pytest.raises(ValueError, match="Did you mean 'Theorem 3'"):
        report(LOOP, trace, only="theorem 3")
    with pytest.raises(ValueError, match="another Q"):
        report(LOOP, trace, constants=estimate_constants(PROBLEM.A, PROBLEM.B, *[np.eye(3)] * 2))
    with pytest.raises(ValueError, match="not the loop that was run"):
        report(LOOP.replace(plant=LOOP["plant"].replace(A=0.5 * PROBLEM.A)), trace)


def test_a_loop_on_outputs_and_a_gate_are_named_as_the_reason():
    found = report_on(PROBLEM.output_loop(lags=2), 5)
    assert {one.reason for one in found.values()} == {
        "the loop learns from outputs, not from the state"
    }
    gate = Gate(LOOP["policy"], lqr.optimal_gain(PROBLEM.A, PROBLEM.B, PROBLEM.Q, PROBLEM.R), 1)
    found = report_on(LOOP.replace(policy=gate), 5, only="Representation")
    assert found["Representation"].reason == "a gate chooses the gain"
