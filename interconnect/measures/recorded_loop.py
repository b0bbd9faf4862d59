"""Find the signals of a recorded loop, and the true plant and cost to judge them by."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from blocks import RLS, Block, Policy, VaryingPlant
from blocks.arguments import Array, Matrix
from blocks.lqr.least_squares import split
from blocks.lqr.riccati import require_optimum, riccati
from blocks.plants.state_measured import StateMeasured
from interconnect.graph.diagram import Diagram, schedule_of
from interconnect.problems import Problem
from interconnect.running.ensemble_result import Ensemble
from interconnect.running.trace import Trace
from interconnect.saving.fingerprint import Origin

Result: TypeAlias = Trace | Ensemble
Truth: TypeAlias = Problem | Diagram | Sequence[Problem | Diagram] | None

_ROLES: dict[str, type[Block]] = {"plant": StateMeasured, "estimator": RLS, "policy": Policy}
_PASS = "Pass the Problem or the loop as the second argument"


@dataclass
class RecordedLoop:
    """The runs of one loop. Its arrays have the axes (runs, times, ...), or broadcast to them."""

    result: Result
    rows: slice | None
    loop: Diagram | None
    problem: Problem | None
    origin: Origin | None = None  # what a file kept of the loop

    @cached_property
    def feeds(self) -> Mapping[str, str]:
        """The signal that fed each input port, as far as that is known."""
        if self.loop is not None:
            return schedule_of(self.loop).feeds
        return self.origin.feeds if self.origin else {}

    def signal(self, role: str, port: str) -> Array:
        """An output of the plant, the estimator or the policy."""
        if role != "plant":
            self._require_state_feedback()
        n, m = self.sizes
        shape = {"x": (n,), "K": (m, n), "P": (n, n), "theta": (n, n + m)}[port]
        return self.fitting(f"{self.name(role)}.{port}", shape)

    def applied_input(self) -> Array:
        """The input that reached the plant, after any saturation."""
        signal = self.feeds.get(f"{self.name('plant')}.u", "controller.u")
        if self.loop is None and signal not in self.result and "controller.u" in self.result:
            warnings.warn(
                f"The plant's input was {signal}, which the file lacks, so controller.u stands "
                "in for it. Record that signal too",
                stacklevel=5,
            )
            signal = "controller.u"
        return self.fitting(signal, self.sizes[1:])

    @cached_property
    def theta(self) -> Array:
        """The true [A B]."""
        name, plant = self.name("plant"), self.block("plant")
        if (recorded := self._recorded(f"{name}.theta")) is not None:
            return recorded
        if self.loop and isinstance(plant, VaryingPlant):
            t = self.result.t
            return plant.theta(t - (t - 1) % schedule_of(self.loop).nodes[name].period)[None]
        if self.loop and f"{name}.theta" in self.loop.signals:
            raise KeyError(f"The true model {name}.theta was not recorded; add it to record=[...]")
        return np.hstack(self._fields("plant", "A", "B"))[None, None]

    @property
    def sizes(self) -> tuple[int, int]:
        """The numbers of states and of inputs."""
        n, columns = self.theta.shape[2:]
        return n, columns - n

    @property
    def system(self) -> tuple[Array, Array]:
        """The true A and B."""
        return self.theta[..., : self.sizes[0]], self.theta[..., self.sizes[0] :]

    @cached_property
    def weights(self) -> tuple[Matrix, Matrix]:
        """Q and R."""
        if self.problem is None:
            self._require_state_feedback()
        Q, R = self._fields("policy", "Q", "R")
        return Q, R

    @cached_property
    def optimum(self) -> tuple[Array, Array]:
        """K* and P* of the true model of each step. NaN where a varying plant has none."""
        (n, m), lead = self.sizes, self.theta.shape[:2]
        if lead == (1, 1) and np.isfinite(self.theta).all():
            K, P = require_optimum(*split(self.theta[0, 0]), *self.weights, "The true plant")
            return K[None, None], P[None, None]
        known: dict[bytes, tuple[Matrix, Matrix, bool]] = {}
        gains, kernels = np.full((*lead, m, n), np.nan), np.full((*lead, n, n), np.nan)
        for index in zip(*np.nonzero(np.isfinite(self.theta).all(axis=(2, 3))), strict=True):
            if (key := self.theta[index].tobytes()) not in known:
                known[key] = riccati(*split(self.theta[index]), *self.weights)
            if known[key][2]:
                gains[index], kernels[index], _ = known[key]
        return gains, kernels

    def name(self, role: str) -> str:
        """The block that is called after its role, or else the only one of its kind."""
        nodes = schedule_of(self.loop).nodes if self.loop else {}
        if self.loop is None or role in self.loop:
            return role
        names = [name for name, node in nodes.items() if isinstance(node.block, _ROLES[role])]
        if len(names) > 1:
            raise ValueError(f"Each of {names} could be the {role}; name one of them {role!r}")
        return names[0] if names else role

    def block(self, role: str) -> Block | None:
        """The block that plays a role, if the loop is known."""
        nodes = schedule_of(self.loop).nodes if self.loop else {}
        name = self.name(role)
        inside = [n.block for path, n in nodes.items() if f"{path}.".startswith(f"{name}.")]
        # A nested diagram around a plant is another plant, but one around a policy has its cost.
        weighing = [block for block in inside if {"Q", "R"} <= block._fields.keys()]
        if role == "policy" and len(weighing) == 1:
            return weighing[0]
        return nodes[name].block if name in nodes else None

    @property
    def on_outputs(self) -> bool:
        """Whether this is an `output_loop`."""
        return {"history", "target"} <= {port.partition(".")[0] for port in self.feeds}

    def _require_state_feedback(self) -> None:
        if self.on_outputs:
            raise ValueError(
                "This loop learns from outputs, so its gain and its model are not on the plant's "
                "state. spectral_radius and cost_gap judge it, and output_law(loop, trace) gives "
                "its feedback from y to u"
            )

    def _fields(self, role: str, *names: str) -> list[Matrix]:
        holder = self.problem or self.block(role)
        if not all(isinstance(getattr(holder, name, None), np.ndarray) for name in names):
            wanted = " and ".join(names)
            if self.loop is None:
                raise ValueError(f"This record has no diagram to take {wanted} from. {_PASS}")
            raise ValueError(
                f"The loop has no {role} with the matrices {wanted}. "
                "Pass a Problem that holds them as the second argument"
            )
        return [getattr(holder, name) for name in names]

    def _recorded(self, signal: str) -> Array | None:
        """A signal, under any of the names that it has."""
        meanings = schedule_of(self.loop).signals if self.loop else {}
        meant = meanings.get(signal, signal)
        for name in self.result:
            if meanings.get(name, name) == meant:
                return self.result[name][self.rows]
        return None

    def has(self, role: str, port: str) -> bool:
        """Whether an output of the plant, the estimator or the policy was recorded."""
        return self._recorded(f"{self.name(role)}.{port}") is not None

    def recorded(self, signal: str) -> Array:
        """A signal that is needed."""
        if (array := self._recorded(signal)) is not None:
            return array
        if self.loop is None:
            raise KeyError(f"{signal!r} is needed; if the loop has it, add it to record=[...]")
        if signal not in self.loop.signals:
            raise KeyError(f"{signal!r} is needed, but this loop has no such signal")
        raise KeyError(f"{signal!r} is needed; add it to record=[...]")

    def fitting(self, signal: str, shape: tuple[int, ...]) -> Array:
        """A recorded signal, which must have this shape."""
        array = self.recorded(signal)
        if array.shape[2:] != shape:
            raise ValueError(
                f"{signal} has shape {array.shape[2:]}, but the true plant calls for {shape}. "
                "Give the problem that was run"
            )
        return array


def records(result: Result, truth: Truth) -> list[RecordedLoop]:
    """One record for a trace or an ensemble, and one for each diagram of a sweep."""
    if not isinstance(result, Trace | Ensemble):
        raise TypeError(f"Expected a Trace or an Ensemble, but got a {type(result).__name__}")
    if isinstance(result, Ensemble) and result.measured:
        raise ValueError("This ensemble kept only the results of its measure, and no signals")
    loops: list[Any] = [result.diagram] if isinstance(result, Trace) else list(result.diagrams)
    truths: list[Any] = list(truth) if isinstance(truth, list | tuple) else [truth]
    if not truths or not all(isinstance(one, Problem | Diagram | None) for one in truths):
        raise TypeError(f"truth must be a Problem, a Diagram or a list of those: {truth!r:.60}")
    runs = 1
    if isinstance(result, Ensemble):
        runs, loops = result.runs, loops or [None] * len(result.split())
    if len(truths) not in (1, len(loops)):
        raise ValueError(
            f"truth has {len(truths)} entries; give one, or one for each diagram that was run"
        )
    each, found = runs // len(loops), []
    for i, loop in enumerate(loops):
        given = truths[i % len(truths)]
        rows = slice(i * each, (i + 1) * each) if isinstance(result, Ensemble) else None
        loop = given if isinstance(given, Diagram) else loop
        problem = given if isinstance(given, Problem) else None
        origin = result._origins[i] if result._origins else None
        found.append(RecordedLoop(result, rows, loop, problem, origin))
    return found
