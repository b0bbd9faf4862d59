"""Run a diagram by hand."""

import copy
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from blocks.arguments import as_array, as_choice, as_integer
from interconnect.engine.choice import require_compiler
from interconnect.engine.interpreter import Interpreter, Values, needs_of
from interconnect.engine.streams import as_seed
from interconnect.graph.diagram import Diagram, schedule_of
from interconnect.graph.schedule import Call
from interconnect.saving.checkpoint import read_checkpoint, write_checkpoint
from interconnect.saving.files import FilePath
from interconnect.saving.fingerprint import Fingerprint

if TYPE_CHECKING:
    from interconnect.engine.compiled.routine import Routine

_KIND = "stepper checkpoint"


class Stepper:
    """Run a diagram by hand, one step at a time.

    A step that fails leaves the stepper as it was, so it can be tried again. ``copy.copy`` gives
    a stepper that goes on from the same point on its own.

    Parameters
    ----------
    diagram
        What to run.
    seed, run
        They select the random streams, as in `simulate`.
    engine
        "numpy", or "compiled". That takes the first step in NumPy and then compiles, so the second
        step takes a second or two and the later ones microseconds.
    """

    def __init__(
        self, diagram: Diagram, seed: int | None = 0, *, run: int = 0, engine: str = "numpy"
    ) -> None:
        self._run = _Peeking(schedule_of(diagram), as_seed(seed), as_integer("run", run, 0))
        self._compiles = as_choice("engine", engine, ("numpy", "compiled")) == "compiled"
        if self._compiles:
            require_compiler()
        self._probe: Interpreter | None = None
        self._routine: Routine | None = None
        self._loaded = self._behind = False  # whether the routine has the run, and has moved it
        self._fingerprint = Fingerprint(diagram)
        self._needs: dict[str, tuple[set[str], tuple[str, ...]]] = {}
        self.diagram = diagram

    @property
    def _interpreter(self) -> Any:
        if self._behind and self._routine:
            self._run, self._behind = self._routine.unload()[0][""], False  # type: ignore[assignment]
        return self._run

    @_interpreter.setter
    def _interpreter(self, interpreter: Any) -> None:
        self._run, self._loaded, self._behind = interpreter, False, False

    @property
    def seed(self) -> int:
        """The seed of the random streams."""
        return self._run.seed

    @property
    def t(self) -> int:
        """The time of the next step, from 1."""
        return self._interpreter.values["t"]

    @property
    def state(self) -> dict[str, Any]:
        """The state of each block that has one, by the block's name."""
        interpreter = self._interpreter
        return {
            c.node: interpreter.values[c.writes]
            for c in interpreter.schedule.calls
            if c.kind == "update"
        }

    def step(self, inputs: Mapping[str, Any] | None = None, /, **named: Any) -> dict[str, Any]:
        """Take one step with these values of the open inputs, and return all its signals."""
        schedule, given = self._run.schedule, {**(inputs or {}), **named}
        if self._compiles and (signals := self._compiled_step(given)) is not None:
            return signals
        schedule.check_inputs(given, schedule.inputs)
        interpreter, self._loaded = self._interpreter, False
        with np.errstate(all="ignore"):
            values = interpreter.advance(given)
        if self._compiles and not self._routine:
            self._probe = copy.copy(interpreter)
        return {name: values[signal] for name, signal in schedule.signals.items()}

    def _compiled_step(self, given: Mapping[str, Any]) -> dict[str, Any] | None:
        """None leaves the step to NumPy, which also words any error."""
        if not self._routine and self._probe:
            from interconnect.engine.compiled.executable import Request
            from interconnect.engine.compiled.routine import Routine

            self._routine = Routine(Request.of(self._probe))
        names, routine = self._run.schedule.inputs, self._routine
        if not routine or len(given) != len(names):
            return None
        for name in names:
            value, target = given.get(name), routine.inputs[name]
            if type(value) is not np.ndarray or value.dtype != float:
                try:
                    value = as_array(name, value)
                except ValueError:
                    return None
            if value.shape != target.shape:
                return None
            target[...] = value
        self._loaded = self._loaded or routine.load({"": self._interpreter}, {})
        self._behind = self._loaded
        return routine.signals() if self._loaded and routine.advance() else None

    def peek(self, signal: str, inputs: Mapping[str, Any] | None = None, /, **named: Any) -> Any:
        """The value that `signal` will have in the next step, without taking it.

        Only the open inputs that feed through to the signal need values. An output that was
        computed for this is not computed again in that step, unless what it reads has changed.
        """
        schedule, given = self._interpreter.schedule, {**(inputs or {}), **named}
        signal = schedule.signal(signal)
        if signal not in self._needs:
            self._needs[signal] = needs_of(schedule, signal)
        outputs, open_inputs = self._needs[signal]
        schedule.check_inputs(given, open_inputs)
        with np.errstate(all="ignore"):
            return self._interpreter.evaluate(outputs, given)[signal]

    def save(self, path: FilePath) -> None:
        """Write a checkpoint. Whatever happens meanwhile, the file is the old one or the new."""
        save_steppers(path, _KIND, self._fingerprint, {"stepper": self}, {})

    def restore(self, path: FilePath, *, allow: str | Iterable[str] = ()) -> Self:
        """Go on from a checkpoint, with its seed, run and time, and return this stepper.

        Parameters
        ----------
        allow
            The blocks or parameters that may differ from those saved, such as "dither.amplitude".

        Raises
        ------
        ValueError
            For a damaged file, or one of another diagram. The stepper is then as it was.
        """
        steppers, _ = restored_steppers(path, _KIND, self._fingerprint, {"stepper": self}, allow)
        self._interpreter = steppers["stepper"]._interpreter
        return self

    def __getstate__(self) -> dict[str, Any]:
        run = copy.copy(self._interpreter)
        return vars(self) | {"_run": run, "_routine": None, "_loaded": False}

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(self.__getstate__())
        return twin

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> dict[str, Any]:
        return self.step()

    def __repr__(self) -> str:
        return f"Stepper at t = {self.t}, seed {self.seed}, run {self._interpreter.run}"


