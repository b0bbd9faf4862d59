"""What all bounds share: the mark on an estimate, a failed assumption, and checked arguments."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Array, as_array
from blocks.lqr.rounded import EPS as EPS


class AssumptionError(ValueError):
    """A statement does not apply, because one of its assumptions fails."""


class Estimated(np.ndarray):
    """A number or an array that rests on sampled constants, and so is no guarantee.

    It prints as an estimate. Arithmetic and indexing keep the mark; `float` and `np.asarray`
    take it off.
    """

    def __new__(cls, value: ArrayLike) -> Self:
        return np.array(value, dtype=float).view(cls)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain.view(Estimated) if plain.dtype.kind == "f" else plain[()]

    def __getitem__(self, index: Any) -> Any:
        return np.asarray(np.asarray(self)[index]).view(Estimated)

    def __format__(self, specification: str) -> str:
        return f"{np.asarray(self):{specification}} (estimate)"

    def __repr__(self) -> str:
        return format(self, "" if self.ndim else ".4g")

    __str__ = __repr__


def marked(bound: Any, *sources: Any) -> Any:
    """The bound, as an estimate if anything that it was made from is one."""
    return Estimated(bound) if any(isinstance(one, Estimated) for one in sources) else bound


def as_size(name: str, value: Any) -> float:
    """Convert a norm, or a bound on one."""
    sizes = as_sizes(name, value)
    if sizes.size != 1:
        raise ValueError(f"{name} must be one number, a norm, but has shape {sizes.shape}")
    return sizes.item()


def as_sizes(name: str, value: Any) -> Array:
    """Copy a norm, or one for each step."""
    sizes = as_array(name, value)
    if sizes.ndim > 1:
        raise ValueError(f"{name} must hold norms, one a step, but has shape {sizes.shape}")
    if sizes.min() < 0:
        raise ValueError(f"{name} is a norm and cannot be negative, but holds {sizes.min():g}")
    return sizes


def as_times(t: ArrayLike, first: int = 1) -> Array:
    """Copy a time, or an array of them."""
    times = as_array("t", t)
    if times.min() < first:
        raise ValueError(f"This bound starts at t = {first}, but t holds {times.min():g}")
    return times
