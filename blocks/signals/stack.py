"""Signals, joined into one vector."""

from typing import Any

import numpy as np

from blocks.arguments import Array, Vector, as_integer
from blocks.ports import output
from blocks.signals.many_inputs import ManyInputs


class Stack(ManyInputs):
    """y = [a; b; ...], the entries of `count` signals in one vector. A matrix goes row by row.

    Inputs: `a`, `b`, `c`, ..., which `inputs` lists. Output: `y`.
    """

    count: int = 2

    def validate(self) -> dict[str, Any]:
        return self._with_inputs(as_integer("count", self.count, least=2))

    @output
    def y(self, a: Array, b: Array, *more: Array) -> Vector:
        return np.concatenate([np.ravel(signal) for signal in (a, b, *more)])
