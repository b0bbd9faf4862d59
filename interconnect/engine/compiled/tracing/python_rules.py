"""Python's built-in functions, and the module `math`."""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce
from itertools import count
from typing import Any

import numpy as np

from interconnect.engine.compiled.graph import LIBM, TYPES, Node, compute, const, select
from interconnect.engine.compiled.kernels.entries import DTYPES, node_of
from interconnect.engine.compiled.kernels.entrywise import is_finite, larger
from interconnect.engine.compiled.tracing.arithmetic import cast, truth
from interconnect.engine.compiled.tracing.context import (
    RULES,
    Untraceable,
    guard,
    require_room,
    rule,
    tracing,
)
from interconnect.engine.compiled.tracing.forms import choose
from interconnect.engine.compiled.tracing.outside import Ref
from interconnect.engine.compiled.tracing.values import (
    StandIn,
    Traced,
    is_constant,
    lift,
    new_list,
    number,
    settled,
)


@dataclass(eq=False)
class Range(StandIn):
    """A range whose ends are known only when it runs."""

    start: Any
    stop: Any
    step: int

    def __iter__(self) -> Iterator[Any]:
        for passes in count():
            item = self.start + passes * self.step
            if not (item < self.stop if self.step > 0 else item > self.stop):
                return
            yield item


@rule(range)
def _range(*given: Any) -> Range | range:
    start, stop, step = (0, *given, 1) if len(given) == 1 else (*given, 1)[:3]
    for end in (start, stop):
        guard(~lift(end).whole, "a range needs integers")
        guard(const(lift(end).kind == "b") & ~lift(end).python, "a range needs integers")
    ends = [_int(start), _int(stop)]
    ends = [settled(e) if tracing().static(lift(e).node) is not None else e for e in ends]
    known = range(*(0 if isinstance(end, Traced) else end for end in ends), step)  # type: ignore[call-overload]
    return Range(*ends, known.step) if any(isinstance(e, Traced) for e in ends) else known  # type: ignore[call-arg]


def _scalar(given: Any, kind: str) -> Node:
    value = lift(given)
    if value.ndim:
        raise Untraceable("it takes an array for a number")
    return node_of(cast(value, kind))


@rule(int, math.trunc)
def _int(value: Any) -> Any:
    return number(_scalar(value, "i"), python=True)


