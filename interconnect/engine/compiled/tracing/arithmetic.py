"""Operators and NumPy's universal functions, with guards wherever the graph would differ."""

import operator
from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from interconnect.engine.compiled.graph import LIBM, Node, compute, const, current, select
from interconnect.engine.compiled.kernels.entries import DTYPES, Entries, entry, node_of
from interconnect.engine.compiled.kernels.entrywise import (
    Function,
    any_of,
    entrywise,
    is_finite,
    larger,
    op,
    smaller,
)
from interconnect.engine.compiled.tracing.context import (
    RULES,
    guard,
    rule,
    tracing,
)
from interconnect.engine.compiled.tracing.values import (
    Traced,
    is_constant,
    kind_of,
    lift,
    natively,
    plain,
    traced,
)

_EXACT, _HUGE = 2.0**53, 2.0**62
_to_float = op("to_float")


def guard_any(
    where: Node, check: Function, *arrays: Entries, text: str, kind: str = "error"
) -> None:
    """Give the step up if `where` holds, and `check` does for any entry."""
    if not where.is_(False):
        guard(where & any_of(entrywise(check, *arrays)), text, kind)


def _nonzero(a: Node) -> Node:
    return a if a.kind == "b" else a.ne(0)


def _inexact(a: Node) -> Node:
    return ~(abs(a if a.kind == "f" else _to_float(a)) < _EXACT)


def _huge(a: Node) -> Node:
    return ~(abs(a) < _HUGE)


@rule("cast")
def cast(value: Traced, kind: str, exactly: Node | None = None) -> Entries:
    """The entries in another kind. Where `exactly` holds, an integer must keep all its digits."""
    entries = value.entries
    if value.kind == kind or not value.size:
        return entries
    if (value.kind, kind) == ("f", "i"):
        guard_any(const(True), _huge, entries, text="a float is too large for an integer")
    if (value.kind, kind) == ("i", "f") and exactly is not None:
        guard_any(exactly, _inexact, entries, text="an integer is too large", kind="range")
    return entrywise({"b": _nonzero, "i": op("to_int"), "f": _to_float}[kind], entries)


def promoted(values: list[Traced]) -> tuple[list[Entries], str, Node]:
    """Values in their common kind, and whether all are whole."""
    kind = max((value.kind for value in values), key="bif".index, default="f")
    whole = reduce(operator.and_, (value.whole for value in values), const(bool(values)))
    return [cast(value, kind, whole) for value in values], kind, whole


@rule("truth")
def truth(value: Any) -> Node:
    """What `if` makes of a value."""
    if not isinstance(value, Traced):
        return const(bool(value))
    guard(const(value.size != 1), "the truth of an array is ambiguous")
    return _nonzero(value.node)


def _divmod(a: Node, b: Node) -> tuple[Node, Node]:
    """Rounded down, as Python and NumPy both do."""
    if a.kind == "f":
        rest = compute("fmod", a, b)
        quotient = (a - rest) / b
    else:
        quotient = select(b.eq(-1), -a, compute("quotient", a, select(b.eq(0) | b.eq(-1), 1, b)))
        rest = a - quotient * b
    over = rest.ne(0) & compute("xor", rest < 0, b < 0)
    quotient, rest = select(over, quotient - 1, quotient), select(over, rest + b, rest)
    if a.kind == "i":
        return quotient, rest
    floor = compute("floor", quotient)
    floor = select(quotient - floor > 0.5, floor + 1, floor)
    return (
        select(quotient.eq(0), compute("copysign", 0.0, a / b), floor),
        select(rest.eq(0), compute("copysign", 0.0, b), rest),
    )


def _power(a: Node, b: Node) -> Node:
    if b.op == "const" and b.value in (range(64) if a.kind == "i" else (0, 1, 2)):
        return reduce(operator.mul, [a] * int(b.value), current().const(a.kind, 1))
    return compute("sqrt", a) if b.is_(0.5) else 1 / a if b.is_(-1) else compute("pow", a, b)


def _log_add_exp(a: Node, b: Node) -> Node:
    return larger(a, b) + compute("log1p", compute("exp", select(a.eq(b), 0.0, -abs(a - b))))


def _number(a: Node) -> Node:
    return compute("to_int", a) if a.kind == "b" else a


def _comparison(name: str, swap: bool = False) -> Function:
    return lambda a, b: compute(name, *(_number(b), _number(a))[:: 1 if swap else -1])


def _rounding(name: str) -> Function:
    return lambda a: compute(name, a) if a.kind == "f" else a


