"""The verdicts of a report, and how they are worded."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from textwrap import wrap
from typing import Any, Literal

import numpy as np

from blocks.arguments import Array
from interconnect.analysis.assumptions import Estimated
from interconnect.graph.errors import suggest
from interconnect.systems.worst_case import WorstCase

MODEL, KERNEL, GAIN, STATE, DATA = "|θ̂ - θ|", "|P̂ - P*|", "|K̂ - K*|", "|x|", "|d|"
_WIDTH = 100


@dataclass(frozen=True, eq=False)
class Inequality:
    """The claim `value` ≤ `bound` on a `quantity` at the steps `t`, up to `round_off`."""

    quantity: str
    t: np.ndarray
    value: Array
    bound: Array
    round_off: Array

    @property
    def estimated(self) -> bool:
        """Whether the bound is made from estimated constants."""
        return isinstance(self.bound, Estimated)

    @property
    def usage(self) -> Array:
        """The share of the bound that each step uses. Above 1 the claim is violated."""
        with np.errstate(all="ignore"):
            share = self.value / (np.asarray(self.bound) + self.round_off + 1e-300)
        return np.where(np.isnan(share), np.inf, share)

    @property
    def step(self) -> int | None:
        """The first step at which the claim is violated."""
        return next(map(int, self.t[self.usage > 1]), None)

    @property
    def looseness(self) -> float | None:
        """The median of bound / value, over the steps at which both exceed round-off."""
        bound = np.asarray(self.bound)
        seen = (self.value > self.round_off) & (bound > self.round_off)
        with np.errstate(over="ignore"):
            return float(np.median(bound[seen] / self.value[seen])) if seen.any() else None

    def __str__(self) -> str:
        mark = " (estimate)" if self.estimated else ""
        if self.step is not None:
            row = np.argmax(self.usage > 1)
            value, bound = self.value[row], float(self.bound[row])
            return f"at step {self.step}, {self.quantity} = {value:.4g} > {bound:.4g}{mark}"
        if self.looseness is None:
            return f"{self.quantity} is within round-off{mark}"
        since = f" from step {self.t[0]}" if self.t[0] > 2 else ""
        return f"bound = {self.looseness:.3g} × {self.quantity}{since}{mark}"


def claim(quantity: str, t: np.ndarray, value: Any, bound: Any, round_off: Any) -> Inequality:
    """An inequality, with a number standing for the same at every step."""
    spread = (np.broadcast_to(a, t.shape, subok=True) for a in (value, bound, round_off))
    return Inequality(quantity, t, *spread)


@dataclass(frozen=True, eq=False)
class Finding:
    """What a run shows of one statement.

    Attributes
    ----------
    name, topic
        The statement, and what it is about.
    inequalities
        What was checked, if the statement applies.
    reason
        The assumption that fails, if it does not.
    worst
        After a search, the finding on the worst run for the quantity that the statement bounds.
    """

    name: str
    topic: str
    inequalities: tuple[Inequality, ...] = ()
    reason: str = ""
    worst: "Finding | None" = None

    @property
    def status(self) -> Literal["holds", "violated", "does not apply"]:
        """The verdict."""
        if not self.inequalities:
            return "does not apply"
        return "holds" if self.step is None else "violated"

    @property
    def step(self) -> int | None:
        """The first step at which the statement is violated."""
        return min((one.step for one in self.inequalities if one.step is not None), default=None)

    @property
    def looseness(self) -> float | None:
        """The median of bound / value in its first inequality. None for an identity."""
        return self.inequalities[0].looseness if self.inequalities else None

    @property
    def usage(self) -> float:
        """The largest share of a bound that a step uses: a score for Hypothesis's `target`.

        A first step that holds is left out, since many bounds start at the value itself.
        """
        shares = [one.usage for one in self.inequalities]
        largest = (share[int(share[0] <= 1) :].max(initial=0) for share in shares)
        return min(float(max(largest, default=0)), 1e300)

    @property
    def estimated(self) -> bool:
        """Whether estimated constants enter a bound, which is then no guarantee."""
        return any(one.estimated for one in self.inequalities)

    @property
    def detail(self) -> str:
        """How loose the statement is, where it is violated, or which assumption fails."""
        shown = (one for one in self.inequalities if one.step == self.step)
        return str(next(shown, self.reason))

    def __repr__(self) -> str:
        worst = f". In the worst run {self.worst.status}: {self.worst.detail}" if self.worst else ""
        return f"{self.name} ({self.topic}) {self.status}: {self.detail}{worst}"


@dataclass(frozen=True, eq=False)
class Report(Mapping[str, Finding]):
    """A `Finding` for each statement, by name. It prints as a table.

    Attributes
    ----------
    worst_cases
        After a search, the `WorstCase` for each quantity that some statement bounds.
    """

    _findings: Mapping[str, Finding]
    _heading: str
    _measured: Mapping[str, Array]
    worst_cases: Mapping[str, WorstCase] = field(default_factory=dict)
    _measured_at_worst: Mapping[str, Array] = field(default_factory=dict)

    @property
    def violated(self) -> tuple[str, ...]:
        """The names of the statements that are violated, in this run or in a worst one."""
        return tuple(
            name for name, one in self.items() if one.step or (one.worst and one.worst.step)
        )

    def __getitem__(self, name: str) -> Finding:
        if name not in self._findings:
            raise KeyError(f"The report has no statement {name!r}. {suggest(name, self)}")
        return self._findings[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._findings)

    def __len__(self) -> int:
        return len(self._findings)

    def __repr__(self) -> str:
        lines = [*wrap(self._heading, _WIDTH), ""]
        rows = []
        for finding in self.values():
            rows.append((f"{finding.name}: {finding.topic}", finding))
            rows += [("  in the worst run found", finding.worst)] if finding.worst else []
        width = max((len(label) for label, _ in rows), default=0)
        for label, finding in rows:
            status = finding.status.upper() if finding.step else finding.status
            start = f"{label:{width}}  {status:14}  "
            indent = " " * len(start)
            lines += wrap(finding.detail, _WIDTH, initial_indent=start, subsequent_indent=indent)
        lines += ["", "Each factor is the median over the steps."]
        if any("(estimate)" in finding.detail for finding in self.values()):
            lines[-1] += " An estimate rests on sampling: it is no guarantee."
        return "\n".join(lines)


def curves_of(report: Report, quantity: str) -> tuple[Array | None, Array | None]:
    """A quantity at each step of a report's run, and of its worst run, where those are known."""
    return report._measured.get(quantity), report._measured_at_worst.get(quantity)
