import json
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.io import loadmat, savemat

import blocks
from interconnect import Trace, problems, simulate
from interconnect.analysis import report
from interconnect.cli import experiment, main
from interconnect.cli.summary import convergence
from tests.support import (
    output_of,
    public_file,
    radius_of,
    scipy_optimum,
    start_python,
)

CART = {"A": [[1, 0.1], [0, 1]], "B": [[0], [0.1]], "Q": [[1, 0], [0, 1]], "R": [[1]]}
LAPLACIAN = problems.laplacian()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0, picture=False):
        quick = [] if picture else ["--no-picture"]
        assert main(["run", *quick, *map(str, words)]) == status
        out, err = capsys.readouterr()
        if status:
            assert re.fullmatch(r"algoloop: .+\n", err)
        else:
            assert not err
        return err if status else out

    return run


def written(name, **fields):
    Path(name).write_text(json.dumps(fields))
    return name


def matrix(out, title):
    rows = re.search(rf"{title}.*\n((?:.+\n)+)", out)[1]
    return np.loadtxt(rows.splitlines(), ndmin=2)


def final(out, label):
    return float(re.search(rf"{label}  +\S+ +(\S+)", out)[1])


def scipy_gain(problem):
    return scipy_optimum(*(problem[name] for name in "ABQR"))[0]


def test_the_default_is_the_papers_first_experiment(run):
    out = run(picture=True)
    K, best = simulate(LAPLACIAN.loop(), 50)["policy.K"][-1], scipy_gain(vars(LAPLACIAN))
    assert np.allclose(matrix(out, "Learned gain"), K, rtol=1e-4)
    assert np.allclose(matrix(out, "Optimal gain"), best, rtol=1e-4)
    error = np.linalg.norm(K - best) / np.linalg.norm(best)
    assert final(out, "gain error, K") == pytest.approx(error, rel=5e-3)
    radius = radius_of(LAPLACIAN.A + K)
    assert final(out, "spectral radius") == pytest.approx(radius, rel=1e-4)
    assert imread("algoloop-run.png").std() > 0.05


