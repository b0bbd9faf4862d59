import csv
import json
import zipfile

import numpy as np
import pytest
from scipy.io import loadmat

from blocks import Constant, Every, Gain, GaussianNoise, PolicyIteration, ValueIteration
from interconnect import Diagram, Ensemble, Interrupted, ensemble, measures, problems, simulate
from interconnect.running.sweep import sweep

SCALED = Diagram({"c": Constant(1), "g": Gain(1)}, {"c.value": "g.x"})
GRID = {"c.level": {"one": 1, '="infinite", é': 1e308}, "g.gain": np.linspace(0.1, 1.9, 4)}


@pytest.fixture(scope="module")
def result():
    """Only the last point overflows."""
    return sweep(SCALED, GRID, steps=3, runs=2, record="g.y")


def test_the_table_has_a_row_for_each_point_with_its_failures(result):
    table = result.table(lambda runs: runs["g.y"] / 4)
    assert table.index.names == ["c.level", "g.gain"]
    assert table.loc["one"]["median"].tolist() == pytest.approx([0.025, 0.175, 0.325, 0.475])
    assert table["left_out"].tolist() == [0] * 7 + [2]
    assert table.iloc[-1].isna().tolist() == [True] * 4 + [False] * 2
    assert result.labels[1] == "c.level = one, g.gain = 0.7"


def test_the_table_takes_the_last_step_of_a_measure_and_the_runs_are_those_of_simulate():
    problem, policies = problems.laplacian(), [PolicyIteration, ValueIteration]
    result = sweep(problem.loop, {"policy": policies}, 5, 3, seed=2)
    table = result.table(measures.gain_error, band=(0, 1))
    for policy in policies:
        traces = (simulate(problem.loop(policy), 5, 2, run=run) for run in range(3))
        errors = sorted(measures.gain_error(trace)[-1] for trace in traces)
        assert table.loc[policy.__name__, ["low", "median", "high"]].tolist() == pytest.approx(
            errors
        )
    with pytest.raises(ValueError, match=r"a run has shape \(3, 3\)"):
        result.table("policy.K")


def test_a_summary_says_that_it_pools_the_diagrams(result, recwarn):
    ones = result.select({"c.level": "one"})
    assert ones.summary("g.y", pool=True).mean == pytest.approx(1)
    assert ones.split()[1].summary("g.y").mean == pytest.approx(0.7)
    assert not recwarn
    with pytest.warns(UserWarning, match="pools the runs of 2 diagrams") as caught:
        ensemble([SCALED, SCALED], 1).summary("g.y")
    assert caught[0].filename == __file__


def test_a_part_keeps_its_labels_its_failures_and_its_diagrams(result):
    part = result.select({"g.gain": 1.9})
    assert part.grid == {"c.level": tuple(GRID["c.level"]), "g.gain": (1.9,)}
    assert (part.ok.tolist(), part.repeat(1)["g.y"][0]) == ([True, True, False, False], 1.9)
    assert result.select({"g.gain": 1.3, "c.level": "one"})["g.y"] == pytest.approx(1.3)
    with pytest.raises(KeyError, match=r"g.gain is never 5\. Choose from: 0\.1"):
        result.select({"g.gain": 5})
    with pytest.raises(KeyError, match=r"Did you mean 'g\.gain'"):
        result.select(gain=1)


def test_names_reach_into_nested_blocks_and_a_block_may_be_a_parameter():
    nested = Diagram({"inner": Every(1, SCALED)})
    grid = {
        "inner.block.c": {"two": Constant(2)},
        "inner.block.g.gain": [3],
        "inner.period": [1, 2],
    }
    result = sweep(nested, grid, 1, measure=lambda trace: trace["inner.g.y"][0])
    assert result.table()["median"].tolist() == [6, 6]
    assert [diagram["inner"].period for diagram in result.diagrams] == [1, 2]


def test_files_keep_the_labels(result, tmp_path):
    result.save(tmp_path / "a.npz")
    loaded = Ensemble.load(tmp_path / "a.npz")
    assert loaded.grid == result.grid
    assert loaded.select({"g.gain": 0.1}).labels == ("c.level = one", 'c.level = ="infinite", é')
    result.to_csv(tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        header, *_, last = csv.reader(file)
    assert header == ["c.level", "g.gain", "run", "t", "g.y"]
    assert last == ['\'="infinite", é', "1.9", "1", "3", "NaN"]
    result.to_mat(tmp_path / "a.mat")
    grid = loadmat(tmp_path / "a.mat", simplify_cells=True)["algoloop"]["grid"]
    assert grid[:2].tolist() == [["c.level", "g.gain"], ["one", 0.1]]


@pytest.mark.parametrize("grid", [[["g", [1, 2]]], [["g", [[1]] * 8]], [["g"]], 3])
def test_a_damaged_grid_is_refused(result, tmp_path, grid):
    result.save(tmp_path / "a.npz")
    with (
        zipfile.ZipFile(tmp_path / "a.npz") as old,
        zipfile.ZipFile(tmp_path / "b.npz", "w") as new,
    ):
        header = json.dumps(json.loads(old.read("header.json")) | {"grid": grid})
        for name in old.namelist():
            new.writestr(name, header if name == "header.json" else old.read(name))
    with pytest.raises(ValueError, match=r"b\.npz: it is damaged"):
        Ensemble.load(tmp_path / "b.npz")


def test_ctrl_c_keeps_the_labels():
    def measure(trace):
        if trace["g.y"][0] == 2:
            raise KeyboardInterrupt
        return 1

    with pytest.raises(Interrupted) as caught:
        sweep(SCALED, {"g.gain": [1, 2]}, 1, measure=measure, workers=1)
    assert caught.value.ensemble.table()["used"].to_dict() == {1: 1, 2: 0}


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "grid must give values"),
        ({"n.std": 1}, "must be a list"),
        ({"n.std": []}, "is empty"),
        ({"n.std": [lambda t: 1, lambda t: 2]}, "the same label"),
        ({"n.sdt": [1]}, r"There is no 'n\.sdt'. Did you mean 'n\.std'"),
        ({"n.std.x": [1]}, r"'n\.std' is no block"),
        ({"run": [1]}, "cannot name a parameter"),
        ({"n.std": [1, -1]}, r"(?s)must not be negative.*in the sweep at n\.std = -1"),
    ],
)
def test_a_bad_grid_is_refused_before_any_run(grid, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sweep(Diagram({"n": GaussianNoise(1)}), grid, 10**12)
