"""Tell a spike or a sudden change from the usual errors of a prediction."""

from typing import NamedTuple

import numpy as np

from blocks.arguments import Vector

_SHARE = 0.1  # the weight of the newest error in the usual one


class Screen(NamedTuple):
    """A test of each sample's prediction error against the recent ones.

    The first sample that fails is taken for a spike. If the next fails too, something has changed.
    The test then pauses, so that it cannot keep a wrong model from being corrected.
    """

    usual: Vector  # the mean size of the recent errors
    pause: float  # for how many more samples all pass
    suspect: bool  # whether the last sample was taken for a spike
    spikes: float  # how many were, and proved to be alone

    def excess(self, error: Vector, limit: float) -> Vector:
        """By how much each entry's error exceeds `limit` times the usual one."""
        if self.pause > 0:
            return 0 * error
        return np.where(self.usual > 0, np.maximum(error - limit * self.usual, 0.0), 0.0)

    def after(self, error: Vector, excess: Vector, measured: Vector, pause: float) -> "Screen":
        """The test for the next sample, with that `pause` if this one shows a change."""
        failed = bool(excess.max() > 0)
        spike = failed and not self.suspect
        usual = self.usual if spike else self.usual + _SHARE * measured * (error - self.usual)
        left = pause if failed and self.suspect else max(self.pause - 1, 0.0)
        return Screen(
            usual, left, spike, self.spikes + (1.0 if self.suspect and not failed else 0.0)
        )

    def paused(self, samples: float) -> "Screen":
        """The same test, which lets at least so many samples pass."""
        return Screen(self.usual, max(self.pause, samples), False, self.spikes)
