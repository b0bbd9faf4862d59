"""A dither of sines."""

from typing import Any

import numpy as np

from blocks.arguments import Array, Vector
from blocks.ports import source
from blocks.signals.envelope import Envelope, levels
from blocks.signals.vector_source import VectorSource


class MultisineDither(VectorSource):
    """A sum of sines in each entry, within [-amplitude, amplitude]. It is not random.

    The frequencies are dealt to the entries in turn, so that no two entries share one, and have
    Schroeder's phases, which keep the peaks low.

    Parameters
    ----------
    size
        The number of entries.
    amplitude
        A number, one for each entry, or a function of t.
    frequencies
        In radians a step, between 0 and π. By default eight for each entry, evenly spread. An
        entry with k of them excites a plant of up to 2k - 1 states.
    """

    amplitude: Envelope = 1.0
    frequencies: Vector | None = None

    def validate(self) -> dict[str, Any]:
        checked = self._validated("amplitude")
        given = self.frequencies
        if given is not None and not (given.min() > 0 and given.max() < np.pi):
            raise ValueError("frequencies must lie strictly between 0 and π radians a step")
        if given is not None and not len(np.unique(given)) == len(given) >= self.size:
            raise ValueError(f"frequencies must be distinct, and at least {self.size} of them")
        return checked

    @source
    def value(self, t: Array) -> Array:
        frequencies = self.frequencies
        if frequencies is None:
            frequencies = np.linspace(0, np.pi, 8 * self.size + 2)[1:-1]
        entries = []
        for entry in range(self.size):
            own = frequencies[entry :: self.size]
            k = np.arange(len(own))
            entries.append(np.sin(np.outer(t, own) - np.pi * k * (k + 1) / len(own)).mean(axis=1))
        return levels("amplitude", self.amplitude, t) * np.stack(entries, axis=1)
