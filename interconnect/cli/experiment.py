"""The options of `algoloop run` that describe an experiment, and the loop that they build."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from blocks import (
    RLS,
    Block,
    BoundedNoise,
    CertaintyEquivalence,
    GaussianDither,
    GaussianNoise,
    GreedyAdversary,
    MultisineDither,
    Plant,
    PolicyGradient,
    PolicyIteration,
    UniformDither,
    ValueIteration,
)
from blocks.lqr.riccati import require_optimum
from blocks.signals.envelope import Envelope
from interconnect.cli import values
from interconnect.graph.diagram import Diagram
from interconnect.graph.errors import suggest
from interconnect.io import read_problem
from interconnect.problems import CATALOGUE, Problem
from interconnect.problems.problem import faint_magnitude

_POLICIES: dict[str, tuple[Callable[..., Block], str]] = {
    "pi": (PolicyIteration, "policy iteration"),
    "pg": (PolicyGradient, "policy gradient"),
    "npg": (partial(PolicyGradient, natural=True), "natural policy gradient"),
    "vi": (ValueIteration, "value iteration"),
    "ce": (CertaintyEquivalence, "certainty equivalence"),
}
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


def add_options(parser: ArgumentParser) -> None:
    """Add the options that `choose_problem` and `build_loop` read."""
    parser.add_argument(
        "problem",
        nargs="?",
        metavar="PROBLEM",
        help="a JSON, .npz or .mat file with A, B, Q and R, or a name from --list "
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
    add("--noise-type", choices=_NOISES, default="bounded", help="default: bounded")

    add = parser.add_argument_group("the learner").add_argument
    add(
        "--policy",
        type=str.lower,
        choices=_POLICIES,
        default="pi",
        help=", ".join(f"{name}: {text}" for name, (_, text) in _POLICIES.items())
        + " (default: pi)",
    )
    add("--step-size", type=values.number, metavar="SIZE", help="of pg and npg (default: 0.005)")
    add(
        "--guard",
        choices=("restart", "raise", "off"),
        default="restart",
        help="what to do when a gain does not stabilise the estimate (default: restart)",
    )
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
    states, inputs = problem.B.shape
    policy, policy_text = _POLICIES[options.policy]
    settings: dict[str, Any] = {"guard": options.guard}
    if options.policy in ("pg", "npg"):
        given = options.step_size
        settings["step_size"] = PolicyGradient.step_size if given is None else given
        policy_text += f", step size {settings['step_size']:g}"
    elif options.step_size is not None:
        raise ValueError(f"{policy_text.capitalize()} has no --step-size; add --policy pg or npg")

    estimator = RLS(problem.A0, problem.B0, problem.H0, options.forgetting)
    amplitude = vars(problem.dither)["amplitude"] if options.dither is None else options.dither
    magnitude = vars(problem.noise)["magnitude"] if options.noise is None else options.noise
    noise: Block
    if options.noise_type == "adversary":
        noise = GreedyAdversary(Plant(problem.A, problem.B), estimator, magnitude)
    else:
        kind = GaussianNoise if options.noise_type == "gaussian" else BoundedNoise
        noise = kind(states, magnitude)
    dither = _DITHERS[options.dither_type](inputs, amplitude)

    size = "standard deviation" if options.dither_type == "gaussian" else "amplitude"
    formula = dict(_MAGNITUDES.values()).get(magnitude) or f"{magnitude:g}"
    words = {
        "policy": f"{policy_text}, guard {options.guard}",
        "dither": f"{options.dither_type}, {size} {amplitude:g}" if amplitude else "none",
        "noise": _NOISES[options.noise_type].format(formula) if magnitude else "none",
    }
    if options.forgetting < 1:
        words["forgetting"] = f"{options.forgetting:g}"
    return problem.loop(policy, estimator=estimator, dither=dither, noise=noise, **settings), words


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
