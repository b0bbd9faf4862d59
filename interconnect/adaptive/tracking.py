"""The diagram of a controller that learns and follows set points. One step of it is one sample.

Its open inputs are the fields of `Sample`, but for `y_op` and `has_reference`. Its input to the
plant is "controller.u". A flag is 0 or 1.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blocks import Block, Constant, Sum
from blocks.arguments import (
    Matrix,
    as_integer,
    as_number,
    as_square,
    as_weights,
)
from blocks.estimators.centring import Centring
from blocks.estimators.history import History
from blocks.estimators.recursive_arx import ARXState, RecursiveARX
from blocks.every import unwrap
from blocks.lqr.lagged import Lags
from blocks.lqr.least_squares import split
from blocks.models import is_model
from blocks.plants.state_space import StateSpace
from blocks.policies.patient_iteration import PatientIteration
from blocks.policies.takeover import Takeover
from blocks.policies.target import Target
from blocks.policies.tracking_controller import TrackingController
from interconnect.adaptive.settings import Settings, as_point, limits
from interconnect.adaptive.start import Start, build_policy, start_from
from interconnect.graph.diagram import Diagram
from interconnect.graph.errors import WiringError
from interconnect.graph.wiring import input_ports, output_ports

_INTEGRAL_TIME = 20.0

_INPUTS = {
    "y": ["history.sample"],
    "measured": ["history.measured"],
    "gap": ["history.gap"],
    "applied": ["history.applied"],
    "has_applied": ["history.has_applied"],
    "reference": ["target.reference"],
    "existing": ["controller.existing"],
    "has_existing": ["controller.has_existing"],
    "u_op": ["target.u_op"],
    "u_min": ["target.u_min", "controller.u_min"],
    "u_max": ["target.u_max", "controller.u_max"],
}
_WIRES = {
    "history.transition": ["centring.transition"],
    "history.valid": ["centring.valid"],
    "history.changed": ["centring.changed"],
    "history.z": ["controller.z"],
    "centring.mean": ["target.mean"],
    "estimator.theta": ["target.theta", "history.theta"],
    "target.offset": ["history.offset"],
    "target.z": ["controller.z_target"],
    "target.u": ["controller.u_target"],
    "policy.K": ["controller.K"],
    "dither.value": ["controller.e"],
    "controller.u": ["history.sent"],
    "controller.steady": ["history.steady"],
}
_DATA = {port: f"centring.{port}" for port in ("x", "u", "x_next")}
_PRESENT = {"x": "history.z", "u": "controller.u", "y": "history.y"}


def from_outputs(
    Q: ArrayLike,
    R: ArrayLike,
    dither: Block | None,
    *,
    lags: int = 12,
    integral: float = False,
    u_min: ArrayLike | None = None,
    u_max: ArrayLike | None = None,
    y_op: ArrayLike | None = None,
    u_op: ArrayLike | None = None,
    model: Any = None,
    behind: Any = None,
    takeover: int | None = None,
    forgetting: float = 1.0,
    outlier: float | None = 10.0,
    policy: Callable[..., Block] | Block = PatientIteration,
    estimator: Callable[..., Block] | Block | None = None,
) -> tuple[Diagram, Settings]:
    """The diagram and the settings of `OnlineController.from_outputs`."""
    p, m = len(as_square("Q", Q)), len(as_square("R", R))
    Q, R = as_weights(Q, R, p, m)
    if not Q.any():
        raise ValueError("Q is zero, so no output would be controlled; give one a positive weight")
    start = start_from(model, Lags(p, m, as_integer("lags", lags, least=1)), Q, R)
    low, high = limits(u_min, u_max, m)
    y_op = as_point("y_op", y_op, np.zeros(p) if start.y_op is None else start.y_op)
    u_op = as_point("u_op", u_op, np.clip(0.0, low, high) if start.u_op is None else start.u_op)
    settings = Settings(y_op, u_op, low, high)
    if start.y_op is None:
        start = start._replace(y_op=y_op, u_op=u_op)
    layout = start.layout
    A0, B0 = split(layout.theta(start.coefficients))
    if estimator is None:
        estimator = RecursiveARX(p, m, layout.lags, start.coefficients, forgetting)
    elif forgetting != 1:
        raise TypeError("forgetting is for the default estimator; give it to your own instead")
    elif callable(estimator):
        estimator = estimator(A0, B0)
    if not isinstance(policy, Block):
        policy = build_policy(policy, A0, B0, layout.weight(Q), R)
    if outlier is not None and not (outlier := as_number("outlier", outlier)) >= 3:
        raise ValueError(f"outlier must be None or at least 3 usual errors, but is {outlier:g}")
    diagram = tracking_diagram(start, Q, R, estimator, policy, dither, integral, outlier)
    if behind is not None:
        steps = 5 * sum(B0.shape) if takeover is None else takeover
        return _behind(diagram, behind, steps), settings
    if takeover is not None:
        raise TypeError("takeover says when to take over from the controller `behind`; give that")
    return diagram, settings


def tracking_diagram(
    start: Start,
    Q: Matrix,
    R: Matrix,
    estimator: Block,
    policy: Block,
    dither: Block | None,
    integral: float,
    outlier: float | None = None,
) -> Diagram:
    """Wire the user's three blocks, by the names of their inputs, to those that track."""
    layout, coefficients, y_op, u_op = start
    assert y_op is not None
    assert u_op is not None
    z = layout.at_rest(y_op, u_op)
    rest = np.concatenate((z, u_op, z)) if coefficients.any() else None
    forgetting = getattr(unwrap(estimator)[0], "forgetting", 1.0)
    blocks = {
        "history": History(layout, y_op, u_op, coefficients, outlier),
        "centring": Centring(layout.size, layout.inputs, forgetting, _rate(integral), rest),
        "estimator": estimator,
        "policy": policy,
        "target": Target(layout, Q, R),
        "dither": Constant(np.zeros(layout.inputs)) if dither is None else dither,
        "controller": TrackingController(layout.inputs),
    }
    wires = {source: list(targets) for source, targets in _WIRES.items()}
    for name, offered in (("estimator", _DATA), ("policy", _DATA), ("dither", _PRESENT)):
        for port in input_ports(blocks[name]) if isinstance(blocks[name], Block) else ():
            wires.setdefault(_source(name, port, offered, estimator), []).append(f"{name}.{port}")
    if rest is None and isinstance(estimator, Block) and "excited" in output_ports(estimator):
        wires.setdefault("estimator.excited", []).append("target.trusted")
    else:
        blocks["trust"], wires["trust.value"] = Constant(1.0), ["target.trusted"]
    return Diagram(blocks, wires, _INPUTS)


