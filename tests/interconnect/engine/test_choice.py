"""The choice that `engine="auto"` makes."""

import sys
import warnings

import pytest

from blocks import Block, GaussianNoise, output
from interconnect import Diagram, simulate
from interconnect.engine import choice
from tests.support import output_of, start_python

TABLE = {"level": 7.0}
NOISE = Diagram({"noise": GaussianNoise(1)})


class Lookup(Block):
    @output
    def y(self):
        return TABLE["level"]


@pytest.fixture
def slow_numpy(monkeypatch):
    """Make any job seem long."""
    monkeypatch.setattr(choice, "_CALL", 100)
    monkeypatch.setattr(choice, "_explained", set())


def test_a_short_job_does_not_even_import_llvmlite():
    script = """
import sys
from interconnect import ensemble, simulate
from tests.support import laplacian_loop
print(simulate(laplacian_loop(), 500).engine, ensemble(laplacian_loop(), 50, 20).engine)
print({"llvmlite", "matplotlib", "distributed", "pandas"} & set(sys.modules))
"""
    assert output_of(start_python("-c", script))[0].split() == ["numpy", "numpy", "set()"]


def test_a_long_job_is_compiled():
    assert simulate(NOISE, 10**7, last=True).engine == "compiled"


def test_a_block_that_cannot_compile_runs_in_numpy_and_says_why_once(slow_numpy):
    diagram = Diagram({"lookup": Lookup()})
    with pytest.warns(RuntimeWarning, match=r"'lookup' \(Lookup\) cannot compile: it uses TABLE"):
        trace = simulate(diagram, 3)
    assert (trace.engine, trace["lookup.y"].tolist()) == ("numpy", [7, 7, 7])
    with warnings.catch_warnings(action="error"):
        simulate(diagram, 3)


def test_without_llvmlite_the_way_to_install_it_is_given(slow_numpy, monkeypatch):
    monkeypatch.setitem(sys.modules, "llvmlite", None)
    with pytest.warns(RuntimeWarning, match=r"pip install .*\[fast\]"):
        assert simulate(NOISE, 3).engine == "numpy"
    with pytest.raises(ImportError, match=r"pip install .*\[fast\]"):
        simulate(NOISE, 3, engine="compiled")
