"""Run a kernel: draw its sources, feed it batches of runs, and step in where it defers."""

import time
from contextlib import suppress
from functools import partial
from threading import Event, Lock

import numpy as np

from interconnect.engine.compiled.build import build
from interconnect.engine.compiled.kernel import Kernel
from interconnect.engine.compiled.memory import open_arena
from interconnect.engine.compiled.packing import Slot, pack, unpack
from interconnect.engine.errors import Interrupted, RunError
from interconnect.engine.interpreter import Interpreter, Values, initial_states
from interconnect.engine.recording import Arrays, Recording, allocate
from interconnect.engine.streams import Stream, page_of

_FEED_BYTES = 2**21
_CALL_SECONDS = 0.05  # Ctrl-C is noticed between two calls of the kernel
_FAILED = np.iinfo(np.int64).max

# NumPy drops the interpreter's lock around each small draw. Two threads that draw at once would
# spend their time handing it back and forth, so they take turns.
_drawing = Lock()


class Program:
    """A schedule, compiled. Several threads may run it at once."""

    def __init__(self, kernel: Kernel, probe: Interpreter) -> None:
        self.kernel, self.probe, self.function = kernel, probe, build(kernel)
        self.parameters = kernel.parameters.buffer()

    def run(
        self, runs: range, recording: Recording, arrays: Arrays, stop: Event | None = None
    ) -> dict[int, RunError]:
        """Record the runs into the rows of `arrays`, and return the errors by row."""
        open_arena()
        batch = _Batch(self, runs, recording, arrays, stop or Event())
        try:
            with np.errstate(all="ignore"):
                batch.run()
        except KeyboardInterrupt as error:
            step = min(int(batch.clock.min()), recording.steps)
            raise Interrupted("interrupted", step, getattr(error, "block", None)) from None
        finally:
            for name, signal in recording.signals.items():  # a signal may be asked for twice
                if batch.recorded[signal] is not arrays[name]:
                    arrays[name][...] = batch.recorded[signal]
        return batch.errors

    def step(self, run: int, values: Values) -> Values:
        """The signals and the next states of one step, from these values of the NumPy engine."""
        open_arena()
        t, layouts = values["t"], self.probe.layouts
        recording = Recording({name: name for name in layouts}, range(t, t + 1), t)
        arrays = allocate(recording.layouts(layouts), runs=1)
        batch = _Batch(self, range(run, run + 1), recording, arrays, Event())
        if not batch.pack(0, values):
            return {}
        batch.clock[0] = t
        batch.advance(range(1), recording.times)
        if batch.deferrals:
            return {}
        return batch.unpack(0) | {name: array[0, 0] for name, array in arrays.items()}


