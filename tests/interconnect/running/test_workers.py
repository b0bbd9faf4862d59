"""Processes, a real Dask cluster and real Ctrl-C, each from a script of its own."""

import re
import signal

import pytest

from tests.support import output_of, start_python

PRELUDE = """
import contextlib, os, signal, sys, time, warnings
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
sys.modules["interconnect.running.ensemble"]._PROCESSES_PAY = 0
main, folder = os.getpid(), os.getcwd()

@contextlib.contextmanager
def cluster(workers=2, **options):
    from distributed import Client, LocalCluster
    options |= dict(host="127.0.0.1", dashboard_address=None, scheduler_port=0)
    with LocalCluster(n_workers=workers, threads_per_worker=1, **options) as c, Client(c) as client:
        yield client
"""


def start(tmp_path, script):
    (tmp_path / "script.py").write_text(PRELUDE + script)
    return start_python("script.py", cwd=tmp_path)


def test_processes_give_the_results_of_one_whatever_backend_joblib_is_set_to(tmp_path):
    script = """
import joblib
def run(workers):
    measure = lambda trace: {"y": trace["walk.y"], "pid": os.getpid()}
    return ensemble(walk, 20, 50, engine="numpy", measure=measure, workers=workers)
one = run(1)
for backend in ("loky", "multiprocessing", "threading"):
    with joblib.parallel_config(backend):
        two = run(2)
    print(np.array_equal(one["y"], two["y"]), main in one["pid"], main in two["pid"])
"""
    lines = output_of(start(tmp_path, script))[0].splitlines()
    assert lines == ["True True False", "True True False", "True True True"]


@pytest.mark.parametrize("where", ["contextlib.nullcontext()", "cluster()"])
def test_a_run_that_kills_every_worker_is_the_only_one_that_is_lost(tmp_path, where):
    script = f"""
def measure(trace):
    if trace.run == 5 and os.getpid() != main:
        os._exit(1)
    return trace["walk.y"][-1]

if __name__ == "__main__":
    os.environ["DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES"] = "0"
    here = ensemble(walk, 3, 12, measure=measure, workers=1)
    with {where} as client:
        there = ensemble(walk, 3, 12, engine="numpy", measure=measure, workers=2, client=client)
    print(list(there.failures), there.failures[5].reason[:15], np.isnan(there["measure"][5]).all())
    print(np.array_equal(here["measure"][there.ok], there["measure"][there.ok]))
"""
    assert output_of(start(tmp_path, script))[0] == "[5] its worker died True\nTrue\n"


@pytest.mark.parametrize("where", ["contextlib.nullcontext()", "cluster(1)"])
def test_a_global_that_the_script_changed_gives_the_results_of_one_process(tmp_path, where):
    (tmp_path / "model.py").write_text("""
from blocks import Block, output
SLOPE = 1.0
class Ramp(Block):
    @output
    def y(self, t):
        return SLOPE * (t - 1)
""")
    script = f"""
import model
if __name__ == "__main__":
    measure = lambda trace: [trace["ramp.y"][-1], os.getpid() == main]
    ramp, options = Diagram({{"ramp": model.Ramp()}}), dict(engine="numpy", workers=2)
    with {where} as client:
        for model.SLOPE in (1.0, 5.0):
            runs = ensemble(ramp, 3, 4, measure=measure, client=client, **options)
            print(runs["measure"].mean(axis=0))
"""
    out, err = output_of(start(tmp_path, script))
    assert out.splitlines() == ["[2. 0.]", "[10.  1.]"]
    assert re.search(r"script.py:\d+: RuntimeWarning: .* one process.* values of model.SLOPE", err)


def test_a_cluster_gets_a_diagram_once_sees_all_the_work_and_stops_on_ctrl_c(tmp_path):
    script = """
from blocks import Replay

def measure(trace):
    if trace.run == 0:
        from distributed import get_client
        count = lambda dask_scheduler: len(dask_scheduler.tasks)
        deadline = time.monotonic() + 30
        while get_client().run_on_scheduler(count) < 32 and time.monotonic() < deadline:
            time.sleep(0.05)
        return get_client().run_on_scheduler(count)
    return 0

def stored(dask_scheduler):
    return sum(len(pickle.dumps(task.run_spec)) for task in dask_scheduler.tasks.values())

def interrupt_when_busy():
    while not any(client.run(lambda dask_worker: len(dask_worker.active_keys)).values()):
        time.sleep(0.05)
    time.sleep(1)
    print(client.run_on_scheduler(stored) // rows.nbytes)
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

if __name__ == "__main__":
    import pickle, threading
    rows = np.arange(2e6).reshape(-1, 2)
    with cluster(1) as client:
        runs = ensemble(walk, 2, 32, measure=measure, workers=4, client=client, engine="numpy")
        print(runs["measure"][0] >= 32)
        threading.Thread(target=interrupt_when_busy).start()
        slow = walk.replace(noise=Replay(rows)).add({f"w{i}": noise for i in range(100)})
        with contextlib.suppress(Interrupted):
            ensemble(slow, len(rows), 16, last=True, engine="numpy", client=client)
        print(client.submit(abs, -7).result(timeout=30))  # the only thread is free again
"""
    assert output_of(start(tmp_path, script))[0].split() == ["True", "1", "7"]


def test_a_cluster_gives_the_local_results_although_a_worker_is_killed(tmp_path):
    script = """
def measure(trace):
    if trace.run == 30 and not os.path.exists(marker) and os.getpid() != main:
        open(marker, "w").close()
        os.kill(os.getpid(), signal.SIGKILL)
    return trace["walk.y"]

if __name__ == "__main__":
    marker = os.path.abspath("killed")
    with cluster() as client:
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
