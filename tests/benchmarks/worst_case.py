"""How much more harm the search finds than random and greedy noise, and how tight the bound is.

Run it with: python -m tests.benchmarks.worst_case [number of seeds] [iterations]
"""

import sys
import time

from blocks import BoundedNoise, GreedyAdversary
from interconnect import measures, problems, simulate
from interconnect.analysis import report, worst_case

BOUND, STEPS = 0.5, 50


def final_error(trace):
    return measures.model_error(trace, relative=False)[-1]


def attack(problem, seed, **options):
    loop = problem.loop(noise=BoundedNoise(3, BOUND))
    greedy = loop.replace(noise=GreedyAdversary(loop["plant"], loop["estimator"], BOUND))
    random, greedy = (final_error(simulate(one, STEPS, seed)) for one in (loop, greedy))
    start = time.process_time()
    options |= {"steps": STEPS, "objective": final_error, "seed": seed, "progress": False}
    found = worst_case(loop, "noise", BOUND, **options)
    seconds = time.process_time() - start
    finding = report(found.trace.diagram, found.trace, only="Tight bound")["Tight bound"]
    tightness = finding.inequalities[0].bound[-1] / found.value
    return random, greedy, found.value, found.value / greedy, tightness, seconds


if __name__ == "__main__":
    options = {"iterations": int(sys.argv[2])} if sys.argv[2:] else {}
    names = ("random", "greedy", "search", "over greedy", "bound over it", "CPU seconds")
    print(f"{'':20}" + "".join(f"{name:>15}" for name in names))
    for problem in (problems.laplacian(), problems.three_by_two()):
        for seed in range(int(sys.argv[1]) if sys.argv[1:] else 8):
            cells = "".join(f"{value:15.3g}" for value in attack(problem, seed, **options))
            print(f"{f'{problem.name}, seed {seed}':20}{cells}", flush=True)
