"""A state of the NumPy engine as the contents of a graph's variables, and back."""

from typing import Any

import numpy as np

from blocks.block import frozen
from interconnect.engine.compiled.graph import TYPES
from interconnect.engine.compiled.kernels.entries import DTYPES
from interconnect.engine.compiled.tracing.context import Untraceable
from interconnect.engine.compiled.tracing.forms import Form, assemble, form_of, pairs, unite


def pack(form: Form, value: Any) -> list[np.ndarray] | None:
    """The parts of a value, or None if the form cannot hold it exactly."""
    try:
        if unite(form, form_of(value)) != form:
            return None
    except Untraceable:
        return None
    arrays = []
    for leaf, one in pairs(form, value):
        entries = np.asarray(one)
        whole = entries.dtype.kind == "i"
        if whole and leaf.kind == "mixed" and (np.abs(entries * 1.0) >= 2.0**53).any():
            return None
        tags = {"python": not isinstance(one, np.generic | np.ndarray), "whole": whole}
        arrays.append(entries.astype(DTYPES.get(leaf.kind, float), copy=False))
        arrays += [np.array(tags.get(name, False)) for name in leaf.tags()]
    return arrays


def unpack(form: Form, arrays: list[np.ndarray]) -> Any:
    """The value that has these parts."""
    given, leaves = iter(arrays), []
    for leaf, _ in pairs(form):
        entries = next(given)
        tags = {name: next(given).any() for name in leaf.tags()}
        kind = leaf.kind if leaf.kind != "mixed" else "i" if tags["whole"] else "f"
        value: Any = entries.astype(DTYPES[kind]).reshape(leaf.shape)
        if leaf.array:
            leaves.append(frozen(value))
        else:
            leaves.append((leaf.enum or TYPES[kind])(value.item()) if tags["python"] else value[()])
    return assemble(form, iter(leaves))
