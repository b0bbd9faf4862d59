"""What a fit gives, for people and for programs."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from blocks.arguments import Matrix, Vector
from interconnect.analysis.certificates.certificate import Certificate
from interconnect.fitting.excitation import Excitation
from interconnect.io.logs.log import Log

_WIDTH = 100
_LONGEST_HEADING = 12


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
        What the data prove of K, if there is a K and a noise bound.
    history
        The estimates "theta" = [A B] and the gains "K" after some numbers of "transitions".
    engine
        "numpy" or "compiled", whichever ran.
    notes
        What was dropped or assumed, and what not to rely on.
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

    def to_dict(self) -> dict[str, Any]:
        """The result without its long arrays, in the types of JSON."""
        log, (row, largest) = self.log, self._largest_residual()
        names = "A", "B", "c", "standard_errors", "Q", "R", "K", "P", "x_op", "u_op", "no_gain"
        certificate = self.certificate
        return _plain(
            {"states": log.states, "inputs": log.inputs}
            | {name: getattr(self, name) for name in names}
            | {
                "poles": _pairs(self.poles),
                "closed_loop_poles": _pairs(self.closed_loop_poles),
                "transitions": log.usable.sum(),
                "dropped": (~log.usable).sum(),
                "sample_time": log.sample_time,
                "residuals": {"rms": self.residual_rms, "largest": largest, "transition": row + 1},
                "excitation": asdict(self.excitation),
                "certificate": None
                if certificate is None
                else {"stable": certificate.stable} | asdict(certificate),
                "notes": self.notes,
            }
        )

    def __repr__(self) -> str:
        gain = "no gain" if self.K is None else "a gain"
        return f"Fit of {self.log.usable.sum():,} transitions: poles {_listed(self.poles)}; {gain}"

    def __str__(self) -> str:
        return "\n\n".join(self._paragraphs())

    def _paragraphs(self) -> Iterator[str]:
        log, (row, largest) = self.log, self._largest_residual()
        xs, us, names = log.states, log.inputs, log.states + log.inputs
        if max(map(len, names)) > _LONGEST_HEADING or not all(names) or "c" in names:
            xs = tuple(f"x{i + 1}" for i in range(len(xs)))
            us = tuple(f"u{i + 1}" for i in range(len(us)))
        clock = (
            f"{log.time} advances by {log.sample_time:.4g} a step"
            if log.time
            else "no time column, so the rows count as evenly spaced"
        )
        named = zip(xs + us, names, strict=True) if xs + us != names else ()
        key = "".join(f"\n  {letter:<4}{name}" for letter, name in named)
        yield f"Data: {log.usable.sum():,} transitions; {clock}{key}"
        if self.notes:
            yield "\n".join(_wrapped(f"Note: {note}") for note in self.notes)
        verdict = "sufficient; " if self.excitation else ""
        yield _wrapped(f"Excitation: {verdict}{self.excitation.reason}.")
        doubt = "" if self.excitation else ", which these data do not pin down"
        model = _table(np.column_stack([self.A, self.B, self.c]), xs, [*xs, *us, "c"])
        yield f"Model x_next = A x + B u + c{doubt}:\n{model}"
        yield "\n".join(
            [
                _wrapped(f"Poles: {_listed(self.poles)}"),
                _wrapped(f"Residuals: rms {', '.join(f'{r:.3g}' for r in self.residual_rms)}")
                + f"; largest norm {largest:.3g}, in the step to {log.where(row + 1)}",
            ]
        )
        if self.K is None or self.x_op is None or self.u_op is None:
            yield _wrapped(
                f"No gain: {self.no_gain if self.excitation else 'too little excitation'}."
            )
            return
        gain = _table(np.column_stack([self.K, self.u_op]), us, [*xs, "u_op"])
        yield f"Gain u = u_op + K (x - x_op):\n{gain}"
        yield "\n".join(
            [
                _wrapped(f"Equilibrium x_op: {', '.join(f'{x:.6g}' for x in self.x_op)}"),
                _wrapped(
                    f"Closed-loop poles of the model: {_listed(_poles(self.A + self.B @ self.K))}"
                ),
            ]
        )
        if self.certificate is not None:
            yield "\n".join(map(_wrapped, str(self.certificate).splitlines()))

    def _largest_residual(self) -> tuple[int, float]:
        norms = np.linalg.norm(self.residuals, axis=1)
        row = int(np.nanargmax(norms))
        return row, float(norms[row])


def _poles(F: Matrix) -> np.ndarray:
    poles = np.linalg.eigvals(F)
    return poles[np.lexsort((-poles.imag, -np.abs(poles)))]


def _pairs(poles: np.ndarray | None) -> Matrix | None:
    return None if poles is None else np.column_stack([poles.real, poles.imag])


def _listed(poles: np.ndarray) -> str:
    """Five decimals, and more where those would hide on which side of the unit circle it is."""
    texts = []
    for pole in poles[poles.imag >= 0]:
        digits = 5 if abs(abs(pole) - 1) > 1e-4 else 9
        pair = f" +/- {pole.imag:.{digits}f}j" if pole.imag else ""
        texts.append(f"{pole.real:.{digits}f}{pair}")
    return ", ".join(texts)


def _table(matrix: Matrix, rows: Sequence[str], columns: Sequence[str]) -> str:
    width = max(map(len, rows)) + 2
    lines = [" " * (2 + width) + "".join(f"{name:>14}" for name in columns)]
    for name, row in zip(rows, matrix, strict=True):
        lines.append(f"  {name:<{width}}" + "".join(f"{value:>14.6g}" for value in row))
    return "\n".join(lines)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def _plain(value: Any) -> Any:
    """Lists, dictionaries and Python's own numbers, with None for one that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
