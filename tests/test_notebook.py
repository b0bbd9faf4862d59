"""What a real Jupyter kernel shows."""

import json
import os
import sys
from xml.etree import ElementTree

import pytest

from tests.support import ROOT

START = """
from blocks import *
from interconnect import *
from interconnect.running.sweep import sweep
diagram = Diagram({"<c>": Constant([1, 2]), "增": Gain(3)}, {"<c>.value": "增.x"})
"""


@pytest.fixture(scope="module")
def show(tmp_path_factory):
    """Run a cell, and return its messages. The kernel is this Python, on the loopback address."""
    pytest.importorskip("ipykernel")
    from jupyter_client import KernelManager
    from jupyter_client.kernelspec import KernelSpecManager

    folder = tmp_path_factory.mktemp("kernel")
    (folder / "test").mkdir()
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    (folder / "test" / "kernel.json").write_text(json.dumps({"argv": command}))
    specs = KernelSpecManager(kernel_dirs=[str(folder)])
    manager = KernelManager(kernel_name="test", kernel_spec_manager=specs, ip="127.0.0.1")
    environment = os.environ | {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(folder)}
    environment.pop("MPLBACKEND", None)
    manager.start_kernel(env=environment, cwd=folder)
    client = manager.blocking_client()

    def run(code):
        messages = []
        client.execute_interactive(code, output_hook=messages.append, timeout=120)
        shown = [m for m in messages if m["msg_type"] not in ("status", "execute_input")]
        return [m["content"].get("data", m["content"]) for m in shown]

    try:
        client.start_channels()
        client.wait_for_ready(120)
        run(START)
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def rows(outputs):
    [output] = outputs
    page = ElementTree.fromstring(f"<div>{output['text/html']}</div>")
    return [[cell.text for cell in row] for row in page.iter("tr")]


def test_a_diagram_draws_itself_once_and_warns_of_nothing(show):
    [output] = show("diagram")
    assert ElementTree.fromstring(output["image/svg+xml"]).tag.endswith("svg")
    assert "Gain" in output["image/svg+xml"]


def test_a_diagram_that_is_too_large_to_read_shows_as_text(show):
    [output] = show("Diagram({f'c{i}': Constant(i) for i in range(100)})")
    assert list(output) == ["text/plain"]


def test_results_show_as_tables(show):
    assert rows(show("simulate(diagram, 4)")) == [
        ["signal", "shape", "t = 1", "t = 4"],
        ["<c>.value", "(4, 2)", "[1, 2]", "[1, 2]"],
        ["增.y", "(4, 2)", "[3, 6]", "[3, 6]"],
    ]
    assert rows(show("(runs := ensemble(diagram, 4, 5))"))[2] == [
        "增.y",
        "(5, 4, 2)",
        *["[3, 6]"] * 3,
    ]
    assert rows(show("runs.summary('增.y')"))[4] == ["3", *["[3, 6]"] * 4]
    assert rows(show("sweep(diagram, {'增.gain': [0.5, 1e308]}, 4, 2, record='*.y')")) == [
        ["增.gain", "failed", "增.y"],
        ["0.5", "0", "[0.5, 1]"],
        ["1e+308", "2", None],
    ]


def test_a_plot_shows_once(show):
    outputs = show(
        "from interconnect import plot\nplot.plot_signal(simulate(diagram, 4), '<c>.value');"
    )
    assert ["image/png" in output for output in outputs] == [True]


def test_a_block_from_a_cell_runs_in_other_processes_with_the_newest_globals(show):
    show("""
import os, sys
sys.modules["interconnect.running.ensemble"]._PROCESSES_PAY = 0
class Ramp(Block):
    @output
    def y(self, t):
        return SLOPE * (t - 1)
def run():
    measure = lambda trace: [trace["ramp.y"][-1], os.getpid()]
    runs = ensemble(Diagram({"ramp": Ramp()}), 3, 4, measure=measure, workers=2, progress=False)
    return runs["measure"][:, 0].tolist(), os.getpid() in runs["measure"][:, 1]
""")
    assert show("SLOPE = 1; run()") == [{"text/plain": "([2.0, 2.0, 2.0, 2.0], False)"}]
    assert show("SLOPE = 2; run()") == [{"text/plain": "([4.0, 4.0, 4.0, 4.0], False)"}]
