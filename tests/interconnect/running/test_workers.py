"""Processes, a real Dask cluster and real Ctrl-C, each from a script of its own."""

import signal

import pytest

from tests.support import output_of, start_python

PRELUDE = """
import os, signal, sys, time
import numpy as np
from blocks import Block, GaussianNoise, output
from interconnect import Diagram, Interrupted, ensemble, simulate

class Walk(Block):
    def initial_state(self):
        return np.zeros(2)

    @output
    def y(self, state):
        return state

    def update(self, state, x):
        return 0.5 * state + x

noise = GaussianNoise(2, lambda t: 1 + 1 / t)
walk = Diagram({"noise": noise, "walk": Walk()}, {"noise.value": "walk.x"})
"""


def start(tmp_path, script):
    (tmp_path / "script.py").write_text(PRELUDE + script)
    return start_python("script.py", cwd=tmp_path)


def test_processes_give_the_results_of_one(tmp_path):
    script = """
sys.modules["interconnect.running.ensemble"]._PROCESSES_PAY = 0
def run(workers):
    measure = lambda trace: {"y": trace["walk.y"], "pid": os.getpid()}
    return ensemble(walk, 20, 50, engine="numpy", measure=measure, workers=workers)
one, two = run(1), run(2)
print(np.array_equal(one["y"], two["y"]), os.getpid() in one["pid"], os.getpid() in two["pid"])
"""
    assert output_of(start(tmp_path, script))[0].split() == ["True", "True", "False"]


def test_a_cluster_gives_the_local_results_although_a_worker_is_killed(tmp_path):
    script = """
def measure(trace):
    if trace.run == 30 and not os.path.exists(marker) and os.getpid() != main:
        open(marker, "w").close()
        os.kill(os.getpid(), signal.SIGKILL)
    return trace["walk.y"]

if __name__ == "__main__":
    from distributed import Client, LocalCluster
    main, marker = os.getpid(), os.path.abspath("killed")
    options = dict(host="127.0.0.1", dashboard_address=None, threads_per_worker=1)
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        for engine in ("numpy", "compiled"):
            here = ensemble(walk, 20, 60, engine=engine, measure=measure)
            there = ensemble(walk, 20, 60, engine=engine, measure=measure, client=client)
            same = np.array_equal(here["measure"], there["measure"])
            print(there.engine, same, there.ok.all(), os.path.exists(marker))
            os.remove(marker)
"""
    lines = output_of(start(tmp_path, script))[0].splitlines()
    assert lines == ["numpy True True True", "compiled True True True"]


@pytest.mark.parametrize(
    "call",
    [
        'simulate(walk, 10**12, every=10**10, engine="numpy")',
        'simulate(walk, 10**12, every=10**10, engine="compiled")',
        'ensemble(walk, 10**12, 8, last=True, engine="numpy", workers=2)',
        'ensemble(walk, 10**12, 8, last=True, engine="compiled", workers=2)',
    ],
)
def test_ctrl_c_stops_endless_work(call, tmp_path):
    script = f"""
import threading
signal.signal(signal.SIGINT, signal.default_int_handler)
if {"compiled" in call}:
    simulate(walk, 2, engine="compiled")
threading.Timer(1, print, ["working"], dict(flush=True)).start()
try:
    {call}
except Interrupted as stop:
    print(stop.trace["walk.y"].shape if stop.trace else stop.ensemble.ok.sum())
"""
    process = start(tmp_path, script)
    assert process.stdout.readline() == "working\n"
    process.send_signal(signal.SIGINT)
    assert output_of(process)[0].strip() == ("(1, 2)" if "simulate" in call else "0")
