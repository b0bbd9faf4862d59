"""A traced step with its place in memory and its machine code, and the cache of those."""

import threading
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from interconnect.engine.compiled.graph import Node
from interconnect.engine.compiled.machine.jit import AREAS, Machine, widest
from interconnect.engine.compiled.packing import pack, unpack
from interconnect.engine.compiled.pruning import variables
from interconnect.engine.compiled.step import Step, examples, trace_step
from interconnect.engine.compiled.tracing.forms import Untraceable, form_of
from interconnect.engine.interpreter import Interpreter, Values

_KEPT = 64
_WIDEST_DATA = 2**17  # numbers; each lane has its own copy of the parameters

_cache: OrderedDict["Executable", Any] = OrderedDict()
_lock = threading.RLock()


class Executable:
    """Memory is in areas of 8-byte words, with a column for each lane.

    Attributes
    ----------
    offsets, sizes
        Where each variable lies in its area, and the size of each area.
    """

    def __init__(self, step: Step) -> None:
        self.step = step
        used = variables(step.graph)
        self._data = [v for v in used if v.value.role in ("parameter", "table")]
        areas = (
            [v for _, carried in step.carried.values() for v in carried],
            self._data,
            [step.time, step.active, step.done, *step.inputs.values(), *step.outputs.values()],
        )
        self.offsets: dict[Node, int] = {}
        self.sizes = dict.fromkeys(AREAS, 0)
        self._homes = {}
        for area, members in zip(AREAS, areas, strict=True):
            for variable in members:
                self.offsets[variable] = self.sizes[area]
                self._homes[variable] = area, self.sizes[area]
                self.sizes[area] += variable.value.size
        self._machines: dict[int, Machine] = {}

    def lanes_for(self, runs: int) -> int:
        """How many runs to take at once."""
        return (
            widest(self.step.graph) if runs > 1 and sum(self.sizes.values()) < _WIDEST_DATA else 1
        )

    def machine(self, lanes: int) -> Machine:
        """The machine code, which is compiled on first use."""
        with _lock:
            if lanes not in self._machines:
                self._machines[lanes] = Machine(self.step.graph, self._homes, lanes)
            return self._machines[lanes]

    def view(self, area: np.ndarray, variable: Node) -> np.ndarray:
        """The rows of an area that a variable takes."""
        rows = area[self.offsets[variable] :][: variable.value.size]
        return rows.view(float) if variable.kind == "f" else rows

    def parameters(self, data: Mapping[Node, np.ndarray], lanes: int) -> np.ndarray:
        """The area of the parameters."""
        area = aligned(self.sizes["parameters"], lanes)
        for variable in self._data:
            self.view(area, variable)[...] = data.get(variable, variable.value.data).reshape(-1, 1)
        return area

    def pack(self, values: Values, column: np.ndarray) -> bool:
        """Set a lane's state, and tell whether the graph's forms can hold it."""
        for name, (form, carried) in self.step.carried.items():
            if name in values:
                if (arrays := pack(form, values[name])) is None:
                    return False
                for variable, array in zip(carried, arrays, strict=True):
                    self.view(column, variable)[...] = array.ravel()
        return not self.step.dead

    def unpack(self, column: np.ndarray) -> Values:
        """A lane's states, and the signals that are held."""
        return {
            name: unpack(form, [self.view(column, variable) for variable in carried])
            for name, (form, carried) in self.step.carried.items()
        }


def aligned(*shape: int) -> np.ndarray:
    """Words of zeros that start on a line of the processor's cache."""
    size = int(np.prod(shape))
    memory = np.zeros(size + 8, np.int64)
    return memory[-memory.ctypes.data // 8 % 8 :][:size].reshape(shape)


def find(probe: Interpreter) -> tuple[Executable, dict[Node, np.ndarray]] | None:
    """One that was made before and serves this run, with the data of its parameters."""
    key = _wiring(probe)
    with _lock:
        for executable in [one for one, wiring in reversed(_cache.items()) if wiring == key]:
            if (data := executable.step.parameters_for(probe.schedule)) is not None:
                _cache.move_to_end(executable)
                return executable, data
    return None


def executable_for(probe: Interpreter) -> tuple[Executable, dict[Node, np.ndarray]]:
    """As `find`, but it traces the step if need be."""
    with _lock:
        if found := find(probe):
            return found
        _cache[executable := Executable(trace_step(probe))] = _wiring(probe)
        if len(_cache) > _KEPT:
            _cache.popitem(last=False)
        return executable, {}


def _wiring(probe: Interpreter) -> Any:
    """All that a graph depends on, apart from what the blocks' code reads."""
    calls = [(c.kind, c.method, c.reads, c.writes, c.period > 1) for c in probe.schedule.calls]
    return calls, probe.layouts, _forms(examples(probe).values())


def _forms(values: Iterable[Any]) -> Any:
    try:
        return [*map(form_of, values)]
    except Untraceable as error:
        return str(error)
