"""A signal or a state, which may be a tuple of arrays, as one vector of its entries."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from blocks.arguments import Vector


def leaves(value: Any, name: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """The arrays and numbers in a value, in order, each with a name such as "policy.P"."""
    if isinstance(value, tuple | list):
        for field, part in zip(getattr(value, "_fields", range(len(value))), value, strict=True):
            yield from leaves(part, f"{name}.{field}")
    else:
        yield name, np.asarray(value)


def flat(value: Any) -> Vector:
    """All entries of a value, as floats."""
    if isinstance(value, tuple | list):
        return np.concatenate([flat(part) for part in value] or [np.empty(0)])
    array = np.asarray(value)
    if array.dtype.kind not in "fbiu":
        raise TypeError(f"Derivatives need real numbers, arrays or tuples, not {value!r:.60}")
    return array.astype(float, copy=False).ravel()


def shaped_like(template: Any, entries: Vector) -> Any:
    """The inverse of `flat`. Flags and integers are taken from the template."""
    if isinstance(template, tuple | list):
        parts, start = [], 0
        for part in template:
            size = size_of(part)
            parts.append(shaped_like(part, entries[start : start + size]))
            start += size
        return getattr(template, "_make", type(template))(parts)
    array = np.asarray(template)
    return entries.reshape(array.shape)[()] if array.dtype.kind == "f" else template


def size_of(value: Any) -> int:
    """The number of entries."""
    return sum(map(size_of, value)) if isinstance(value, tuple | list) else np.size(value)


def is_continuous(value: Any) -> np.ndarray:
    """For each entry, whether it is a float, and so no flag and no counter."""
    kinds = [np.full(leaf.size, leaf.dtype.kind == "f") for _, leaf in leaves(value)]
    return np.concatenate(kinds or [np.empty(0, bool)])


def entry_names(value: Any, name: str) -> list[str]:
    """A name for each entry, such as "policy.P[0,1]"."""
    return [
        f"{path}[{','.join(map(str, index))}]" if index else path
        for path, leaf in leaves(value, name)
        for index in np.ndindex(leaf.shape)
    ]
