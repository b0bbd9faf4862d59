"""Indexing, views and stacking. NumPy does them on the entries, unless an index is symbolic."""

import operator
from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from interconnect.engine.compiled.graph import Node, const, load, select, store, tuning
from interconnect.engine.compiled.kernels.entries import (
    Entries,
    constants,
    entries_of,
    entry,
    nodes_of,
    offsets_of,
)
from interconnect.engine.compiled.kernels.entrywise import entrywise, op
from interconnect.engine.compiled.kernels.places import copied, in_memory
from interconnect.engine.compiled.tracing.arithmetic import cast, promoted, truth
from interconnect.engine.compiled.tracing.context import RULES, Untraceable, guard, rule, tracing
from interconnect.engine.compiled.tracing.forms import choose
from interconnect.engine.compiled.tracing.values import (
    StandIn,
    Traced,
    is_constant,
    kind_of,
    leaves,
    lift,
    may_be,
    natively,
    nested,
    own,
    plain,
    settled,
    traced,
)


def like(value: Traced, entries: Any, ordered: bool = False) -> Any:
    """New entries of the same type as a value."""
    array = isinstance(entries, np.ndarray)
    return plain(traced(entries, value.kind, array, whole=value.whole, ordered=ordered))


def rearranged(function: Callable[..., Any], given: Any, *args: Any, **kwargs: Any) -> Any:
    """A function that only moves entries. It gives a view wherever NumPy does."""
    value = lift(given)
    if kwargs.get("order", "C") != "C" or any(isinstance(a, str) for a in args):
        raise Untraceable("only the order 'C' compiles")
    moved = function(value.positions, *settled(args), **{k: settled(v) for k, v in kwargs.items()})

    def made(positions: Any) -> Any:
        if not (value.array and np.may_share_memory(positions, value.positions)):
            result = like(value, _keeping_arrays(value.buffer.read(), positions))
            if isinstance(result, Traced) and result.array and not (value.array or result.ndim):
                result.array = None  # NumPy keeps its own numbers, and wraps those of Python
            return result
        return Traced(value.buffer, positions, value.kind, True, const(False), value.whole)

    return nested(made, moved)


def _keeping_arrays(entries: Entries, positions: Any) -> Any:
    return (
        np.asarray(entries[positions]) if isinstance(positions, np.ndarray) else entries[positions]
    )


def reshaped(function: Callable[..., Any], given: Any, *args: Any, **kwargs: Any) -> Any:
    """Whether a reshape is a view depends on an order in memory that we may not know."""
    value, result = lift(given), rearranged(function, given, *args, **kwargs)
    if not value.buffer.ordered and sum(n > 1 for n in value.shape) > 1:
        return _maybe_view(value, result.entries)
    return result


def _maybe_view(value: Traced, entries: Entries, cases: Any = None) -> Any:
    """An array that may share the memory of a value. Each case is a condition and a key."""
    result = like(value, entries)
    result.buffer.writable = value.buffer.writable
    for condition, origin in [(c, value[key]) for c, key in cases] if cases else [(None, value)]:
        may_be(result, origin, condition)
    if not value.positions.flags.writeable:
        result.positions.setflags(write=False)
    return result


def stacked(function: Callable[..., Any], arrays: Any, *args: Any, **kwargs: Any) -> Any:
    """A function that builds a new array from nested sequences of arrays."""
    if kwargs.keys() - {"axis", "ndmin"}:
        raise Untraceable(f"{function.__name__} does not compile with these arguments")
    arrays = nested(lambda one: list(one) if isinstance(one, range) else one, arrays)
    entries, kind, whole = promoted([*map(lift, leaves(arrays))])
    if kind != "f" and any(isinstance(one, list | tuple) and not one for one in arrays):
        raise Untraceable("it stacks an empty list, which counts as floats")
    given = iter(entries)
    result = function(nested(lambda _: next(given), arrays), *settled(args), **kwargs)
    return traced(result.astype(np.int64), kind, True, whole=whole)


@rule(np.array)
def array(value: Any, dtype: Any = None, *, copy: bool | None = True, **kwargs: Any) -> Any:
    """`np.array`, and with `copy=None` `np.asarray`."""
    same = isinstance(value, Traced) and (dtype is None or kind_of(dtype) == value.kind)
    if same and not copy and value.array is not False and not kwargs:
        if dtype is None or value.whole.op == "const":
            return value if value.array else _maybe_view(value, value.entries)
        return _maybe_view(_as_floats(value), value.entries)
    result = stacked(np.array, [value], **kwargs | {"ndmin": 1 + kwargs.get("ndmin", 0)})[0, ...]
    result.buffer.ordered = not any(np.ndim(getattr(v, "positions", 0)) > 1 for v in leaves(value))
    if dtype is None:
        return result
    return traced(cast(result, kind_of(dtype)), kind_of(dtype), True, ordered=result.buffer.ordered)


