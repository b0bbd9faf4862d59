"""Run compiled code: draw its sources, feed it batches of runs, and step in where it gives up."""

import copy
import time
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event

import numpy as np

from interconnect.engine.compiled.executable import Executable, aligned
from interconnect.engine.compiled.graph import Node
from interconnect.engine.compiled.machine.driver import Job, Transfer
from interconnect.engine.compiled.stepping import roots_of
from interconnect.engine.errors import Interrupted, RunError
from interconnect.engine.interpreter import Interpreter, initial_states
from interconnect.engine.recording import Arrays, Recording
from interconnect.engine.streams import Stream, by_page, page_of

_FEED_BYTES = 2**20
_CALL_SECONDS = 0.05  # Ctrl-C is noticed between two calls of machine code
_DRAW_AHEAD = 4096  # from this step on
_FAILED = np.iinfo(np.int64).max
_WORTH_RESUMING = 8  # steps; it costs about as much to hand a run over and take it back
_NOTICEABLE = 2  # steps of a run in NumPy


class Program:
    """A schedule, compiled. Several threads may run it at once.

    Parameters
    ----------
    probe
        A run after its first step.
    data
        The values of the parameters.
    runs
        How many runs of it there will be in all.

    Attributes
    ----------
    slow
        Whether most steps of some runs were left to the NumPy engine.
    """

    def __init__(
        self, probe: Interpreter, executable: Executable, data: dict[Node, np.ndarray], runs: int
    ) -> None:
        self.probe, self.executable, self.data, self.slow = probe, executable, data, False
        self.step, self.lanes = self.executable.step, self.executable.lanes_for(runs)
        self.machine = self.executable.machine(self.lanes)

    def run(
        self, runs: range, recording: Recording, arrays: Arrays, stop: Event | None = None
    ) -> dict[int, RunError]:
        """Record the runs into the rows of `arrays`, and return the errors by row."""
        batch = _Batch(self, runs, recording, arrays, stop or Event())
        try:
            with np.errstate(all="ignore"):
                batch.run()
        except KeyboardInterrupt as error:
            step = min(int(batch.clock.min()), recording.steps)
            raise Interrupted("interrupted", step, getattr(error, "block", None)) from None
        taken = len(runs) * recording.steps
        if batch.interpreted > max(taken / 2, _NOTICEABLE * len(runs)) and not self.slow:
            self.slow = True
            message = f"Most steps of this job ran in the NumPy engine. {self.step.excuse()}"
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        return batch.errors


