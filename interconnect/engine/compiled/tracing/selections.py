"""Parts of an array whose size is known only when it runs, such as `x[x > 0]` and `x[:t]`.

A selection is the whole array and a mask. It lasts only within an expression, through arithmetic
and up to a reduction or an assignment. Any other use assumes that it selects the same in each step.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from interconnect.engine.compiled.graph import tuning
from interconnect.engine.compiled.tracing.arithmetic import truth
from interconnect.engine.compiled.tracing.context import RULES, guard, tracing
from interconnect.engine.compiled.tracing.indexing import array, window
from interconnect.engine.compiled.tracing.values import NUMBERS, Traced, is_constant, leaves, lift


class Selection:
    """The entries of `values` where `mask` holds. `fixed` makes an array of them."""

    def __init__(self, values: Traced, mask: Traced, fixed: Callable[[], Any] | None = None):
        self.values, self.mask, self.fixed = values, mask, fixed or (lambda: values[mask])

    def filled(self, filler: Any) -> Any:
        """The whole array, with a number in the other places."""
        return RULES[np.where](self.mask, self.values, filler)

    def matches(self, other: Any) -> bool:
        """Whether the other is a number, or a selection of the same places."""
        if not isinstance(other, Selection):
            return isinstance(other, NUMBERS) or (isinstance(other, Traced) and not other.ndim)
        if np.array_equal(self.mask.entries, other.mask.entries):
            return True
        if self.mask.shape != other.mask.shape or self.mask.size <= tuning.get().small:
            return False
        # Equal masks in memory have different entries, so only the run can tell.
        tracing().give_up(truth((self.mask != other.mask).any()), "two selections differ")
        return True


def fixed(value: Any) -> Any:
    """An array in place of a selection."""
    return value.fixed() if isinstance(value, Selection) else value


def selected(owner: Any, key: Any) -> Selection | None:
    """`owner[key]`, if that is a selection."""
    if not isinstance(owner, Traced) or not owner.ndim or is_constant(key):
        return None
    if isinstance(key, Traced) and key.kind == "b" and key.shape == owner.shape:
        return Selection(array(owner), array(key))
    if not isinstance(key, slice) or key.step is not None or owner.ndim > 1:
        return None
    ends = [lift(end) for end in leaves(key) if end is not None]
    if any(end.kind != "i" or end.ndim for end in ends) or window(len(owner), key) is not None:
        return None
    if all(tracing().static(end.node) is not None for end in ends):
        return None
    places = lift(np.arange(n := len(owner)))
    start, stop = 0 if key.start is None else key.start, n if key.stop is None else key.stop
    mask = (places >= start + n * (start < 0)) & (places < stop + n * (stop < 0))
    return Selection(owner, mask, lambda: owner[key])


def assign(owner: Any, key: Any, value: Any) -> None:
    """`owner[key] = value`."""
    floats = isinstance(owner, Traced) and owner.whole.is_(False)
    if floats and (target := selected(owner, key)) and target.matches(value):
        owner[...] = RULES[np.where](target.mask, _spread(value), owner)
    else:
        owner[key] = fixed(value)


def entrywise(function: Callable[..., Any], *operands: Any) -> Any:
    """An operator or a universal function, of which some operands may be selections."""
    first = next((one for one in operands if isinstance(one, Selection)), None)
    if first and all(map(first.matches, operands)):
        return Selection(function(*map(_spread, operands)), first.mask)
    return function(*map(fixed, operands))


def called(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    """A call, of which some arguments may be selections."""
    call = partial(RULES["call"], function)
    if not kwargs and any(isinstance(one, Selection) for one in args):
        if function is abs or (isinstance(function, np.ufunc) and _is_entrywise(function, args)):
            return entrywise(call, *args)
        reduce = next((rule for known, rule in _REDUCTIONS.items() if known is function), None)
        if reduce and len(args) == 1 and args[0].values.whole.is_(False):
            return reduce(args[0])
    return call(*map(fixed, args), **kwargs)


def _is_entrywise(function: np.ufunc, args: tuple[Any, ...]) -> bool:
    return function in RULES and function.signature is None and len(args) == function.nin


def _spread(value: Any) -> Any:
    return value.values if isinstance(value, Selection) else value


def _sum(part: Selection) -> Any:
    return part.filled(0.0).sum()


def _extreme(function: Any, filler: float, part: Selection) -> Any:
    guard(~truth(part.mask.any()), "the selection is empty")
    return RULES[function](part.filled(filler))


_REDUCTIONS: dict[Any, Callable[[Selection], Any]] = {
    len: lambda part: RULES[int](part.mask.sum()),
    np.sum: _sum,
    np.mean: lambda part: _sum(part) / part.mask.sum(),
    np.max: partial(_extreme, np.max, -np.inf),
    np.min: partial(_extreme, np.min, np.inf),
    np.linalg.norm: lambda part: RULES[np.linalg.norm](part.filled(0.0)),
}
METHODS = {name: getattr(np, name) for name in ("sum", "mean", "max", "min")}
"""The methods of an array that are reductions of a selection."""
