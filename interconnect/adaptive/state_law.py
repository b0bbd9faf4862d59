"""Figure 2 around a plant that the user drives, as a learner and a dither that step apart.

The dither takes a step for each input, and the learner one for each whole transition. So a gap
neither repeats a dither nor makes the estimator forget.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from blocks import Block, Plant
from blocks.arguments import Matrix, Vector
from blocks.every import unwrap
from blocks.lqr.lagged import Lags
from blocks.lqr.tracking import KEPT, caution, target
from blocks.models import initial_model
from interconnect.adaptive.law import Sample
from interconnect.adaptive.loop import adaptive_loop
from interconnect.adaptive.output_loop import as_system
from interconnect.adaptive.settings import Settings
from interconnect.graph.diagram import Diagram
from interconnect.graph.wiring import input_ports, output_ports
from interconnect.running.stepper import Stepper

if TYPE_CHECKING:
    from scipy import signal

_Steppers = Mapping[str, Stepper]
_OPEN = {"plant.x": "x", "plant.x_next": "x_next", "controller.u": "u", "dither.value": "e"}


class Memory(NamedTuple):
    """The last sample, from the operating point of that time, and the model."""

    started: float  # whether there is a last sample
    tracked: float  # how many samples had a set point
    x: Vector
    e: Vector
    u: Vector
    x_op: Vector
    u_op: Vector
    theta: Matrix
    steady: Vector  # the input that holds the set point


class StateLaw(NamedTuple):
    """The `Law` u = clip(u_op + ū + K (x - x_op - x̄) + e), where x̄ and ū hold the set point."""

    learner: Diagram
    dither: Diagram
    learner_reads: tuple[str, ...]
    dither_reads: tuple[str, ...]
    watched: tuple[str, ...]  # the estimator's outputs that the dither reads, but for theta
    present: tuple[str, ...]  # those that its value needs
    estimates: bool
    initial: Matrix | None
    layout: Lags
    Q: Matrix
    R: Matrix
    tracks: bool = False

    @classmethod
    def of(
        cls,
        estimator: Block | None,
        policy: Block,
        dither: Block | None,
        off_policy_gain: ArrayLike | None,
    ) -> "StateLaw":
        """Cut the plant out of the blocks' `adaptive_loop`."""
        m, n = _gain_shape(estimator, policy)
        stand_in = Plant(np.zeros((n, n)), np.zeros((n, m)))
        loop = adaptive_loop(stand_in, estimator, policy, dither, off_policy_gain=off_policy_gain)
        exciter = _cut_out(loop, {"dither"})
        watched = tuple(p for p in exciter.inputs if p not in (*_OPEN.values(), "theta"))
        learner = _cut_out(loop, loop.blocks.keys() - {"plant", "noise", "dither"})
        learner = learner.expose(outputs={port: f"estimator.{port}" for port in watched})
        inner = [unwrap(block)[0] for block in (estimator, policy) if block is not None]
        return cls(
            learner,
            exciter,
            tuple(learner.inputs),
            tuple(exciter.inputs),
            watched,
            tuple(p for p in watched if _leads_to(loop, p)),
            estimator is not None and "theta" in output_ports(estimator),
            initial_model(*inner, getattr(inner[-1], "policy", None)),
            Lags(n, m, 1),
            *_weights(policy, n, m),
        )

    def start(self, settings: Settings, **streams: Any) -> tuple[dict[str, Stepper], Memory]:
        learner = Stepper(self.learner, **streams)
        dither = Stepper(self.dither, learner.seed, run=streams["run"])
        return {"learner": learner, "dither": dither}, self.restored({}, settings)

    def advance(self, steppers: _Steppers, memory: Memory, sample: Sample) -> tuple[Memory, Vector]:
        learner, dither = steppers["learner"], steppers["dither"]
        theta = memory.theta
        if memory.started > 0:
            theta = self._finish_last_step(learner, dither, memory, sample)
        x = sample.y - sample.y_op
        seen = {"x": x} if "x" in self.dither_reads else {}
        for port in self.present:
            seen[port] = learner.peek(port)
        e = dither.peek("dither.value", seen)

        error, base, steady = x, sample.u_op, 0 * e
        if sample.has_reference > 0:
            rest = self._target(theta, memory, sample)
            error, base = x - rest[: len(x)], base + rest[len(x) :]
            steady = np.minimum(np.maximum(base, sample.u_min), sample.u_max) - sample.u_op
        u = base + learner.peek("controller.u", {"x": error, "e": e})
        u = np.minimum(np.maximum(u, sample.u_min), sample.u_max)
        sent, tracked = u - sample.u_op, memory.tracked + sample.has_reference
        return Memory(1.0, tracked, x, e, sent, sample.y_op, sample.u_op, theta, steady), u

    def _target(self, theta: Matrix, memory: Memory, sample: Sample) -> Vector:
        """The equilibrium [x̄; ū] for the set point, from the operating point."""
        R = caution(memory.tracked, self.layout, theta, self.Q, self.R, True) * self.R
        r, near = sample.reference - sample.y_op, KEPT * memory.steady
        low, high = sample.u_min - sample.u_op, sample.u_max - sample.u_op
        return target(self.layout, theta, self.Q, R, np.zeros(len(r)), r, near, low, high)

    def _finish_last_step(
        self, learner: Stepper, dither: Stepper, memory: Memory, sample: Sample
    ) -> Matrix:
        """Give both the transition that led to this sample, and return the new model."""
        u = sample.applied - memory.u_op if sample.has_applied > 0 else memory.u
        theta, x_next = memory.theta, sample.y - memory.x_op
        if sample.gap > 0:  # for a dither that reads it
            x_next = theta @ np.concatenate((memory.x, u))
        values = {"x": memory.x, "e": memory.e, "u": u, "x_next": x_next}
        transition = {name: values[name] for name in self.learner_reads}
        for port in self.watched:
            values[port] = learner.peek(port, transition)
        if not sample.gap > 0:
            signals = learner.step(transition)
            if self.estimates:
                theta = signals["estimator.theta"]
        values["theta"] = theta
        dither.step({name: values[name] for name in self.dither_reads})
        return theta

    def gain(self, steppers: _Steppers, memory: Memory) -> Matrix:
        return steppers["learner"].peek("policy.K", x=memory.x)

    def model(self, steppers: _Steppers, memory: Memory) -> Matrix:
        if not self.estimates:
            raise ValueError("There is no model, since no estimator gives theta")
        if self.initial is None and steppers["learner"].t == 1:
            raise ValueError("There is no model before the first transition: no block has A0, B0")
        return memory.theta

    def feedback(self, steppers: _Steppers, memory: Memory) -> "signal.StateSpace":
        source = "behaviour.value" if "behaviour" in self.learner else "policy.K"
        K = np.atleast_2d(steppers["learner"].peek(source, x=memory.x))
        return as_system(*self.layout.law(K))

    def errors(
        self, steppers: _Steppers, memory: Memory, y: Vector, applied: Vector | None
    ) -> Vector:
        u = memory.u if applied is None else applied - memory.u_op
        return y - memory.x_op - memory.theta @ np.concatenate((memory.x, u))

    def counts(self, steppers: _Steppers, memory: Memory) -> tuple[int, int]:
        return steppers["dither"].t + int(memory.started), steppers["learner"].t - 1

    def saved(self, steppers: _Steppers, memory: Memory) -> dict[str, Any]:
        names = ["x_op", "u_op", *["x", "e", "u", "tracked", "steady"] * int(memory.started)]
        names += ["theta"] * (self.estimates and steppers["learner"].t > 1)
        return {name: getattr(memory, name) for name in names}

    def restored(self, values: Mapping[str, Any], settings: Settings) -> Memory:
        n, m = self.layout[:2]
        theta = np.zeros((n, n + m)) if self.initial is None else self.initial
        x, u = np.zeros(n), np.zeros(m)
        memory = Memory(float("x" in values), 0.0, x, u, u, settings.y_op, settings.u_op, theta, u)
        return memory._replace(**{k: v for k, v in values.items() if k in memory._fields})