def test_the_default_loads_neither_a_compiler_nor_a_window_system(tmp_path):
    code = (
        "import sys; from interconnect.cli import main; status = main(sys.argv[1:]); "
        "sys.exit(status or any(n in sys.modules for n in ('llvmlite', 'matplotlib.pyplot')))"
    )
    output_of(start_python("-c", code, "run", "--picture", tmp_path / "run.pdf"))
    assert (tmp_path / "run.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("name", ["cart.json", "cart.npz", "cart.mat"])
def test_a_file_is_learned(run, name):
    written("cart.json", **CART)
    np.savez("cart.npz", **CART)
    savemat("cart.mat", CART)
    assert np.allclose(matrix(run(name), "Learned gain"), scipy_gain(CART), rtol=1e-2)


def test_the_boeing_747_saved_as_a_file(run):
    plants = json.loads(public_file("plants.json").read_text())
    boeing = next(plant for plant in plants if plant["name"] == "boeing747")
    Path("747.json").write_text(json.dumps(boeing))
    assert np.allclose(matrix(run("747.json"), "Learned gain"), scipy_gain(boeing), atol=1e-3)


def test_it_advises_where_the_defaults_miss_a_published_plant(run):
    for name, missed in (("boeing747", False), ("darex_2_5_pappas_paper_machine", True)):
        out = run(public_file("plants.json"), "--name", name)
        assert (final(out, "cost gap") >= 0.01) == ("Try more" in out) == missed


@pytest.mark.parametrize(
    ("words", "changes", "options"),
    [
        ("--initial-scale 1.2 0.5", {"A0": 1.2 * LAPLACIAN.A, "B0": 0.5 * LAPLACIAN.B}, {}),
        ("--B0 [[2,0,0],[0,3,0],[0,0,4]] --H0 5", {"B0": np.diag([2, 3, 4]), "H0": 5}, {}),
        ("--x0 [-1,2,3] --noise EB", {"x0": [-1, 2, 3], "noise": blocks.BoundedNoise.eb(3)}, {}),
        ("--noise 2 --noise-type gaussian", {"noise": blocks.GaussianNoise(3, 2)}, {}),
        (
            "--noise none --dither 2",
            {"noise": blocks.Constant([0] * 3), "dither": blocks.UniformDither(3, 2)},
            {},
        ),
        ("--dither-type multisine", {"dither": blocks.MultisineDither(3, 10)}, {}),
        ("--dither-type gaussian", {"dither": blocks.GaussianDither(3, 10)}, {}),
        ("--policy PG --step-size 0.1", {}, {"policy": blocks.PolicyGradient, "step_size": 0.1}),
        ("--policy npg", {}, {"policy": blocks.PolicyGradient, "natural": True}),
        ("--policy vi", {}, {"policy": blocks.ValueIteration}),
        ("--policy ce", {}, {"policy": blocks.CertaintyEquivalence}),
        ("--forgetting 0.8", {}, {"estimator": blocks.RLS(LAPLACIAN.A0, LAPLACIAN.B0, 0.1, 0.8)}),
        (
            "--noise 1 --noise-type adversary",
            {
                "noise": blocks.GreedyAdversary(
                    *map(LAPLACIAN.loop().blocks.get, ("plant", "estimator")), 1
                )
            },
            {},
        ),
    ],
)
def test_each_option_builds_the_loop_that_it_names(run, words, changes, options):
    run(*words.split(), "--steps", "1e1", "--seed", 7, "--save", "trace.npz")
    expected = simulate(LAPLACIAN.replace(**changes).loop(**options), 10, seed=7)
    assert np.array_equal(Trace.load("trace.npz")["policy.K"], expected["policy.K"])


def test_options_override_the_file_and_the_file_the_defaults(run):
    run(written("a.json", A=1, B=1, Q=1, R=1, x0=5, B0=2), "--A0", 0, "--save", "trace.mat")
    saved = loadmat("trace.mat")
    assert (saved["plant_x"].flat[0], saved["policy_K"].flat[0]) == (5, 0)


def test_a_file_comes_before_a_name_of_the_catalogue(run):
    assert "4 states" in run("Cart_Pole", "--steps", 2)
    assert "2 states" in run(written("cart-pole", **CART), "--steps", 2)


def test_the_catalogue_is_listed_with_sources(run):
    out = " ".join(run("--list").split())
    for name, make in problems.CATALOGUE.items():
        assert f"{name}: " in out
        assert make().source in out


def test_the_report_is_that_of_the_run_and_its_bounds_are_drawn(run):
    out = run("--report", "--seed", 3, "--picture", "a.b.png", picture=True)
    assert str(report(LAPLACIAN.loop(), simulate(LAPLACIAN.loop(), 50, seed=3))) in out
    assert imread("a.b-bounds.png").std() > 0.05


def restarting():
    traces = (simulate(LAPLACIAN.loop(), 15, seed) for seed in range(50))
    return next(trace for trace in traces if trace["policy.restarted"].any())


def test_restarts_are_counted_and_marked(run):
    trace = restarting()
    times = trace.t[trace["policy.restarted"]]
    out = run("--seed", trace.seed, "--steps", 15)
    assert re.search(rf"restarts +{len(times)}, at t = {', '.join(map(str, times))}\n", out)
    assert np.array_equal(convergence(trace, "").axes[3].lines[-1].get_xdata(), times)


def test_a_failed_run_keeps_its_steps(run):
    trace = restarting()
    step = trace.t[trace["policy.restarted"]][0] - 1
    err = run("--seed", trace.seed, "--guard", "raise", "--save", "so-far.csv", status=1)
    assert f"At step {step} in block 'policy'" in err
    assert len(np.loadtxt("so-far.csv", delimiter=",", skiprows=1, ndmin=2)) == step - 1


def test_a_destabilising_gain_is_called_so(run):
    out = run(written("a.json", A=3, B=1, Q=1, R=1), "--A0", 0, "--H0", 1e12, "--steps", 3)
    assert "DOES NOT stabilise" in out
    assert final(out, "cost gap") == np.inf


def test_a_zero_optimum_and_a_name_like_mathematics(run):
    name = written("$x^$.json", A=[[0, 1], [0, 0]], B=[[0], [1]], Q=[[1, 0], [0, 1]], R=1)
    assert re.search("gain error.*absolute", run(name, "--picture", "k.svg", picture=True))
    assert "$x^$" in Path("k.svg").read_text()


def test_the_problem_is_never_overwritten(run):
    np.savez("cart.npz", **CART)
    assert "overwrite" in run("cart.npz", "--save", "./cart.npz", status=1)
    assert np.array_equal(np.load("cart.npz")["A"], CART["A"])


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("missing.json", 1, "missing.json: No such file"),
        ("laplacain", 1, "Did you mean 'laplacian'?"),
        ("broken.json", 1, "broken.json"),
        ("stuck.json", 1, "The plant (A, B) is not stabilisable"),
        ("--name x", 1, "--name chooses"),
        ("--initial-scale 1 0", 1, "The initial model (A0, B0) is not stabilisable"),
        ("--initial-scale 1 1 --A0 1", 1, "either"),
        ("--x0 [1,2]", 1, "x0 must have 3 entries"),
        ("--x0 1,2,3", 2, "--x0"),
        ("--steps 0", 2, "--steps"),
        ("--steps 2.5", 2, "--steps"),
        ("--steps 1e15", 1, "lower --steps"),
        ("--steps 1e300", 1, "steps must be at most"),
        ("--seed -1", 2, "--seed"),
        ("--dither nan", 2, "--dither"),
        ("--noise loud", 2, "pb1, pb2, eb"),
        ("--noise 1e308", 1, "not finite"),
        ("--policy newton", 2, "--policy"),
        ("--step-size 0.1", 1, "--policy pg"),
        ("--picture run.doc", 1, ".png"),
        ("--picture nowhere/run.png", 1, "no folder nowhere"),
        ("--save .", 1, "is a folder"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(run, words, status, message):
    Path("broken.json").write_text('{"A": [[1')
    written("stuck.json", A=2, B=0, Q=1, R=1)
    assert message in run(*words.split(), status=status)
    assert sorted(path.name for path in Path().iterdir()) == ["broken.json", "stuck.json"]


def test_ctrl_c_keeps_the_steps_so_far(run, monkeypatch):
    class Impatient(blocks.Block):
        @blocks.output
        def value(self, t):
            if t == 6:
                raise KeyboardInterrupt
            return np.ones(3)

    monkeypatch.setitem(experiment._DITHERS, "uniform", lambda *_: Impatient())
    assert "interrupted" in run("--save", "so-far.npz", status=130)
    assert len(Trace.load("so-far.npz").t) == 5
