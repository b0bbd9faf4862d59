"""What `OnlineController` asks of the law that it runs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from blocks.arguments import Matrix, Vector
from interconnect.adaptive.settings import Settings
from interconnect.running.stepper import Stepper

if TYPE_CHECKING:
    from scipy import signal


class Sample(NamedTuple):
    """All that the caller says at one sample. A value counts only if its flag is 1."""

    y: Vector
    measured: Vector  # a flag for each entry of y
    gap: float  # whether y does not follow from the last sample
    applied: Vector
    has_applied: float
    reference: Vector
    has_reference: float  # without it, `reference` is y_op
    existing: Vector
    has_existing: float
    y_op: Vector
    u_op: Vector
    u_min: Vector
    u_max: Vector


class Law(Protocol):
    """A control law, as named steppers and a `memory` of fixed shapes between them.

    A law itself never changes. `advance` is plain NumPy, and only steps and peeks at the steppers.
    """

    @property
    def tracks(self) -> bool:
        """Whether it can do without a measurement, and take over from another controller."""

    @property
    def estimates(self) -> bool:
        """Whether it has a model."""

    def start(self, settings: Settings, **streams: Any) -> tuple[dict[str, Stepper], Any]:
        """The steppers and the memory before the first sample."""

    def advance(
        self, steppers: Mapping[str, Stepper], memory: Any, sample: Sample
    ) -> tuple[Any, Vector]:
        """Take one sample. Returns the next memory and the input."""

    def gain(self, steppers: Mapping[str, Stepper], memory: Any) -> Matrix:
        """The policy's gain."""

    def model(self, steppers: Mapping[str, Stepper], memory: Any) -> Matrix:
        """[A B] of the current model."""

    def feedback(self, steppers: Mapping[str, Stepper], memory: Any) -> "signal.StateSpace":
        """The feedback from the measurement to the input."""

    def errors(
        self, steppers: Mapping[str, Stepper], memory: Any, y: Vector, applied: Vector | None
    ) -> Vector:
        """How far the next measurement y lies from its prediction."""

    def counts(self, steppers: Mapping[str, Stepper], memory: Any) -> tuple[int, int]:
        """The number of the next input, and how many transitions it has learned from."""

    def saved(self, steppers: Mapping[str, Stepper], memory: Any) -> dict[str, Any]:
        """The memory as values for a checkpoint."""

    def restored(self, values: Mapping[str, Any], settings: Settings) -> Any:
        """The memory that `saved` was given."""
