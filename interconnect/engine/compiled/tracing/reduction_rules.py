"""Sums, extremes and moments along the axes of an array."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from interconnect.engine.compiled.graph import const
from interconnect.engine.compiled.kernels.entrywise import (
    Function,
    folded,
    larger,
    op,
    smaller,
)
from interconnect.engine.compiled.tracing.arithmetic import cast, truth, ufunc
from interconnect.engine.compiled.tracing.calls import call
from interconnect.engine.compiled.tracing.context import RULES, guard, rule
from interconnect.engine.compiled.tracing.indexing import array, like
from interconnect.engine.compiled.tracing.numpy_rules import floats, where
from interconnect.engine.compiled.tracing.values import (
    Traced,
    lift,
    natively,
    settled,
    traced,
)


def along(fold: Callable[[Traced], Any]) -> Callable[..., Any]:
    """A reduction with `axis` and `keepdims`, from one along the last axis."""

    def reduction(given: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
        value = lift(given)
        every = range(value.ndim)
        axes = normalize_axis_tuple(every if axis is None else settled(axis), value.ndim)
        kept = [k for k in every if k not in axes]
        shape = (*(value.shape[k] for k in kept), math.prod(value.shape[k] for k in axes))
        result = lift(fold(like(value, value.entries.transpose(*kept, *axes).reshape(shape))))
        if keepdims:
            shape = tuple(1 if k in axes else n for k, n in enumerate(value.shape))
            return like(result, result.entries.reshape(shape)[()])
        return like(result, result.entries[()])

    return reduction


def _folded(function: Function, rows: Traced) -> Any:
    return like(rows, folded(function, rows.entries)[()])


def _counted(function: np.ufunc, name: str, rows: Traced) -> Any:
    """A sum or a product. Integers go one by one, so that each overflow shows."""
    if not rows.size:
        return natively(function.reduce, rows, -1)
    if rows.whole.is_(False):  # NumPy's sum starts from 0, and so is never -0
        return ufunc(function, _folded(op(name), rows), function.identity)
    if rows.kind == "b" and name == "add":
        return _folded(op(name), traced(cast(rows, "i"), "i"))
    columns = (rows[..., k] for k in range(rows.shape[-1]))
    return reduce(partial(ufunc, function), columns, np.int64(function.identity))


def _logical(function: np.ufunc, name: str, rows: Traced) -> Any:
    return (
        _folded(op(name), array(rows, bool)) if rows.size else natively(function.reduce, rows, -1)
    )


def _position(better: Callable[[Any, Any], Any], rows: Traced) -> Any:
    """The first place of the extreme, or of a NaN."""
    best, place = rows[..., 0], call(np.zeros, rows.shape[:-1], int)
    for k in range(1, rows.shape[-1]):
        item = rows[..., k]
        wins = (better(item, best) | (item != item)) & (best == best)
        best, place = where(wins, item, best), where(wins, k, place)
    return place


def _variance(rows: Traced, ddof: int) -> Any:
    deviations = rows - RULES[np.mean](rows, -1, keepdims=True)
    return total(deviations * deviations, -1) / np.float64(max(rows.shape[-1] - settled(ddof), 0))


total = RULES[np.sum] = along(partial(_counted, np.add, "add"))
RULES[np.prod] = along(partial(_counted, np.multiply, "mul"))
RULES[np.max] = RULES[np.amax] = along(partial(_folded, larger))
RULES[np.min] = RULES[np.amin] = along(partial(_folded, smaller))
RULES[np.any] = along(partial(_logical, np.logical_or, "or"))
RULES[np.all] = along(partial(_logical, np.logical_and, "and"))
RULES[np.count_nonzero] = lambda value, axis=None: total(array(value, bool), axis)
RULES[np.mean] = along(lambda rows: total(floats(rows), -1) / np.float64(rows.shape[-1]))
RULES[np.argmax] = along(partial(_position, operator.gt))
RULES[np.argmin] = along(partial(_position, operator.lt))
RULES[np.var] = lambda *args, ddof=0, **kw: along(partial(_variance, ddof=ddof))(*args, **kw)
RULES[np.std] = lambda *args, **kwargs: ufunc(np.sqrt, RULES[np.var](*args, **kwargs))
RULES[np.ptp] = lambda *args, **kw: RULES[np.max](*args, **kw) - RULES[np.min](*args, **kw)
RULES[np.trace] = lambda M, offset=0: total(RULES[np.diagonal](M, offset), -1)


@rule(np.average)
def _average(given: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return RULES[np.mean](given, axis)
    value, weights = lift(floats(given)), lift(floats(weights))
    if value.shape != weights.shape:  # one weight for each place along the axis
        value, axis = RULES[np.moveaxis](value, axis, -1), -1
        guard(const(weights.shape != value.shape[-1:]), "the weights have another shape")
    guard(truth(RULES[np.any](total(weights, axis) == 0)), "the weights add up to zero")
    return total(value * weights, axis) / total(weights, axis)


def _accumulate(function: np.ufunc, given: Any, axis: int = 0) -> Any:
    rows = RULES[np.moveaxis](given, axis, 0)
    return RULES[np.stack]([*accumulate(rows, partial(ufunc, function))], axis)


for _ufunc, _same in {
    np.add: np.sum,
    np.multiply: np.prod,
    np.maximum: np.max,
    np.minimum: np.min,
}.items():
    RULES[_ufunc, "reduce"] = partial(lambda same, given, axis=0: same(given, axis), RULES[_same])
for _ufunc in (np.maximum, np.minimum):
    RULES[_ufunc, "accumulate"] = partial(_accumulate, _ufunc)