def _source(name: str, port: str, offered: Mapping[str, str], estimator: Block) -> str:
    if port in offered:
        return offered[port]
    if not isinstance(estimator, Block) or port in output_ports(estimator):
        return f"estimator.{port}"
    names = ", ".join([*offered, *output_ports(estimator)])
    raise WiringError(
        f"Nothing is wired to {name}.{port}: this loop offers it only {names}. Rename the input, "
        "or give an estimator with that output"
    )


def _behind(diagram: Diagram, first: Any, steps: int) -> Diagram:
    """Add the controller that runs the plant at first."""
    first = StateSpace(first) if is_model(first) else first
    if not isinstance(first, Block):
        raise TypeError(
            "behind must be a block such as PID, or a discrete-time model from y - r to u, but is "
            f"{first!r:.60}. For a controller of your own, call step(y, existing=its_input)"
        )
    linear = isinstance(first, StateSpace)
    blocks = {"behind": first, "takeover": Takeover(as_integer("takeover", steps, 0), linear)}
    inputs = _INPUTS | {"existing": ["takeover.given"], "has_existing": ["takeover.has_given"]}
    inputs["u_op"] = [*inputs["u_op"], "takeover.u_op"]
    wires = {f"takeover.{port}": [f"controller.{port}"] for port in ("existing", "has_existing")}
    if linear:
        blocks["error"] = Sum([1, -1])
        wires |= {"history.y": ["error.a"], "error.y": ["behind.u"], "behind.y": ["takeover.first"]}
        inputs["reference"] = [*inputs["reference"], "error.b"]
    else:
        reads = set(input_ports(first))
        if not reads <= {"y", "r"} or "u" not in output_ports(first):
            raise WiringError("The block behind must read only y and r, and give u, as PID does")
        wires |= {"behind.u": ["takeover.first"]} | {"history.y": ["behind.y"] * ("y" in reads)}
        inputs["reference"] = [*inputs["reference"], *["behind.r"] * ("r" in reads)]
    for name, port, otherwise in (("estimator", "excited", 1.0), ("policy", "held", 0.0)):
        source = f"{name}.{port}"
        if port not in output_ports(diagram[name]):
            blocks[port], source = Constant(otherwise), f"{port}.value"
        wires[source] = [f"takeover.{port}"]
    for source, targets in diagram.wires.items():
        wires[source] = [*targets, *wires.get(source, ())]
    return Diagram({**diagram.blocks, **blocks}, {s: t for s, t in wires.items() if t}, inputs)


def patience(diagram: Diagram) -> int:
    """After how many samples a takeover, or else a first model, is overdue. Zero if neither is."""
    if "takeover" not in diagram and ("history" not in diagram or "trust" in diagram):
        return 0
    planned = diagram["takeover"].steps if "takeover" in diagram else 0
    return 2 * max(planned, 5 * diagram["history"].initial.shape[1])


def why_overdue(state: Mapping[str, Any], samples: int) -> str | None:
    """What keeps the learner from taking over, or from knowing the plant. None if nothing does."""
    behind, mostly_missed = "takeover" in state, state["history"].transitions < samples / 2
    if state["takeover"] if behind else mostly_missed:
        return None
    lacks = "not taken over" if behind else "no sound model"
    start, estimate = f"The learner has {lacks} after {samples} samples", state.get("estimator")
    if isinstance(estimate, ARXState) and not estimate.excited:
        weakest = int(estimate.clarity.argmin())
        return (
            f"{start}: the data show the effect of u[{weakest}] at only "
            f"{np.sqrt(estimate.clarity[weakest]):.2g} times its standard error, and it needs 10. "
            "If that input acts late, raise lags above its delay in samples. Else raise its dither"
        )
    if behind:
        return f"{start}: it has no gain yet that stabilises its model. Try more dither or lags"
    return None


def _rate(integral: float) -> float:
    if isinstance(integral, bool | np.bool_) or not integral:
        return 1 / _INTEGRAL_TIME if integral else 0.0
    if as_number("integral", integral) < 1:
        raise ValueError(
            f"integral must be True, False or a time constant of at least 1 sample, not {integral}"
        )
    return 1 / integral
