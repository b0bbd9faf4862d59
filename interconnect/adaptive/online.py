"""Figure 2 around a plant that the user drives."""

import copy
from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from blocks import Block, Plant, Saturation
from blocks.arguments import Matrix, Vector, as_vector
from blocks.every import unwrap
from blocks.lqr.least_squares import split
from blocks.models import initial_model
from interconnect.adaptive.loop import adaptive_loop
from interconnect.graph.diagram import Diagram
from interconnect.graph.wiring import input_ports
from interconnect.running.stepper import Stepper
from interconnect.saving.checkpoint import read_checkpoint, write_checkpoint
from interconnect.saving.files import FilePath
from interconnect.saving.fingerprint import Fingerprint

_KIND = "controller checkpoint"
_OPEN = {
    "plant.x": "x",
    "plant.x_next": "x_next",
    "controller.u": "u",
    "dither.value": "e",
    "estimator.theta": "theta",
}


class _Progress(NamedTuple):
    """All that changes. It is replaced in one assignment, so a failure never leaves half of it.

    The dither takes a step for each input, and the learner one for each whole transition. So a
    gap neither repeats a dither nor makes the estimator forget.
    """

    learner: Stepper
    dither: Stepper
    theta: Matrix | None = None
    sent: dict[str, Vector] | None = None  # x, e and u of the last input, from the operating point
    gap: bool = True  # whether the next measurement does not follow from those


class OnlineController:
    """The controller of `adaptive_loop` for a real plant: give it a state, and get an input.

    ::

        u = clip(u_op + K (x - x_op) + dither, u_min, u_max)

    Parameters
    ----------
    estimator, policy, dither, off_policy_gain
        As in `adaptive_loop`. Their models describe the deviations from the operating point.
    seed, run
        They select the dither's random stream, as in `simulate`.
    u_min, u_max
        The limits of the actuators: a number, or one for each input.
    x_op, u_op
        The operating point, an equilibrium of the plant. By default, zero.
    """

    def __init__(
        self,
        estimator: Block,
        policy: Block,
        dither: Block | None = None,
        *,
        seed: int | None = 0,
        run: int = 0,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        x_op: ArrayLike | None = None,
        u_op: ArrayLike | None = None,
        off_policy_gain: ArrayLike | None = None,
    ) -> None:
        m, n = _gain_shape(estimator, policy)
        stand_in = Plant(np.zeros((n, n)), np.zeros((n, m)))
        loop = adaptive_loop(stand_in, estimator, policy, dither, off_policy_gain=off_policy_gain)
        learning = loop.blocks.keys() - {"plant", "noise", "dither"}
        learner = Stepper(_cut_out(loop, learning), seed, run=run)
        self._now = _Progress(learner, Stepper(_cut_out(loop, {"dither"}), learner.seed, run=run))

        self._x_op = np.zeros(n) if x_op is None else as_vector("x_op", x_op, n)
        self._u_op = np.zeros(m) if u_op is None else as_vector("u_op", u_op, m)
        low, high = _limit("u_min", u_min, -np.inf, m), _limit("u_max", u_max, np.inf, m)
        if not ((low <= self._u_op) & (self._u_op <= high) & (low < high)).all():
            raise ValueError(
                f"u_min must lie below u_max, with u_op between them, but u_min = {low}, "
                f"u_op = {self._u_op} and u_max = {high}"
            )
        self._limits = Saturation(low, high)
        settings = {"x_op": self._x_op, "u_op": self._u_op, "u_min": low, "u_max": high}
        self._fingerprint = Fingerprint(learner.diagram, self._now.dither.diagram, **settings)

    def step(self, x: ArrayLike, applied: ArrayLike | None = None) -> Vector:
        """Learn from the transition that led to the state `x`, and return the next input.

        Parameters
        ----------
        x
            The measured state.
        applied
            The input that really acted since the last call, if not the one that was returned.

        Raises
        ------
        ValueError, RunError
            For a measurement that is missing or not finite, or from a block. The controller keeps
            what it has learned, and learns nothing from the transitions on either side.
        """
        learner, dither, theta, sent, gap = self._now
        self.reset()  # it stands if anything below fails, since the plant moves on regardless
        x = _measured("x", x, self._x_op)
        if applied is not None:
            applied = _measured("applied", applied, self._u_op)
        learner, dither = copy.copy(learner), copy.copy(dither)
        if sent:
            sent = sent if applied is None else sent | {"u": applied}
            if not gap:
                theta = learner.step(sent, x_next=x)["estimator.theta"]
            watches = "theta" in dither.diagram.inputs
            dither.step(_read_by(dither, sent | {"theta": self._model(theta) if watches else None}))
        e = dither.peek("dither.value", _read_by(dither, {"x": x}))
        u = self._limits.y(self._u_op + learner.peek("controller.u", x=x, e=e))
        self._now = _Progress(learner, dither, theta, {"x": x, "e": e, "u": u - self._u_op}, False)
        return u

    def reset(self) -> None:
        """Say that the next state does not follow from the last: a new episode, or a pause.

        The model and the gain stay, and the dither goes on.
        """
        self._now = self._now._replace(gap=True)

    @property
    def K(self) -> Matrix:
        """The gain learned so far, with the sign of u = K x."""
        return np.array(self._now.learner.peek("policy.K"))

    @property
    def A(self) -> Matrix:
        """A of the current model."""
        return np.array(split(self._model(self._now.theta))[0])

    @property
    def B(self) -> Matrix:
        """B of the current model."""
        return np.array(split(self._model(self._now.theta))[1])

    @property
    def state(self) -> dict[str, Any]:
        """The state of each block that has one, by the block's name."""
        return self._now.learner.state | self._now.dither.state

    @property
    def t(self) -> int:
        """The number of the next input, from 1."""
        return self._now.dither.t + bool(self._now.sent)

    @property
    def transitions(self) -> int:
        """How many transitions it has learned from."""
        return self._now.learner.t - 1

    @property
    def seed(self) -> int:
        """The seed of the random streams."""
        return self._now.learner.seed

    def save(self, path: FilePath) -> None:
        """Write a checkpoint. Whatever happens meanwhile, the file is the old one or the new."""
        learner, dither, theta, sent, gap = self._now
        values = {"gap": gap, "x_op": self._x_op, "u_op": self._u_op, **(sent or {})}
        values |= {} if theta is None else {"theta": theta}
        interpreters = {"learner": learner._interpreter, "dither": dither._interpreter}
        write_checkpoint(path, _KIND, self._fingerprint, interpreters, values)

    def restore(self, path: FilePath, *, allow: str | Iterable[str] = ()) -> Self:
        """Go on from a checkpoint, as `Stepper.restore` does, and return this controller.

        It expects the state that follows the last input before `save`. If the plant has moved on
        since, as a real one has after a restart, call `reset` next.
        """
        learner, dither = copy.copy(self._now.learner), copy.copy(self._now.dither)
        interpreters = {"learner": learner._interpreter, "dither": dither._interpreter}
        interpreters, saved = read_checkpoint(path, _KIND, self._fingerprint, interpreters, allow)
        learner._interpreter, dither._interpreter = interpreters["learner"], interpreters["dither"]
        sent = {name: saved[name] for name in "xeu" if name in saved}
        # The last state and input were measured from the operating point of that time.
        points = (("x_op", self._x_op), ("u_op", self._u_op))
        moved = not all(np.array_equal(saved.get(name, ()), point) for name, point in points)
        gap = moved or saved.get("gap", True)
        self._now = _Progress(learner, dither, saved.get("theta"), sent or None, gap)
        return self

    def _model(self, theta: Matrix | None) -> Matrix:
        """The estimate or, before the first transition, the initial model."""
        if theta is None:
            diagram = self._now.learner.diagram
            theta = initial_model(*(unwrap(diagram[name])[0] for name in ("estimator", "policy")))
        if theta is None:
            raise ValueError("There is no model before the first transition: no block has A0, B0")
        return theta

    def __repr__(self) -> str:
        return f"OnlineController at t = {self.t}, after {self.transitions} transitions"