def _as_floats(value: Traced) -> Traced:
    """The same memory, taken as floats whether it holds whole numbers or not."""
    return Traced(value.buffer, value.positions, "f", value.array, value.python, const(False))


def with_zeros(function: Callable[..., Any], given: Any, *args: Any, **kwargs: Any) -> Any:
    """A function that moves entries, and puts zeros in the other places."""
    value = lift(given)
    if function is np.pad and (len(args) != 1 or kwargs):
        raise Untraceable("pad compiles only with zeros")
    if function is np.diag and value.ndim == 2:
        return rearranged(np.diagonal, value, *args, *kwargs.values())
    moved = function(
        value.entries + 1, *settled(args), **{k: settled(v) for k, v in kwargs.items()}
    )
    return like(value, np.where(moved == 0, constants(value.kind, 0), moved - 1))


class _Key:
    """An index whose symbolic integers are taken out, and replaced by zeros."""

    def __init__(self, owner: Traced, key: Any) -> None:
        parts = [self._known(part) for part in (key if isinstance(key, tuple) else (key,))]
        self.symbolic = {k: part for k, part in enumerate(parts) if isinstance(part, Traced)}
        zeros = {k: np.zeros(v.shape, int) if v.array else 0 for k, v in self.symbolic.items()}
        self.zeros = tuple(zeros.get(k, part) for k, part in enumerate(parts))
        widths = [
            np.ndim(part)
            if np.asarray(part).dtype == bool
            else int(part is not None and part is not ...)
            for part in self.zeros
        ]
        self.axes = {
            k: sum(widths[:k]) + any(part is ... for part in parts[:k]) * (owner.ndim - sum(widths))
            for k in self.symbolic
        }
        self.base = owner.positions[self.zeros]  # this checks all that is known
        self.nodes = {
            k: self._checked(v, owner.shape[self.axes[k]]) for k, v in self.symbolic.items()
        }

    @staticmethod
    def _known(part: Any) -> Any:
        if isinstance(part, list | tuple) and not is_constant(part):
            part = lift(part)
        if not isinstance(part, Traced) or part.kind == "b" or is_constant(part):
            return settled(part)
        static = not part.array and tracing().static(part.node) is not None
        return settled(part) if static else part

    @staticmethod
    def _checked(index: Traced, size: int) -> Entries:
        guard(~index.whole, "an index is not an integer")
        nodes = nodes_of(cast(index, "i"))
        for node in nodes:
            guard((node < -size) | (node >= size), "an index is out of range")
        return entries_of((select(node < 0, node + size, node) for node in nodes), index.shape)

    def cases(self, owner: Traced) -> Iterator[tuple[Node, tuple[Any, ...]]]:
        """Each value that the symbolic numbers may have: where they do, and the key then."""
        for values in product(*(range(owner.shape[axis]) for axis in self.axes.values())):
            chosen = dict(zip(self.nodes, values, strict=True))
            holds = (nodes_of(self.nodes[k])[0].eq(value) for k, value in chosen.items())
            yield reduce(operator.and_, holds), tuple(chosen.get(*p) for p in enumerate(self.zeros))

    def is_small(self, owner: Traced) -> bool:
        return owner.size <= tuning.get().small and not any(
            index.ndim for index in self.symbolic.values()
        )

    def addresses(self, owner: Traced, place: Any) -> list[Node]:
        """Where each entry of the result lies, with the owner at this place."""
        offsets = offsets_of(place.entries())
        total = [const(offset) for offset in np.ravel(offsets[self.zeros]).tolist()]
        for k, index in self.nodes.items():
            axis, size = self.axes[k], max(index.size, 1)
            shape = [size if other == axis else n for other, n in enumerate(owner.shape)]
            along = np.broadcast_to(np.indices(shape, sparse=True)[axis], shape)
            numbered = np.arange(size).reshape(index.shape) if self.symbolic[k].array else 0
            which = along[(*self.zeros[:k], numbered, *self.zeros[k + 1 :])]
            steps = nodes_of(index.ravel()[np.ravel(which)])
            total = [at + step * place.strides[axis] for at, step in zip(total, steps, strict=True)]
        return total