def _gain_shape(estimator: Block | None, policy: Block) -> tuple[int, ...]:
    """The numbers of inputs and states. A block need not declare them, so ask for the gain."""
    declared = unwrap(policy)[0].shapes().get("K", ()) if isinstance(policy, Block) else ()
    if len(sizes := tuple(size for size in declared if isinstance(size, int))) == 2:
        return sizes
    blocks = {"policy": policy} if estimator is None else {"estimator": estimator, "policy": policy}
    ports = [
        f"{name}.{port}"
        for name, block in blocks.items()
        for port in (input_ports(block) if isinstance(block, Block) else ())
    ]
    return np.shape(np.atleast_2d(Stepper(Diagram(blocks, inputs=ports)).peek("policy.K")))


def _weights(policy: Block, states: int, inputs: int) -> tuple[Matrix, Matrix]:
    """Q and R of a policy, or of the one that it wraps. Without them, identities."""
    block: Any = unwrap(policy)[0]
    if isinstance(getattr(block, "policy", None), Block):
        return _weights(block.policy, states, inputs)
    Q, R = (getattr(block, name, None) for name in "QR")
    if np.shape(Q) == (states, states) and np.shape(R) == (inputs, inputs):  # type: ignore[arg-type]
        return np.asarray(Q), np.asarray(R)
    return np.eye(states), np.eye(inputs)


def _leads_to(loop: Diagram, port: str) -> bool:
    """Whether the dither's value needs this output of the estimator within a step."""
    signal = f"estimator.{output_ports(loop['estimator'])[port]}"
    value = f"dither.{output_ports(loop['dither'])['value']}"
    return nx.has_path(loop.feedthrough, signal, value)


def _cut_out(loop: Diagram, names: set[str]) -> Diagram:
    """Some blocks of a loop. The wires from the others, and the input u, become open inputs."""
    wires, inputs = {}, {}
    for source, targets in loop.wires.items():
        if inside := [port for port in targets if port.partition(".")[0] in names]:
            if source.partition(".")[0] in names and source != "controller.u":
                wires[source] = inside
            else:
                inputs[_OPEN.get(source, source.removeprefix("estimator."))] = inside
    return Diagram({name: loop[name] for name in loop.blocks if name in names}, wires, inputs)
