"""Gaussian dither and noise."""

from typing import Any

from numpy.random import Generator

from blocks.arguments import Array
from blocks.ports import for_many_runs, source
from blocks.signals.envelope import Envelope, levels
from blocks.signals.vector_source import VectorSource


class _Gaussian(VectorSource):
    std: Envelope = 1.0

    def validate(self) -> dict[str, Any]:
        return self._validated("std")

    @source
    @for_many_runs
    def value(self, t: Array, rng: Generator) -> Array:
        return levels("std", self.std, t) * rng.standard_normal((len(t), self.size))


class GaussianDither(_Gaussian):
    """Independent normal entries. `std` is a number, one for each entry, or a function of t."""


class GaussianNoise(_Gaussian):
    """Independent normal entries. `std` is a number, one for each entry, or a function of t.

    It is unbounded, so the paper's theorems do not cover it.
    """