class _Batch:
    """Some runs on their way. `clock` holds the next step of each."""

    def __init__(
        self, program: Program, runs: range, recording: Recording, arrays: Arrays, stop: Event
    ) -> None:
        self.program, self.kernel, self.probe = program, program.kernel, program.probe
        self.runs, self.recording, self.arrays, self.stop = runs, recording, arrays, stop
        self.recorded = {signal: arrays[name] for name, signal in recording.signals.items()}
        self.streams = [Stream(call, self.probe.seed) for call, _ in self.kernel.sources]
        self.states = np.zeros((len(runs), self.kernel.state.size), np.uint8)
        self.spare = np.zeros(self.kernel.state.size, np.uint8)
        self.clock = np.ones(len(runs), np.int64)
        self.errors: dict[int, RunError] = {}
        self.deferrals: dict[int, tuple[int, int]] = {}
        self.budget = 64

    def run(self) -> None:
        self._start()
        row_bytes = sum(slot.size for _, slot in self.kernel.sources)
        while (t := int(self.clock.min())) <= self.recording.steps:
            times = range(t, min(page_of(t).stop, self.recording.steps + 1))
            together = max(_FEED_BYTES // (len(times) * row_bytes + 1), 1)
            for first in range(0, len(self.runs), together):
                if self.stop.is_set():
                    return
                self.advance(range(first, min(first + together, len(self.runs))), times)

    def _start(self) -> None:
        schedule = self.probe.schedule
        alike = not any(node.block._ports.initial_state for node in schedule.nodes.values())
        for row, run in enumerate(self.runs):
            try:
                if not self.pack(row, initial_states(schedule, self.probe.seed, run)):
                    self._interpret(row, Interpreter(schedule, self.probe.seed, run))
                elif alike:
                    self.states[:] = self.states[row]
                    return
            except RunError as error:
                self.errors[row], self.clock[row] = error, _FAILED

    def advance(self, rows: range, times: range) -> None:
        """Take these runs through these steps."""
        kernel, recording = self.kernel, self.recording
        clock, limit = self.clock[rows.start : rows.stop], np.full(len(rows), times.stop)
        with _drawing:
            drawn = [
                self._draw(stream, slot, rows, times, limit)
                for stream, (_, slot) in zip(self.streams, kernel.sources, strict=True)
            ]
        feeds = [
            (a.ctypes.data - times.start * a.strides[1], a.strides[0] * (len(a) > 1)) for a in drawn
        ]
        records = [
            self.recorded[signal][rows.start :].ctypes.data if signal in self.recorded else 0
            for signal in kernel.recordable
        ]
        lists = (clock, limit, np.array(feeds, np.int64), np.array(records, np.int64))
        call = partial(
            self.program.function,
            *(kernel.table.ctypes.data, len(rows), times.stop),
            *(recording.times.start, recording.times.step, len(recording.times)),
            *(
                a.ctypes.data
                for a in (self.program.parameters, self.states[rows.start :], self.spare)
            ),
            tuple(a.ctypes.data for a in lists),
        )
        while clock.min() < times.stop and not self.stop.is_set():
            started, deferred = time.perf_counter(), True
            with suppress(Exception):
                call(self.budget)
                deferred = False
            if deferred:
                row = rows[int(np.argmax(clock < times.stop))]
                self._interpret(row, self._machine(row))
            elif clock.min() < times.stop and time.perf_counter() - started < _CALL_SECONDS / 8:
                self.budget *= 8

    def _draw(
        self, stream: Stream, slot: Slot, rows: range, times: range, limit: np.ndarray
    ) -> np.ndarray:
        """A source's rows for these runs. `limit` is lowered to the first step that has none."""
        drawn = np.empty((len(rows) if stream.random else 1, len(times), *slot.shape), slot.dtype)
        for index, row in enumerate(rows[: len(drawn)]):
            page = stream.page(self.runs[row], times.start)
            part = page.rows[times.start - page.times.start : times.stop - page.times.start]
            count = len(part) if (part.shape[1:], part.dtype) == (slot.shape, slot.dtype) else 0
            if count:
                drawn[index, :count] = part
            if count < len(times):
                affected = limit[index : index + 1] if stream.random else limit
                np.minimum(affected, times.start + count, out=affected)
        return drawn

    def _machine(self, row: int) -> Interpreter:
        """The NumPy engine, at the point that a run has reached."""
        machine = Interpreter(self.probe.schedule, self.probe.seed, self.runs[row])
        if self.clock[row] > 1:
            machine.values = self.unpack(row)
            machine.values["t"], machine.layouts = int(self.clock[row]), self.probe.layouts
        return machine

    def _interpret(self, row: int, machine: Interpreter) -> None:
        """Step in NumPy. While the kernel keeps deferring at once, do twice as much each time."""
        resumed, stretch = self.deferrals.get(row, (0, 0))
        t = machine.values["t"]
        stretch = 2 * stretch if stretch and t == resumed else 1
        until = t + stretch
        try:
            while t <= self.recording.steps and not self.stop.is_set():
                self.recording.record(machine.advance({}), self.arrays, row)
                t = self.clock[row] = machine.values["t"]
                if t >= until and self.pack(row, machine.values):
                    break
        except RunError as error:
            self.errors[row], self.clock[row] = error, _FAILED
        self.deferrals[row] = t, stretch

    def pack(self, row: int, values: Values) -> bool:
        """Set a run's state, and tell whether the kernel's types can hold it."""
        carried = self.kernel.carried.items()
        return all(pack(form, values[n], self.states[row]) for n, form in carried if n in values)

    def unpack(self, row: int) -> Values:
        """A run's state, and its held outputs."""
        return {name: unpack(form, self.states[row]) for name, form in self.kernel.carried.items()}
