"""`algoloop compare`, and the learners that it shares with `algoloop run`."""

import re

import numpy as np
import pytest

from blocks import DeePO, GaussianNoise
from interconnect import problems, simulate
from interconnect.cli import comparison, main
from tests.support import radius_of, scipy_kernel, scipy_optimum


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(line.split()) == status
        out, err = capsys.readouterr()
        return err if status else out

    return run


@pytest.fixture
def untimed(monkeypatch):
    monkeypatch.setattr(comparison, "_seconds", lambda *_: 1e-6)


def cells(text, name):
    return re.split(r"  +", re.search(rf"^  {name}  .*", text, re.MULTILINE)[0].strip())


def test_the_table_has_what_separate_runs_give(command, tmp_path):
    text = command("compare --policy deepo --runs 5 --steps 40 --noise 0.6 --noise-type gaussian")
    p = problems.laplacian()
    loop, (K, P) = p.loop(DeePO, noise=GaussianNoise(3, 0.6)), scipy_optimum(p.A, p.B, p.Q, p.R)
    gaps, regrets, destabilised = [], [], 0
    for trace in (simulate(loop, 40, run=run) for run in range(5)):
        x, u, gains = trace["plant.x"], trace["controller.u"], trace["policy.K"]
        gaps.append(np.trace(scipy_kernel(p.A, p.B, p.Q, p.R, gains[-1]) - P) / np.trace(P))
        destabilised += radius_of(p.A + p.B @ gains).max() >= 1
        best, regret = p.x0, 0.001 * (x**2).sum() + (u**2).sum()
        for w in trace["noise.value"]:
            regret -= 0.001 * best @ best + (K @ best) @ (K @ best)
            best = (p.A + p.B @ K) @ best + w
        regrets.append(regret)
    _, gap, band, regret, share, time = cells(text, "deepo")
    assert (gap, band) == (f"{np.median(gaps):.2g}", f"({min(gaps):.2g} to {max(gaps):.2g})")
    assert regret == f"{np.median(regrets):,.0f}"
    assert 0 < destabilised < 5
    assert share == f"{20 * destabilised}% ({destabilised})"
    assert "µs" in time or time == "not measured"
    assert (tmp_path / "algoloop-compare.png").read_bytes().startswith(b"\x89PNG")


def test_the_gate_prevents_what_the_bare_learners_do(command, untimed):
    text = command("compare --runs 6 --steps 25 --no-picture")
    assert cells(text, "gated-pi")[4] == "0% (0)" != cells(text, "pi")[4]
    assert all(cells(text, name) for name in ("ts", "dpi", "deepo"))


def test_failed_runs_and_refuted_noise_are_reported(command, untimed):
    text = command("compare --policy pi --guard raise --runs 10 --steps 20 --picture c.svg")
    assert re.search(r"pi: \d of 10 runs failed.*does not stabilise the estimated", text)
    text = command("compare --policy pi --gate --sensor-noise 2 --runs 2 --steps 30 --no-picture")
    assert "gated-pi: in 2 of 2 runs the data refuted" in text


def test_every_reader_sees_the_same_noisy_state():
    trace = simulate(comparison.with_sensor(problems.laplacian().loop(), 0.5), 200)
    x, y, u = trace["plant.x"], trace["sensor.y"], trace["controller.u"]
    assert (y - x).std() == pytest.approx(0.5, rel=0.1)
    assert np.array_equal(y[1:], trace["next_sensor.y"][:-1])
    assert u == pytest.approx(np.einsum("tij,tj->ti", trace["policy.K"], y) + trace["dither.value"])
    fit = np.linalg.lstsq(np.hstack([y, u]), trace["next_sensor.y"])[0].T
    assert trace["estimator.theta"][-1] == pytest.approx(fit, abs=1e-4)


@pytest.mark.parametrize("policy", ["ts", "dpi", "deepo", "pi --gate", "dpi --gate"])
def test_run_knows_each_learner(command, policy):
    picture = "" if policy == "dpi --gate" else "--no-picture"  # it has the fewest signals to draw
    text = command(f"run --policy {policy} --steps 99 --noise 0.03 --noise-type=gaussian {picture}")
    assert float(cells(text, "cost gap")[2]) < 0.01
    assert ("gate moved" in text) == ("gate" in policy)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("compare --policy pi,depo", 2, "Did you mean 'deepo'"),
        ("compare --policy pi,", 2, "no learner ''"),
        ("compare --policy pi,ts --step-size 1", 1, "no --step-size"),
        ("compare --picture c.txt", 1, "must end in"),
        ("compare --initial-scale 0.1 1", 1, "first gain that stabilises"),
        ("run --policy dpi --K0 [[0,0,0],[0,0,0],[0,0,0]]", 1, "note the sign"),
        ("run --K0 [[1]]", 1, "first gain of --gate"),
        ("run --gate --confidence 0.9", 1, "--noise-type gaussian"),
        ("run --gate --noise-type gaussian --confidence 99", 1, "between 0 and 1"),
        ("run --policy dpi --guard off", 1, "no --guard"),
        ("run --policy dpi --forgetting 0.9", 1, "no --forgetting"),
    ],
)
def test_bad_options(command, line, status, message):
    assert message in command(line, status)
