"""`algoloop run` on outputs alone: the loop, and how it compares to LQG."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from blocks import Block
from blocks.arguments import Array, Matrix
from blocks.lqr.stacks import norms
from interconnect.cli import experiment, learners, values
from interconnect.cli.output import new_figure, table
from interconnect.cli.summary import cost_in_words, guard_events, largest
from interconnect.graph.diagram import Diagram
from interconnect.measures.output_feedback import output_costs
from interconnect.measures.recorded_loop import records
from interconnect.problems import Problem
from interconnect.running.simulate import simulate
from interconnect.running.trace import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RECORD = ["plant.x", "sensor.y", "controller.u", "policy.K", "policy.restarted", "policy.held"]
_NOISE = 0.01  # the default standard deviation on each state and each sensor


def add_options(parser: ArgumentParser) -> None:
    """Add the options that `measured_problem` and `Experiment.of` read."""
    add = parser.add_argument_group(
        "outputs alone",
        "With any of these, the controller sees only y = C x + v, and is judged by the optimal LQG "
        f"cost. The defaults are then --noise {_NOISE} and --noise-type gaussian.",
    ).add_argument
    add("--C", type=values.array, metavar="MATRIX", help="default: the file's C, or the identity")
    add(
        "--sensor-noise",
        type=values.array,
        metavar="STD",
        help="of v: a number, or one for each output (default: the file's; else 0 if the file's Q "
        f"weighs the outputs; else {_NOISE})",
    )
    add("--lags", type=values.whole_number(1), metavar="N", help="outputs to keep (default: 12)")
    add("--no-model", action="store_true", help="start from no model, not from A0 and B0")


def measured_problem(problem: Problem, options: Namespace) -> Problem | None:
    """The problem with its C and its sensor noise, or None if the whole state is to be measured."""
    given = {"C": options.C, "sensor_noise": options.sensor_noise}
    given = {name: value for name, value in given.items() if value is not None}
    if not (given or options.lags or options.no_model or problem.sensor_noise is not None):
        return None
    problem = problem.replace(**given)
    return problem if problem.sensor_noise is not None else problem.replace(sensor_noise=_NOISE)


class Experiment(NamedTuple):
    """A loop on outputs, and a few words on it."""

    loop: Diagram
    words: dict[str, str]

    @classmethod
    def of(cls, problem: Problem, options: Namespace) -> "Experiment":
        """What the options describe."""
        _refuse_unusable(options)
        level, kind = options.noise or _NOISE, options.noise_type or "gaussian"
        options = Namespace(**vars(options) | {"noise": level, "noise_type": kind})
        dither, noise, words = experiment.build_signals(problem, options)
        texts = {}

        def policy(A0: Matrix, B0: Matrix, Q: Matrix, R: Matrix) -> Block:
            lagged = Problem(A0, B0, Q, R, A0=A0, B0=B0)
            block, texts["policy"] = learners.build_policy(lagged, noise, options)
            return block

        loop = problem.replace(dither=dither, noise=noise).output_loop(
            policy=policy,
            lags=options.lags or 12,
            forgetting=options.forgetting,
            **({"model": None} if options.no_model else {}),
        )
        C, weight = loop["output"].gain, loop["target"].Q
        deviations = np.asarray(problem.sensor_noise)
        levels = ", ".join(f"{level:g}" for level in dict.fromkeys(deviations))
        noisy = f"Gaussian noise of standard deviation {levels}" if deviations.any() else "no noise"
        start = "no model" if options.no_model else "A0, B0"
        words = texts | words
        words["sensors"] = f"{len(C)}, with {noisy}"
        words["model"] = f"{loop['estimator'].lags} lags, starting from {start}"
        if not np.allclose(C.T @ weight @ C, problem.Q, atol=1e-9 * np.abs(problem.Q).max()):
            words["cost"] = "on the outputs alone: Q's weight on hidden states is left out"
        if options.forgetting < 1:
            words["forgetting"] = f"{options.forgetting:g}"
        found = cls(loop, words)
        found.costs(simulate(loop, 1, engine="numpy"), [0])  # without an LQG cost, refuse now
        return found

    def costs(self, trace: Trace, rows: ArrayLike) -> tuple[Array, float]:
        """The stationary cost, without dither, of the gains in some rows; and that of LQG."""
        rows = np.asarray(rows)
        gains = Trace({"policy.K": trace["policy.K"][rows]}, trace.t[rows], 0, 0, "", self.loop)
        costs, optimum = output_costs(records(gains, None)[0])
        return costs[0], float(optimum)

    def summarise(self, trace: Trace) -> str:
        """How good the learned controller is on the true plant."""
        costs, optimum = self.costs(trace, [0, -1])
        rows = [
            ("Against the true plant", "t = 1", f"t = {trace.t[-1]}", ""),
            ("stationary cost", *map(_cost, costs), f"{optimum:.4g} for LQG"),
            ("cost over LQG's", *map(_cost, costs / optimum), ""),
        ]
        events = [*guard_events(trace), ("largest |y_t|", largest(trace, norms(trace["sensor.y"])))]
        gap = costs[-1] / optimum - 1
        verdict = "The learned controller DOES NOT stabilise the plant."
        if gap < np.inf:
            cost = cost_in_words(gap)
            verdict = f"The learned controller stabilises the plant, at a cost {cost} LQG's."
        if gap > 0.1:
            verdict += "\nTry more --steps, more --lags, or a larger --dither."
        return "\n\n".join((table(rows), table(events), verdict))

    def picture(self, trace: Trace, title: str) -> "Figure":
        """The cost at some of the steps, and the outputs, states and inputs."""
        from interconnect.graph.drawing.style import COLOURS, against_steps
        from interconnect.plot import plot_signal

        figure = new_figure(title, 10, 6.5)
        first, *panels = figure.subplots(2, 2).flat
        rows = np.unique(np.linspace(0, len(trace.t) - 1, 60).astype(int))
        ratios = np.divide(*self.costs(trace, rows))
        first.plot(trace.t[rows], np.where(ratios < np.inf, ratios, np.nan), ".-", color=COLOURS[0])
        first.axhline(1, color="grey", linewidth=0.8)
        wide = ((ratios > 10) & (ratios < np.inf)).any()
        first.set_yscale("log" if wide else "linear")
        against_steps(first, "Cost over LQG's")
        if len(unstable := trace.t[rows][ratios == np.inf]):
            top, place = np.full(len(unstable), 0.97), first.get_xaxis_transform()
            first.plot(unstable, top, "x", color=COLOURS[1], transform=place, label="unstable")
            first.legend(fontsize="small")
        for ax, signal in zip(panels, ("sensor.y", "plant.x", "controller.u"), strict=True):
            plot_signal(trace, signal, ax=ax, linewidth=0.8)
        return figure


def _refuse_unusable(options: Namespace) -> None:
    if options.policy not in ("pi", "pg", "npg", "vi", "ce"):
        raise ValueError(f"--policy {options.policy} needs the whole state; try pi, pg, vi or ce")
    for name in ("gate", "report", "H0"):
        if getattr(options, name) not in (None, False):
            raise ValueError(f"--{name} is for a plant whose whole state is measured; leave it out")
    models = options.initial_scale, options.A0, options.B0
    if options.no_model and any(model is not None for model in models):
        raise ValueError("--no-model starts from nothing; give it or an initial model, not both")
    steady = options.noise is None or (not callable(options.noise) and options.noise > 0)
    if not steady or options.noise_type == "adversary":
        raise ValueError(
            "The LQG cost is that of white noise of one size. Give --noise a positive number, and "
            "--noise-type gaussian or bounded"
        )


def _cost(cost: float) -> str:
    return f"{cost:.4g}" if cost < np.inf else "unstable"
