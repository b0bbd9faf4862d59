"""NumPy's functions that work entry by entry or make arrays, in terms of the operators."""

from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from interconnect.engine.compiled.graph import const
from interconnect.engine.compiled.kernels.entries import DTYPES
from interconnect.engine.compiled.kernels.entrywise import (
    entrywise,
    op,
)
from interconnect.engine.compiled.tracing.arithmetic import cast, promoted, ufunc
from interconnect.engine.compiled.tracing.calls import call
from interconnect.engine.compiled.tracing.context import RULES, Untraceable, guard, rule, tracing
from interconnect.engine.compiled.tracing.forms import choose, form_of
from interconnect.engine.compiled.tracing.indexing import Flat, array
from interconnect.engine.compiled.tracing.values import (
    NUMBERS,
    Traced,
    lift,
    plain,
    settled,
    traced,
)


def floats(value: Any) -> Any:
    """A value as floats."""
    value = lift(value)
    return plain(traced(cast(value, "f"), "f"))


@rule(np.where)
def where(condition: Any, one: Any, other: Any) -> Any:
    """`np.where`."""
    entries, kind, whole = promoted([lift(one), lift(other)])
    return traced(
        entrywise(op("select"), cast(lift(condition), "b"), *entries), kind, True, None, whole
    )


@rule(np.select)
def _select(conditions: Any, choices: Any, default: Any = 0) -> Any:
    for condition, choice in reversed([*zip(conditions, choices, strict=True)]):
        guard(const(lift(condition).kind != "b"), "a condition holds no flags")
        default = where(condition, choice, default)
    return default


@rule(np.sinc)
def _sinc(given: Any) -> Any:
    angle = floats(given) * np.pi
    return where(angle == 0, 1.0, ufunc(np.sin, angle) / angle)[()]


@rule(np.apply_along_axis)
def _apply_along_axis(function: Any, axis: Any, matrix: Traced, *args: Any) -> Any:
    axis = normalize_axis_index(settled(axis), 2)
    results = [array(call(function, row, *args)) for row in (matrix if axis else matrix.T)]
    if matrix.ndim != 2 or results[0].ndim > 1 or len({*map(form_of, results)}) > 1:
        raise Untraceable("apply_along_axis does not compile with these arguments")
    tracing().give_up(results[0].whole & ~array(results).whole, "it would cut floats to integers")
    return array(results) if axis else array(results).T


def _outer(function: np.ufunc, one: Any, other: Any) -> Any:
    return ufunc(function, array(one)[..., *[None] * lift(other).ndim], other)


for _ufunc in (np.add, np.subtract, np.multiply):
    RULES[_ufunc, "outer"] = partial(_outer, _ufunc)


@rule(np.clip)
def _clip(value: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    low, high = named.pop("min", a_min), named.pop("max", a_max)
    if named or (low is None and high is None):
        raise Untraceable("clip does not compile with these arguments")
    value = value if low is None else ufunc(np.maximum, low, value)
    return value if high is None else ufunc(np.minimum, high, value)


@rule(np.round, np.around)
def _round(given: Any, decimals: Any = 0) -> Any:
    """NumPy's way: scale, round to even, and scale back."""
    value, decimals = lift(given), settled(decimals)
    if value.kind == "b" or abs(decimals) > 22 or (decimals < 0 and not value.whole.is_(False)):
        raise Untraceable("round does not compile with these arguments")
    scale, real = 10.0 ** abs(decimals), floats(value)
    if decimals < 0:
        return ufunc(np.rint, real / scale) * scale
    return choose(value.whole, ufunc(np.positive, value), ufunc(np.rint, real * scale) / scale)


@rule(np.isclose)
def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    a, b = floats(a), floats(b)
    return (abs(a - b) <= atol + rtol * abs(b)) & ufunc(np.isfinite, b) | (a == b)


@rule(np.nan_to_num)
def _nan_to_num(given: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    value, most = lift(given), np.finfo(float).max
    tracing().give_up(value.whole, "nan_to_num of integers")
    result = where(value != value, nan, value)
    result = where(value == np.inf, most if posinf is None else posinf, result)
    return where(value == -np.inf, -most if neginf is None else neginf, result)[()]


@rule(np.linspace)
def _linspace(start: Any, stop: Any, num: Any = 50) -> Any:
    start, stop = RULES[float](start), RULES[float](stop)
    points = lift(np.arange(settled(num))) * ((stop - start) / (settled(num) - 1)) + start
    points[-1] = stop
    return points


@rule(np.diff)
def _diff(given: Any, n: int = 1, axis: int = -1) -> Any:
    if n < 1:
        raise Untraceable("diff compiles only for a positive order")
    rows = array(RULES[np.moveaxis](given, axis, -1))
    for _ in range(n):
        rows = rows[..., 1:] - rows[..., :-1]
    return RULES[np.moveaxis](rows, -1, axis)


def _filled(shape: Any, value: Any, dtype: Any = None) -> Any:
    result = array(RULES[np.broadcast_to](value, settled(shape)), dtype)
    result.buffer.ordered = True
    return result


def dtype_of(value: Traced) -> np.dtype:
    """`value.dtype`."""
    return DTYPES["i" if value.kind == "f" and tracing().settle(value.whole) else value.kind]


def _filled_like(given: Any, value: Any, dtype: Any = None) -> Any:
    given = lift(given)
    return array(RULES[np.broadcast_to](value, given.shape), dtype or dtype_of(given))


RULES[np.full], RULES[np.full_like] = _filled, _filled_like
RULES[np.zeros_like] = RULES[np.empty_like] = lambda a, dtype=None: _filled_like(a, 0, dtype)
RULES[np.ones_like] = lambda a, dtype=None: _filled_like(a, 1, dtype)
RULES[np.copy] = array
RULES[np.polyval] = lambda p, x: reduce(lambda y, c: y * x + c, lift(p), _filled_like(x, 0))
RULES[np.allclose] = lambda *args, **kw: RULES[bool](RULES[np.all](_isclose(*args, **kw)))
RULES[np.array_equal] = lambda a, b: (
    lift(a).shape == lift(b).shape and RULES[bool](RULES[np.all](lift(a) == b))
)
RULES[np.iscomplexobj] = lambda value: lift(value).kind == "c"
RULES[np.isscalar] = lambda value: RULES[isinstance](value, (*NUMBERS, str, bytes))
for _name in ("shape", "ndim", "size"):
    _query = getattr(np, _name)
    RULES[_query] = lambda value, *args, f=_query: f(lift(value).positions, *args)
for _kind, _type in DTYPES.items():
    RULES[_type.type] = lambda value, dtype=_type: array(value, dtype, copy=None)[()]
RULES[np.real] = lambda value: value if isinstance(value, Traced) else lift(value)
RULES[np.ndenumerate] = lambda a: zip(np.ndindex(lift(a).shape), Flat(lift(a)), strict=True)
