"""State feedback about a target, with limits, that can take over from another controller."""

from typing import NamedTuple

import numpy as np

from blocks.arguments import Matrix, Vector
from blocks.block import Block, Shapes
from blocks.ports import output

FADE = 0.9  # what is left of the difference between two controllers after a step


class Handover(NamedTuple):
    """Whether another controller runs the plant, and its input or else the rest of the bump."""

    waiting: bool
    carried: Vector


class TrackingController(Block):
    """u = clip(clip(u_target + K (z - z_target)) + e), or another controller's input.

    While `has_existing`, the input is `existing` plus the dither. In the first step after that it
    stays what it was, and the difference from the law then fades. That is an input to one stable
    loop, whereas a blend of two stabilising controllers need not stabilise.

    Inputs: `K`, `z`, `z_target`, `u_target`, `e`, `u_min`, `u_max`, `existing` and `has_existing`.
    Outputs: `u`, and `steady`, which is `u_target` within the limits.
    """

    _equation = r"$u_t = \bar u_t + K_t (z_t - \bar z_t) + e_t$"

    inputs: int

    def shapes(self) -> Shapes:
        names = ("u_target", "e", "u_min", "u_max", "existing", "u", "steady")
        states: Shapes = {"K": (self.inputs, "n"), "z": ("n",), "z_target": ("n",)}
        return {**dict.fromkeys(names, (self.inputs,)), **states}

    def initial_state(self) -> Handover:
        return Handover(False, np.zeros(self.inputs))

    @output
    def _law(self, K: Matrix, z: Vector, z_target: Vector, u_target: Vector) -> Vector:
        return u_target + K @ (z - z_target)

    @output
    def _handover(
        self,
        state: Handover,
        _law: Vector,
        existing: Vector,
        has_existing: float,
        u_min: Vector,
        u_max: Vector,
    ) -> Handover:
        if has_existing > 0:
            return Handover(True, _within(existing, u_min, u_max))
        return Handover(False, state.carried - _law if state.waiting else FADE * state.carried)

    @output
    def u(
        self, _law: Vector, _handover: Handover, e: Vector, u_min: Vector, u_max: Vector
    ) -> Vector:
        wanted = _handover.carried if _handover.waiting else _law + _handover.carried
        # A dither that is added beyond a limit would be lost, and nothing learned there.
        return _within(_within(wanted, u_min, u_max) + e, u_min, u_max)

    @output
    def steady(self, u_target: Vector, u_min: Vector, u_max: Vector) -> Vector:
        return _within(u_target, u_min, u_max)

    def update(self, _handover: Handover) -> Handover:
        return _handover


def _within(u: Vector, low: Vector, high: Vector) -> Vector:
    return np.minimum(np.maximum(u, low), high)
