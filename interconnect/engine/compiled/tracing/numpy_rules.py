"""NumPy's functions and the methods of arrays, in terms of the operators."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from interconnect.engine.compiled.graph import const
from interconnect.engine.compiled.kernels.entries import DTYPES
from interconnect.engine.compiled.kernels.entrywise import (
    Function,
    entrywise,
    folded,
    larger,
    op,
    smaller,
)
from interconnect.engine.compiled.tracing.arithmetic import cast, promoted, truth, ufunc
from interconnect.engine.compiled.tracing.calls import Method, call
from interconnect.engine.compiled.tracing.context import RULES, Untraceable, guard, rule, tracing
from interconnect.engine.compiled.tracing.forms import choose
from interconnect.engine.compiled.tracing.indexing import Flat, array, like
from interconnect.engine.compiled.tracing.values import (
    Traced,
    kind_of,
    lift,
    natively,
    new_list,
    plain,
    settled,
    traced,
)

_MOST_OBJECTS = 1000


def floats(value: Any) -> Any:
    """A value as floats."""
    value = lift(value)
    return plain(traced(cast(value, "f"), "f"))


def _along(fold: Callable[[Traced], Any]) -> Callable[..., Any]:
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
    if rows.whole.is_(False):
        return _folded(op(name), rows)
    if rows.kind == "b" and name == "add":
        return _folded(op(name), traced(cast(rows, "i"), "i"))
    columns = (rows[..., k] for k in range(rows.shape[-1]))
    return reduce(partial(ufunc, function), columns, np.int64(function.identity))


def _position(better: Callable[[Any, Any], Any], rows: Traced) -> Any:
    """The first place of the extreme, or of a NaN."""
    best, where = rows[..., 0], call(np.zeros, rows.shape[:-1], int)
    for k in range(1, rows.shape[-1]):
        item = rows[..., k]
        wins = (better(item, best) | (item != item)) & (best == best)
        best, where = _where(wins, item, best), _where(wins, k, where)
    return where


def _variance(rows: Traced, ddof: int) -> Any:
    deviations = rows - RULES[np.mean](rows, -1, keepdims=True)
    return total(deviations * deviations, -1) / np.float64(rows.shape[-1] - ddof)


total = RULES[np.sum] = _along(partial(_counted, np.add, "add"))
RULES[np.prod] = _along(partial(_counted, np.multiply, "mul"))
RULES[np.max] = RULES[np.amax] = _along(partial(_folded, larger))
RULES[np.min] = RULES[np.amin] = _along(partial(_folded, smaller))
RULES[np.any] = _along(lambda rows: _folded(op("or"), array(rows, bool)))
RULES[np.all] = _along(lambda rows: _folded(op("and"), array(rows, bool)))
RULES[np.count_nonzero] = lambda value, axis=None: total(array(value, bool), axis)
RULES[np.mean] = _along(lambda rows: total(floats(rows), -1) / np.float64(rows.shape[-1]))
RULES[np.argmax] = _along(partial(_position, operator.gt))
RULES[np.argmin] = _along(partial(_position, operator.lt))
RULES[np.var] = lambda *args, ddof=0, **kw: _along(partial(_variance, ddof=ddof))(*args, **kw)
RULES[np.std] = lambda *args, **kwargs: ufunc(np.sqrt, RULES[np.var](*args, **kwargs))
RULES[np.ptp] = lambda *args, **kw: RULES[np.max](*args, **kw) - RULES[np.min](*args, **kw)
RULES[np.trace] = lambda M, offset=0: total(RULES[np.diagonal](M, offset), -1)


@rule(np.where)
def _where(condition: Any, one: Any, other: Any) -> Any:
    entries, kind, whole = promoted([lift(one), lift(other)])
    return traced(
        entrywise(op("select"), cast(lift(condition), "b"), *entries), kind, True, None, whole
    )


@rule(np.clip)
def _clip(value: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    low, high = named.pop("min", a_min), named.pop("max", a_max)
    if named or (low is None and high is None):
        raise Untraceable("clip does not compile with these arguments")
    value = value if low is None else ufunc(np.maximum, value, low)
    return value if high is None else ufunc(np.minimum, value, high)


@rule(np.round, np.around)
def round_array(given: Any, decimals: Any = 0) -> Any:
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
    result = _where(value != value, nan, value)
    result = _where(value == np.inf, most if posinf is None else posinf, result)
    return _where(value == -np.inf, -most if neginf is None else neginf, result)[()]


@rule(np.sort)
def _sort(given: Any, axis: int = -1) -> Any:
    """Odd-even transposition, with NaN last."""
    rows = array(RULES[np.moveaxis](given, axis, -1))
    for sweep in range(n := rows.shape[-1]):
        a, b = rows[..., sweep % 2 : n - 1 : 2], rows[..., sweep % 2 + 1 :: 2]
        if a.size:
            swap = (b < a) | (a != a)
            a[...], b[...] = _where(swap, b, a), _where(swap, a, b)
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


@rule(np.average)
def _average(given: Any, *, weights: Any = None) -> Any:
    if weights is None:
        return RULES[np.mean](given)
    value, weights = lift(floats(given)), lift(floats(weights))
    guard(const(value.shape != weights.shape) | truth(total(weights) == 0), "bad weights")
    return total(value * weights) / total(weights)


@rule(np.linspace)
def _linspace(start: Any, stop: Any, num: Any = 50) -> Any:
    start, stop = RULES[float](start), RULES[float](stop)
    points = lift(np.arange(settled(num))) * ((stop - start) / (settled(num) - 1)) + start
    points[-1] = stop
    return points


@rule(np.median)
@_along
def _median(rows: Traced) -> Any:
    ordered, n = floats(_sort(rows)), rows.shape[-1]
    middle = (
        ordered[..., n // 2] if n % 2 else (ordered[..., n // 2 - 1] + ordered[..., n // 2]) / 2
    )
    return _where(ordered[..., -1] != ordered[..., -1], np.nan, middle)


@rule(np.searchsorted)
def _searchsorted(table: Any, given: Any, side: str = "left") -> Any:
    table, value = lift(table), lift(array(given)[..., None])
    tracing().give_up(~truth(RULES[np.all](table[:-1] <= table[1:])), "the table is not sorted")
    return total(~({"left": operator.ge, "right": operator.gt}[side](table, value)), -1)


@rule(np.interp)
def _interp(x: Any, xp: Any, fp: Any) -> Any:
    x, xp, fp = floats(x), floats(xp), floats(fp)
    guard(const(xp.shape != fp.shape), "xp and fp have different lengths")
    k = _clip(_searchsorted(xp, x, "right") - 1, 0, len(xp) - 2)
    inside = (fp[k + 1] - fp[k]) / (xp[k + 1] - xp[k]) * (x - xp[k]) + fp[k]
    tracing().give_up(~truth(RULES[np.all](ufunc(np.isfinite, inside))), "interp is not finite")
    return _where(x < xp[0], fp[0], _where(x >= xp[-1], fp[-1], inside))[()]


def _on_objects(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Let NumPy's own code do the arithmetic, on arrays of symbolic numbers."""

    def objects(given: Any) -> Any:
        if not isinstance(given, Traced | list) or not lift(given).ndim:
            return given if isinstance(given, Traced) and given.kind == "f" else settled(given)
        value = lift(given)
        if value.kind == "b" or value.size > _MOST_OBJECTS:
            raise Untraceable(f"{function.__name__} compiles only for small arrays of numbers")
        boxes = [_Box(item) for item in Flat(value)]
        return np.array(boxes, object).reshape(value.shape)

    result = np.asarray(function(*map(objects, args), **{k: settled(v) for k, v in kwargs.items()}))
    items = array([_Box.of(item) for item in result.flat])
    if not result.size or result.dtype != object:
        raise Untraceable(f"{function.__name__} does not compile with these arguments")
    return like(items, items.entries.reshape(result.shape)[()])


