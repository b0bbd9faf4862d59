"""The loop of `OnlineController.from_outputs` around a simulated plant, and its feedback law."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from blocks import Block, Constant, Gain, Sum, Vector, output
from blocks.arguments import Matrix, as_vector
from blocks.every import unwrap
from blocks.lqr.tracking import tracking_law
from blocks.models import as_output_matrix, is_model
from blocks.plants.state_space import StateSpace
from blocks.signals.function_signal import FunctionSignal
from interconnect.adaptive.tracking import from_outputs
from interconnect.graph.diagram import Diagram
from interconnect.graph.errors import WiringError
from interconnect.graph.wiring import input_ports, output_ports
from interconnect.running.trace import Trace

if TYPE_CHECKING:
    from scipy import signal


def output_loop(
    plant: Any,
    Q: ArrayLike,
    R: ArrayLike,
    dither: Block | None,
    noise: Block | None = None,
    sensor_noise: Block | None = None,
    *,
    C: ArrayLike | None = None,
    reference: Any = None,
    **options: Any,
) -> Diagram:
    """A plant under the controller of `OnlineController.from_outputs`, as one diagram.

    The measurement is the signal "sensor.y", the set point "reference.value", and the input
    "controller.u". The blocks `estimator`, `policy` and `dither` can be replaced.

    Parameters
    ----------
    plant
        A block that reads `u`, and perhaps `w`, and gives `y` or `x`. Or a discrete-time model.
    Q, R, dither, options
        As for `OnlineController.from_outputs`.
    noise, sensor_noise
        Blocks whose `value` is fed to the plant's `w`, and added to its output. By default, zero.
    C
        If given, the output is C x.
    reference
        The set point: a vector, a function of t, or a block that gives `value`.
    """
    controller, settings = from_outputs(Q, R, dither, **options)
    y_op, u_op, u_min, u_max = settings.finite()
    plant = StateSpace(plant) if is_model(plant) else plant
    if not isinstance(plant, Block):
        raise TypeError(f"plant must be a block or a discrete-time model, but is {plant!r:.60}")
    blocks: dict[str, Block] = {"plant": plant}
    wires = {source: list(targets) for source, targets in controller.wires.items()}
    wires["controller.u"].append("plant.u")

    states = unwrap(plant)[0].shapes().get("x", ("n",))[0]
    if "w" in input_ports(plant):
        if noise is None and not isinstance(states, int):
            raise ValueError("The plant does not declare the size of x, so give a block as noise")
        blocks["noise"] = Constant(np.zeros(int(states))) if noise is None else noise
        wires["noise.value"] = ["plant.w"]
    elif noise is not None:
        raise WiringError("This plant has no input w for the noise. Give Plant(A, B), with C=C")
    if C is None:
        wires["plant.y" if "y" in output_ports(plant) else "plant.x"] = ["sensor.a"]
    else:
        blocks["output"] = Gain(as_output_matrix(C, states) if isinstance(states, int) else C)
        wires |= {"plant.x": ["output.x"], "output.y": ["sensor.a"]}

    blocks |= {
        "sensor_noise": Constant(np.zeros(len(y_op))) if sensor_noise is None else sensor_noise,
        "sensor": Sum(),
        "reference": _reference(y_op if reference is None else reference, len(y_op)),
        "operator": Operator(len(y_op), u_op, u_min, u_max),
    }
    wires["sensor_noise.value"] = ["sensor.b"]
    for name, targets in controller.inputs.items():
        wires.setdefault(_FEEDS.get(name, f"operator.{name}"), []).extend(targets)
    return Diagram(blocks | dict(controller.blocks), wires)


def output_law(loop: Diagram, trace: Trace) -> "signal.StateSpace":
    """The feedback from y to u at the end of a run of `output_loop`, as `OnlineController.law`.

    The trace must hold "policy.K", "estimator.theta" and "target.caution".
    """
    if "target" not in loop:
        raise ValueError("This diagram is no output_loop. Its law is the gain in 'policy.K'")
    if "takeover.has_existing" in trace and trace["takeover.has_existing"][-1]:
        warnings.warn(
            "The learner had not taken over by the end of this run, so this law was never applied. "
            "Run longer, or raise the dither",
            stacklevel=2,
        )
    return law_of(loop, *(trace[s][-1] for s in ("policy.K", "estimator.theta", "target.caution")))


def law_of(diagram: Diagram, K: Matrix, theta: Matrix, caution: Any) -> "signal.StateSpace":
    """The feedback of a tracking diagram while these signals stay as they are."""
    target = diagram["target"]
    weights = target.Q, caution * target.R
    coefficients = theta[: target.layout.outputs]
    return as_system(
        *tracking_law(target.layout, coefficients, K, *weights, diagram["centring"].rate)
    )


def as_system(*matrices: Matrix) -> "signal.StateSpace":
    """A SciPy model whose sampling time is one step."""
    from scipy import signal

    return signal.StateSpace(*matrices, dt=1)


class Operator(Block):
    """What the caller of a live controller would say: the limits, and that all is as usual."""

    _equation = r"limits, and no faults"
    _never_rests = (
        "An output_loop has no equilibrium, and its counters and means add poles that its feedback "
        "does not have. Simulate it, and linearise a Diagram of the plant and "
        "StateSpace(output_law(loop, trace)) instead; or use measures.spectral_radius(trace)"
    )

    outputs: int
    point: Vector
    low: Vector
    high: Vector

    @output
    def u_op(self) -> Vector:
        return self.point

    @output
    def u_min(self) -> Vector:
        return self.low

    @output
    def u_max(self) -> Vector:
        return self.high

    @output
    def measured(self) -> Vector:
        return np.ones(self.outputs)

    @output
    def no(self) -> float:
        return 0.0


_FEEDS = {"y": "sensor.y", "reference": "reference.value"}
_FEEDS |= dict.fromkeys(("gap", "has_applied", "has_existing"), "operator.no")
_FEEDS |= dict.fromkeys(("applied", "existing"), "operator.u_op")


def _reference(given: Any, size: int) -> Block:
    if isinstance(given, Block):
        return given
    return (
        FunctionSignal(given) if callable(given) else Constant(as_vector("reference", given, size))
    )
