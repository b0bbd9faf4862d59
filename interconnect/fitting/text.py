"""The parts that the results of all fits share, as text and as JSON."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from blocks.arguments import Matrix
from interconnect.io.logs.log import Log

_WIDTH = 100
_LONGEST_HEADING = 12


def headings(log: Log, letter: str) -> tuple[Sequence[str], Sequence[str]]:
    """The names of the states or outputs, and of the inputs, or short ones if any is long."""
    names = log.states + log.inputs
    if max(map(len, names)) <= _LONGEST_HEADING and all(names) and "c" not in names:
        return log.states, log.inputs
    return (
        [f"{letter}{i + 1}" for i in range(len(log.states))],
        [f"u{i + 1}" for i in range(len(log.inputs))],
    )


def opening(log: Log, letter: str, notes: Sequence[str]) -> Iterator[str]:
    """The paragraphs on the data and on the notes."""
    clock = (
        f"{log.time} advances by {log.sample_time:.4g} a step"
        if log.time
        else "no time column, so the rows count as evenly spaced"
    )
    short, names = (
        [name for group in headings(log, letter) for name in group],
        [*log.states, *log.inputs],
    )
    key = "".join(f"\n  {a:<4}{b}" for a, b in zip(short, names, strict=True) if short != names)
    runs = f" in {len(log.starts):,} experiments" * (len(log.starts) > 1)
    yield f"Data: {log.usable.sum():,} transitions{runs}; {clock}{key}"
    if notes:
        yield "\n".join(wrapped(f"Note: {note}") for note in notes)


def sorted_poles(poles: np.ndarray) -> np.ndarray:
    """Largest modulus first."""
    return np.asarray(poles[np.lexsort((-poles.imag, -np.abs(poles)))])


def pairs(poles: np.ndarray | None) -> Matrix | None:
    """A row [real, imaginary] for each pole."""
    return None if poles is None else np.column_stack([poles.real, poles.imag])


def listed(poles: np.ndarray, most: int | None = None) -> str:
    """Five decimals, and more where those would hide on which side of the unit circle it is."""
    texts, upper = [], poles[poles.imag >= 0]
    for pole in upper[:most]:
        digits = 5 if abs(abs(pole) - 1) > 1e-4 else 9
        pair = f" +/- {pole.imag:.{digits}f}j" if pole.imag else ""
        texts.append(f"{pole.real:.{digits}f}{pair}")
    return ", ".join(texts) + ", and faster ones" * (len(texts) < len(upper))


def counted(count: int, noun: str) -> str:
    """Such as "1 lag" and "2 lags"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def table(matrix: np.ndarray, rows: Sequence[str], columns: Sequence[str], digits: int = 6) -> str:
    """A matrix with the names of its rows and columns."""
    width = max(map(len, rows)) + 2
    lines = [" " * (2 + width) + "".join(f"{name:>14}" for name in columns)]
    for name, row in zip(rows, matrix, strict=True):
        lines.append(f"  {name:<{width}}" + "".join(f"{value:>14.{digits}g}" for value in row))
    return "\n".join(lines)


def wrapped(text: str) -> str:
    """A paragraph whose later lines are indented."""
    whole = text.replace(" +/- ", "\0+/-\0")  # a pair of poles stays on one line
    lines = textwrap.fill(whole, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    return lines.replace("\0", " ")


def plain(value: Any) -> Any:
    """Lists, dictionaries and Python's own numbers, with None for one that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
