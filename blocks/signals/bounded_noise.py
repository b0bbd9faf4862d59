"""Noise of a known magnitude, with the paper's three schedules."""

from typing import Any, Self

import numpy as np
from numpy.random import Generator

from blocks.arguments import Array
from blocks.ports import for_many_runs, source
from blocks.signals.envelope import Envelope, levels
from blocks.signals.vector_source import VectorSource


class BoundedNoise(VectorSource):
    """Noise with |w_t| = magnitude, in a direction that is uniform on the sphere.

    Parameters
    ----------
    size
        The number of entries.
    magnitude
        A number, or a function of t.
    """

    magnitude: Envelope

    def validate(self) -> dict[str, Any]:
        return self._validated("magnitude", per_entry=False)

    @source
    @for_many_runs
    def value(self, t: Array, rng: Generator) -> Array:
        directions = rng.standard_normal((len(t), self.size))
        lengths = np.sqrt(np.einsum("...j,...j->...", directions, directions))
        return directions * (levels("magnitude", self.magnitude, t) / lengths[..., None])

    @classmethod
    def pb1(cls, size: int) -> Self:
        """The paper's PB1, which never vanishes: |w_t| = 0.5 / t + 0.5."""
        return cls(size, _pb1)

    @classmethod
    def pb2(cls, size: int) -> Self:
        """The paper's PB2, which vanishes but has no finite sum: |w_t| = 0.5 / t."""
        return cls(size, _pb2)

    @classmethod
    def eb(cls, size: int) -> Self:
        """The paper's EB, which has a finite sum: |w_t| = 0.5 / t²."""
        return cls(size, _eb)


def _pb1(t: float) -> float:
    return 0.5 / t + 0.5


def _pb2(t: float) -> float:
    return 0.5 / t


def _eb(t: float) -> float:
    return 0.5 / t**2
