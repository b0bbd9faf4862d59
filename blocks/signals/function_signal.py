"""A signal that is any function of time."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Array, as_array
from blocks.block import Block, Shapes
from blocks.ports import source


class FunctionSignal(Block):
    """value = function(t), for the steps t = 1, 2, ... A number becomes a vector of one entry.

    The function gets one whole number at a time, and may be any Python in either engine. It is
    called ahead of the run, so it must depend on t alone.
    """

    function: Callable[[int], ArrayLike]

    def validate(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"function must be a function of t, but is {self.function!r:.60}. "
                "For a fixed value use Constant, and for recorded rows Replay"
            )

    def shapes(self) -> Shapes:
        return {"value": self._shape}

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return as_array("function(1)", self.function(1)).shape or (1,)

    @source
    def value(self, t: Array) -> Array:
        rows = [np.array(self.function(int(time)), ndmin=1) for time in t]
        for row in rows:
            if row.shape != self._shape or row.dtype.kind not in "biuf":
                raise ValueError(
                    f"the function must return real numbers of shape {self._shape}, as it does "
                    f"at t = 1, but returned {row.tolist()!r:.60}"
                )
        return np.array(rows, dtype=float)
