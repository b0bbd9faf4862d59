"""What a fit of outputs gives, for people and for programs."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Matrix, Vector, as_array
from blocks.lqr.lagged import Lags
from blocks.lqr.lqg import Law
from interconnect.fitting import text
from interconnect.fitting.closed_loop import Margins, StepResponse
from interconnect.fitting.feedback import Feedback, balance
from interconnect.fitting.fixed_controller import controller_diagram
from interconnect.fitting.simulation import Start, poles_of, respond
from interconnect.fitting.validation import Validation
from interconnect.graph.diagram import Diagram
from interconnect.io.logs.log import Log

if TYPE_CHECKING:
    from scipy.signal import StateSpace

RISK = (
    "The controller may be unstable on the real plant. Try it only with limits on its input and a "
    "way to stop it."
)
_POLES_SHOWN = 4
_ZERO = 1e-5  # round-off scatters the repeated pole of a delay this far


@dataclass(frozen=True, eq=False, repr=False)
class OutputFit:
    """The model y⁺ = coefficients [z; u] + c of a log, and its controller.

    z = [y_t … y_{t-lags+1}; u_{t-1} … u_{t-lags-delay+1}] holds the last outputs and inputs.

    Attributes
    ----------
    layout, coefficients, c
        The layout of z, and the model in the units of the log.
    y_op, u_op
        The model's equilibrium nearest to the mean of the data. `model`, `controller` and
        `tracking` count their signals from it.
    residuals
        The error of one step for each row of the log but the last. NaN where the past is not whole.
    validation
        How well the model simulates data that it was not fitted to.
    Q, R, integral
        The weights of the outputs and of the inputs, and whether there is integral action.
    margins, step_response
        What the model predicts of the closed loop.
    no_controller
        Why those two, `K`, `controller` and `tracking` are None, if they are.
    doubts
        Why the controller may be unstable on the real plant. Empty if no check says so.
    notes
        What was dropped or assumed, and what not to rely on. Any doubts make up the first.
    """

    layout: Lags
    coefficients: Matrix
    c: Vector
    y_op: Vector
    u_op: Vector
    residuals: Matrix
    validation: Validation
    Q: Matrix
    R: Matrix
    integral: bool
    margins: Margins | None
    step_response: StepResponse | None
    no_controller: str | None
    log: Log
    doubts: tuple[str, ...]
    notes: tuple[str, ...]
    _feedback: Feedback | None
    _start: Start

    @property
    def lags(self) -> int:
        """How many past outputs, and how many past inputs, make the next output."""
        return self.layout.lags

    @property
    def delay(self) -> int:
        """How many samples late the inputs act. With 0, u_t acts on y_{t+1}."""
        return self.layout.delay

    @property
    def K(self) -> Matrix | None:
        """The LQR gain on z, counted from the operating point."""
        return None if self._feedback is None else self._feedback.K

    @cached_property
    def model(self) -> "StateSpace":
        """The discrete-time system from u - u_op to y - y_op. Its state is z."""
        return self._scipy(self._plant())

    @cached_property
    def controller(self) -> "StateSpace | None":
        """The system from y - y_op to u - u_op. Its sign is included: do not negate it."""
        return None if self._feedback is None else self._scipy(self._feedback.law())

    @cached_property
    def tracking(self) -> "StateSpace | None":
        """The same controller with a set point r: from [y - y_op; r - y_op] to u - u_op."""
        return None if self._feedback is None else self._scipy(self._feedback.system())

    @property
    def poles(self) -> np.ndarray:
        """The model's poles, largest modulus first, without those at 0 that hold past inputs."""
        return text.sorted_poles(poles_of(self._output_lags()))

    @property
    def closed_loop_poles(self) -> np.ndarray | None:
        """The poles of the model under its controller, largest modulus first. Any others are 0."""
        if self._feedback is None:
            return None
        A, B, *_ = self._plant()
        integrators = [1 - self._feedback.rate] * (self.layout.outputs * self.integral)
        poles = np.r_[np.linalg.eigvals(A + B @ self._feedback.K), integrators]
        return text.sorted_poles(np.where(np.abs(poles) < _ZERO, 0, poles))

    @property
    def residual_rms(self) -> Vector:
        """The root mean square of each output's residuals."""
        return np.sqrt(np.nanmean(self.residuals**2, axis=0))

    def simulate(self, y_past: ArrayLike, u: ArrayLike) -> Matrix:
        """A free run in the units of the log: a row for each row of u, the first being `y_past`.

        Row k of u goes with row k of the outputs, as in the log. The model looks back `lags` +
        `delay` rows. If `y_past` has fewer, shorter models of the same log make up the rest.
        """
        n, m, back = self.layout.outputs, self.layout.inputs, self.lags + self.delay
        known, inputs = _rows("y_past", y_past, n), _rows("u", u, m)
        if len(known) > len(inputs):
            raise ValueError(
                f"u must start with the inputs that go with y_past, but has only {len(inputs)} "
                f"rows for its {len(known)}"
            )
        if len(known := self._start.extended(self.layout, known, inputs)) == len(inputs):
            return known
        y, inputs, a = known - self.y_op, inputs - self.u_op, self._output_lags()
        past, newest = np.hsplit(self.coefficients[:, self.layout.first_input :], [-m])
        drive = np.zeros((len(inputs) - len(y), n))
        for lag, b in enumerate(np.hsplit(np.hstack([newest, past]), back), 1):
            drive += inputs[len(y) - lag : len(inputs) - lag] @ b.T
        drive += self.c - balance(self.layout, self.coefficients) @ np.r_[self.y_op, self.u_op]
        for lag in range(1, self.lags + 1):
            drive[:lag] += (y[-lag:] @ a[lag - 1].T)[: len(drive)]
        return np.vstack([known, self.y_op + respond(a, drive)])

    def diagram(self, u_min: ArrayLike | None = None, u_max: ArrayLike | None = None) -> Diagram:
        """The controller with the open inputs "y" and "reference" and the output "u".

        All three are in the units of the log. u stays within its limits, without wind-up. Any
        `doubts` are repeated as a warning.
        """
        if self._feedback is None:
            raise ValueError(f"There is no controller: {self.no_controller}")
        if self.doubts:
            warnings.warn(self.notes[0], UserWarning, stacklevel=2)
        return controller_diagram(self._feedback, self.y_op, self.u_op, u_min, u_max, "y")

    def to_dict(self) -> dict[str, Any]:
        """The result without its long arrays, in the types of JSON."""
        log, feedback, step = self.log, self._feedback, self.step_response
        names = "lags", "delay", "coefficients", "c", "y_op", "u_op", "Q", "R", "integral", "K"
        return text.plain(
            {"outputs": log.states, "inputs": log.inputs}
            | {name: getattr(self, name) for name in names}
            | {
                "model": self._matrices(self._plant()),
                "controller": feedback and self._matrices(feedback.law()),
                "tracking": feedback and self._matrices(feedback.system()),
                "no_controller": self.no_controller,
                "poles": text.pairs(self.poles),
                "closed_loop_poles": text.pairs(self.closed_loop_poles),
                "margins": self.margins and asdict(self.margins),
                "step_response": step and asdict(step),
                "validation": self.validation.to_dict(),
                "transitions": log.usable.sum(),
                "dropped": (~log.usable).sum(),
                "sample_time": log.sample_time,
                "residuals": {"rms": self.residual_rms},
                "doubts": self.doubts,
                "notes": self.notes,
            }
        )

    def __repr__(self) -> str:
        return (
            f"OutputFit of {self.log.usable.sum():,} transitions: lags {self.lags}, delay "
            f"{self.delay}; fit {self.validation.mean_fit:.0f}%; "
            f"{'no' if self._feedback is None else 'a doubtful' if self.doubts else 'a'} controller"
        )

    def __str__(self) -> str:
        return "\n\n".join(self._paragraphs())

    def _paragraphs(self) -> Iterator[str]:
        ys, us = text.headings(self.log, "y")
        if self.doubts:
            items = [f"Warning: {RISK}", *(f"- {doubt}" for doubt in self.doubts)]
            yield "\n".join(map(text.wrapped, items))
        yield from text.opening(self.log, "y", self.notes[bool(self.doubts) :])
        late = (
            f"the inputs act {text.counted(self.delay, 'sample')} late"
            if self.delay
            else "no delay"
        )
        lines = [
            f"Model: {text.counted(self.lags, 'lag')}; {late}",
            text.wrapped(f"Poles: {text.listed(self.poles, _POLES_SHOWN)}"),
            text.wrapped(f"Residuals: rms {', '.join(f'{r:.3g}' for r in self.residual_rms)}"),
            text.wrapped(
                f"Operating point: y_op {_numbers(self.y_op)}; u_op {_numbers(self.u_op)}"
            ),
        ]
        if self.validation.horizon is None and abs(self.poles[0]) < 1:
            outputs, inputs = np.hsplit(balance(self.layout, self.coefficients), [len(ys)])
            lines += [
                "Steady-state gain:",
                text.table(-np.linalg.solve(outputs, inputs), ys, us, 4),
            ]
        yield "\n".join(lines)
        yield str(self.validation)
        step, closed = self.step_response, self.closed_loop_poles
        if self._feedback is None or step is None or closed is None:
            yield text.wrapped(f"No controller: {self.no_controller}.")
            return
        states = text.counted(len(self._feedback.law()[0]), "state")
        peaks = np.abs(step.u).max(axis=(0, 1))
        rows = np.column_stack(
            [step.final, np.round(100 * step.overshoot, 1), step.settling, peaks]
        )
        yield "\n".join(
            [
                f"Controller: {states}, {'with' if self.integral else 'without'} integral action"
                + ". See the warning above" * bool(self.doubts),
                text.wrapped(
                    f"Closed-loop poles of the model: {text.listed(closed, _POLES_SHOWN)}"
                ),
                text.wrapped(str(self.margins)),
                "Predicted response to a step of 1 in the set point:",
                text.table(rows, ys, ["ends at", "overshoot %", "steps to 5%", "peak input"], 4),
            ]
        )
        if np.isnan(step.settling).any():
            yield f"The response has not settled after {len(step.y):,} steps. Try a lower R."

    def _plant(self) -> Law:
        return *self.layout.system(self.coefficients), np.zeros(self.layout[:2])

    def _output_lags(self) -> np.ndarray:
        return np.array(np.hsplit(self.coefficients[:, : self.layout.first_input], self.lags))

    def _matrices(self, system: Law) -> dict[str, Any]:
        A, B, C, D = system
        if not len(A):  # other programs take no empty matrices, so a static gain gets an idle state
            A, B, C = np.zeros((1, 1)), np.zeros((1, D.shape[1])), np.zeros((len(D), 1))
        return {"A": A, "B": B, "C": C, "D": D, "dt": self.log.sample_time or 1.0}

    def _scipy(self, system: Law) -> "StateSpace":
        from scipy.signal import StateSpace

        *matrices, dt = self._matrices(system).values()
        return StateSpace(*map(np.array, matrices), dt=dt)


def _numbers(values: Vector) -> str:
    return ", ".join(f"{value:.6g}" for value in values)


def _rows(name: str, value: ArrayLike, width: int) -> Matrix:
    """One row a sample. A flat list is one signal, or else one sample."""
    rows = as_array(name, value)
    if rows.ndim < 2:
        rows = rows.reshape((-1, 1) if width == 1 else (1, -1))
    if rows.ndim != 2 or rows.shape[1] != width or not len(rows):
        raise ValueError(
            f"{name} must have a row for each sample and {text.counted(width, 'column')}, but has "
            f"shape {np.shape(value)}"
        )
    return rows