RULES[float] = lambda value: number(_scalar(value, "f"), python=True)
RULES[bool] = lambda value: number(truth(value), python=True)
RULES[abs] = abs
RULES[pow] = operator.pow
RULES[divmod] = lambda a, b: (a // b, a % b)
RULES[sum] = lambda items, start=0: reduce(operator.add, items, start)
RULES[math.prod] = lambda items, start=1: reduce(operator.mul, items, start)
for _name in "add sub mul truediv floordiv mod pow matmul neg lt le gt ge eq ne".split():  # noqa: SIM905
    RULES[getattr(operator, _name)] = getattr(operator, _name)


def _any_or_all(stop: bool, items: Any) -> Any:
    """Python stops at the first item whose truth is `stop`, so no item may have an effect."""
    state, found = tracing(), const(False)
    last, first_write = state.joins[-1], len(state.writes)
    stamp, last.stamp = last.stamp, state.tick()  # this keeps lists from changing
    for item in items:
        if (found := found | (truth(item) if stop else ~truth(item))).is_(True):
            break
    written = (one for buffer, _ in state.writes[first_write:] for one in buffer.ancestors())
    if any(buffer.born < last.stamp for buffer in written):
        raise Untraceable("it changes an array inside any or all")
    last.stamp = stamp
    return number(found if stop else ~found, python=True)


RULES[any], RULES[all] = partial(_any_or_all, True), partial(_any_or_all, False)


def _rank(key: Any, item: Any) -> Any:
    return item if key is None else RULES["call"](key, item)


def _extreme(better: Any, *given: Any, key: Any = None) -> Any:
    def step(best: Any, pair: Any) -> Any:
        return choose(truth(better(pair[0], best[0])), pair, best)

    items = given if len(given) > 1 else given[0]
    return reduce(step, ((_rank(key, item), item) for item in items))[1]


RULES[min], RULES[max] = partial(_extreme, operator.lt), partial(_extreme, operator.gt)


@rule(sorted)
def _sorted(items: Any, *, key: Any = None, reverse: bool = False) -> list[Any]:
    """Bubble sort, which is stable as Python's is. Only with NaN could they differ."""
    pairs = [(_rank(key, item), item) for item in items]
    if is_constant([rank for rank, _ in pairs]):
        pairs.sort(key=lambda pair: settled(pair[0]), reverse=reverse)
        return new_list(item for _, item in pairs)
    for rank, _ in pairs:
        guard(truth(lift(rank) != rank), "it sorts NaN", "range")
    for end in range(len(pairs), 1, -1):
        for k in range(end - 1):
            require_room()
            one, other = pairs[k : k + 2]
            swap = truth(one[0] < other[0] if reverse else other[0] < one[0])
            pairs[k : k + 2] = choose(swap, (other, one), (one, other))
    return new_list(item for _, item in pairs)


def _rounded(name: str, given: Any) -> Any:
    value = lift(given)
    if value.kind == "b" or (value.array is not False and name == "rint"):
        raise Untraceable("it rounds a flag or an array")
    if value.kind == "i" and name == "rint":
        return _int(value)
    return _int(number(compute(name, node_of(cast(value, "f", const(True)).item()))))


RULES[math.floor], RULES[math.ceil] = partial(_rounded, "floor"), partial(_rounded, "ceil")


@rule(round)
def _round(given: Any, ndigits: Any = None) -> Any:
    """Python rounds the exact decimal value, and NumPy the scaled float."""
    if ndigits is None:
        return _rounded("rint", given)
    value, digits = lift(given), settled(ndigits)
    if value.array is not False or not (0 <= digits <= 22 or value.python.is_(False)):
        raise Untraceable("round does not compile with these arguments")
    by_numpy = RULES[np.round](value, digits)
    if value.python.is_(False):
        return by_numpy
    x, scale = _scalar(value, "f"), 10.0**digits
    scaled = x * scale
    guard(value.python & ~(abs(scaled) < 2.0**51), "the number is too large to round", "range")
    below, error = compute("floor", scaled), compute("fma", x, scale, -scaled)
    false_tie = (scaled - below).eq(0.5) & error.ne(0)
    nearest = select(false_tie, select(error > 0, below + 1, below), compute("rint", scaled))
    by_python = number(compute("copysign", nearest / scale, x), python=True)
    return choose(value.python, choose(value.whole, value, by_python), by_numpy)


def _math(name: str, *given: Any) -> Any:
    """Where the C library gives NaN or infinity, Python mostly raises."""
    result = compute(name, *(_scalar(value, "f") for value in given))
    guard(~is_finite(result), f"math.{name} is not finite")
    return number(result, python=True)


for _name in {*LIBM, "sqrt", "fabs", "copysign"} & vars(math).keys() - {"fma", "hypot", "log"}:
    RULES[getattr(math, _name)] = partial(_math, _name)
RULES[math.log] = lambda x, *base: reduce(operator.truediv, [_math("log", v) for v in (x, *base)])
RULES[math.hypot] = lambda *given: reduce(partial(_math, "hypot"), given, 0.0)
RULES[math.dist] = lambda p, q: RULES[math.hypot](*(a - b for a, b in zip(p, q, strict=True)))
RULES[math.radians] = lambda x: RULES[float](x) * (math.pi / 180)
RULES[math.degrees] = lambda x: RULES[float](x) * (180 / math.pi)


@rule(math.isclose)
def _isclose(a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Any:
    x, y, relative, absolute = (_scalar(value, "f") for value in (a, b, rel_tol, abs_tol))
    guard((relative < 0) | (absolute < 0), "a tolerance is negative")
    near = (abs(x - y) <= relative * larger(abs(x), abs(y))) | (abs(x - y) <= absolute)
    return number(x.eq(y) | (near & is_finite(x) & is_finite(y)), python=True)


def _classified(function: np.ufunc, value: Any) -> Any:
    return RULES[bool](RULES[function](RULES[float](value)))


for _name in ("isfinite", "isnan", "isinf"):
    RULES[getattr(math, _name)] = partial(_classified, getattr(np, _name))


@rule(isinstance)
def _isinstance(value: Any, classes: Any) -> bool:
    if isinstance(value, Ref):
        return isinstance(value.value, classes)
    if isinstance(value, StandIn):
        raise Untraceable("isinstance does not compile for this value")
    if not isinstance(value, Traced):
        return isinstance(value, classes)
    if value.enum:
        return issubclass(value.enum, classes)
    if value.array is None:
        raise Untraceable("it asks for the type of what may be a number or an array")
    if value.array:
        return issubclass(np.ndarray, classes)
    settle = tracing().settle
    kind = "i" if value.kind == "f" and settle(value.whole) else value.kind
    python, numpy = (issubclass(cls, classes) for cls in (TYPES[kind], DTYPES[kind].type))
    return python if python == numpy or settle(value.python) else numpy
