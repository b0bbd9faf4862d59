"""The work of an ensemble, in pieces that any thread, process or machine can do."""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import takewhile
from threading import Event, Lock
from typing import Any, NamedTuple

import numpy as np

from interconnect.engine.choice import choose_programs
from interconnect.engine.errors import RunError
from interconnect.engine.interpreter import Interpreter
from interconnect.engine.recording import Arrays, Recording, allocate, blank
from interconnect.engine.values import BadValue, Layout, layout_of
from interconnect.graph.diagram import Diagram, schedule_of
from interconnect.running.ensemble_result import Failure
from interconnect.running.simulate import finish
from interconnect.running.trace import Trace

_PROBES = 32


class Result(NamedTuple):
    """What a piece gave: arrays with one row a run, and the failures by row."""

    arrays: Arrays
    failures: dict[int, Failure]


class Piece(NamedTuple):
    """Some runs of one job, and the index of the first in the whole ensemble."""

    job: "Job"
    runs: range
    start: int

    def split(self, size: int) -> list["Piece"]:
        """The same runs, in pieces of at most `size`."""
        firsts = range(0, len(self.runs), size)
        return [Piece(self.job, self.runs[i : i + size], self.start + i) for i in firsts]


@dataclass(eq=False)
class Job:
    """The runs of one diagram."""

    diagram: Diagram
    recording: Recording
    seed: int
    measure: Callable[[Trace], Any] | None
    engine: str = "numpy"

    def __post_init__(self) -> None:
        self.schedule = schedule_of(self.diagram).fed({}, self.recording.steps)
        self.probe: Interpreter | None = None
        self.program: Any = None
        self.rows: Arrays | None = None  # its part of the ensemble's arrays
        self.turn = Lock()  # for threads in NumPy, since a block's function may reuse a buffer

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.diagram, self.recording, self.seed, self.measure, self.engine)

    def first_step(self) -> Interpreter:
        """A run after its first step, which shows the shapes of all signals."""
        for run in range(_PROBES):
            if self.probe:
                break
            try:
                interpreter = Interpreter(self.schedule, self.seed, run)
                with np.errstate(all="ignore"):
                    interpreter.advance({})
                self.probe = interpreter
            except RunError:
                if run == _PROBES - 1:
                    raise
        assert self.probe
        return self.probe

    def layouts(self) -> dict[str, Layout]:
        """The layout of each recorded array of one run."""
        return self.recording.layouts(self.first_step().layouts)

    def run(self, runs: range, stop: Event | None = None, in_place: bool = False) -> Result:
        """Do some of the runs. Once `stop` is set it returns soon, with a worthless result.

        `in_place` records into `rows`. It is for callers that wait for the end of all their runs.
        """
        arrays = self._arrays_for(runs, in_place)
        errors = self._record(runs, arrays, stop)
        for row, error in errors.items():
            for array in arrays.values():
                blank(array[row, self.recording.rows_before(error.step or 1) :])
        failures = {row: Failure(e.step, e.block, e.reason) for row, e in errors.items()}
        recorded = Result(arrays, failures)
        return recorded if self.measure is None else self._measured(runs, recorded, stop)

    def _arrays_for(self, runs: range, in_place: bool) -> Arrays:
        if in_place and self.rows is not None:
            return {name: array[runs.start : runs.stop] for name, array in self.rows.items()}
        try:
            return allocate(self.layouts(), len(runs))
        except RunError:  # no run gets past its first step
            return {}

    def _record(self, runs: range, arrays: Arrays, stop: Event | None) -> dict[int, RunError]:
        if self.engine == "compiled" and self.probe:
            if not self.program:  # on a worker in another process
                [self.program] = choose_programs("compiled", [self.probe], 0, len(runs)) or []
            return self.program.run(runs, self.recording, arrays, stop)
        errors = {}
        for row, run in _until(stop, runs):
            try:
                if self.probe and self.probe.run == run:  # no step is taken twice
                    interpreter = copy.copy(self.probe)
                    self.recording.record(interpreter.values, arrays, row)
                else:
                    interpreter = Interpreter(self.schedule, self.seed, run)
                finish(interpreter, self.recording, arrays, row, stop)
            except RunError as error:
                errors[row] = error
        return errors

    def _measured(self, runs: range, recorded: Result, stop: Event | None) -> Result:
        assert self.measure
        arrays: Arrays = {}
        failures, t = dict(recorded.failures), self.recording.t()
        for row, run in _until(stop, runs):
            if row in failures:
                continue
            signals = {name: array[row] for name, array in recorded.arrays.items()}
            try:
                result = self.measure(Trace(signals, t, self.seed, run, self.engine, self.diagram))
            except KeyError:
                raise  # a signal that is not recorded is missing from every run
            except Exception as error:
                reason = f"measure failed: {type(error).__name__}: {error}"
                failures[row] = Failure(self.recording.steps, None, reason)
                continue
            named = result if isinstance(result, Mapping) else {"measure": result}
            store(arrays, len(runs), row, {name: _one_row(name, v) for name, v in named.items()})
        return Result(arrays, failures)


def store(arrays: Arrays, runs: int, start: int, rows: Arrays) -> None:
    """Copy `rows` into arrays of `runs` rows, which the first rows to arrive bring about."""
    if not arrays:
        arrays.update(allocate({n: Layout(a.shape[1:], a.dtype) for n, a in rows.items()}, runs))
        for array in arrays.values():
            blank(array)
    if rows and _kinds(rows) != _kinds(arrays):
        raise ValueError(
            f"All runs must give arrays of the same names, shapes and types, but one gives "
            f"{_kinds(arrays)} and another {_kinds(rows)}. Record only what they have in common"
        )
    for name, array in rows.items():
        arrays[name][start : start + len(array)] = array


def _until(stop: Event | None, runs: range) -> Iterator[tuple[int, int]]:
    return takewhile(lambda _: not (stop and stop.is_set()), enumerate(runs))


def _kinds(arrays: Arrays) -> dict[str, str]:
    return {name: f"{array.dtype}{list(array.shape[1:])}" for name, array in arrays.items()}


def _one_row(name: str, value: Any) -> np.ndarray:
    try:
        return np.asarray(value, layout_of(f"The result {name!r} of measure", value).dtype)[None]
    except BadValue as error:
        raise TypeError(str(error)) from None
