"""Sorting, quantiles, and looking up in tables."""

import math
import operator
from typing import Any

import numpy as np

from interconnect.engine.compiled.graph import const
from interconnect.engine.compiled.kernels.entrywise import (
    surely_finite,
)
from interconnect.engine.compiled.tracing.arithmetic import truth, ufunc
from interconnect.engine.compiled.tracing.context import RULES, Untraceable, guard, rule, tracing
from interconnect.engine.compiled.tracing.indexing import array
from interconnect.engine.compiled.tracing.numpy_rules import floats, where
from interconnect.engine.compiled.tracing.reduction_rules import along, total
from interconnect.engine.compiled.tracing.values import (
    Traced,
    lift,
)


@rule(np.sort)
def _sort(given: Any, axis: int = -1) -> Any:
    """Odd-even transposition, with NaN last."""
    rows = array(RULES[np.moveaxis](given, axis, -1))
    for sweep in range(n := rows.shape[-1]):
        a, b = rows[..., sweep % 2 : n - 1 : 2], rows[..., sweep % 2 + 1 :: 2]
        if a.size:
            swap = (b < a) | (a != a)
            a[...], b[...] = where(swap, b, a), where(swap, a, b)
    return RULES[np.moveaxis](rows, -1, axis)


@rule(np.argsort)
def _argsort(given: Any, *, kind: str | None = None) -> Any:
    """Count the entries that go before each. Only a stable sort says how ties fall."""
    value, places = lift(given), lift(np.arange(len(given)))
    before = value < value[:, None]
    ties = (value == value[:, None]) & (places < places[:, None])
    if value.ndim != 1:
        raise Untraceable("argsort compiles only for a vector")
    doubt = truth(RULES[np.any](value != value)) | truth(ties.any()) & const(kind != "stable")
    tracing().give_up(doubt, "argsort meets a tie or NaN")
    return total((total(before | ties, 1) == places[:, None]) * places, 1)


@rule(np.median)
@along
def _median(rows: Traced) -> Any:
    ordered, n = floats(_sort(rows)), rows.shape[-1]
    middle = (
        ordered[..., n // 2] if n % 2 else (ordered[..., n // 2 - 1] + ordered[..., n // 2]) / 2
    )
    return where(ordered[..., -1] != ordered[..., -1], np.nan, middle)


@rule(np.quantile)
def _quantile(given: Any, share: Any, axis: Any = None) -> Any:
    def between(rows: Traced) -> Any:
        guard(~surely_finite(rows.entries), "a quantile of what is not finite", "range")
        ordered, place = _sort(rows), RULES[float](share) * (rows.shape[-1] - 1)
        low, high = (ordered[..., RULES[near](place)] for near in (math.floor, math.ceil))
        return low + (high - low) * (place % 1)

    guard(~truth((share >= 0) & (share <= 1)), "the quantile is out of range")
    if not lift(given).whole.is_(False):
        raise Untraceable("a quantile compiles only for floats")
    return along(between)(given, axis)


RULES[np.percentile] = lambda given, percent, axis=None: _quantile(given, percent / 100, axis)


@rule(np.searchsorted)
def _searchsorted(table: Any, given: Any, side: str = "left") -> Any:
    table, value = lift(table), lift(array(given)[..., None])
    guard(
        ~truth(RULES[np.all](table <= RULES[np.append](table[1:], table[-1:]))),
        "the table is not sorted",
        "range",
    )
    return total(~({"left": operator.ge, "right": operator.gt}[side](table, value)), -1)


@rule(np.digitize)
def _digitize(given: Any, bins: Any, right: bool = False) -> Any:
    return _searchsorted(bins, given, "left" if right else "right")


@rule(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp, fp = floats(x), floats(xp), floats(fp)
    guard(const(xp.shape != fp.shape), "xp and fp have different lengths")
    k = RULES[np.clip](_searchsorted(xp, x, "right") - 1, 0, len(xp) - 2)
    inside = (fp[k + 1] - fp[k]) / (xp[k + 1] - xp[k]) * (x - xp[k]) + fp[k]
    guard(~truth(RULES[np.all](ufunc(np.isfinite, inside))), "interp is not finite", "range")
    result = where(x >= xp[-1], fp[-1], inside)
    result = result if right is None else where(x > xp[-1], right, result)
    return where(x < xp[0], fp[0] if left is None else left, result)[()]