def _gain_shape(estimator: Block, policy: Block) -> tuple[int, ...]:
    """The numbers of inputs and states. A block need not declare them, so ask for the gain."""
    blocks = {"estimator": estimator, "policy": policy}
    ports = [
        f"{name}.{port}"
        for name, block in blocks.items()
        for port in (input_ports(block) if isinstance(block, Block) else ())
    ]
    return np.shape(np.atleast_2d(Stepper(Diagram(blocks, inputs=ports)).peek("policy.K")))


def _cut_out(loop: Diagram, names: set[str]) -> Diagram:
    """Some blocks of a loop. The wires from the others, and the input u, become open inputs."""
    wires, inputs = {}, {}
    for source, targets in loop.wires.items():
        if inside := [port for port in targets if port.partition(".")[0] in names]:
            if source.partition(".")[0] in names and source != "controller.u":
                wires[source] = inside
            else:
                inputs[_OPEN[source]] = inside
    return Diagram({name: loop[name] for name in loop.blocks if name in names}, wires, inputs)


def _read_by(stepper: Stepper, values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in stepper.diagram.inputs}


def _limit(name: str, value: Any, default: float, size: int) -> Vector:
    if value is None:
        return np.full(size, default)
    finite = as_vector(name, np.nan_to_num(value, nan=np.nan))  # infinity is no limit
    if len(finite) not in (1, size):
        raise ValueError(f"{name} must be a number or have {size} entries, but has {len(finite)}")
    return np.full(size, np.asarray(value, dtype=float).ravel())


def _measured(name: str, value: Any, operating_point: Vector) -> Vector:
    try:
        if value is None:
            raise ValueError(f"{name} is missing")
        return as_vector(name, value, len(operating_point)) - operating_point
    except ValueError as error:
        raise ValueError(
            f"{error}. The controller keeps what it has learned and skips this sample: apply a "
            "safe input, and call step again with the next measurement"
        ) from None
