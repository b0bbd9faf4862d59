"""The true step of a clock whose stamps were rounded, as 30 Hz is to 0.03, 0.07, 0.10."""

from typing import NamedTuple

import numpy as np

from blocks.arguments import Vector

_LEAST_OTHERS = 3  # steps one tick from the median
_MOSTLY = 0.9
_EVEN = 0.05  # the least share of the rarer step, where it could also be a lost sample


class Rounded(NamedTuple):
    """The step between samples, and the tick to which their stamps were rounded."""

    step: float
    tick: float


def rounded_step(t: Vector, median: float) -> Rounded | None:
    """The step of increasing stamps that differ from their median step by one tick, if they do."""
    steps = np.diff(t)
    blur = max(
        1e-4 * median, 16 * np.spacing(np.nanmax(np.abs(t))), 1e-6 * np.nanmax(steps) * (not median)
    )
    distances = np.abs(steps - median)
    if not (distances > blur).any():
        return None
    tick = float(distances[distances > blur].min())
    near, ticks = distances <= tick + blur, median / tick
    others = np.flatnonzero(near & (distances > blur))
    usual = distances < max(median / 2, tick + blur)
    on_a_grid = abs(ticks - round(ticks)) * tick <= 2 * blur * max(ticks, 1) and tick > 4 * blur
    if len(others) < _LEAST_OTHERS or not on_a_grid or near.sum() < _MOSTLY * usual.sum():
        return None
    if round(ticks) < 2 and not _evenly_spread(others, steps, near):
        return None

    # One slope for all the stretches between gaps, each with its own start.
    known = np.isfinite(t)
    stretch = np.unique(np.r_[0, np.cumsum(~near)][known], return_inverse=True)[1]
    sizes = np.bincount(stretch)
    rows, times = (
        values - (np.bincount(stretch, values) / sizes)[stretch]
        for values in (np.flatnonzero(known), t[known] - t[known][0])
    )
    return Rounded(_simplest(float(rows @ times / (rows @ rows)), tick / 2 / sizes.max()), tick)


def _evenly_spread(others: np.ndarray, steps: Vector, near: np.ndarray) -> bool:
    """Whether the rarer step comes as regularly as rounding makes it, and lost samples do not."""
    spacings = np.diff(others)[np.diff(np.cumsum(~near)[others]) == 0]
    one_kind = len(np.unique(steps[others] > steps[near].mean())) == 1
    often = len(others) >= _EVEN * near.sum() and len(spacings) > 2
    return bool(one_kind and often and np.ptp(spacings) <= 1)


def _simplest(step: float, doubt: float) -> float:
    """The step or the rate with the fewest digits that the stamps allow."""
    for digits in (1, 2, 3):
        for simple in (float(f"{step:.{digits}g}"), 1 / float(f"{1 / step:.{digits}g}")):
            if abs(simple - step) <= doubt:
                return simple
    return step
