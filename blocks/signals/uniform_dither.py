"""Uniform dither."""

from typing import Any

from numpy.random import Generator

from blocks.arguments import Array
from blocks.ports import for_many_runs, source
from blocks.signals.envelope import Envelope, levels
from blocks.signals.vector_source import VectorSource


class UniformDither(VectorSource):
    """Independent entries, uniform on [-amplitude, amplitude].

    Parameters
    ----------
    size
        The number of entries.
    amplitude
        A number, one for each entry, or a function of t such as ``lambda t: 10 / t**0.25``.
    """

    amplitude: Envelope = 1.0

    def validate(self) -> dict[str, Any]:
        return self._validated("amplitude")

    @source
    @for_many_runs
    def value(self, t: Array, rng: Generator) -> Array:
        return levels("amplitude", self.amplitude, t) * rng.uniform(-1, 1, (len(t), self.size))
