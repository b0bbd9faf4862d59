import json
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from blocks.lqr.lagged import Lags
from interconnect import Trace
from interconnect.cli import main
from interconnect.io import read_problem
from interconnect.problems import Problem
from tests.interconnect.adaptive.lqg import lqg, stationary_cost

A, B, C = np.array([[1, 0.3], [0, 0.8]]), np.array([[0], [0.5]]), np.array([[1.0, 0]])
PLANT = {"A": A.tolist(), "B": B.tolist(), "R": 1}


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda **fields: Path("p.json").write_text(json.dumps(PLANT | fields)) and "p.json"


def test_it_judges_the_learned_controller_by_the_lqg_cost(written, capsys):
    path = written(C=[1, 0], Q=1, sensor_noise=0.01)
    assert main(["run", path, "--lags", "6", "--no-model", "--save", "run.npz"]) == 0
    out, trace = capsys.readouterr().out, Trace.load("run.npz")
    learned, best = map(float, re.search(r"cost +unstable +(\S+) +(\S+) for LQG", out).groups())
    law = Lags(1, 1, 6).law(trace["policy.K"][-1])
    assert best == pytest.approx(1e-4 * stationary_cost(A, B, C, lqg(A, B, C)), rel=1e-3)
    assert learned == pytest.approx(1e-4 * stationary_cost(A, B, C, law), rel=1e-3)
    assert learned < 1.1 * best
    assert np.std(trace["sensor.y"] - trace["plant.x"] @ C.T) == pytest.approx(0.01, rel=0.1)
    assert imread("algoloop-run.png").std() > 0.05


def test_a_file_with_a_c_but_no_sensor_noise_runs_as_before_and_says_so(written, capsys):
    words = ["--steps", "20", "--no-picture"]
    assert main(["run", written(Q=np.eye(2).tolist()), *words]) == 0
    plain = capsys.readouterr().out
    assert main(["run", written(Q=np.eye(2).tolist(), C="a capacitance"), *words]) == 0
    assert capsys.readouterr().out == plain
    assert main(["run", written(Q=np.eye(2).tolist(), C=[1, 0]), *words]) == 0
    out, err = capsys.readouterr()
    assert out == plain
    assert "warning: This loop measures the whole state exactly" in err


def test_a_weight_on_the_outputs_comes_back_from_the_problem(written):
    problem = Problem(**read_problem(written(C=[2, 1], Q=3)))
    np.testing.assert_allclose(problem.Q, [[12, 6], [6, 3]])
    np.testing.assert_allclose(problem.output_loop(lags=2)["target"].Q, [[3]])


@pytest.mark.parametrize(
    ("fields", "words", "message"),
    [
        ({"C": [1, 0, 0]}, [], r"C must have shape \(any, 2\)"),
        ({"sensor_noise": [1, 2]}, [], "one for each of the 1 outputs"),
        ({}, ["--sensor-noise=-1"], "at least 0"),
        ({}, ["--noise", "pb1"], "white noise of one size"),
        ({}, ["--policy", "dpi"], "needs the whole state"),
        ({}, ["--report"], "--report is for"),
        ({}, ["--no-model", "--initial-scale", "1", "1"], "not both"),
        ({"Q": [[1, 0], [0, 0]]}, ["--C", "[0, 1]"], "only states that C hides"),
        ({"C": [0, 1]}, [], "no stabilising optimal gain"),
    ],
)
def test_mistakes_are_named(written, capsys, fields, words, message):
    assert main(["run", written(**{"C": [1, 0], "Q": 1} | fields), *words]) == 1
    assert re.search(message, capsys.readouterr().err)


@pytest.mark.parametrize(
    ("words", "noise"),
    [(["--noise-type", "bounded"], "|w_t| = 0.01,"), (["--noise", "0.5"], "deviation 0.5\n")],
)
def test_the_level_and_the_type_of_the_noise_each_have_a_default(written, capsys, words, noise):
    assert main(["run", written(C=[1, 0], Q=1), *words, "--steps", "3", "--no-picture"]) == 0
    assert noise in capsys.readouterr().out


def test_compare_says_that_it_leaves_the_sensors_out(written, capsys):
    words = ["--runs", "1", "--steps", "3", "--policy", "pi,vi", "--no-picture"]
    assert main(["compare", written(C=[1, 0], Q=1), *words]) == 0
    [warning] = capsys.readouterr().err.splitlines()
    assert "leaves out the file's C" in warning
