"""`algoloop compare`: run several learners on the same noise, over many seeds."""

from argparse import ArgumentTypeError, Namespace
from typing import Any

from interconnect.cli import comparison, experiment, learners, values
from interconnect.cli.output import PICTURE_SUFFIXES, save_picture, table, writable
from interconnect.engine.choice import ENGINES
from interconnect.graph.diagram import Diagram
from interconnect.graph.errors import suggest
from interconnect.problems import Problem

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
    add = parser.add_argument_group("the runs").add_argument
    add(
        "--sensor-noise",
        type=values.level,
        default=0.0,
        metavar="STD",
        help="Gaussian noise on the measured state (default: none)",
    )
    add("--runs", type=values.whole_number(1), default=100, metavar="N", help="default: 100")
    add("--seed", type=values.whole_number(0), default=0, metavar="N", help="default: 0")
    add("--engine", choices=ENGINES, default="auto", help="default: auto")
    add("--workers", type=values.whole_number(1), metavar="N", help="default: one for each core")
    add(
        "--picture",
        default="algoloop-compare.png",
        metavar="FILE",
        help="a .png, .pdf or .svg file (default: %(default)s)",
    )
    add("--no-picture", dest="picture", action="store_const", const=None, help="draw nothing")


def _compare(options: Namespace) -> None:
    given = options.picture
    picture = None if given is None else writable("--picture", given, PICTURE_SUFFIXES)
    problem = experiment.choose_problem(options)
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
