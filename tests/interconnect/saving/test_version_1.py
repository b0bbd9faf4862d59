"""Files of the first release. If one of these tests fails, mend the code and not the file."""

import numpy as np
import pytest
from scipy.io import loadmat

from interconnect import Ensemble, Stepper, Trace
from tests.interconnect.io.saving import version_1
from tests.interconnect.io.saving.version_1 import FOLDER, SAVED_AFTER, SEED, STEPS

pytestmark = pytest.mark.filterwarnings("error")


def test_the_trace_opens_with_its_diagram():
    trace = Trace.load(FOLDER / "trace.npz", version_1.every_block())
    assert (trace.seed, trace.run, trace.engine, len(trace.t)) == (SEED, 1, "numpy", STEPS)
    assert "pi.noise.value -> pi.plant.w" in trace.description
    x, u, w = (trace[f"pi.{name}"] for name in ("plant.x", "controller.u", "noise.value"))
    np.testing.assert_allclose(x[1:], (x @ version_1.A.T + u @ version_1.B.T + w)[:-1])
    np.testing.assert_allclose(np.linalg.norm(w, axis=1), 0.5 / trace.t + 0.5)


def test_the_stepper_goes_on_as_it_did_then():
    stepper = Stepper(version_1.every_block()).restore(FOLDER / "stepper.npz")
    trace = Trace.load(FOLDER / "trace.npz")
    for row in range(SAVED_AFTER, STEPS):
        signals = stepper.step()
        for name in trace:  # another processor may round otherwise
            np.testing.assert_allclose(signals[name], trace[name][row], 1e-9, 1e-12, err_msg=name)


def test_the_controller_goes_on():
    states = [version_1.measurement(t) for t in range(STEPS)]
    uninterrupted = list(map(version_1.controller().step, states))
    restored = version_1.controller(seed=0).restore(FOLDER / "controller.npz")
    resumed = list(map(restored.step, states[SAVED_AFTER:]))
    np.testing.assert_allclose(resumed, uninterrupted[SAVED_AFTER:], 1e-9)


def test_the_ensemble_opens_with_its_diagrams():
    runs = Ensemble.load(FOLDER / "ensemble.npz", version_1.sweep())
    assert (runs.runs, runs.steps, runs.seed) == (4, 3, SEED)
    assert {run: failure[:2] for run, failure in runs.failures.items()} == {
        2: (3, "tape"),
        3: (3, "tape"),
    }
    np.testing.assert_array_equal(runs["delay.y"][3], [[1, -3], [2, -6], [np.nan, np.nan]])
    assert runs.repeat(1)["gain.y"].tolist() == [[2, -6], [4, -12], [8, -24]]


def test_the_exports_keep_their_form(tmp_path):
    runs = Ensemble.load(FOLDER / "ensemble.npz")
    runs.to_csv(tmp_path / "now.csv")
    assert (tmp_path / "now.csv").read_text() == (FOLDER / "ensemble.csv").read_text()
    runs.to_mat(tmp_path / "now.mat")
    now, then = (
        loadmat(path, simplify_cells=True)
        for path in (tmp_path / "now.mat", FOLDER / "ensemble.mat")
    )
    del now["__header__"], then["__header__"]  # it holds the date
    assert repr(now) == repr(then)
    assert then["algoloop"]["version"] == 1
