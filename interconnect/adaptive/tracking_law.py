"""The law that follows set points and learns offsets: one step of one diagram for each sample."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from blocks.arguments import Matrix, Vector
from interconnect.adaptive.law import Sample
from interconnect.adaptive.output_loop import law_of
from interconnect.adaptive.settings import Settings
from interconnect.adaptive.start import Start
from interconnect.adaptive.state_law import StateLaw
from interconnect.adaptive.tracking import tracking_diagram
from interconnect.graph.diagram import Diagram
from interconnect.running.stepper import Stepper

if TYPE_CHECKING:
    from scipy import signal

_Steppers = Mapping[str, Stepper]


class TrackingLaw(NamedTuple):
    """The `Law` of a diagram from `tracking_diagram`. It needs no memory."""

    diagram: Diagram
    tracks: bool = True
    estimates: bool = True

    @classmethod
    def of_states(cls, plain: StateLaw, settings: Settings, integral: float) -> "TrackingLaw":
        """The law with the blocks of a `StateLaw`, for a plant whose whole state is measured."""
        if not plain.estimates:
            raise TypeError("integral= needs a model; give the controller an estimator")
        initial = plain.restored({}, settings).theta
        start = Start(plain.layout, initial, settings.y_op, settings.u_op)
        blocks = plain.learner["estimator"], plain.learner["policy"], plain.dither["dither"]
        diagram = tracking_diagram(start, plain.Q, plain.R, *blocks, integral)
        if "behaviour" in plain.learner:
            fixed = {"behaviour": plain.learner["behaviour"]}
            diagram = diagram.add(fixed, {"behaviour.value": "controller.K"})
        return cls(diagram)

    def start(self, settings: Settings, **streams: Any) -> tuple[dict[str, Stepper], tuple[()]]:
        return {"tracker": Stepper(self.diagram, **streams)}, ()

    def advance(self, steppers: _Steppers, memory: Any, sample: Sample) -> tuple[Any, Vector]:
        inputs = {
            "y": sample.y,
            "measured": sample.measured,
            "gap": sample.gap,
            "applied": sample.applied,
            "has_applied": sample.has_applied,
            "reference": sample.reference,
            "existing": sample.existing,
            "has_existing": sample.has_existing,
            "u_op": sample.u_op,
            "u_min": sample.u_min,
            "u_max": sample.u_max,
        }
        return memory, steppers["tracker"].step(inputs)["controller.u"]

    def gain(self, steppers: _Steppers, memory: Any) -> Matrix:
        return steppers["tracker"].peek("policy.K")

    def model(self, steppers: _Steppers, memory: Any) -> Matrix:
        coefficients = steppers["tracker"].state["history"].coefficients
        return self.diagram["history"].layout.theta(coefficients)

    def feedback(self, steppers: _Steppers, memory: Any) -> "signal.StateSpace":
        tracker = steppers["tracker"]
        K = tracker.peek("behaviour.value" if "behaviour" in self.diagram else "policy.K")
        return law_of(
            self.diagram, K, self.model(steppers, memory), tracker.state["target"].caution
        )

    def errors(self, steppers: _Steppers, memory: Any, y: Vector, applied: Vector | None) -> Vector:
        past = steppers["tracker"].state["history"]
        return y - past.prediction(past.sent if applied is None else applied)

    def counts(self, steppers: _Steppers, memory: Any) -> tuple[int, int]:
        return steppers["tracker"].t, int(steppers["tracker"].state["history"].transitions)

    def saved(self, steppers: _Steppers, memory: Any) -> dict[str, Any]:
        return {}

    def restored(self, values: Mapping[str, Any], settings: Settings) -> tuple[()]:
        return ()
