"""What a worker checks. A fresh import of the user's modules stands for the other process."""

import importlib
import sys
import threading

import numpy as np
import pytest

from blocks import FunctionPlant, Replay
from interconnect import Diagram, ensemble
from interconnect.engine.recording import Recording
from interconnect.graph.diagram import schedule_of
from interconnect.running import parcel
from interconnect.running.ensemble_job import Job
from tests.support import laplacian_loop

SETTINGS = "a = b = c = d = unused = 1"
MODEL = """
import enum, functools, logging, os, time
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple
import numpy as np
import my_settings
from blocks import Block, output

DIRECT = HELPED = BUILT = CACHED = IN_TABLE = INHERITED = MEASURED = UNUSED = 1
MATRIX, OPTIONS, STEP, LOG = np.eye(2), {"gain": 1}, Fraction(1, 10), logging.getLogger("model")
TABLE = {"f": lambda: IN_TABLE}
Mode = enum.Enum("Mode", "ON OFF")

class Pair(NamedTuple):
    one: float = 0

@dataclass
class Config:
    gain: float = 1

    def __post_init__(self):
        self.built = BUILT

CONFIG = Config()

def helper():
    import my_settings as inner
    return HELPED + inner.b + getattr(my_settings, "c")

def measure(trace):
    return MEASURED

class Base(Block):
    def inherited(self):
        return INHERITED

class Model(Base):
    factor = 1

    @functools.cached_property
    def cached(self):
        return CACHED

    @output
    def y(self, t):
        if t == 1:  # so that the first step gives nothing away
            return 0.0
        LOG.debug(Mode.ON)
        found = DIRECT + helper() + Config().built + CONFIG.gain + self.cached + TABLE["f"]()
        found += self.inherited() + self.factor + MATRIX.sum() + OPTIONS["gain"] + my_settings.a
        return found + float(STEP) + Pair().one

class Environment(Block):
    @output
    def y(self):
        return float(os.environ["MY_GAIN"])

class Clock(Block):
    @output
    def y(self):
        time.sleep(1e-3)
        return time.perf_counter() % 1
"""


def forget():
    for name in ("my_model", "my_settings"):
        sys.modules.pop(name, None)


@pytest.fixture(params=["project"])
def model(tmp_path, monkeypatch, request):
    (folder := tmp_path / request.param).mkdir()
    (folder / "my_model.py").write_text(MODEL)
    (folder / "my_settings.py").write_text(SETTINGS)
    monkeypatch.syspath_prepend(folder)
    yield importlib.import_module("my_model")
    forget()


def packed(diagram, measure=None):
    job = Job(diagram, Recording.of(schedule_of(diagram), 2, None, 1, False), 0, measure)
    job.first_step()
    return parcel.pack(job)


def on_a_worker(sent):
    forget()
    return parcel.run_piece("batch", range(1), f"a copy of {sent.name}", *sent.parts).arrays


@pytest.mark.parametrize(
    ("change", "named"),
    [
        *((f"{n} = 2", n) for n in ["DIRECT", "HELPED", "BUILT", "CACHED", "IN_TABLE"]),
        *((f"{n} = 2", n) for n in ["INHERITED", "MEASURED", "STEP", "Model.factor"]),
        *((f"my_settings.{n} = 2", f"my_settings.{n}") for n in "abc"),
        ("MATRIX[0, 1] = 2", "MATRIX"),
        ("OPTIONS['gain'] = 2", "OPTIONS"),
        ("CONFIG.gain = 2", "CONFIG"),
        ("STEP = Fraction(1, 5)", "STEP"),
        ("helper = lambda: 2", "helper"),
        ("Base.inherited = lambda self: 2", "Base.inherited"),
    ],
)
def test_a_change_is_named_however_the_block_reaches_it(model, change, named):
    exec(change, vars(model))
    sent = packed(Diagram({"block": model.Model()}), model.measure)
    with pytest.raises(parcel.NotPortable, match=rf"other values of (my_model.)?{named}\b"):
        on_a_worker(sent)


@pytest.mark.parametrize("model", ["site-packages"], indirect=True)
def test_an_installed_package_is_searched_if_it_defines_a_block(model):
    model.DIRECT = 2
    with pytest.raises(parcel.NotPortable, match=r"my_model\.DIRECT"):
        on_a_worker(packed(Diagram({"block": model.Model()})))


def test_a_change_that_nothing_reads_or_that_travels_along_is_no_obstacle(model):
    model.UNUSED = model.my_settings.unused = model.MEASURED = 7
    measure = eval("lambda trace: [trace['block.y'][1], MEASURED]", vars(model))
    sent = packed(Diagram({"block": model.Model(), "clock": model.Clock()}), measure)
    assert on_a_worker(sent)["measure"].tolist() == [[14.1, 7]]


def test_the_first_step_shows_what_no_variable_does(model, monkeypatch):
    monkeypatch.setenv("MY_GAIN", "1")
    sent = packed(Diagram({"block": model.Environment()}))
    monkeypatch.setenv("MY_GAIN", "1.001")
    with pytest.raises(parcel.NotPortable, match=r"another block\.y at the first step"):
        on_a_worker(sent)


def test_a_module_that_the_worker_lacks_is_named(model, tmp_path):
    sent = packed(Diagram({"block": model.Model()}))
    (tmp_path / "project" / "my_settings.py").unlink()
    with pytest.raises(parcel.NotPortable, match=r"cannot load .* named 'my_settings'"):
        on_a_worker(sent)


def test_a_large_array_is_a_part_of_its_own_and_is_not_copied():
    replay = Replay(np.arange(1e5))
    sent = packed(Diagram({"one": replay, "two": replay}))
    assert [part is replay.rows for part in sent.parts] == [False, True]
    assert on_a_worker(sent)["two.value"].tolist() == [[0, 1]]


def test_what_cannot_be_pickled_runs_here(monkeypatch):
    monkeypatch.setattr(sys.modules["interconnect.running.ensemble"], "_PROCESSES_PAY", 0)
    lock = threading.Lock()
    loop = laplacian_loop().replace(plant=FunctionPlant(lambda x, u: lock and u, np.zeros(3)))
    with pytest.warns(RuntimeWarning, match="in one process, because .* cannot be pickled"):
        runs = ensemble(loop, 3, 4, engine="numpy", workers=2)
    assert np.array_equal(runs["plant.x"], ensemble(loop, 3, 4, workers=1)["plant.x"])