def save_steppers(
    path: FilePath,
    kind: str,
    fingerprint: Fingerprint,
    steppers: Mapping[str, Stepper],
    values: Values,
) -> None:
    """Write where some steppers stand, and further values."""
    write_checkpoint(path, kind, fingerprint, runs_of(steppers), values)


def restored_steppers(
    path: FilePath,
    kind: str,
    fingerprint: Fingerprint,
    steppers: Mapping[str, Stepper],
    allow: str | Iterable[str],
) -> tuple[dict[str, Stepper], Values]:
    """Copies of the steppers at the saved positions, and the further values."""
    runs, values = read_checkpoint(path, kind, fingerprint, runs_of(steppers), allow)
    return moved_to(steppers, runs), values


def runs_of(steppers: Mapping[str, Stepper]) -> dict[str, Interpreter]:
    """Where each stepper stands."""
    return {name: stepper._interpreter for name, stepper in steppers.items()}


def moved_to(
    steppers: Mapping[str, Stepper], runs: Mapping[str, Interpreter]
) -> dict[str, Stepper]:
    """Copies of the steppers that stand elsewhere."""
    twins = {name: copy.copy(stepper) for name, stepper in steppers.items()}
    for name, twin in twins.items():
        twin._interpreter = runs[name]
    return twins


class _Peeking(Interpreter):
    """An interpreter that calls no method twice for one step and the same arguments.

    That matters for a function with side effects, such as one that drives a simulator.
    """

    _peeked: Mapping[str, tuple[list[Any], Any]] = {}

    def advance(self, inputs: Mapping[str, Any]) -> Values:
        values = super().advance(inputs)
        self._peeked = {}
        return values

    def evaluate(self, signals: set[str], inputs: Mapping[str, Any]) -> Values:
        values, t = super().evaluate(signals, inputs), self.values["t"]
        self._peeked = dict(self._peeked) | {
            call.writes: ([values[read] for read in call.reads], values[call.writes])
            for call in self.schedule.calls
            if call.kind == "output" and call.writes in signals and (t - 1) % call.period == 0
        }
        return values

    def _evaluate(self, plan: list[Any], inputs: Mapping[str, Any]) -> Any:
        if self._peeked:
            plan = [(call, self._recalling(call, method), *rest) for call, method, *rest in plan]
        return super()._evaluate(plan, inputs)

    def _recalling(self, call: Call, method: Callable[..., Any]) -> Callable[..., Any]:
        known = self._peeked.get(call.writes)
        return partial(_recall, method, *known) if known else method


def _recall(method: Callable[..., Any], before: list[Any], result: Any, *arguments: Any) -> Any:
    return result if all(map(_identical, before, arguments)) else method(*arguments)


def _identical(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray | np.generic) and one is not other:
        return one.shape == np.shape(other) and one.tobytes() == np.asarray(other).tobytes()
    return one is other
