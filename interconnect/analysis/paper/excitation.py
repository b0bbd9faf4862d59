"""Local persistency: the paper's Definition 1, and its Assumptions 1 and 2."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import gcd

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Array, Matrix, as_integer, as_rows
from blocks.lqr.least_squares import as_information
from blocks.lqr.stacks import norms
from interconnect.analysis.assumptions import EPS, AssumptionError

_BATCH = 2**20  # numbers in a stack of matrices that is worked on at once


@dataclass(frozen=True)
class Persistency:
    """How well a record d_1, d_2, ... is excited.

    Attributes
    ----------
    window, interval, alpha
        N, M and α: from t = 1, 1 + M, ..., each N steps in a row have Σ d dᵀ ⪰ α I. The record is
        locally persistent if α > 0.
    data_bound
        d̄, the largest |d_t|.
    size
        The number of entries of d.
    """

    window: int
    interval: int
    alpha: float
    data_bound: float
    size: int


def persistency(d: ArrayLike, window: int, interval: int = 1) -> Persistency:
    """Definition 1: the largest α that the rows d_t = [x_t; u_t] have for this window and interval.

    Only windows that end within the record count. Round-off is taken off α, so data that leave a
    direction out give exactly zero. The time is linear in the record's length, for any window.
    """
    d = as_rows("d", d)
    window, interval = as_integer("window", window, 1), as_integer("interval", interval, 1)
    if window > len(d):
        raise ValueError(f"The window of {window} steps is longer than the {len(d)} rows of d")
    alpha = float(_levels(d, window, interval).min())
    return Persistency(window, interval, alpha, float(norms(d).max()), d.shape[1])


def best_persistency(d: ArrayLike, H0: ArrayLike, *, longest: int = 32) -> Persistency:
    """The window and interval that make the bounds on RLS least, for H0 = a I.

    They minimise (M + N) / min(a, α) among all pairs up to `longest`, and beyond that among
    N = M = 2 `longest`, 4 `longest`, ... and the whole record. The time is linear in its length.

    Raises
    ------
    AssumptionError
        If the record is persistent for none of them.
    """
    d, longest = as_rows("d", d), as_integer("longest", longest, 1)
    (steps, size), a = d.shape, prior_weight(H0, d.shape[1])
    best, found = np.inf, None

    def consider(window: int, interval: int, alpha: float) -> None:
        nonlocal best, found
        if alpha > 0 and (score := (window + interval) / min(a, alpha)) < best:
            best, found = score, (window, interval, alpha)

    for window in range(size, min(longest, steps) + 1):
        if (window + 1) / a >= best:
            break
        levels = _levels(d, window, 1)
        for interval in range(1, longest + 1):
            consider(window, interval, float(levels[::interval].min()))
    if (2 * longest + 1) / a < best or steps / a < best:
        for window, alpha in _doubled(d, 2 * longest):
            consider(window, window, alpha)
        consider(steps, 1, float(_levels(d, steps, steps)[0]))
    if found is None:
        raise AssumptionError(
            f"Assumption 1 fails: to working precision, no window of [x; u] spans all {size} "
            "directions throughout the record"
        )
    return Persistency(*found, float(norms(d).max()), size)


def prior_weight(H0: ArrayLike, size: int) -> float:
    """The a of H0 = a I."""
    H0 = as_information(H0, size)
    if not np.array_equal(H0, H0[0, 0] * np.eye(size)):
        raise AssumptionError("H0 is not a multiple of the identity")
    return float(H0[0, 0])


@np.errstate(all="ignore")
def _levels(d: Matrix, window: int, interval: int) -> Array:
    """The least eigenvalue of each window's sum."""
    unit, size = gcd(window, interval), d.shape[1]
    starts = np.arange(0, len(d) - window + 1, interval)
    batch = max(window, _BATCH // size**2 * unit) // interval + 1
    levels = []
    for part in np.split(starts, range(batch, len(starts), batch)):
        pieces = _sums(d[part[0] : part[-1] + window], unit)
        levels.append(_least(_sliding(pieces, window // unit, (part - part[0]) // unit), window))
    return np.concatenate(levels)


def _sums(d: Matrix, length: int) -> Array:
    """Σ d dᵀ over each whole stretch of this length."""
    stretches = d[: len(d) // length * length].reshape(-1, length, d.shape[1])
    return stretches.mT @ stretches


def _sliding(terms: Array, width: int, starts: Array) -> Array:
    """Sums of `width` terms in a row, each as the tail of one segment plus the head of the next.

    Differences of one running sum would lose the small windows that follow a large transient.
    """
    padding = np.zeros((2 * width - len(terms) % width, *terms.shape[1:]))
    segments = np.concatenate([terms, padding]).reshape(-1, width, *terms.shape[1:])
    tails = segments[:, ::-1].cumsum(axis=1)[:, ::-1]
    heads = np.zeros_like(segments)
    heads[:, 1:] = segments[:, :-1].cumsum(axis=1)
    segment, offset = np.divmod(starts.astype(int), width)
    return tails[segment, offset] + heads[segment + 1, offset]


def _doubled(d: Matrix, window: int) -> Iterator[tuple[int, float]]:
    """α for N = M = window, 2 window, ..., each from the sums of the one before."""
    with np.errstate(all="ignore"):
        sums = _sums(d, window)
    while len(sums):
        yield window, float(_least(sums, window).min())
        with np.errstate(all="ignore"):
            window, sums = 2 * window, sums[:-1:2] + sums[1::2]


def _least(sums: Array, terms: int) -> Array:
    finite = np.isfinite(sums).all(axis=(1, 2), keepdims=True)
    values = np.linalg.eigvalsh(np.where(finite, sums, 0.0))
    round_off = (terms + 4 * sums.shape[1]) * (EPS * np.abs(values)).sum(axis=1)
    return np.maximum(values[:, 0] - round_off, 0.0)
