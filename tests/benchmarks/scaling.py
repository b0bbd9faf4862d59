"""Start-up, growth with the size of the job, and memory: python -m tests.benchmarks.scaling"""

from functools import partial

from interconnect import ensemble, problems, simulate
from tests.benchmarks.timing import best_times, print_table
from tests.support import output_of, start_python

LOOP = problems.laplacian().loop()
PRELUDE = """
import resource, sys
from interconnect import ensemble, problems, simulate
loop = problems.laplacian().loop()
"""


NETWORK = """
from blocks import Delay, Gain, GaussianNoise, Saturation, Sum
from interconnect import Diagram
blocks, wires = {"noise": GaussianNoise(2)}, {"noise.value": ["sum0.a"]}
for k in range(25):  # a chain of saturated filters
    stage = Sum(), Saturation(-1, 1), Delay([0, 0]), Gain([[0.5, 0.1], [k / 100, 0.3]])
    blocks |= dict(zip((f"sum{k}", f"limit{k}", f"delay{k}", f"gain{k}"), stage))
    wires |= {f"sum{k}.y": [f"limit{k}.x"], f"delay{k}.y": [f"gain{k}.x"]}
    wires[f"gain{k}.y"] = [f"sum{k}.b"]
    wires[f"limit{k}.y"] = [f"delay{k}.x"] + [f"sum{k + 1}.a"] * (k < 24)
loop = Diagram(blocks, wires)
"""
LARGE = """
import numpy as np
rng, n = np.random.default_rng({0}), {0}
A, B = rng.normal(size=(n, n)) / n**0.5, rng.normal(size=(n, n // 2))
loop = problems.Problem(A, B, np.eye(n), np.eye(n // 2), H0=0.1).loop()
"""


def in_a_new_process(code):
    return output_of(start_python("-c", PRELUDE + code))[0]


def start_up():
    diagrams = {"Figure 2, 3 states": "", "A network of 100 blocks": NETWORK}
    diagrams |= {f"Figure 2, {n} states": LARGE.format(n) for n in (10, 30, 100)}
    rows = []
    for name, code in diagrams.items():
        starts = {
            engine: partial(in_a_new_process, f"{code}simulate(loop, 50, engine={engine!r})")
            for engine in ("numpy", "compiled")
        }
        rows.append((name, *(f"{seconds:.1f}" for seconds in best_times(starts, 3).values())))
    print_table("A whole new process that runs 50 steps, seconds", ("", "NumPy", "compiled"), rows)


def growth():
    options = {"engine": "compiled", "record": "policy.K"}
    jobs = {
        "steps, from 100,000": lambda k: simulate(LOOP, 100_000 * k, **options),
        "steps, from 1,000, in NumPy": lambda k: simulate(LOOP, 1000 * k, engine="numpy"),
        "runs, from 1,000": lambda k: ensemble(LOOP, 200, 1000 * k, progress=False, **options),
    }
    rows = []
    for name, job in jobs.items():
        times = best_times({k: partial(job, k) for k in (1, 10)})
        rows.append((name, f"{times[10] / times[1]:.1f}"))
    print_table("Growth", ("ten times the", "times the time"), rows)


def memory():
    code = """
runs = ensemble(loop, 1000, 100_000, record="policy.K", last=True, progress=False)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(runs.engine, runs.ok.sum(), peak / (1e6 if sys.platform == "darwin" else 1e3))
"""
    engine, finished, peak = in_a_new_process(code).split()
    header = ("engine", "runs finished", "peak of the whole process, MB")
    rows = [(engine, finished, f"{float(peak):.0f}")]
    print_table("100,000 runs of 1,000 steps, keeping the last gain", header, rows)


if __name__ == "__main__":
    memory()  # first, since a new process inherits the peak of its parent
    start_up()
    growth()
