"""The options of `run` and `compare` that describe an experiment, and the loop that they build."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from blocks import (
    RLS,
    Block,
    BoundedNoise,
    GaussianDither,
    GaussianNoise,
    GreedyAdversary,
    MultisineDither,
    Plant,
    UniformDither,
)
from blocks.lqr.riccati import require_optimum
from blocks.signals.envelope import Envelope
from interconnect.adaptive.loop import need_estimator
from interconnect.cli import learners, values
from interconnect.graph.diagram import Diagram
from interconnect.graph.errors import suggest
from interconnect.io import read_problem
from interconnect.problems import CATALOGUE, Problem
from interconnect.problems.problem import faint_magnitude

_DITHERS: dict[str, Callable[..., Block]] = {
    "uniform": UniformDither,
    "gaussian": GaussianDither,
    "multisine": MultisineDither,
}
_NOISES = {
    "bounded": "|w_t| = {}, in random directions",
    "adversary": "|w_t| = {}, aimed by the greedy adversary",
    "gaussian": "Gaussian, standard deviation {}",
}
_MAGNITUDES: dict[str, tuple[Envelope, str]] = {
    name.lower(): (noise(1).magnitude, f"{formula} ({name})")
    for name, (noise, formula) in values.PAPER_NOISES.items()
} | {"faint": (faint_magnitude, "0.001/t^2")}


def add_options(parser: ArgumentParser, policy: dict[str, Any] | None = None) -> None:
    """Add the options that `choose_problem` and `build_loop` read. `policy` redefines --policy."""
    parser.add_argument(
        "problem",
        nargs="?",
        metavar="PROBLEM",
        help="a JSON, .npz or .mat file with A, B, Q and R, or a name from `algoloop run --list` "
        "(default: laplacian, the paper's first experiment)",
    )
    parser.add_argument("--name", help="which problem, if the file holds several")

    add = parser.add_argument_group(
        "the start",
        "A file that lacks them starts from 0.9 A, 1.1 B, H0 = 1e-6 and a state of all ones. "
        'Write a matrix as "[[1, 2], [3, 4]]".',
    ).add_argument
    add(
        "--initial-scale",
        nargs=2,
        type=values.number,
        metavar=("a", "b"),
        help="start from the model (a A, b B)",
    )
    add("--A0", type=values.array, metavar="MATRIX", help="the initial model's A")
    add("--B0", type=values.array, metavar="MATRIX", help="the initial model's B")
    add("--H0", type=values.array, help="the confidence in it: a number or a matrix")
    add("--x0", type=values.array, metavar="VECTOR", help="the state at t = 1")

    add = parser.add_argument_group(
        "the experiment", "A file's default is 500 steps, dither 1 and faint noise."
    ).add_argument
    add("--steps", type=values.whole_number(1), metavar="N", help="how many steps to run")
    add("--dither", type=values.level, metavar="LEVEL", help="its amplitude or standard deviation")
    add("--dither-type", choices=_DITHERS, default="uniform", help="default: uniform")
    add(
        "--noise",
        type=_magnitude,
        metavar="LEVEL",
        help="its magnitude or standard deviation: a number, or "
        + ", ".join(f"{name} = {text.split(' (')[0]}" for name, (_, text) in _MAGNITUDES.items()),
    )
    add("--noise-type", choices=_NOISES, help="default: bounded")

    group = parser.add_argument_group("the learner")
    add = group.add_argument
    one = {"choices": learners.LEARNERS, "default": "pi", "help": f"{learners.NAMES} (default: pi)"}
    add("--policy", **(policy or {"type": str.lower, **one}))
    learners.add_options(group)
    add(
        "--forgetting",
        type=values.number,
        default=1.0,
        metavar="FACTOR",
        help="of the estimator, in (0, 1] (default: 1)",
    )


def choose_problem(options: Namespace) -> Problem:
    """The problem from the catalogue or a file, with the start and the steps that were asked."""
    problem = _find("laplacian" if options.problem is None else options.problem, options.name)
    require_optimum(problem.A, problem.B, problem.Q, problem.R, "The plant (A, B)")
    changes = {name: getattr(options, name) for name in ("A0", "B0", "H0", "x0", "steps")}
    if options.initial_scale:
        if options.A0 is not None or options.B0 is not None:
            raise ValueError("--initial-scale sets A0 and B0, so give either it or --A0 and --B0")
        a, b = options.initial_scale
        changes |= {"A0": a * problem.A, "B0": b * problem.B}
    return problem.replace(**{name: new for name, new in changes.items() if new is not None})


def build_loop(problem: Problem, options: Namespace) -> tuple[Diagram, dict[str, str]]:
    """Figure 2 as the options describe it, and a few words each on policy, dither and noise."""
    dither, noise, words = build_signals(problem, options)
    policy, text = learners.build_policy(problem, noise, options)
    words = {"policy": text} | words
    if not need_estimator(policy, noise):
        return problem.loop(policy, dither=dither, noise=noise), words
    if options.forgetting < 1:
        words["forgetting"] = f"{options.forgetting:g}"
    estimator = _estimator(problem, options)
    return problem.loop(policy, estimator=estimator, dither=dither, noise=noise), words


def build_signals(problem: Problem, options: Namespace) -> tuple[Block, Block, dict[str, str]]:
    """The dither and the noise that the options describe, and a few words on each."""
    states, inputs = problem.B.shape
    amplitude = vars(problem.dither)["amplitude"] if options.dither is None else options.dither
    magnitude = vars(problem.noise)["magnitude"] if options.noise is None else options.noise
    noise: Block
    if options.noise_type == "adversary":
        plant = Plant(problem.A, problem.B)
        noise = GreedyAdversary(plant, _estimator(problem, options), magnitude)
    else:
        kind = GaussianNoise if options.noise_type == "gaussian" else BoundedNoise
        noise = kind(states, magnitude)
    size = "standard deviation" if options.dither_type == "gaussian" else "amplitude"
    formula = dict(_MAGNITUDES.values()).get(magnitude) or f"{magnitude:g}"
    words = {
        "dither": f"{options.dither_type}, {size} {amplitude:g}" if amplitude else "none",
        "noise": _NOISES[options.noise_type or "bounded"].format(formula) if magnitude else "none",
    }
    return _DITHERS[options.dither_type](inputs, amplitude), noise, words


def _estimator(problem: Problem, options: Namespace) -> RLS:
    return RLS(problem.A0, problem.B0, problem.H0, options.forgetting)


def _find(given: str, name: str | None) -> Problem:
    """A file that exists comes before a name in the catalogue."""
    path = Path(given).expanduser()
    if not path.is_file() and (known := given.lower().replace("_", "-")) in CATALOGUE:
        if name is not None:
            raise ValueError(f"--name chooses among the problems of a file, but {known} is none")
        return CATALOGUE[known]()
    if not given or (not path.exists() and path.stem == given):
        raise ValueError(
            f"{given!r} is neither a file nor a problem of the catalogue. "
            + suggest(given, CATALOGUE)
        )
    fields: dict[str, Any] = read_problem(path, name)
    return Problem(**fields, name=name or path.name)


def _magnitude(text: str) -> Envelope:
    if text.lower() in _MAGNITUDES:
        return _MAGNITUDES[text.lower()][0]
    try:
        return values.level(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(
            f"{text!r} is neither a number of at least 0 nor one of {', '.join(_MAGNITUDES)}"
        ) from None