class _Box:
    """A symbolic number that NumPy takes for a plain object."""

    def __init__(self, value: Any) -> None:
        self.value = value

    @staticmethod
    def of(item: Any) -> Any:
        return item.value if isinstance(item, _Box) else item

    def _apply(self, function: Any, other: Any, order: int) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return _Box(function(*(self.value, _Box.of(other))[::order]))


for _name in ("add", "sub", "mul", "truediv"):
    for _prefix, _order in (("", 1), ("r", -1)):
        _apply = partial(_Box._apply, function=getattr(operator, _name), order=_order)
        setattr(_Box, f"__{_prefix}{_name}__", lambda self, other, f=_apply: f(self, other=other))
for _name in ("einsum", "cross", "cumsum", "cumprod", "convolve", "tensordot"):
    RULES[getattr(np, _name)] = partial(_on_objects, getattr(np, _name))


@rule(np.diff)
def _diff(given: Any, n: int = 1, axis: int = -1) -> Any:
    rows = array(RULES[np.moveaxis](given, axis, -1))
    for _ in range(n):
        rows = rows[..., 1:] - rows[..., :-1]
    return RULES[np.moveaxis](rows, -1, axis)


def _filled(shape: Any, value: Any, dtype: Any = None) -> Any:
    result = array(RULES[np.broadcast_to](value, settled(shape)), dtype)
    result.buffer.ordered = True
    return result