_FUNCTIONS: dict[np.ufunc, Function] = {
    **{f: op(name) for name, f in LIBM.items() if isinstance(f, np.ufunc) and name != "fmod"},
    **{getattr(np, name): _rounding(name) for name in ("floor", "ceil", "trunc", "rint")},
    np.add: lambda a, b: a | b if a.kind == "b" else a + b,
    np.multiply: lambda a, b: a & b if a.kind == "b" else a * b,
    np.subtract: op("sub"),
    np.divide: op("div"),
    np.floor_divide: lambda a, b: _divmod(a, b)[0],
    np.remainder: lambda a, b: _divmod(a, b)[1],
    np.fmod: lambda a, b: compute("fmod", a, b),
    np.power: _power,
    np.negative: op("neg"),
    np.positive: lambda a: a,
    np.conjugate: lambda a: a,
    np.absolute: lambda a: a if a.kind == "b" else abs(a),
    np.fabs: abs,
    np.sign: lambda a: select(a > 0, 1, select(a < 0, -1, abs(a))),
    np.square: lambda a: a * a,
    np.sqrt: op("sqrt"),
    np.signbit: lambda a: compute("copysign", 1.0, a) < 0,
    np.float_power: op("pow"),
    np.logaddexp: _log_add_exp,
    np.copysign: op("copysign"),
    np.deg2rad: lambda a: a * (np.pi / 180),
    np.radians: lambda a: a * (np.pi / 180),
    np.rad2deg: lambda a: a * (180 / np.pi),
    np.degrees: lambda a: a * (180 / np.pi),
    np.heaviside: lambda a, b: select(a > 0, 1, select(a < 0, 0, select(a.eq(0), b, a))),
    np.maximum: larger,
    np.minimum: smaller,
    np.fmax: lambda a, b: select(a.ne(a), b, select(b.ne(b), a, larger(a, b))),
    np.fmin: lambda a, b: select(a.ne(a), b, select(b.ne(b), a, smaller(a, b))),
    np.less: _comparison("lt"),
    np.less_equal: _comparison("le"),
    np.greater: _comparison("lt", swap=True),
    np.greater_equal: _comparison("le", swap=True),
    np.equal: _comparison("eq"),
    np.not_equal: _comparison("ne"),
    np.logical_and: lambda a, b: _nonzero(a) & _nonzero(b),
    np.logical_or: lambda a, b: _nonzero(a) | _nonzero(b),
    np.logical_xor: lambda a, b: compute("xor", _nonzero(a), _nonzero(b)),
    np.logical_not: lambda a: ~_nonzero(a),
    np.bitwise_and: op("and"),
    np.bitwise_or: op("or"),
    np.bitwise_xor: op("xor"),
    np.invert: lambda a: ~a if a.kind == "b" else -1 - a,
    np.left_shift: op("shift_left"),
    np.right_shift: lambda a, b: compute("shift_right", a, smaller(b, const(63))),
    np.isfinite: is_finite,
    np.isnan: lambda a: a.ne(a),
    np.isinf: lambda a: ~is_finite(a) & a.eq(a),
}
_SIZES: dict[np.ufunc, Function] = {  # of the result of an operation on integers, as a float
    **{f: _FUNCTIONS[f] for f in (np.add, np.subtract, np.multiply, np.square)},
    **dict.fromkeys((np.negative, np.absolute, np.floor_divide, np.remainder), lambda a, *_: a),
    np.power: _power,
    np.left_shift: lambda a, b: (abs(a) + 0.5) * compute("exp2", b),
}
_FAULTS: dict[np.ufunc, Function] = {
    **dict.fromkeys((np.divide, np.floor_divide, np.remainder, np.fmod), lambda _, b: b.eq(0)),
    **dict.fromkeys((np.left_shift, np.right_shift, np.power), lambda _, b: b < 0),
}


@cache
def _overflows(function: np.ufunc) -> Function:
    return lambda *nodes: _huge(_SIZES[function](*map(_to_float, nodes)))


@cache
def _loop(function: np.ufunc, kinds: str) -> tuple[str, str]:
    """The kinds in which NumPy takes operands of these kinds, and gives the result."""
    *taken, given = function.resolve_dtypes((*(DTYPES[kind] for kind in kinds), None))
    return max(map(kind_of, taken), key="bif".index), kind_of(given)


def _keeps_whole(function: np.ufunc) -> bool:
    return _loop(function, "i" * function.nin)[1] == "i"


