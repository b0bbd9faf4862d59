"""When a learner takes over from the controller that it has run behind."""

from blocks.arguments import Vector
from blocks.block import Block
from blocks.ports import output


class Takeover(Block):
    """Let a first controller run the plant for some `steps`, and until the learner is ready.

    Ready means that the data are `excited`, and that the policy has not `held` its gain.

    Inputs: those two; the first controller's input `first`, to which `u_op` is added if it is
    `relative`; and the caller's `given` and `has_given`, which go before it. Outputs: `existing`
    and `has_existing`.
    """

    _equation = r"hand over when ready"

    steps: int
    relative: bool = False

    def initial_state(self) -> bool:
        return False

    @output
    def _done(self, state: bool, t: int, excited: float, held: float) -> bool:
        return bool(state or (t > self.steps and excited > 0 and not held > 0))

    @output
    def existing(self, first: Vector, u_op: Vector, given: Vector, has_given: float) -> Vector:
        if has_given > 0:
            return given
        return first + u_op if self.relative else first

    @output
    def has_existing(self, _done: bool, has_given: float) -> bool:
        return bool(has_given > 0 or not _done)

    def update(self, _done: bool) -> bool:
        return _done
