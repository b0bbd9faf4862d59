"""`algoloop compare`: run several learners on the same noise, over many seeds."""

import warnings
from argparse import ArgumentTypeError, Namespace
from typing import Any

from interconnect.cli import comparison, experiment, learners, run_options, values
from interconnect.cli.output import PICTURE_SUFFIXES, save_picture, table, writable
from interconnect.graph.diagram import Diagram
from interconnect.graph.errors import suggest
from interconnect.problems import Problem
from interconnect.problems.problem import has_sensors

_GATED = "gated-"


def add_parser(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = subparsers.add_parser(
        "compare",
        help="run several learners on the same noise, over many seeds",
        usage="%(prog)s [PROBLEM] [options]",
        description="Compare learners by their cost gap, their regret, the share of runs in which "
        "they apply a destabilising gain, and their time a step. A run has 500 steps by default.",
    )
    policy = {
        "type": _names,
        "default": "pi,ts,dpi,deepo,gated-pi",
        "metavar": "NAMES",
        "help": f"with commas between them. {learners.NAMES}. Write {_GATED}NAME for one behind a "
        "gate (default: %(default)s)",
    }
    experiment.add_options(parser, policy)
    parser.set_defaults(handler=_compare, steps=500)
    group = parser.add_argument_group("the runs")
    group.add_argument(
        "--sensor-noise",
        type=values.level,
        default=0.0,
        metavar="STD",
        help="Gaussian noise on the measured state (default: none)",
    )
    run_options.add_ensemble(group, "for each learner")
    run_options.add_picture(group, "algoloop-compare.png")


def _compare(options: Namespace) -> None:
    given = options.picture
    picture = None if given is None else writable("--picture", given, PICTURE_SUFFIXES)
    problem = experiment.choose_problem(options)
    if has_sensors(problem):
        warnings.warn(
            "compare gives each learner the whole state, and leaves out the file's C and "
            "sensor_noise. To learn from the outputs, use algoloop run",
            stacklevel=1,
        )
        problem = problem.replace(C=None, sensor_noise=None)
    loops, words = _loops(problem, options)
    facts = {"problem": problem.name, **words}
    if options.sensor_noise:
        loops = {n: comparison.with_sensor(one, options.sensor_noise) for n, one in loops.items()}
        facts["sensor"] = f"Gaussian, standard deviation {options.sensor_noise:g}"
        if any(name.startswith(_GATED) for name in loops):
            facts["sensor"] += "; the gate's guarantee does not cover it"
    facts["runs"] = f"{options.runs:,} of {problem.steps:,} steps, seed {options.seed}"
    print(table(facts.items()), end="\n\n", flush=True)

    settings = {name: getattr(options, name) for name in ("runs", "seed", "engine", "workers")}
    scores = {name: comparison.score(loop, problem, **settings) for name, loop in loops.items()}
    print(comparison.summarise(scores))
    if picture:
        title = f"{problem.name}: {options.runs:,} runs; noise: {words['noise']}"
        title += f"; sensor noise: {options.sensor_noise:g}" if options.sensor_noise else ""
        save_picture(comparison.draw(scores, title), picture)
        print(f"Drew the comparison in {picture}")


def _loops(problem: Problem, options: Namespace) -> tuple[dict[str, Diagram], dict[str, str]]:
    """The loop of each learner, and a few words each on what they share."""
    chosen = [
        (name.removeprefix(_GATED), options.gate or name.startswith(_GATED))
        for name in options.policy
    ]
    learners.require_use(options, [name for name, _ in chosen], any(gate for _, gate in chosen))
    loops: dict[str, Diagram] = {}
    shared: dict[str, str] = {}
    for name, gate in chosen:
        own = Namespace(**vars(options) | {"policy": name, "gate": gate})
        loops[_GATED * gate + name], words = experiment.build_loop(problem, own)
        shared |= words
    del shared["policy"]
    return loops, shared


def _names(text: str) -> list[str]:
    names = [name.strip() for name in text.lower().split(",")]
    for name in (name.removeprefix(_GATED) for name in names):
        if name not in learners.LEARNERS:
            raise ArgumentTypeError(
                f"there is no learner {name!r}. {suggest(name, learners.LEARNERS)}".rstrip(".")
            )
    return names
