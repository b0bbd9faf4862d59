"""The wheel holds all that the command needs, away from the checkout."""

import json
import zipfile

from hatchling.builders.wheel import WheelBuilder

from tests.support import ROOT, output_of, start_python

SCRIPT = """
import sys
from importlib.metadata import entry_points
for optional in ("llvmlite", "distributed", "pandas", "openpyxl", "hypothesis", "control"):
    sys.modules[optional] = None
command = entry_points(group="console_scripts")["algoloop"].load()
assert sys.modules["blocks"].__file__.startswith(sys.path[1]), sys.modules["blocks"]
sys.exit(command(["run"]) or command(["run", "problem.json"]))
"""


def test_the_wheel_runs_without_any_extra(tmp_path):
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    assert {"blocks", "interconnect"} == {p.parent.name for p in tmp_path.glob("site/*/py.typed")}

    (tmp_path / "problem.json").write_text(json.dumps({"A": 1.2, "B": 1, "Q": 1, "R": 1}))
    out, _ = output_of(start_python("-c", SCRIPT, cwd=tmp_path, PYTHONPATH=tmp_path / "site"))
    assert out.lower().count("spectral radius") >= 2
    assert (tmp_path / "algoloop-run.png").read_bytes().startswith(b"\x89PNG")
