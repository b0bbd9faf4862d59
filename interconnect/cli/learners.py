"""The learners that the command knows by name, and how each is built for a problem."""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np

from blocks import (
    Block,
    CertaintyEquivalence,
    DeePO,
    DirectPolicyIteration,
    Gate,
    GaussianNoise,
    Matrix,
    Policy,
    PolicyGradient,
    PolicyIteration,
    ThompsonSampling,
    ValueIteration,
    lqr,
)
from blocks.arguments import as_matrix
from blocks.lqr.riccati import require_optimum
from blocks.signals.envelope import levels
from interconnect.cli import values
from interconnect.problems import Problem


class Learner(NamedTuple):
    """A policy's class, and its name in words."""

    kind: type[Block]
    text: str

    @property
    def has_step_size(self) -> bool:
        return hasattr(self.kind, "step_size")

    @property
    def is_direct(self) -> bool:
        """Whether it starts from a gain, and needs no model."""
        return not issubclass(self.kind, Policy)


LEARNERS = {
    "pi": Learner(PolicyIteration, "policy iteration"),
    "pg": Learner(PolicyGradient, "policy gradient"),
    "npg": Learner(PolicyGradient, "natural policy gradient"),
    "vi": Learner(ValueIteration, "value iteration"),
    "ce": Learner(CertaintyEquivalence, "certainty equivalence"),
    "ts": Learner(ThompsonSampling, "Thompson sampling"),
    "dpi": Learner(DirectPolicyIteration, "direct policy iteration"),
    "deepo": Learner(DeePO, "DeePO"),
}
NAMES = ", ".join(f"{name}: {learner.text}" for name, learner in LEARNERS.items())


def add_options(group: Any) -> None:
    """Add the options that `build_policy` reads, but for --policy."""
    add = group.add_argument
    add(
        "--step-size",
        type=values.number,
        metavar="SIZE",
        help="of pg and npg (default: 0.005), and of deepo (default: chosen at each step)",
    )
    add(
        "--guard",
        choices=("restart", "raise", "off"),
        default="restart",
        help="what to do when a gain does not stabilise the estimate (default: restart)",
    )
    add(
        "--gate",
        action="store_true",
        help="apply only gains that the data certify; the gate is told the level of the noise",
    )
    add(
        "--confidence",
        type=values.number,
        metavar="P",
        help="of the gate, under Gaussian noise (default: 0.99)",
    )
    add(
        "--K0",
        type=values.array,
        metavar="MATRIX",
        help="a stabilising first gain for the gate, dpi and deepo (default: the optimal gain of "
        "the initial model)",
    )


def require_use(options: Namespace, names: list[str], gated: bool) -> None:
    """Refuse an option that none of the chosen learners would read."""
    chosen = [LEARNERS[name] for name in names]
    if options.step_size is not None and not any(one.has_step_size for one in chosen):
        text = chosen[0].text
        raise ValueError(
            f"{text[0].upper()}{text[1:]} has no --step-size; add --policy pg or npg, or deepo"
        )
    if options.guard != "restart" and all(one.is_direct for one in chosen):
        raise ValueError("A direct learner has no --guard; it always tests its gain on the data")
    if options.forgetting != 1 and all(one.is_direct for one in chosen):
        raise ValueError("A direct learner has no estimator, and so no --forgetting")
    if options.K0 is not None and not (gated or any(one.is_direct for one in chosen)):
        raise ValueError("--K0 is the first gain of --gate, dpi or deepo; add one of those")
    if options.confidence is not None and not (gated and options.noise_type == "gaussian"):
        raise ValueError("--confidence is for --gate with --noise-type gaussian; add both")


def build_policy(problem: Problem, noise: Block, options: Namespace) -> tuple[Block, str]:
    """The policy that the options ask for, and a few words on it."""
    learner, settings = LEARNERS[options.policy], {}
    text = learner.text
    if learner.has_step_size:
        size = vars(learner.kind)["step_size"] if options.step_size is None else options.step_size
        settings["step_size"] = size
        text += "" if size is None else f", step size {size:g}"
    if options.policy == "npg":
        settings["natural"] = True
    if learner.kind is ThompsonSampling:
        settings["noise_std"] = _deviation(problem, noise)
    if learner.is_direct:
        policy = learner.kind(_first_gain(problem, options), problem.Q, problem.R, **settings)
    else:
        model = problem.A0, problem.B0, problem.Q, problem.R
        policy = learner.kind(*model, guard=options.guard, **settings)
        text += f", guard {options.guard}"
    if not options.gate:
        return policy, text
    K0 = _first_gain(problem, options)
    if not isinstance(noise, GaussianNoise):
        return Gate(policy, K0, noise_bound=vars(noise)["magnitude"]), f"{text}, gated"
    confidence = Gate.confidence if options.confidence is None else options.confidence
    gate = Gate(policy, K0, noise_std=_deviation(problem, noise), confidence=confidence)
    return gate, f"{text}, gated with confidence {confidence:.10g}"


def _deviation(problem: Problem, noise: Block) -> float:
    """The largest standard deviation that the noise has on one state during the run."""
    t = np.arange(1.0, min(problem.steps, 1000) + 1)  # the command's noises do not grow
    if isinstance(noise, GaussianNoise):
        return float(levels("--noise", noise.std, t).max())
    return float(levels("--noise", vars(noise)["magnitude"], t).max() / np.sqrt(len(problem.A)))


def _first_gain(problem: Problem, options: Namespace) -> Matrix:
    """A gain that stabilises the true plant, as the gate and the direct learners assume."""
    if options.K0 is None:
        model = problem.A0, problem.B0, problem.Q, problem.R
        K0 = require_optimum(*model, "The initial model (A0, B0)")[0]
        subject, fix = "the optimal gain of the initial model", "--K0, or a better initial model"
    else:
        K0 = as_matrix("--K0", options.K0, *problem.B.T.shape)
        subject, fix = "--K0", "another (note the sign: u = +K x)"
    if (radius := lqr.spectral_radius(problem.A + problem.B @ K0)) >= 1:
        raise ValueError(
            f"The gate, dpi and deepo need a first gain that stabilises the plant, but {subject} "
            f"leaves a spectral radius of {radius:.6g}. Give {fix}"
        )
    return K0
