"""Tell dither from the rounding of a log, which also makes an input seem to move on its own."""

from typing import NamedTuple

import numpy as np

from blocks.arguments import Matrix, Vector
from interconnect.fitting.regression import Regression

NOTABLE = 0.1  # a share of a variance
_CLEAR = 4  # by this factor a variance or an effect must exceed what rounding gives
_SWITCH = 3  # the most values of an input that is switched, such as heat, off and cool
_HELD = 4  # the least rows, away from its most common value, to each change of a held input
_JUMP = 0.6  # of a step
_UNRELATED = 0.95
_MOST_DIGITS = 12


class Rounding(NamedTuple):
    """The estimated share of rounding in an input's own motion, and whether it may be all of it."""

    share: float
    mere: bool


def resolution(column: Vector) -> float:
    """An estimate of the step to which a signal was rounded, or 0 if it shows none.

    Neighbouring values that both recur are a step apart, be it a decimal place, a converter's step,
    or one that grows with the value. Without such a pair, it is the last decimal place in use.
    """
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if (weights := np.minimum(counts[:-1], counts[1:]) - 1).any():
        return float(np.sqrt(np.average(np.diff(values) ** 2, weights=weights)))
    return decimal_place(values)


def decimal_place(column: Vector) -> float:
    """The last decimal place that a signal uses, or 0 if it uses them all."""
    values = np.unique(column)
    if len(values) < 2:
        return 0.0
    some = values[:: len(values) // 1000 + 1]
    closest, largest = np.diff(values).min(), np.abs(values).max()
    for step in 10 ** (np.floor(np.log10(largest)) - np.arange(_MOST_DIGITS)):
        if step < 2 * closest and np.abs(some / step - np.rint(some / step)).max() < 1e-3:
            return float(step)
    return 0.0


def rounding_of(
    data: Regression, steps: Vector, place: int, relation: Vector, theta: Matrix, margin: Vector
) -> Rounding:
    """Compare what the other signals do not explain of an input with what rounding would leave.

    Parameters
    ----------
    steps, place
        The resolution of each state and input, and which of them is this input.
    relation
        The weights of the regressors whose sum is that unexplained part, with 1 for the input.
    theta, margin
        The model, and the size up to which the input's effect on each state may be noise.
    """
    n, signals = data.states, len(steps)
    unexplained = data.rows[:, : data.size] @ relation
    variance = np.mean(unexplained**2)
    reach = np.abs(relation[:signals]) * steps / 2  # the most that each one's rounding adds
    shares = reach**2 / 3 / variance
    of_all, of_states = min(float(shares.sum()), 1), min(float(shares[:n].sum()), 1)
    if of_all < NOTABLE:
        return Rounding(of_all, False)

    # The steps of an input may be real. A rounded signal steps up and down at the same point, half
    # a step from both values. An input that is set and held jumps clear of what the others explain.
    values = data.rows[:, place]
    _, counts = np.unique(values, return_counts=True)
    changes = np.flatnonzero(np.diff(values)) + 1
    jumps = unexplained[changes] * np.sign(values[changes] - values[changes - 1])
    held = 0 < _HELD * len(changes) <= len(values) - counts.max()
    if held and jumps.mean() > max(reach.sum(), _JUMP * steps[place]):
        return Rounding(of_states, False)
    if len(counts) > _SWITCH or _CLEAR * of_states > 1:
        return Rounding(of_all, _CLEAR * of_all > 1)

    # So are those of a switch, if the plant answers by more than rounded states could feign.
    effect = np.abs(theta[:, place])
    loop = theta[:, :n] - np.outer(theta[:, place], relation[:n])
    feigned = np.abs(loop) @ (np.abs(relation[:n]) * steps[:n] ** 2 / 12) / variance
    answers = (effect > np.maximum(margin + feigned, _CLEAR * feigned)).any()
    idle = (effect <= margin).all() and np.sqrt(variance) > _UNRELATED * data.spread[place]
    return Rounding(of_states, _CLEAR * of_all > 1 and not (answers or idle))
