"""What a fit gives, for people and for programs."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Matrix, Vector
from blocks.lqr.lagged import Lags
from interconnect.analysis.certificates.certificate import Certificate
from interconnect.fitting.closed_loop import with_integral_action
from interconnect.fitting.excitation import Excitation
from interconnect.fitting.feedback import with_set_points
from interconnect.fitting.fixed_controller import controller_diagram
from interconnect.fitting.shortfall import Shortfall
from interconnect.fitting.text import (
    headings,
    listed,
    opening,
    pairs,
    plain,
    sorted_poles,
    table,
    wrapped,
)
from interconnect.fitting.validation import Validation
from interconnect.graph.diagram import Diagram
from interconnect.io.logs.log import Log


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The model x⁺ = A x + B u + c of a log, and the control law u = u_op + K (x - x_op).

    Attributes
    ----------
    A, B, c
        The least-squares model, in the units of the log. A note says if the data fix none.
    standard_errors
        An estimate for each entry of [A B], if the residuals are independent noise. Infinite if
        the data do not determine the model.
    residuals
        x⁺ - A x - B u - c for each row of the log but the last, and NaN where it was dropped.
    K, P
        The model's optimal gain for the weights `Q` and `R`, and its cost kernel.
    x_op, u_op
        The model's equilibrium nearest to the mean of the data.
    no_gain
        Why those four are None, if they are.
    certificate
        What the data prove of K, if there is a K and a noise bound or level.
    history
        The estimates "theta" = [A B] and the gains "K" after some numbers of "transitions".
    engine
        "numpy" or "compiled", whichever ran.
    notes
        What was dropped or assumed, and what not to rely on.
    validation
        How well the model simulates data that it was not fitted to.
    shortfall
        None, unless states are missing or the input acts late. It is then the first note too.
    """

    A: Matrix
    B: Matrix
    c: Vector
    standard_errors: Matrix
    residuals: Matrix
    excitation: Excitation
    Q: Matrix
    R: Matrix
    K: Matrix | None
    P: Matrix | None
    x_op: Vector | None
    u_op: Vector | None
    no_gain: str | None
    certificate: Certificate | None
    history: dict[str, np.ndarray]
    engine: str
    log: Log
    notes: tuple[str, ...]
    validation: Validation | None = None  # `fit` always gives one
    shortfall: Shortfall | None = None

    @property
    def poles(self) -> np.ndarray:
        """The eigenvalues of A, largest modulus first."""
        return _poles(self.A)

    @property
    def closed_loop_poles(self) -> np.ndarray | None:
        """The eigenvalues of A + B K, largest modulus first."""
        return None if self.K is None else _poles(self.A + self.B @ self.K)

    @property
    def residual_rms(self) -> Vector:
        """The root mean square of each state's residuals."""
        return np.sqrt(np.nanmean(self.residuals**2, axis=0))

    def diagram(
        self,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        *,
        integral: bool = False,
    ) -> Diagram:
        """The control law with the open inputs "x" and "reference" and the output "u".

        It steers to the model's equilibrium that is nearest to the reference in Q, such as `x_op`.
        u stays within its limits, and `integral` action does not wind up.
        """
        if self.K is None or self.x_op is None or self.u_op is None:
            raise ValueError(f"There is no gain: {self.no_gain}")
        spread = np.nanstd(np.hstack([self.log.x, self.log.u]), axis=0)
        layout, theta = Lags(len(self.Q), len(self.R), 1), np.hstack([self.A, self.B])
        feedback = with_set_points(layout, theta, self.K, self.Q, self.R, spread + (spread == 0))
        feedback = with_integral_action(feedback) if integral else feedback
        return controller_diagram(feedback, self.x_op, self.u_op, u_min, u_max, "x")

    def to_dict(self) -> dict[str, Any]:
        """The result without its long arrays, in the types of JSON."""
        log, (row, largest) = self.log, self._largest_residual()
        names = "A", "B", "c", "standard_errors", "Q", "R", "K", "P", "x_op", "u_op", "no_gain"
        certificate = self.certificate
        return plain(
            {"states": log.states, "inputs": log.inputs}
            | {name: getattr(self, name) for name in names}
            | {
                "poles": pairs(self.poles),
                "closed_loop_poles": pairs(self.closed_loop_poles),
                "transitions": log.usable.sum(),
                "dropped": (~log.usable).sum(),
                "sample_time": log.sample_time,
                "residuals": {"rms": self.residual_rms, "largest": largest, "transition": row + 1},
                "excitation": asdict(self.excitation),
                "certificate": None
                if certificate is None
                else {"stable": certificate.stable} | asdict(certificate),
                "validation": self.validation and self.validation.to_dict(),
                "shortfall": self.shortfall and asdict(self.shortfall),
                "notes": self.notes,
            }
        )

    def __repr__(self) -> str:
        gain = "no gain" if self.K is None else "a gain"
        return f"Fit of {self.log.usable.sum():,} transitions: poles {listed(self.poles)}; {gain}"

    def __str__(self) -> str:
        return "\n\n".join(self._paragraphs())

    def _paragraphs(self) -> Iterator[str]:
        log, (row, largest) = self.log, self._largest_residual()
        xs, us = headings(log, "x")
        if self.shortfall:
            warning = wrapped(f"Warning: {self.shortfall.finding} Use instead:")
            yield f"{warning}\n  {self.shortfall.command}"
        yield from opening(log, "x", self.notes[bool(self.shortfall) :])
        verdict = "sufficient; " if self.excitation else ""
        yield wrapped(f"Excitation: {verdict}{self.excitation.reason}.")
        doubt = "" if self.excitation else ", which these data do not pin down"
        model = table(np.column_stack([self.A, self.B, self.c]), xs, [*xs, *us, "c"])
        yield f"Model x_next = A x + B u + c{doubt}:\n{model}"
        yield "\n".join(
            [
                wrapped(f"Poles: {listed(self.poles)}"),
                wrapped(f"Residuals: rms {', '.join(f'{r:.3g}' for r in self.residual_rms)}")
                + f"; largest norm {largest:.3g}, in the step to {log.where(row + 1)}",
            ]
        )
        yield str(self.validation or "The model was not validated.")
        if self.K is None or self.x_op is None or self.u_op is None:
            yield wrapped(
                f"No gain: {self.no_gain if self.excitation else 'too little excitation'}."
            )
            return
        gain = table(np.column_stack([self.K, self.u_op]), us, [*xs, "u_op"])
        yield f"Gain u = u_op + K (x - x_op):\n{gain}"
        yield "\n".join(
            [
                wrapped(f"Equilibrium x_op: {', '.join(f'{x:.6g}' for x in self.x_op)}"),
                wrapped(
                    f"Closed-loop poles of the model: {listed(_poles(self.A + self.B @ self.K))}"
                ),
            ]
        )
        if self.certificate is not None:
            yield "\n".join(map(wrapped, str(self.certificate).splitlines()))

    def _largest_residual(self) -> tuple[int, float]:
        norms = np.linalg.norm(self.residuals, axis=1)
        row = int(np.nanargmax(norms))
        return row, float(norms[row])


def _poles(F: Matrix) -> np.ndarray:
    return sorted_poles(np.linalg.eigvals(F))
