"""Compiled code that Python calls once a sample, for `Stepper` and `OnlineController`."""

import copy
import warnings
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from blocks.block import frozen
from interconnect.engine.compiled.executable import Request, aligned
from interconnect.engine.compiled.graph import Node
from interconnect.engine.compiled.pruning import variables
from interconnect.engine.compiled.step import lasting_values
from interconnect.engine.compiled.stepping import AHEAD
from interconnect.engine.interpreter import Interpreter, Values
from interconnect.engine.streams import Stream


class Routine:
    """A compiled step with memory of its own, which holds some runs between `load` and `unload`.

    Attributes
    ----------
    inputs, outputs
        Arrays in that memory, by name.
    """

    def __init__(self, request: Request) -> None:
        self._request, executable = request, request.meet()[0]
        self._executable, step = executable, executable.step
        if step.dead:
            message = f"Every step will run in the NumPy engine. {step.excuse()}"
            warnings.warn(message, RuntimeWarning, stacklevel=4)
        machine, sizes = executable.machine(1), executable.sizes
        self._states, self._signals = aligned(sizes["states"]), aligned(sizes["signals"])
        self._parameters, self._work = aligned(sizes["parameters"]), aligned(machine.work)
        areas = self._states, self._parameters, self._signals, self._work
        self._step = partial(machine.step, *(area.ctypes.data for area in areas))
        self._used, self._read = set(variables(step.graph)), False
        self._view(step.active)[0], self._done = 1, self._view(step.done)
        self._runs: Mapping[str, Interpreter] = {}
        self._feeds: list[tuple[np.ndarray, np.ndarray, int, Any, np.ndarray]] = []
        self.inputs = {name: self._input(variable) for name, variable in step.inputs.items()}
        self.outputs = {name: self._view(variable) for name, variable in step.outputs.items()}

    def _view(self, variable: Node) -> np.ndarray:
        return self._executable.view(self._signals, variable)

    def _input(self, variable: Node) -> np.ndarray:
        return self._view(variable).reshape(np.shape(variable.value.data))

    def load(self, runs: Mapping[str, Interpreter], values: Values) -> bool:
        """Take over these runs, by their prefixes, and further values. Tell whether it can."""
        executable, step = self._executable, self._executable.step
        if step.dead:
            return False
        if step.untraced or not self._read:  # code that was not traced may have changed anything
            if (data := step.parameters_for(self._request.roots)) is None:
                return False
            self._parameters[:], self._read = executable.parameters(data, 1)[:, 0], True
        self._runs, self._feeds = runs, []
        for prefix, run in runs.items():
            values = values | lasting_values(run, prefix)
            clock = executable.view(self._states, step.carried[f"{prefix}t"][1][0])
            for call in run.schedule.calls:
                for ahead, name in enumerate((prefix + call.writes, prefix + call.writes + AHEAD)):
                    if call.kind == "source" and step.inputs.get(name) in self._used:
                        row = partial(Stream(call, run.seed).row, run.run)
                        like = step.inputs[name].value.data
                        self._feeds.append((self.inputs[name], clock, ahead, row, like))
        return executable.pack(values, self._states)

    def advance(self) -> bool:
        """Take a step on what `inputs` hold, and tell whether it could."""
        for target, clock, ahead, row_at, like in self._feeds:
            try:
                row = row_at(clock.item() + ahead)
            except Exception:
                return False
            if row.shape != like.shape or row.dtype != like.dtype:
                return False
            target[...] = row
        self._done[0] = 0
        self._step()
        return bool(self._done[0])

    def unload(self) -> tuple[dict[str, Interpreter], Values]:
        """Copies of the runs where they now stand, and all that is carried."""
        values, runs = self._executable.unpack(self._states), {}
        for prefix, run in self._runs.items():
            runs[prefix] = copy.copy(run)
            own = {n.removeprefix(prefix): v for n, v in values.items() if n.startswith(prefix)}
            if own["t"] != run.values["t"]:
                runs[prefix].values = own
                runs[prefix].layouts = self._request.probes[prefix].layouts
        return runs, values

    def signals(self) -> dict[str, Any]:
        """Read-only copies of the outputs of a diagram's step, as floats and flags."""
        words = self._signals.copy()
        words.setflags(write=False)
        floats = words.view(float)
        return {
            name: (floats[at].reshape(shape) if shape else floats[at.start])
            if real
            else _flags(words[at], shape)
            for name, at, shape, real in self._places
        }

    @cached_property
    def _places(self) -> list[tuple[str, slice, tuple[int, ...], bool]]:
        probe, places = self._request.probes[""], []
        for name, signal in probe.schedule.signals.items():
            variable = self._executable.step.outputs[signal]
            start = self._executable.offsets[variable]
            at = slice(start, start + variable.value.size)
            places.append((name, at, probe.layouts[signal].shape, variable.kind == "f"))
        return places


def _flags(words: np.ndarray, shape: tuple[int, ...]) -> Any:
    return frozen(words.astype(bool).reshape(shape)) if shape else bool(words[0])