class _Batch:
    """Some runs on their way. `clock` holds the next step of each."""

    def __init__(
        self, program: Program, runs: range, recording: Recording, arrays: Arrays, stop: Event
    ) -> None:
        self.program, self.probe, self.executable = program, program.probe, program.executable
        self.runs, self.recording, self.arrays, self.stop = runs, recording, arrays, stop
        calls = {call.writes: call for call in self.probe.schedule.calls}
        self.streams = {
            v: Stream(calls[n], self.probe.seed) for n, v in program.step.inputs.items()
        }
        lanes, sizes = program.lanes, self.executable.sizes
        self.states = aligned(-(-len(runs) // lanes), sizes["states"], lanes)
        self.signals, self.work = (
            aligned(sizes["signals"], lanes),
            aligned(program.machine.work, lanes),
        )
        self.parameters = self.executable.parameters(program.data, lanes)
        self.clock = np.ones(len(runs), np.int64)
        self.errors: dict[int, RunError] = {}
        self.deferrals: dict[int, tuple[int, int]] = {}
        self.interpreted, self.budget = 0, 8
        self._spare: Interpreter | None = None
        self._ahead: tuple[range, Future[dict[Node, np.ndarray | None]]] | None = None
        self._row_bytes = 8 * sum(v.value.size for v in self.streams) + 1
        self._areas = [*map(_word, (self.parameters, self.signals, self.work))]

    def run(self) -> None:
        self._start()
        lanes = self.program.lanes
        with ThreadPoolExecutor(1) as pool:
            while (t := int(self.clock.min())) <= self.recording.steps:
                times = self._stretch_from(t)
                together = max(_FEED_BYTES // (len(times) * self._row_bytes) // lanes, 1) * lanes
                for first in range(0, len(self.runs), together):
                    if self.stop.is_set():
                        return
                    rows = range(first, min(first + together, len(self.runs)))
                    drawn = self._drawn_together(rows, times)
                    if len(self.runs) == 1 and _DRAW_AHEAD < times.stop <= self.recording.steps:
                        later = self._stretch_from(times.stop)
                        self._ahead = later, pool.submit(self._draw_together, rows, later)
                    self._advance(rows, times, drawn)

    def _stretch_from(self, t: int) -> range:
        """The steps to feed at once: a page, or several well into a single run."""
        more = min(t // 2, _FEED_BYTES // self._row_bytes) if len(self.runs) == 1 else 0
        return range(t, min(page_of(t + more).stop, self.recording.steps + 1))

    def _drawn_together(self, rows: range, times: range) -> dict[Node, np.ndarray | None]:
        """For one long run, another thread has drawn these during the last stretch."""
        if self._ahead and self._ahead[0] == times:
            return self._ahead[1].result()
        return self._draw_together(rows, times)

    def _draw_together(self, rows: range, times: range) -> dict[Node, np.ndarray | None]:
        runs = self.runs[rows.start : rows.stop]
        with np.errstate(all="ignore"):
            return {v: s.for_many_runs(runs, times) for v, s in self.streams.items() if s.random}

    def _column(self, row: int) -> np.ndarray:
        return self.states[row // self.program.lanes, :, row % self.program.lanes]

    def _start(self) -> None:
        schedule = self.probe.schedule
        alike = not any(node.block._ports.initial_state for node in schedule.nodes.values())
        for row, run in enumerate(self.runs):
            if self.stop.is_set():
                return
            try:
                values = initial_states(schedule, self.probe.seed, run) | {"t": 1}
                if not self.executable.pack(values, self._column(row)):
                    self._interpret(row, Interpreter(schedule, self.probe.seed, run))
                elif alike:
                    self.states[...] = self._column(row)[:, None]
                    return
            except RunError as error:
                self.errors[row], self.clock[row] = error, _FAILED

    def _advance(self, rows: range, times: range, given: dict[Node, np.ndarray | None]) -> None:
        """Take these runs through these steps, with the rows of some sources given."""
        clock, ends = self.clock[rows.start : rows.stop], np.full(len(rows), times.stop)
        if clock.min() >= times.stop:
            return
        drawn = {v: self._draw(v, given.get(v), rows, times, ends) for v in self.streams}
        limit = ends.copy()
        table = self._table(rows, times, drawn, clock, limit)
        while clock.min() < times.stop and not self.stop.is_set():
            started, table[0] = time.perf_counter(), self.budget
            self.program.machine.run(table.ctypes.data)
            if (clock < limit).any() and time.perf_counter() - started < _CALL_SECONDS / 8:
                self.budget *= 8
            for row in np.flatnonzero((clock >= limit) & (clock < times.stop)).tolist():
                self._interpret(rows[row], self._interpreter(rows[row]))
                limit[row] = ends[row]

    def _table(
        self, rows: range, times: range, drawn: dict[Node, np.ndarray], *lists: np.ndarray
    ) -> np.ndarray:
        offsets, kept = self.executable.offsets, self.recording.times
        feeds = [
            Transfer(
                _word(a) - times.start * v.value.size,
                a[0].size * (len(a) > 1),
                v.value.size,
                offsets[v],
            )
            for v, a in drawn.items()
        ]
        records = []
        for name, signal in self.recording.signals.items():
            array, variable = self.arrays[name][rows.start :], self.program.step.outputs[signal]
            address = array.ctypes.data // array.itemsize
            records.append(
                Transfer(
                    address,
                    array[0].size,
                    variable.value.size,
                    offsets[variable],
                    array.dtype == bool,
                )
            )
        states = self.states[rows.start // self.program.lanes :]
        job = Job._make(
            (
                *(0, len(rows), *map(_word, lists), _word(states), states[0].size, *self._areas),
                *(kept.start, kept.step, len(feeds), len(records)),
            )
        )
        return np.array([*job, *(n for item in feeds + records for n in item)], np.int64)

    def _draw(
        self,
        variable: Node,
        together: np.ndarray | None,
        rows: range,
        times: range,
        ends: np.ndarray,
    ) -> np.ndarray:
        """A source's rows for these runs. `ends` is lowered to the first step that has none."""
        stream, like = self.streams[variable], variable.value.data
        runs = self.runs[rows.start : rows.stop] if stream.random else range(1)
        word = float if variable.kind == "f" else np.int64
        if together is not None and (together.shape[2:], together.dtype) == (
            like.shape,
            like.dtype,
        ):
            return np.ascontiguousarray(together, word)
        drawn = np.empty((len(runs), len(times), *like.shape), word)
        for index, run in enumerate(runs):
            count = 0
            for steps in by_page(times):
                page = stream.page(run, steps.start)
                part = page.rows[steps.start - page.times.start :][: len(steps)]
                if (part.shape[1:], part.dtype) == (like.shape, like.dtype):
                    drawn[index, count : count + len(part)] = part
                    count += len(part)
                if times.start + count < steps.stop:
                    break
            if count < len(times):
                affected = ends[index : index + 1] if stream.random else ends
                np.minimum(affected, times.start + count, out=affected)
        return drawn

    def _interpreter(self, row: int) -> Interpreter:
        """The NumPy engine, at the point that a run has reached."""
        run, t = self.runs[row], int(self.clock[row])
        if t == 1 or not self._spare or self._spare.run != run:
            self._spare = Interpreter(self.probe.schedule, self.probe.seed, run)
        if t > 1:
            self._spare.values = self.executable.unpack(self._column(row))
            self._spare.layouts = self.probe.layouts
        return self._spare

    def _interpret(self, row: int, interpreter: Interpreter) -> None:
        """Step in NumPy. While machine code keeps giving up soon, do twice as much each time."""
        resumed, stretch = self.deferrals.get(row, (0, 0))
        t = start = interpreter.values["t"]
        stretch = 2 * stretch if stretch and t < resumed + _WORTH_RESUMING else 1
        try:
            while t <= self.recording.steps and not self.stop.is_set():
                if t == 1 and interpreter.run == self.probe.run:  # no step is taken twice in NumPy
                    interpreter = copy.copy(self.probe)
                else:
                    interpreter.advance({})
                self.recording.record(interpreter.values, self.arrays, row)
                t = self.clock[row] = interpreter.values["t"]
                if t >= start + stretch:
                    if self._resumes(row, interpreter):
                        break
                    stretch *= 2
        except RunError as error:
            self.errors[row], self.clock[row] = error, _FAILED
        self.deferrals[row] = t, stretch
        self.interpreted += t - start

    def _resumes(self, row: int, interpreter: Interpreter) -> bool:
        """Hand a run back. Code that was not traced may have changed what the rest reads."""
        if self.program.step.untraced:
            if (data := self.program.step.parameters_for(roots_of(self.probe.schedule))) is None:
                return False
            self.parameters[...] = self.executable.parameters(data, self.program.lanes)
        return self.executable.pack(interpreter.values, self._column(row))


def _word(array: np.ndarray) -> int:
    return array.ctypes.data // 8
