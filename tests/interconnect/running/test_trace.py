import numpy as np
import pytest

from blocks import Constant, Replay
from interconnect import Diagram, RunError, Trace, simulate
from tests.support import laplacian_loop

LOOP = laplacian_loop()


def contents(trace):
    arrays = [(name, a.dtype, a.shape, a.tobytes()) for name, a in trace.items()]
    return arrays, trace.t.tolist(), trace.seed, trace.run, trace.engine, trace.description


def test_it_is_a_mapping_that_suggests_names():
    trace = simulate(LOOP, 4, seed=3, record=["policy.K", "plant.x"])
    assert (list(trace), len(trace.t)) == (["policy.K", "plant.x"], 4)
    assert "noise.value" not in trace
    with pytest.raises(KeyError, match=r"Did you mean 'policy\.K'"):
        trace["K"]
    assert repr(trace).splitlines()[:2] == [
        "Trace of 4 steps, seed 3, run 0",
        "  policy.K: (4, 3, 3)",
    ]


def test_the_description_gives_parameters_and_wires():
    loop = LOOP.replace(noise=LOOP["noise"].replace(magnitude=lambda t: 0.25 / t))
    lines = simulate(loop, 1).description.splitlines()
    assert "noise: BoundedNoise(size=3, magnitude=lambda t: 0.25 / t)" in lines
    assert "plant.x -> controller.x, estimator.x" in lines
    assert str(LOOP["plant"].A.tolist()) in lines[0]


@pytest.mark.parametrize(
    "options", [{}, {"every": 3, "run": 4}, {"last": True}, {"record": []}, {"seed": 2**80}]
)
def test_it_loads_as_it_was_saved_and_saves_again(tmp_path, options):
    trace = simulate(LOOP, 7, **options)
    trace.save(tmp_path / "one.npz")
    loaded = Trace.load(tmp_path / "one.npz")
    assert loaded.diagram is None
    loaded.save(str(tmp_path / "two"))
    assert contents(Trace.load(tmp_path / "two", LOOP)) == contents(loaded) == contents(trace)


def test_any_name_is_saved(tmp_path):
    names = ["a/b", "a%2Fb", "A/B", "θ", "a\\b", "\0", "header"]
    trace = simulate(Diagram({name: Constant(i) for i, name in enumerate(names)}), 2)
    trace.save(tmp_path / "file")
    assert contents(Trace.load(tmp_path / "file")) == contents(trace)


@pytest.mark.parametrize("good_steps", [0, 2])
def test_what_a_failed_run_left_is_saved_and_exported(tmp_path, good_steps):
    diagram = Diagram({"tape": Replay(np.ones((2, 3))), "c": Constant(1)})
    if not good_steps:
        diagram = LOOP.replace(noise=LOOP["noise"].replace(magnitude=lambda t: -t))
    with pytest.raises(RunError) as failure:
        simulate(diagram, 5)
    trace = failure.value.trace
    trace.save(tmp_path / "file")
    assert contents(Trace.load(tmp_path / "file")) == contents(trace)
    trace.to_csv(tmp_path / "file.csv")
    assert len((tmp_path / "file.csv").read_text().splitlines()) == 1 + good_steps


@pytest.mark.parametrize("suffix", ["csv", "MAT"])
def test_save_does_not_pose_as_an_export(tmp_path, suffix):
    with pytest.raises(ValueError, match=f"use to_{suffix.lower()}"):
        simulate(LOOP, 1).save(tmp_path / f"file.{suffix}")