def ufunc(function: np.ufunc, *given: Any, by_operator: bool = False) -> Any:
    """One of NumPy's universal functions, or the operator that is the same for NumPy's numbers."""
    if is_constant(given) and not by_operator:
        return natively(function, *given)
    values = [*map(lift, given)]
    python = reduce(operator.and_, (value.python for value in values), const(by_operator))
    whole = reduce(operator.and_, (value.whole for value in values))
    kinds = "".join(value.kind for value in values)
    if set(kinds) == {"b"} and function in _COUNTING and tracing().settle(python):
        kinds = "i" * len(kinds)
    if "f" in kinds and function in _FOR_INTEGERS:
        guard(~whole, "the operation needs integers")
        kinds = kinds.replace("f", "i")
    taken, kind = _loop(function, kinds)
    if function in (np.power, np.fmod) and taken == "i" and not _is_small_count(function, given[1]):
        taken = kind = "f"
    exactly = whole | python if kind == "b" else whole  # Python compares without rounding
    entries = [cast(value, taken, exactly) for value in values]

    if function is np.power:  # only Python raises an integer to a negative one, and gives a float
        if not whole.is_(False):
            negative = any_of(entrywise(_FAULTS[function], *entries))
            guard(whole & negative & ~python, "an integer has a negative exponent")
            whole &= ~negative
    elif function in _FAULTS:
        where = python if function is np.divide else const(True)
        guard_any(where, _FAULTS[function], *entries, text="division by zero, or a negative shift")
    if taken == "i" and function in _SIZES:
        where, text = const(True), "an integer is too large"
        guard_any(where, _overflows(function), *entries, text=text, kind="range")

    chosen = _FUNCTIONS[function]
    if function is np.power and isinstance(given[1], int | float):  # a kernel sees no constants
        chosen, entries = _raising_to(given[1]), entries[:1]
    if function is np.power and taken == "f":  # NumPy's own answers differ among themselves here
        guard_any(const(True), _is_minus_infinity, entries[0], text="a power of -inf", kind="range")
    result = entrywise(chosen, *entries)
    if function is np.power and isinstance(given[1], float) and given[1] == 0.5 and not result.ndim:
        result = entry(node_of(result) + 0.0)  # only for arrays is the root of -0 itself -0
    if function is np.power and kind == "f":
        guard_any(
            python, _FUNCTIONS[np.logical_not], entrywise(is_finite, result), text="bad power"
        )
    whole = whole if kind == "f" and _keeps_whole(function) else const(False)
    if not whole.is_(False):
        guard_any(whole, _inexact, result, text="an integer is too large", kind="range")
        result = entrywise(_without_minus_zero, entry(whole), result)
    value = traced(result, kind, False, python, whole)
    return plain(traced(cast(value, "i"), "i", False, python) if whole.is_(True) else value)


def _is_minus_infinity(a: Node) -> Node:
    return a.eq(-np.inf)


def _is_small_count(function: np.ufunc, value: Any) -> bool:
    return function is np.power and isinstance(value, int) and 0 <= value < 64


@cache
def _raising_to(exponent: float) -> Function:
    return lambda a: _power(a, current().const(a.kind, exponent))


def _without_minus_zero(whole: Node, a: Node) -> Node:
    return select(whole, a + 0.0, a)


RULES.update({function: partial(ufunc, function) for function in _FUNCTIONS})

_BINARY: dict[str, np.ufunc] = {"add": np.add, "sub": np.subtract, "mul": np.multiply}
_BINARY |= {"truediv": np.divide, "floordiv": np.floor_divide, "mod": np.remainder, "pow": np.power}
_BINARY |= {"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor, "matmul": np.matmul}
_BINARY |= {"lshift": np.left_shift, "rshift": np.right_shift}
_UNARY = {"neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert}
_COMPARISONS = {"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal}
_COMPARISONS |= {"eq": np.equal, "ne": np.not_equal}
_BITWISE = {np.bitwise_and, np.bitwise_or, np.bitwise_xor}
_FOR_INTEGERS = {*_BITWISE, np.invert, np.left_shift, np.right_shift}
_COUNTING = {*_BINARY.values(), *_UNARY.values()} - _BITWISE  # Python's flags count as 0 and 1


def _operate(name: str, function: np.ufunc, *given: Any) -> Any:
    arrays = any(isinstance(value, Traced) and value.array for value in given)
    sequences = [value for value in given if isinstance(value, list | tuple)]
    if name in ("eq", "ne") and any(value is None or type(value) is str for value in given):
        if not arrays:
            return name == "ne"
    elif sequences and not arrays:
        [scalar] = [value for value in given if isinstance(value, Traced)]
        if name == "mul":
            return sequences[0] * operator.index(scalar)
        guard(scalar.python, "a number of Python's meets a sequence")
    elif is_constant(given):
        return natively(getattr(operator, f"__{name}__"), *given)
    if function is np.matmul:
        return RULES[function](*given)
    return ufunc(function, *given, by_operator=True)


def write_result(target: Traced, result: Any) -> Traced:
    """Put the result of an operation into an array, by NumPy's rules for `out`."""
    result = lift(result)
    guard(const("bif".index(result.kind) > "bif".index(target.kind) == 0), "cannot cast")
    guard(target.whole & ~result.whole, "cannot cast a float to an integer")
    guard(const(np.broadcast_shapes(target.shape, result.shape) != target.shape), "bad shape")
    target[...] = result
    return target


def _in_place(name: str, function: np.ufunc, target: Traced, other: Any) -> Any:
    if target.array is None:
        writable = const(True) if target.buffer.writable is None else target.buffer.writable
        tracing().give_up(writable, "it changes in place what may be a number or an array")
    result = _operate(name, function, target, other)
    return write_result(target, result) if target.array else result


def _method(function: Callable[..., Any], *first: Any, reflected: bool = False) -> Any:
    return lambda *given: function(*first, *given[:: -1 if reflected else 1])


for _name, _function in (_BINARY | _UNARY | _COMPARISONS).items():
    setattr(Traced, f"__{_name}__", _method(_operate, _name, _function))
for _name, _function in _BINARY.items():
    setattr(Traced, f"__r{_name}__", _method(_operate, _name, _function, reflected=True))
    setattr(Traced, f"__i{_name}__", _method(_in_place, _name, _function))
