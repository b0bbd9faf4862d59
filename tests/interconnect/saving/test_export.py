import csv
import re
import sys

import numpy as np
import pytest
from scipy.io import loadmat

from blocks import Block, Constant, Replay, output
from interconnect import Diagram, ensemble, simulate
from tests.interconnect.io.saving.version_1 import sweep
from tests.support import three_by_two_loop

TRACE = simulate(three_by_two_loop(), 7, seed=2**60 + 1, every=2, engine="numpy")
NAMES = ["=1+1", "+a", "-a", "@a", ' "=a', "a;=b", "a\n=b", 'a,"b"', "θ é", "a b", "a_b", "n" * 99]
NAMED = simulate(Diagram({name: Constant(value) for value, name in enumerate(NAMES)}), 1)


class Turning(Block):
    @output
    def z(self, t):
        return t + 2j

    @output
    def odd(self, t):
        return t % 2 == 1


def rows_of(record, path, **options):
    record.to_csv(path)
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, **options))


def test_a_table_has_a_column_for_each_entry():
    pytest.importorskip("pandas")
    table = TRACE.to_pandas()
    assert (table.index.name, table.index.tolist()) == ("t", [1, 3, 5, 7])
    assert table.shape[1] == sum(array[0].size for array in TRACE.values())
    assert table.loc[5, "policy.K[1,2]"] == TRACE["policy.K"][2, 1, 2]
    assert table["policy.restarted"].dtype == bool
    table.loc[1, "plant.x[0]"] = -1
    assert TRACE["plant.x"][0, 0] != -1
    assert NAMED.to_pandas().columns.tolist() == [f"{name}.value" for name in NAMES]


def test_the_index_of_a_table_tells_the_runs_apart():
    pytest.importorskip("pandas")
    runs = ensemble(three_by_two_loop(), 4, 3)
    assert runs.to_pandas().loc[(2, 3), "plant.x[1]"] == runs["plant.x"][2, 2, 1]
    table = ensemble(sweep(), 3, 2).to_pandas()
    assert table.index.names == ["diagram", "run", "t"]
    assert table.loc[(1, 0, 2), ["delay.y[1]", "tape.value"]].tolist() == [-6, 0.5]
    table = ensemble(sweep()[0], 3, 2, measure=lambda trace: {"run": 7 + trace.run}).to_pandas()
    assert table.to_dict() == {"run_2": {0: 7, 1: 8}}


def test_without_pandas_a_table_says_what_to_install_and_csv_works(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"pip install .*tables"):
        TRACE.to_pandas()
    assert len(rows_of(TRACE, tmp_path / "file.csv")) == 5


def test_csv_keeps_every_bit(tmp_path, monkeypatch):
    monkeypatch.setattr("interconnect.saving.export._CELLS_AT_ONCE", 10)
    values = np.append(np.random.default_rng(0).normal(size=20), [5e-324, -1.7e308, -0.0])
    trace = simulate(Diagram({"r": Replay(values)}), len(values))
    heading, *rows = rows_of(trace, tmp_path / "file.csv")
    assert heading == ["t", "r.value"]
    assert [int(t) for t, _ in rows] == list(range(1, 24))
    assert np.array([float(value) for _, value in rows]).tobytes() == values.tobytes()


def test_csv_holds_only_real_numbers(tmp_path):
    assert rows_of(simulate(Diagram({"b": Turning()}), 2), tmp_path / "file.csv") == [
        ["t", "b.z.real", "b.z.imag", "b.odd"],
        ["1", "1.0", "2.0", "1"],
        ["2", "2.0", "2.0", "0"],
    ]
    runs = ensemble(sweep(), 3, measure=lambda _: {"info": -np.inf})
    assert rows_of(runs, tmp_path / "file.csv") == [
        ["diagram", "run", "info"],
        ["0", "0", "-Inf"],
        ["1", "0", "NaN"],
    ]


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    heading, row = rows_of(NAMED, tmp_path / "file.csv")
    assert [name.replace("'", "") for name in heading[1:]] == [f"{name}.value" for name in NAMES]
    assert list(map(float, row[1:])) == list(range(len(NAMES)))
    for delimiter in ",;\t":
        for cells in rows_of(NAMED, tmp_path / "file.csv", delimiter=delimiter):
            assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))]


def test_matlab_gets_the_arrays_and_the_facts(tmp_path):
    TRACE.to_mat(tmp_path / "file.mat")
    file = loadmat(tmp_path / "file.mat", mat_dtype=True)
    assert file["t"].tolist() == [[1], [3], [5], [7]]
    assert np.array_equal(file["policy_K"], TRACE["policy.K"])
    assert file["policy_restarted"].dtype == bool
    facts = loadmat(tmp_path / "file.mat", simplify_cells=True)["algoloop"]
    assert (facts["format"], int(facts["seed"])) == ("algoloop trace", 2**60 + 1)
    assert facts["description"] == TRACE.description


def test_matlab_gets_a_valid_name_for_each_signal(tmp_path):
    NAMED.to_mat(tmp_path / "file.mat")
    file = loadmat(tmp_path / "file.mat", simplify_cells=True)
    variables = {signal: variable for variable, signal in file["algoloop"]["names"]}
    for value, name in enumerate(NAMES):
        assert re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,62}", variables[f"{name}.value"])
        assert file[variables[f"{name}.value"]] == value


def test_an_array_too_large_for_matlab_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("interconnect.saving.export._LARGEST_MATLAB_VARIABLE", 100)
    with pytest.raises(ValueError, match="Record less of it"):
        TRACE.to_mat(tmp_path / "file.mat")
    assert not list(tmp_path.iterdir())
