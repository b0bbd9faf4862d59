"""Ensembles in the NumPy engine. See compiled/ for the other one, and test_workers.py."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from blocks import Block, FunctionPlant, Gain, PolicyGradient, output, source
from interconnect import Diagram, Interrupted, RunError, ensemble, simulate
from tests.support import laplacian_loop

LOOP = laplacian_loop()


class Gamble(Block):
    """It fails at the first step whose draw is below `risk`."""

    risk: float

    @source
    def draw(self, t, rng):
        return rng.random(len(t))

    @output
    def y(self, draw):
        return np.log(draw - self.risk)


def gamble(risk):
    return Diagram({"gamble": Gamble(risk)})


def test_any_run_can_be_repeated_alone():
    runs = ensemble(LOOP, 20, 6, seed=3, record=["policy.K"])
    assert runs["policy.K"].shape == (6, 20, 3, 3)
    assert len(np.unique(runs["policy.K"][:, -1, 0, 0])) == 6
    for index in (0, 5):
        assert_array_equal(runs["policy.K"][index], simulate(LOOP, 20, 3, run=index)["policy.K"])
    assert_array_equal(ensemble(LOOP, 20, 4, seed=3)["policy.K"], runs["policy.K"][:4])


def test_no_step_is_taken_twice():
    calls = []
    plant = FunctionPlant(lambda x, u: calls.append(x) or u, np.zeros(3))
    ensemble(LOOP.replace(plant=plant), 10, 3)
    assert len(calls) == 30


def test_a_sweep_pairs_its_runs():
    loops = [LOOP, laplacian_loop(PolicyGradient)]
    runs = ensemble(iter(loops), 10, 3, record=iter(["policy.K", "noise.value"]))
    assert_array_equal(runs["noise.value"][:3], runs["noise.value"][3:])
    assert_array_equal(runs["policy.K"][4], simulate(loops[1], 10, run=1)["policy.K"])
    assert ensemble(loops, 10).runs == 2


def test_failed_runs_are_marked_and_the_others_finish():
    draws = ensemble(gamble(0), 10, 40)["gamble.draw"]
    bad = draws < 0.1
    assert bad[:, 0].any()
    runs = ensemble(gamble(0.1), 10, 40)
    assert {i: f.step for i, f in runs.failures.items()} == {
        i: row.argmax() + 1 for i, row in enumerate(bad) if row.any()
    }
    assert {(f.block, f.reason) for f in runs.failures.values()} == {
        ("gamble", "gamble.y is not finite: it holds NaN")
    }
    assert_array_equal(runs["gamble.draw"], np.where(bad.cumsum(axis=1), np.nan, draws))
    assert runs.summary("gamble.y").left_out == bad.any(axis=1).sum()


def test_a_diagram_that_never_starts_is_an_error_alone_and_marked_in_a_sweep():
    with pytest.raises(RunError, match="At step 1"):
        ensemble(gamble(2), 5, 3)
    runs = ensemble([gamble(2), gamble(0)], 5, 2)
    assert runs.ok.tolist() == [False, False, True, True]
    assert np.isnan(runs["gamble.y"]).all(axis=1).tolist() == [True, True, False, False]


def test_recordings_are_thinned_or_measured():
    whole = ensemble(gamble(0), 10, 4)["gamble.y"]
    assert_array_equal(ensemble(gamble(0), 10, 4, every=4)["gamble.y"], whole[:, ::4])
    assert_array_equal(ensemble(gamble(0), 10, 4, last=True)["gamble.y"], whole[:, -1:])
    measured = ensemble(gamble(0), 10, 4, measure=lambda trace: trace["gamble.y"].max())
    assert list(measured) == ["measure"]
    assert_array_equal(measured["measure"], whole.max(axis=1))
    named = ensemble(gamble(0), 10, 4, measure=lambda trace: {"run": trace.run})
    assert named["run"].tolist() == [0, 1, 2, 3]


def test_a_measure_that_fails_marks_its_run():
    runs = ensemble(gamble(0), 3, 3, measure=lambda trace: 1 / trace.run)
    assert_array_equal(runs["measure"], [np.nan, 1, 0.5])
    assert "measure failed: ZeroDivisionError" in runs.failures[0].reason
    with pytest.raises(RunError, match="No run has a result: measure failed"):
        ensemble(gamble(0), 3, 3, measure=lambda trace: 1 / 0)


def test_ctrl_c_hands_over_the_finished_runs():
    def measure(trace):
        if trace.run == 50:
            raise KeyboardInterrupt
        return trace.run

    with pytest.raises(Interrupted, match="of 100 runs") as caught:
        ensemble(gamble(0), 3, 100, measure=measure, workers=1)
    runs = caught.value.ensemble
    assert 0 < runs.ok.sum() <= 50
    assert_array_equal(runs["measure"], np.where(runs.ok, np.arange(100), np.nan))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"runs": None}, ValueError, "Say how many runs"),
        ({"diagram": []}, ValueError, "empty"),
        ({"diagram": {"PI": LOOP}}, TypeError, "as a list"),
        ({"diagram": Diagram({"gain": Gain(1)}, inputs=["gain.x"])}, ValueError, "wire a Replay"),
        ({"workers": 0}, ValueError, "workers must be at least 1"),
        ({"steps": 10**6, "runs": 10**6}, MemoryError, r"every=k.*last=True.*measure="),
        ({"runs": 10**12, "measure": len}, MemoryError, "GB are free"),
        ({"measure": lambda trace: "good"}, TypeError, "must be a number or an array"),
        ({"measure": lambda trace: np.ones(trace.run + 1)}, ValueError, "same names, shapes"),
        ({"measure": "policy.K"}, TypeError, "measure must be a function"),
        ({"client": "localhost"}, TypeError, "client must be a distributed.Client"),
    ],
)
def test_bad_requests_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        ensemble(**{"diagram": LOOP, "steps": 5, "runs": 3} | options)


def test_ctrl_c_leaves_no_numbers_in_runs_that_it_cut_off():
    starts = []

    class Impatient(Block):
        @output
        def y(self, t):
            starts.extend([t] * (t == 1))
            if len(starts) == 30 and t == 3:
                raise KeyboardInterrupt
            return float(t)

    with pytest.raises(Interrupted) as caught:
        ensemble(Diagram({"mine": Impatient()}), 4, 100, engine="numpy", workers=1)
    runs = caught.value.ensemble
    assert 0 < runs.ok.sum() < 30
    assert_array_equal(runs["mine.y"], np.where(runs.ok[:, None], [1, 2, 3, 4], np.nan))
