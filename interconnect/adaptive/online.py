"""A learning controller for a plant that the user drives."""

import copy
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from blocks import Block
from blocks.arguments import Matrix, Vector, as_choice
from blocks.block import frozen
from blocks.lqr.least_squares import split
from interconnect.adaptive import drift, tracking
from interconnect.adaptive.law import Law, Sample
from interconnect.adaptive.position import CompiledPosition, Position
from interconnect.adaptive.readings import measured, partly_measured
from interconnect.adaptive.settings import Setting, Settings, as_point, limits
from interconnect.adaptive.state_law import StateLaw
from interconnect.adaptive.tracking_law import TrackingLaw
from interconnect.engine.errors import RunError
from interconnect.running.stepper import restored_steppers, save_steppers
from interconnect.saving.files import FilePath
from interconnect.saving.fingerprint import Fingerprint

if TYPE_CHECKING:
    from scipy import signal

_KIND = "controller checkpoint"
_NEEDS_TRACKING = "needs a controller that was built with integral=True, or by from_outputs"


class OnlineController:
    """The controller of `adaptive_loop` for a real plant: give it a state, and get an input.

    ::

        u = clip(u_op + K (x - x_op) + dither, u_min, u_max)

    Parameters
    ----------
    estimator, policy, dither, off_policy_gain
        As in `adaptive_loop`. Their models describe the deviations from the operating point.
        The estimator may be None if no block reads a model.
    seed, run
        They select the dither's random stream, as in `simulate`.
    u_min, u_max
        The limits of the actuators: a number, or one for each input.
    x_op, u_op
        The operating point, an equilibrium of the plant. By default, zero.
    integral
        Learn a constant term too, and let it follow disturbances, so that no offset remains. True
        means a time constant of 20 samples, and a number another one. The operating point then
        need not be an equilibrium.
    missing
        With `integral`, "predict" lets the model stand in for a missing measurement.
    engine
        "numpy", or "compiled". That takes some seconds to build, and a step then takes
        microseconds. Its inputs differ by round-off.
    """

    x_op = Setting("y_op", "The measurement at the operating point, and the default set point.")
    y_op = Setting("y_op", "Another name for `x_op`.")
    u_op = Setting("u_op", "The input at the operating point.")
    u_min = Setting("u_min", "The lower limits of the input.")
    u_max = Setting("u_max", "The upper limits of the input.")

    def __init__(
        self,
        estimator: Block | None = None,
        policy: Block | None = None,
        dither: Block | None = None,
        *,
        seed: int | None = 0,
        run: int = 0,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        x_op: ArrayLike | None = None,
        u_op: ArrayLike | None = None,
        off_policy_gain: ArrayLike | None = None,
        integral: float = False,
        missing: str = "raise",
        engine: str = "numpy",
    ) -> None:
        if policy is None:
            raise TypeError("OnlineController needs a policy: OnlineController(estimator, policy)")
        plain = StateLaw.of(estimator, policy, dither, off_policy_gain)
        n, m = plain.layout[:2]
        x_op, u_op = as_point("x_op", x_op, np.zeros(n)), as_point("u_op", u_op, np.zeros(m))
        low, high = limits(u_min, None, m)[0], limits(None, u_max, m)[1]
        if not ((low <= u_op) & (u_op <= high) & (low < high)).all():
            raise ValueError(
                f"u_min must lie below u_max, with u_op between them, but u_min = {low}, "
                f"u_op = {u_op} and u_max = {high}"
            )
        settings = Settings(x_op, u_op, low, high)
        law = TrackingLaw.of_states(plain, settings, integral) if integral else plain
        self._start(law, settings, "x", missing, engine, seed=seed, run=run)

    @classmethod
    def from_outputs(
        cls,
        Q: ArrayLike,
        R: ArrayLike,
        dither: Block | None,
        lags: int = 12,
        integral: float = False,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        seed: int | None = 0,
        *,
        run: int = 0,
        missing: str = "raise",
        engine: str = "numpy",
        **options: Any,
    ) -> Self:
        """A controller for a plant that is known by its outputs: ``u = step(y, reference=r)``.

        Its state z is the last outputs and inputs. It learns a model of z with a constant term, and
        a gain for that model.

        Parameters
        ----------
        Q, R
            The weights of y - r, and of the input less the one that holds y at r.
        dither
            A block whose `value` is added to the input. Without one it learns little.
        lags
            How many outputs z holds. It must cover the plant's order plus delay, and more filter
            the sensor noise better. It is raised if a fitted `model` needs more.
        integral, u_min, u_max, seed, run, engine
            As for the constructor.
        missing
            "raise" refuses a measurement that is None or not finite. With "predict", the model
            stands in for it.

        Other Parameters
        ----------------
        y_op, u_op
            The default set point, and the input to start from. By default those of a fitted
            `model`, or else zero. Any other `model` describes the deviations from them.
        model
            What to start from: a tuple (A, B, C), a discrete-time model of python-control or
            SciPy, or the result of `fit`. By default, nothing.
        behind
            A controller that runs the plant at first: a block that reads `y` and `r` and gives `u`,
            such as `PID`, or a discrete-time model from y - r to u - u_op.
        takeover
            For how many samples at least. By default, five for each coefficient of an output.
        forgetting
            That of `RecursiveARX`, for a plant that changes.
        outlier
            A measurement is an outlier if it misses its prediction by so many times the usual
            error: by default 10. None takes every measurement as it is.
        policy, estimator
            Blocks for the state z, or classes that are called with (A0, B0, Q, R) and (A0, B0).
        """
        options |= {"lags": lags, "integral": integral, "u_min": u_min, "u_max": u_max}
        diagram, settings = tracking.from_outputs(Q, R, dither, **options)
        self = cls.__new__(cls)
        self._start(TrackingLaw(diagram), settings, "y", missing, engine, seed=seed, run=run)
        return self

    def _start(
        self, law: Law, settings: Settings, name: str, missing: str, engine: str, **streams: Any
    ) -> None:
        as_choice("engine", engine, ("numpy", "compiled"))
        self._predicts = as_choice("missing", missing, ("raise", "predict")) == "predict"
        if self._predicts and not law.tracks:
            raise ValueError(f'missing="predict" {_NEEDS_TRACKING}')
        self._law, self._name, self._first_settings = law, name, settings
        self._use(settings)
        self._all_measured = frozen(np.ones(len(settings.y_op)))
        point = law.start(self._settings, **streams)
        self._gap = True  # whether the next measurement does not follow from the last
        self._held: Vector | None = None  # the input that is taken to act after a refused sample
        usual = self._sample(self._fed.y_op, self._all_measured, None, None, None)
        compiled = engine == "compiled"
        self._position = CompiledPosition(law, point, usual) if compiled else Position(law, point)
        diagrams = [stepper.diagram for stepper in point[0].values()]
        named = dict(zip((f"{name}_op", *Settings._fields[1:]), settings, strict=True))
        self._fingerprint = Fingerprint(*diagrams, **named)
        self._watch = drift.Watch.over(diagrams[0])
        self._patience = tracking.patience(diagrams[0])  # samples until it looks at its progress

    def _use(self, settings: Settings) -> None:
        self._settings = frozen(settings)
        self._fed = frozen(settings.finite()) if self._law.tracks else self._settings

    def step(
        self,
        x: ArrayLike | None,
        *unnamed: ArrayLike | None,
        applied: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        existing: ArrayLike | None = None,
    ) -> Vector:
        """Learn from the transition that led to the measurement `x`, and return the next input.

        Parameters
        ----------
        x
            The measured state or, for `from_outputs`, the measured outputs.
        applied
            The input that really acted since the last call, if not the one that was returned.
            A controller of the full state also takes it unnamed, as ``step(x, applied)``.
        reference
            The set point for this step. By default, the operating point.
        existing
            The input of another controller, which is returned with the dither added. At the first
            call without it, this controller takes over with no bump.

        Raises
        ------
        ValueError, RunError
            For a measurement that is missing or not finite, or from a block. The controller keeps
            what it has learned, and learns nothing from the transitions on either side.
        """
        if unnamed:
            if self._name == "y" or len(unnamed) > 1 or applied is not None:
                raise TypeError(
                    f"Name each argument of step after the measurement: step({self._name}, "
                    "reference=r) for a set point, and applied=u for the input that really acted"
                )
            applied = unnamed[0]
        y_op, u_op = self._fed[:2]
        gap, r, acted = self._gap, None, self._held if applied is None else None
        vars(self).update(_gap=True, _held=None)  # that stands if anything below fails
        try:
            if reference is not None:
                r = measured("reference", reference, len(y_op))
            if applied is not None:
                acted = measured("applied", applied, len(u_op))
            if self._predicts:
                y, flags = partly_measured(self._name, x, len(y_op))
            else:
                y, flags = measured(self._name, x, len(y_op)), self._all_measured
            other = None if existing is None else measured("existing", existing, len(u_op))
        except ValueError as error:
            if self._law.tracks and not gap:
                self._miss(acted, r)
            raise ValueError(
                f"{error}. The controller keeps what it has learned and skips this sample: apply a "
                "safe input, and call step again with the next measurement"
            ) from None
        if other is not None and not self._law.tracks:
            raise TypeError(f"existing= {_NEEDS_TRACKING}")
        if r is not None and not self._law.estimates:
            raise TypeError("A set point needs a model; give the controller an estimator")
        watch = self._watch if self._watch and not gap and self._watch.due() else None
        errors = self._law.errors(*self._position.point(), y, acted) if watch else y
        u = self._position.advance(self._sample(y, flags, acted, r, other, gap))
        vars(self)["_gap"] = False
        if watch:
            watch.see(self.state["estimator"], errors)
        if flags is not self._all_measured and not flags.all():
            self._check_learning()
        if self._patience:
            self._patience -= 1
            if not self._patience and (reason := tracking.why_overdue(self.state, self.t - 1)):
                warnings.warn(reason, stacklevel=2)
        return u

    def _sample(
        self,
        y: Vector,
        flags: Vector,
        applied: Vector | None,
        reference: Vector | None,
        existing: Vector | None,
        gap: bool = False,
    ) -> Sample:
        y_op, u_op, u_min, u_max = self._fed
        return Sample(
            y,
            flags,
            1.0 if gap else 0.0,
            u_op if applied is None else applied,
            0.0 if applied is None else 1.0,
            y_op if reference is None else reference,
            0.0 if reference is None else 1.0,
            u_op if existing is None else existing,
            0.0 if existing is None else 1.0,
            y_op,
            u_op,
            u_min,
            u_max,
        )

    def _miss(self, acted: Vector | None, reference: Vector | None) -> None:
        """Let the model predict a refused sample, after which the input is taken to be held."""
        held = self.state["history"].sent if acted is None else acted
        nothing, existing = 0 * self._all_measured, None if self.in_charge else held
        with suppress(RunError):
            self._position.advance(self._sample(nothing, nothing, acted, reference, existing))
            self._gap, self._held = False, held
        self._check_learning()

    def _check_learning(self) -> None:
        lags = self._position.point()[0]["tracker"].diagram["history"].layout.lags
        if self.t > 20 * lags + 100 and self.transitions < self.t / 20:
            warnings.warn(
                f"The controller has hardly learned: it needs {lags + 1} whole samples in a row, "
                "and too many are missing. Give it fewer lags",
                stacklevel=3,
            )

    def reset(self) -> None:
        """Say that the next measurement does not follow from the last: a new episode, or a pause.

        The model and the gain stay, and the dither goes on.
        """
        self._gap, self._held = True, None

    @property
    def K(self) -> Matrix:
        """The gain learned so far, with the sign of u = K x. For `from_outputs`, x is z."""
        return np.array(self._law.gain(*self._position.point()))

    @property
    def A(self) -> Matrix:
        """A of the current model."""
        return np.array(split(self._law.model(*self._position.point()))[0])

    @property
    def B(self) -> Matrix:
        """B of the current model."""
        return np.array(split(self._law.model(*self._position.point()))[1])

    @property
    def law(self) -> "signal.StateSpace":
        """Today's feedback from the measurement to the input, with no dither or limits."""
        return self._law.feedback(*self._position.point())

    @property
    def excited(self) -> bool | None:
        """Whether the data that the estimator remembers show the effect of every input.

        It is None unless the estimator is `RecursiveARX`, or `RLS` with forgetting.
        """
        if self._watch:
            return self._watch.excited
        excited = getattr(self.state.get("estimator"), "excited", None)
        return None if excited is None else bool(excited)

    @property
    def in_charge(self) -> bool:
        """Whether the last input was its own, and not that of a controller that it runs behind."""
        state = self.state
        if "takeover" in state and not state["takeover"]:
            return False
        return not (self._law.tracks and state["controller"].waiting)

    @property
    def outliers(self) -> int:
        """How many lone outliers `from_outputs` has replaced by their prediction."""
        return int(self.state["history"].screen.spikes) if self._law.tracks else 0

    def peek(self, signal: str) -> Any:
        """An output of the policy that depends only on its state, such as "policy.refuted"."""
        return copy.copy(next(iter(self._position.point()[0].values())).peek(signal))

    @property
    def state(self) -> dict[str, Any]:
        """The state of each block that has one, by the block's name."""
        return {
            k: v for stepper in self._position.point()[0].values() for k, v in stepper.state.items()
        }

    @property
    def t(self) -> int:
        """The number of the next input, from 1."""
        return self._law.counts(*self._position.point())[0]

    @property
    def transitions(self) -> int:
        """How many transitions it has learned from."""
        return self._law.counts(*self._position.point())[1]

    @property
    def seed(self) -> int:
        """The seed of the random streams."""
        return next(iter(self._position.point()[0].values())).seed

    def save(self, path: FilePath) -> None:
        """Write a checkpoint. Whatever happens meanwhile, the file is the old one or the new."""
        steppers, memory = self._position.point()
        values = {"gap": self._gap, **self._law.saved(steppers, memory)}
        changes = self._settings.changes_from(self._first_settings)
        values |= {f"set {name}": value for name, value in changes.items()}
        values |= {} if self._held is None else {"held": self._held}
        save_steppers(path, _KIND, self._fingerprint, steppers, values)

    def restore(self, path: FilePath, *, allow: str | Iterable[str] = ()) -> Self:
        """Go on from a checkpoint, as `Stepper.restore` does, and return this controller.

        It expects the measurement that follows the last input before `save`. If the plant has moved
        on since, as a real one has after a restart, call `reset` next.

        Limits and an operating point that were changed before `save` come back too, unless they
        are in `allow` or were changed on this controller.
        """
        allowed = {allow} if isinstance(allow, str) else set(allow)
        steppers = self._position.point()[0]
        steppers, saved = restored_steppers(path, _KIND, self._fingerprint, steppers, allowed)
        kept = {name.replace("x_op", "y_op") for name in allowed}
        kept |= self._settings.changes_from(self._first_settings).keys()
        changed = {n: saved[f"set {n}"] for n in Settings._fields if f"set {n}" in saved}
        settings = self._settings._replace(**{n: v for n, v in changed.items() if n not in kept})
        limits(settings.u_min, settings.u_max, len(settings.u_op))
        # Another operating point may stand for another calibration, so learn nothing across it.
        then = {"y_op": saved.get("x_op"), "u_op": saved.get("u_op")} | changed
        points = [(then[name], getattr(settings, name)) for name in ("y_op", "u_op")]
        moved = any(old is not None and not np.array_equal(old, new) for old, new in points)
        self._position.move_to((steppers, self._law.restored(saved, settings)))
        self._use(settings)
        self._gap, self._held = moved or saved.get("gap", True), saved.get("held")
        return self

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        own = {name: copy.copy(vars(self)[name]) for name in ("_position", "_watch")}
        vars(twin).update(vars(self) | own)
        return twin

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_" and type(self) is OnlineController and not hasattr(type(self), name):
            warnings.warn(
                f"Setting {name} does not change the controller. Only u_min, u_max, u_op and "
                f"{self._name}_op can be changed while it runs; a set point is an argument of step",
                stacklevel=2,
            )
        object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"OnlineController at t = {self.t}, after {self.transitions} transitions"
