import statistics

import numpy as np
import pytest

from blocks import Block, PolicyGradient, output, source
from interconnect import Diagram, Ensemble, RunError, ensemble, simulate
from tests.support import three_by_two_loop


class Risky(Block):
    """Uniform numbers, of which one above `limit` fails the run."""

    limit: float

    @source
    def _drawn(self, t, rng):
        return rng.uniform(size=len(t))

    @output
    def y(self, _drawn):
        return _drawn if _drawn <= self.limit else np.nan


SWEEP = [Diagram({"risky": Risky(limit)}) for limit in (1, 0.8)]


@pytest.fixture(scope="module")
def runs():
    return ensemble(SWEEP, 3, 20, seed=1)


def contents(runs):
    arrays = [(name, a.dtype, a.shape, a.tobytes()) for name, a in runs.items()]
    facts = runs.runs, runs.steps, runs.seed, runs.engine, runs.measured, runs.failures
    return arrays, runs.t.tolist(), facts, runs.description


def test_a_sweep_splits_with_its_failures(runs):
    safe, risky = runs.split()
    assert safe.ok.all()
    assert np.array_equal(risky.ok, (safe["risky.y"] <= 0.8).all(axis=1))
    assert 0 < risky.ok.sum() < 20
    assert contents(risky) == contents(ensemble(SWEEP[1], 3, 20, seed=1))
    assert f"40 runs of 3 steps, seed 1, {len(risky.failures)} failed" in repr(runs)


def test_a_summary_leaves_out_the_failed_runs_and_counts_them(runs):
    risky = runs.split()[1]
    last = [row[-1] for row in risky["risky.y"] if not np.isnan(row[-1])]
    summary = risky.summary("risky.y", band=(0.25, 0.75))
    quartiles = statistics.quantiles(last, n=4, method="inclusive")
    np.testing.assert_allclose([summary.low[-1], summary.median[-1], summary.high[-1]], quartiles)
    assert summary.mean[-1] == pytest.approx(statistics.mean(last))
    assert (summary.used, summary.left_out) == (len(last), 20 - len(last))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, 2, 3, np.inf, np.inf], [1.4, 3, np.inf]),
        ([1, 2, 3, 4, np.inf], [1.4, 3, np.inf]),
        ([-np.inf, 2, 3, 4, 5], [-np.inf, 3, 4.6]),
        ([1, 2, 3, 4, np.nan], [np.nan] * 3),
    ],
)
def test_a_summary_of_infinite_costs(values, expected):
    summary = ensemble(SWEEP[0], 1, 5).summary(values)
    np.testing.assert_allclose([summary.low, summary.median, summary.high], expected)


def test_a_summary_refuses_what_it_cannot_sum_up(runs):
    with pytest.raises(ValueError, match="one row for each of the 40 runs"):
        runs.summary([1, 2])
    with pytest.raises(ValueError, match="two rising quantiles"):
        runs.summary("risky.y", band=(10, 90))
    with pytest.raises(ValueError, match="All 2 runs failed"):
        ensemble(SWEEP[1], 200, 2).summary("risky.y")


def test_a_run_is_repeated_alone(runs):
    assert np.array_equal(runs.repeat(7)["risky.y"], runs["risky.y"][7])
    index, failure = next(iter(runs.failures.items()))
    with pytest.raises(RunError) as again:
        runs.repeat(index)
    assert (again.value.step, again.value.block, again.value.reason) == failure
    with pytest.raises(IndexError, match="0 to 39"):
        runs.repeat(40)


@pytest.mark.parametrize(
    "options", [{}, {"every": 2}, {"measure": lambda trace: trace["risky.y"].sum()}]
)
def test_it_loads_as_it_was_saved(tmp_path, options):
    runs = ensemble(SWEEP, 3, 20, **options)
    runs.save(tmp_path / "file")
    loaded = Ensemble.load(tmp_path / "file")
    assert contents(loaded) == contents(runs)
    loaded.split()[1].save(tmp_path / "part")
    assert contents(Ensemble.load(tmp_path / "part", SWEEP[1])) == contents(runs.split()[1])


def test_a_loaded_ensemble_runs_only_with_its_own_diagrams(tmp_path):
    loops = [three_by_two_loop(), three_by_two_loop(PolicyGradient)]
    ensemble(loops, 3, 2, seed=6, record="plant.x").save(path := tmp_path / "file")
    with pytest.raises(ValueError, match=r"Ensemble\.load\(path, diagram\)"):
        Ensemble.load(path).repeat(0)
    with pytest.raises(ValueError, match="holds 2 diagrams, but 1 are given"):
        Ensemble.load(path, loops[0])
    with pytest.raises(ValueError, match="policy is block PolicyGradient, but block PolicyIter"):
        Ensemble.load(path, loops[::-1])
    repeated = Ensemble.load(path, loops).repeat(3)
    assert np.array_equal(repeated["policy.K"], simulate(loops[1], 3, 6, run=1)["policy.K"])