def window(length: int, key: Any) -> Any:
    """The indices of a slice `i : i + size` that moves from step to step, and else None."""
    ends = (key.start, key.stop) if isinstance(key, slice) and key.step is None else ()
    if not ends or not all(isinstance(end, Traced) and end.kind == "i" for end in ends):
        return None
    (one, start), (other, stop) = (_apart_from_a_constant(end.node) for end in ends)
    if one is not other or tracing().static(one) is not None or not 0 < stop - start <= length:
        return None
    tracing().give_up((ends[0].node < 0) | (ends[1].node > length), "a slice is cut short")
    return ends[0] + lift(np.arange(stop - start))


def _with_window(owner: Traced, key: Any) -> Any:
    """The key with indices in place of a moving slice, if that selects the same. Else None."""
    parts = key if isinstance(key, tuple) else (key,)
    for axis, (part, length) in enumerate(zip(parts, owner.shape, strict=False)):
        others = (*parts[:axis], *parts[axis + 1 :])
        simple = all(
            isinstance(one, slice) or (type(one) is int and owner.ndim == 2) for one in others
        )
        if simple and (indices := window(length, part)) is not None:
            return (*parts[:axis], indices, *parts[axis + 1 :])
    return None


def _apart_from_a_constant(node: Node) -> tuple[Node, int]:
    if node.op in ("add", "sub") and (amount := tracing().static(node.args[1])) is not None:
        rest, more = _apart_from_a_constant(node.args[0])
        return rest, more + (amount if node.op == "add" else -amount)
    return node, 0


@rule(operator.getitem)
def get_item(owner: Any, key: Any, detached: bool = False) -> Any:
    """`owner[key]`. With `detached` the result need not be a view."""
    if owner is np.r_ or owner is np.c_:
        parts = key if isinstance(key, tuple) else (key,)
        if any(isinstance(part, slice | str) for part in parts):
            return natively(owner.__getitem__, key)
        return stacked(lambda entries: owner[tuple(entries)], parts)
    varies = isinstance(key, Traced) and key.array is False
    if isinstance(owner, dict) and varies and tracing().static(key.node) is None:
        return _item_of_dictionary(owner, key)
    if not isinstance(owner, Traced):
        return _item_of_sequence(owner, key)
    guard(owner.python, "a number has no items")
    if moving := _with_window(owner, key):
        return owner[moving] if detached else _maybe_view(owner, owner[moving].entries)
    found = _Key(owner, key)
    if not found.symbolic:
        return rearranged(lambda positions: positions[found.zeros], owner)
    if found.is_small(owner):
        (_, first), *others = found.cases(owner)
        entries = np.asarray(owner.entries[first])
        for holds, case in others:
            entries = entrywise(
                op("select"), entry(holds), np.asarray(owner.entries[case]), entries
            )
    else:
        place = in_memory(owner.entries)
        loads = (load(place.variable, at) for at in found.addresses(owner, place))
        entries = entries_of(loads, np.shape(found.base))
    if not isinstance(found.base, np.ndarray):
        return like(owner, entries[()])
    view = not detached and np.may_share_memory(found.base, owner.positions)
    cases = found.cases(owner) if found.is_small(owner) else None
    return _maybe_view(owner, entries, cases) if view else like(owner, entries)


RULES["item to replace"] = partial(get_item, detached=True)


def _item_of_dictionary(owner: dict[Any, Any], key: Traced) -> Any:
    equal = [truth(key == known) for known in owner]
    guard(~reduce(operator.or_, equal), "a key is missing")
    first, *others = zip(equal, owner.values(), strict=True)
    return reduce(lambda last, case: choose(case[0], case[1], last), others, first[1])


def _item_of_sequence(owner: Any, key: Any) -> Any:
    if isinstance(key, Traced) and key.kind == "b" and isinstance(owner, tuple | list):
        guard(~key.python, "a flag of NumPy's is no index")
        key = RULES[int](key)
    symbolic = isinstance(key, Traced) and key.kind == "i" and not key.array
    if not (symbolic and isinstance(owner, tuple | list)) or tracing().static(key.node) is not None:
        item = owner[settled(key)]
        return own(item) if isinstance(key, slice) and isinstance(item, list) else item
    [at] = nodes_of(_Key._checked(key, len(owner)))
    return reduce(lambda last, k: choose(at.eq(k), owner[k], last), range(1, len(owner)), owner[0])


