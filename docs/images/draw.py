"""Redraw the pictures in this folder: python docs/images/draw.py"""

import contextlib
import runpy
from pathlib import Path

from matplotlib import pyplot

from blocks import BoundedNoise, PolicyGradient
from interconnect import ensemble, measures, problems
from interconnect.plot import plot_measure

HERE = Path(__file__).resolve().parent


def figure_2():
    problems.laplacian().loop().draw().figure.savefig(HERE / "figure-2.png", dpi=130)


def pi_against_pg():
    problem = problems.three_by_two()
    iteration = problem.loop(noise=BoundedNoise.eb(3))
    policy = PolicyGradient(problem.A0, problem.B0, problem.Q, problem.R, step_size=0.005)
    loops = {"Policy iteration": iteration, "Policy gradient": iteration.replace(policy=policy)}
    results = {name: ensemble(loop, problem.steps, runs=200) for name, loop in loops.items()}

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
    plot_measure(results, measures.kernel_error, ax=left)
    plot_measure(results, measures.gain_error, ax=right).get_legend().remove()
    figure.suptitle("The paper's 3x2 plant under EB noise, 200 runs of each policy")
    figure.savefig(HERE / "pi-vs-pg.png", dpi=130)


def iss_gains():
    with contextlib.chdir(HERE):
        runpy.run_path(str(HERE.parents[1] / "examples" / "iss_gains.py"))


if __name__ == "__main__":
    figure_2()
    pi_against_pg()
    iss_gains()
