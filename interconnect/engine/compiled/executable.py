"""A traced step with its place in memory and its machine code, and the cache of those."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from interconnect.engine.compiled.graph import Node
from interconnect.engine.compiled.machine.jit import AREAS, Machine, widest
from interconnect.engine.compiled.packing import pack, unpack
from interconnect.engine.compiled.pruning import store_early, variables
from interconnect.engine.compiled.step import (
    Step,
    lasting_values,
    routine_roots,
    trace_routine,
    trace_step,
)
from interconnect.engine.compiled.stepping import roots_of
from interconnect.engine.compiled.tracing.context import Untraceable
from interconnect.engine.compiled.tracing.forms import form_of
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
        store_early(step.graph, step.outputs.values())
        used = variables(step.graph)
        self._data = [v for v in used if v.value.role in ("parameter", "table")]
        areas = (
            [v for _, carried in step.carried.values() for v in carried],
            self._data,
            [step.active, step.done, *step.inputs.values(), *step.outputs.values()],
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
        return self._widest if runs > 1 else 1

    @cached_property
    def _widest(self) -> int:
        small = sum(self.sizes.values()) < _WIDEST_DATA
        return widest(self.step.graph, len(self._homes)) if small else 1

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


class Request(NamedTuple):
    """A step that is wanted: all that its graph depends on, and how to trace it."""

    wiring: Any
    roots: Sequence[Any]
    trace: Callable[[], Step]
    probes: Mapping[str, Interpreter]  # by the prefix of their names in the step

    @classmethod
    def of(cls, probe: Interpreter) -> Self:
        """The step of a run that has taken its first."""
        return cls(
            _wiring(probe), roots_of(probe.schedule), partial(trace_step, probe), {"": probe}
        )

    @classmethod
    def of_routine(cls, function: Any, probes: Mapping[str, Interpreter], *examples: Any) -> Self:
        """As `trace_routine`."""
        wiring = {name: _wiring(probe) for name, probe in probes.items()}, forms_of(examples)
        prefixed = {f"{name}/": probe for name, probe in probes.items()}
        trace = partial(trace_routine, function, probes, *examples)
        return cls(wiring, routine_roots(function, probes), trace, prefixed)

    def find(self) -> tuple[Executable, dict[Node, np.ndarray]] | None:
        """One that was made before and serves, with the data of its parameters."""
        with _lock:
            for executable in [one for one, key in reversed(_cache.items()) if key == self.wiring]:
                if (data := executable.step.parameters_for(self.roots)) is not None:
                    _cache.move_to_end(executable)
                    return executable, data
        return None

    def meet(self) -> tuple[Executable, dict[Node, np.ndarray]]:
        """As `find`, but it traces the step if need be."""
        with _lock:
            if found := self.find():
                return found
            _cache[executable := Executable(self.trace())] = self.wiring
            if len(_cache) > _KEPT:
                _cache.popitem(last=False)
            return executable, {}


def _wiring(probe: Interpreter) -> Any:
    schedule = probe.schedule
    calls = [(c.kind, c.method, c.reads, c.writes, c.period > 1) for c in schedule.calls]
    drawn = [probe.values[call.writes] for call in schedule.calls if call.kind == "source"]
    forms = forms_of([*lasting_values(probe).values(), *drawn])
    return calls, schedule.signals, probe.layouts, forms


def forms_of(values: Iterable[Any]) -> Any:
    """What a graph takes for granted of some values."""
    try:
        return [*map(form_of, values)]
    except Untraceable as error:
        return str(error)