@rule(operator.setitem)
def set_item(owner: Traced, key: Any, given: Any) -> None:
    """`owner[key] = given`."""
    if owner.array is None:
        raise Untraceable("it changes in place what may be a number or an array")
    guard(const(not (owner.array and owner.positions.flags.writeable)), "the array is read-only")
    value, key = lift(given), _with_window(owner, key) or key
    if owner.kind == "f":
        tracing().give_up(owner.whole & ~value.whole, "it writes a float to what may be integers")
    entries = cast(value, owner.kind, owner.whole)
    if isinstance(key, Traced) and key.kind == "b" and not is_constant(key) and not value.ndim:
        guard(const(key.shape != owner.shape[: key.ndim]), "the mask has another shape")
        mask = key.entries.reshape(key.shape + (1,) * (owner.ndim - key.ndim))
        owner.buffer.write(owner.positions, entrywise(op("select"), mask, entries, owner.entries))
        return
    found, new = _Key(owner, key), np.array(owner.entries)
    if not isinstance(found.base, np.ndarray) and value.ndim:
        raise Untraceable("it sets one entry to an array")
    if not found.symbolic:
        new[found.zeros] = entries
    else:
        spread = np.empty(np.shape(found.base), np.int64)
        spread[...] = entries
        if found.is_small(owner):
            for holds, case in found.cases(owner):
                new[case] = entrywise(op("select"), entry(holds), spread, np.asarray(new[case]))
        else:
            place = copied(new)
            for at, node in zip(found.addresses(owner, place), nodes_of(spread), strict=True):
                store(place.variable, at, node)
            new = place.entries()
    owner.buffer.write(owner.positions, new)


class Flat(StandIn):
    """`array.flat`."""

    def __init__(self, owner: Traced) -> None:
        self._owner = owner

    def _copy(self) -> Any:
        return like(self._owner, self._owner.entries.ravel())

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(self._owner.size))

    def __getitem__(self, key: Any) -> Any:
        return self._copy()[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        (changed := self._copy())[key] = value
        self._owner[...] = like(changed, changed.entries.reshape(self._owner.shape))


@rule(np.take)
def _take(given: Any, indices: Any, axis: Any = None) -> Any:
    value, at = lift(given), lift(indices)
    if at.kind == "b":
        raise Untraceable("take does not compile with flags for indices")
    if axis is None:
        value, axis = like(value, value.entries.flatten()), 0
    before = (slice(None),) * normalize_axis_index(settled(axis), value.ndim)
    return array(value[*before, at])[()]


@rule(np.insert)
def _insert(given: Any, at: Any, values: Any, axis: Any = None) -> Any:
    value, new = lift(given), lift(values)
    tracing().give_up(value.whole & ~new.whole, "it inserts floats among integers")
    entries = cast(new, value.kind, value.whole)
    return like(value, np.insert(value.entries, settled(at), entries, settled(axis)))


@rule(np.ascontiguousarray)
def _contiguous(given: Any, dtype: Any = None) -> Any:
    value = RULES[np.atleast_1d](array(given, dtype, copy=None))
    return _maybe_view(value, value.entries)


@rule(np.roll)
def _roll(given: Any, shift: Any, axis: Any = None) -> Any:
    value = lift(given)
    if isinstance(shift, Traced) and not shift.ndim and (value.ndim == 1 or axis is not None):
        n = value.shape[axis := settled(axis) or 0]
        if tracing().static(shift.node) is None:
            return _take(value, (lift(np.arange(n)) - shift % n) % n, axis)
    return rearranged(np.roll, value, shift, axis)


@rule(np.fill_diagonal)
def _fill_diagonal(matrix: Traced, value: Any) -> None:
    if matrix.ndim != 2:
        raise Untraceable("fill_diagonal compiles only for a matrix")
    matrix[(np.arange(min(matrix.shape)),) * 2] = value


for _name in """transpose swapaxes moveaxis squeeze expand_dims diagonal flip fliplr flipud rot90
tile repeat delete broadcast_to split array_split hsplit vsplit
matrix_transpose""".split():  # noqa: SIM905
    RULES[getattr(np, _name)] = partial(rearranged, getattr(np, _name))
for _function in (np.reshape, np.ravel):
    RULES[_function] = partial(reshaped, _function)
for _name in ("concatenate", "stack", "hstack", "vstack", "dstack", "column_stack", "block"):
    RULES[getattr(np, _name)] = partial(stacked, getattr(np, _name))
for _name in ("diag", "diagflat", "triu", "tril", "pad"):
    RULES[getattr(np, _name)] = partial(with_zeros, getattr(np, _name))
RULES[np.asarray] = RULES[np.asanyarray] = partial(array, copy=None)
RULES[np.append] = lambda a, b, axis=None: stacked(
    lambda p: np.append(p[0], p[1], settled(axis)), [a, b]
)
RULES[np.atleast_1d] = lambda value: rearranged(np.atleast_1d, value)
RULES[np.atleast_2d] = lambda value: rearranged(np.atleast_2d, value)