def _dtype(value: Traced) -> np.dtype:
    return DTYPES["i" if value.kind == "f" and tracing().settle(value.whole) else value.kind]


def _filled_like(given: Any, value: Any, dtype: Any = None) -> Any:
    given = lift(given)
    return array(RULES[np.broadcast_to](value, given.shape), dtype or _dtype(given))


RULES[np.full], RULES[np.full_like] = _filled, _filled_like
RULES[np.zeros_like] = RULES[np.empty_like] = lambda a, dtype=None: _filled_like(a, 0, dtype)
RULES[np.ones_like] = lambda a, dtype=None: _filled_like(a, 1, dtype)
RULES[np.copy] = array
RULES[np.polyval] = lambda p, x: reduce(lambda y, c: y * x + c, lift(p), _filled_like(x, 0))
RULES[np.allclose] = lambda *args, **kw: RULES[bool](RULES[np.all](_isclose(*args, **kw)))
RULES[np.array_equal] = lambda a, b: (
    lift(a).shape == lift(b).shape and RULES[bool](RULES[np.all](lift(a) == b))
)
RULES[np.iscomplexobj] = lambda value: lift(value) is None
for _name in ("shape", "ndim", "size"):
    _query = getattr(np, _name)
    RULES[_query] = lambda value, *args, f=_query: f(lift(value).positions, *args)
for _kind, _type in DTYPES.items():
    RULES[_type.type] = lambda value, dtype=_type: array(value, dtype)[()]


def _copy(value: Traced) -> Any:
    return like(value, np.array(value.entries) if value.array else value.entries[()], ordered=True)


def _item(value: Traced, *key: Any) -> Any:
    guard(const(not key and value.size != 1), "the array has several entries")
    one = lift(Flat(value)[key[0] if key else 0] if len(key) < 2 else value[key])
    return plain(traced(one.entries, one.kind, False, const(True), one.whole))


def _to_list(value: Traced) -> Any:
    return new_list(_to_list(lift(row)) for row in value) if value.ndim else _item(value)


def _shaped(function: Any, value: Traced, *args: Any, **kwargs: Any) -> Any:
    return RULES[function](value, *([args] if len(args) > 1 else args), **kwargs)


_METHODS: dict[str, Callable[..., Any]] = {
    "copy": _copy,
    "flatten": lambda value: like(value, value.entries.flatten()),
    "astype": lambda v, dtype: (
        array(v, dtype) if v.array else array(v, kind_of(dtype) and dtype)[()]
    ),
    "reshape": partial(_shaped, np.reshape),
    "transpose": partial(_shaped, np.transpose),
    "fill": lambda value, number: operator.setitem(value, ..., number),
    "sort": lambda value, axis=-1: operator.setitem(value, ..., _sort(value, axis)),
    "item": _item,
    "tolist": _to_list,
}
_SAME_AS_FUNCTIONS = """all any argmax argmin argsort clip conj cumprod cumsum diagonal dot max mean
min nonzero prod ravel repeat round searchsorted squeeze std sum swapaxes take trace var""".split()  # noqa: SIM905
_ATTRIBUTES: dict[str, Callable[[Traced], Any]] = {
    "T": lambda value: RULES[np.transpose](value) if value.ndim else value,
    "mT": lambda value: RULES[np.matrix_transpose](value),
    "real": lambda value: value,
    "dtype": _dtype,
    "flat": Flat,
    **{name: operator.attrgetter(name) for name in ("shape", "ndim", "size")},
}


@rule("array attribute")
def _attribute(value: Traced, name: str) -> Any:
    guard(value.python & const(name != "real"), f"a number of Python's has no attribute {name}")
    if name in _ATTRIBUTES:
        return _ATTRIBUTES[name](value)
    if name in _METHODS:
        return Method(_METHODS[name], value)
    if name in _SAME_AS_FUNCTIONS:
        return Method(call, getattr(np, name), value)
    raise Untraceable(f"the attribute {name} of an array does not compile")


@rule(np.empty)
def _empty(*args: Any, **kwargs: Any) -> Any:
    return natively(np.zeros, *args, **kwargs)
