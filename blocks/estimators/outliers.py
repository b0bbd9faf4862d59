"""Tell a spike or a sudden change from the usual errors of a prediction."""

from typing import NamedTuple

import numpy as np

from blocks.arguments import Vector

_SHARE = 0.1  # the weight of the newest error in the usual one
_RUNAWAY = 5.0  # the errors that a new load causes grow less than this


class Screen(NamedTuple):
    """A test of each sample's prediction error against the recent ones.

    The first sample that fails is taken for a spike. If the next fails too, something has changed.
    The test then pauses, so that it cannot keep a wrong model from being corrected.
    """

    usual: Vector  # the mean size of the recent errors
    pause: float  # for how many more samples all pass
    suspect: bool  # whether the last sample was taken for a spike
    spikes: float  # how many were, and proved to be alone
    onset: Vector  # the errors that showed a change, until a sample is learned from or missed

    def excess(self, error: Vector, limit: float) -> Vector:
        """By how much each entry's error exceeds `limit` times the usual one."""
        if self.pause > 0:
            return 0 * error
        return np.where(self.usual > 0, np.maximum(error - limit * self.usual, 0.0), 0.0)

    def runs_away(self, error: Vector) -> bool:
        """Whether the errors since a change have grown so much that the plant itself is another."""
        return bool(np.where(self.onset > 0, error - _RUNAWAY * self.onset, 0.0).max() > 0)

    def after(
        self, error: Vector, excess: Vector, measured: Vector, learned: bool, pause: float
    ) -> "Screen":
        """The test for the next sample, with that `pause` if this one shows a change."""
        failed = bool(excess.max() > 0)
        if failed and not self.suspect:
            return Screen(self.usual, 0.0, True, self.spikes, 0 * error)
        usual = self.usual + _SHARE * measured * (error - self.usual)
        if failed:
            return Screen(usual, pause, False, self.spikes, np.where(excess > 0, error, 0.0))
        spikes = self.spikes + (1.0 if self.suspect else 0.0)
        onset = (0.0 if learned else measured.min()) * self.onset
        return Screen(usual, max(self.pause - 1, 0.0), False, spikes, onset)

    def paused(self, samples: float) -> "Screen":
        """The same test, which lets at least so many samples pass."""
        return Screen(self.usual, max(self.pause, samples), False, self.spikes, 0 * self.onset)
