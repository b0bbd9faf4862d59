"""The cache on disk, seen from fresh processes."""

import pytest

from blocks import Block, output
from interconnect import Diagram, simulate
from tests.support import output_of, start_python

SCRIPT = """
import sys
import helper
from blocks import Block, Vector, output
from interconnect import Diagram, simulate

class Ramp(Block):
    slope: Vector

    @output
    def y(self, t):
        return helper.bend(t) * self.slope

diagram = Diagram({"ramp": Ramp([float(word) for word in sys.argv[1:]])})
print(simulate(diagram, 3, engine="compiled")["ramp.y"][-1].tolist())
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "helper.py").write_text("def bend(t): return t + 1")

    def start(*slope, cache=tmp_path / "cache"):
        return start_python("-B", "script.py", *slope, cwd=tmp_path, ALGOLOOP_CACHE=cache)

    return start


def result(process):
    """What the script printed, and whether it compiled."""
    out, err = output_of(process)
    return out.strip(), "compiling" in err


def test_code_is_reused_until_it_is_edited_or_damaged(start, tmp_path):
    together = [start("1"), start("2")]
    assert [result(process)[0] for process in together] == ["[4.0]", "[8.0]"]
    assert result(start("3", "5")) == ("[12.0, 20.0]", False)

    [file] = (tmp_path / "cache").iterdir()
    file.write_bytes(file.read_bytes()[:-100])
    assert result(start("1")) == ("[4.0]", True)

    (tmp_path / "helper.py").write_text("def bend(t): return t + 2")
    assert result(start("1")) == ("[5.0]", True)


def test_a_cache_that_cannot_be_written_does_no_harm(start, tmp_path):
    assert result(start("1", cache=tmp_path / "script.py" / "cache")) == ("[4.0]", True)


OFFSET = 1


def test_a_changed_global_closure_or_class_constant_is_never_stale(monkeypatch):
    def last(factor, constant):
        class Mine(Block):
            level = constant

            @output
            def y(self, t):
                return factor * t + OFFSET + self.level

        return simulate(Diagram({"mine": Mine()}), 3, engine="compiled")["mine.y"][-1]

    assert [last(1, 0), last(2, 0), last(2, 100)] == [4, 7, 107]
    monkeypatch.setitem(globals(), "OFFSET", 10)
    assert last(2, 0) == 16
