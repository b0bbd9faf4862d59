"""Write the source of the loop that fuses a schedule.

The source holds the order of the calls and the number of axes of each array. All sizes, offsets
and periods are entries of a table of integers, so one kernel serves every size and every value.

The kernel advances each run of a batch from its `clock` to the step `end`. It writes the next
state to a spare buffer, and copies that over the run's own only when the whole step has succeeded.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from blocks import Block
from interconnect.engine.compiled import memory, signals
from interconnect.engine.compiled.attributes import describe
from interconnect.engine.compiled.cache import digest_of
from interconnect.engine.compiled.packing import Form, Group, Packing, Slot, slots
from interconnect.engine.compiled.translate import Translator, Untranslatable
from interconnect.engine.errors import CompileError
from interconnect.engine.interpreter import Interpreter
from interconnect.engine.values import Layout
from interconnect.graph.schedule import Call

_SKELETON = """\
def kernel(numbers, runs, end, first, every, rows, parameters, states, spare, lists, budget):
    table = view(numbers, (2**30,), np.int64)
    clock, limit = view(lists[0], (runs,), np.int64), view(lists[1], (runs,), np.int64)
    feeds, records = view(lists[2], (2**30, 2), np.int64), view(lists[3], (2**30,), np.int64)
{setup}
    for run in range(runs):
        state = states + run * {state_size}
        copy_words(state, spare, {state_size})
        while clock[run] < end:
            t = clock[run]
            if t >= limit[run]:
                raise Defer
            empty_arena()
{step}
            if t >= first and (t - first) % every == 0:
                row = run * rows + (t - first) // every
{record}
            copy_words(spare, state, {state_size})
            clock[run] = t + 1
            budget -= 1
            if budget == 0:
                return
"""
SIGNATURE = f"void({'int64, ' * 9} UniTuple(int64, 4), int64)"
"""Arrays are passed by their addresses, so the kernel has no references to count."""


class Kernel:
    """The source of a schedule's loop, and the layout of the memory that it works on.

    Parameters
    ----------
    probe
        A run after its first step, which shows the shape and type of every value.

    Attributes
    ----------
    carried
        The form of each value that passes from step to step: states, and held outputs.
    sources
        The `@source` calls, with the slot of one row. Row i of the kernel's `feeds` holds the
        address at which source i would have t = 0, and the bytes from one run to the next.
    recordable
        The signals. Entry i of `records` holds the address of signal i's recording, or 0.
    """

    def __init__(self, probe: Interpreter, translator: Translator) -> None:
        self.parameters, self.state = Packing(), Packing()
        self.carried: dict[str, Form] = {}
        self.sources: list[tuple[Call, Slot]] = []
        self.recordable = list(probe.layouts)
        self.scope: dict[str, Any] = {"__name__": __name__, **_TOOLS}
        self._probe, self._table, self._digests = probe, list[int](), list[str]()
        self._variables = {"t": "t"}
        self._setup: list[tuple[str, str]] = []
        self._step: list[tuple[str, str]] = []

        calls = probe.schedule.calls
        for node in dict.fromkeys(call.node for call in calls if call.kind != "source"):
            try:
                self._prepare(
                    [c for c in calls if c.node == node and c.kind != "source"], translator
                )
            except Untranslatable as error:
                raise self.refusal(node, f"it uses {error}") from None
        for call in calls:
            self._call(call)
        record = [line for item in enumerate(probe.layouts.items()) for line in self._record(*item)]
        self.source = _SKELETON.format(
            setup=_indented([line for _, line in self._setup], 1),
            step=_indented([line for _, line in self._step], 3),
            record=_indented(record, 4),
            state_size=self._entry(self.state.size),
        )
        self.table = np.array(self._table, np.int64)
        self.digest = digest_of(self.source, self._digests)

    def node_at(self, line_number: int) -> str | None:
        """The block that a line of the source belongs to."""
        line = self.source.splitlines()[line_number - 1].strip()
        return next((node for node, own in self._setup + self._step if own.strip() == line), None)

    def refusal(self, node: str | None, reason: str) -> CompileError:
        """The error for a block that cannot compile."""
        block = node and self._probe.schedule.nodes[node].block
        what = f"The block {node!r} ({type(block).__name__})" if block else "The diagram"
        return CompileError(f"{what} cannot compile: {reason}")

    def _prepare(self, calls: list[Call], translator: Translator) -> None:
        """Give a block its `self`, its functions and its state."""
        node, block = calls[0].node, calls[0].block
        form = describe(block, [call.method for call in calls], translator, self.parameters)
        self._setup.append(
            (node, f"{self._variable(node, 'self')} = {self._read(form, 'parameters')}")
        )
        for call in calls:
            translation = translator.function(getattr(type(block), call.method))
            self._bind(self._variable(call.writes, "method"), translation.value, translation.digest)
            if call.kind == "update":
                state = self._read(self._carry(call), "state")
                self._step.append((node, f"{self._variable(call.writes)} = {state}"))

    def _call(self, call: Call) -> None:
        result, held = self._variable(call.writes), call.period > 1 and call.is_signal
        value = self._fed(call) if call.kind == "source" else self._called(call)
        if call.kind == "update":
            lines = [f"next_{result} = {value}", *self._write(call, f"next_{result}")]
        elif call.is_signal:
            fresh, shape = (
                f"fresh_{result}" if held else result,
                self._probe.layouts[call.writes].shape,
            )
            lines = [f"{fresh} = as_array({value})", f"check({fresh}, {self._shape(shape)})"]
            if held:
                self._carry(call)
                lines += self._write(call, fresh)
        else:
            lines = [f"{result} = {value}"]
        if call.period > 1:
            due = f"if (t - 1) % {self._entry(min(call.period, 2**62))} == 0:"
            lines = [due, *(f"    {line}" for line in lines)]
        if held:
            lines.append(f"{result} = {self._read(self.carried[call.writes], 'spare')}")
        self._step += [(call.node, line) for line in lines]

    def _called(self, call: Call) -> str:
        arguments = [self._variable(call.node, "self"), *map(self._variable, call.reads)]
        return f"{self._variable(call.writes, 'method')}({', '.join(arguments)})"

    def _fed(self, call: Call) -> str:
        slot, i = Packing().add(call.writes, self._probe.values[call.writes]), len(self.sources)
        assert isinstance(slot, Slot)
        self.sources.append((call, slot))
        return self._read(
            slot, f"feeds[{i}, 0] + run * feeds[{i}, 1] + t * {self._entry(slot.size)}"
        )

    def _record(self, index: int, item: tuple[str, Layout]) -> list[str]:
        signal, (shape, dtype) = item
        address = f"records[{index}] + row * {self._entry(Slot(0, shape, dtype, object).size)}"
        value = self._variable(signal)
        return [
            f"if records[{index}]:",
            f"    store({value}, {address}, {self._layout(shape, dtype)})",
        ]

    def _carry(self, call: Call) -> Form:
        self.carried[call.writes] = self.state.add(call.writes, self._probe.values[call.writes])
        return self.carried[call.writes]

    def _write(self, call: Call, variable: str) -> list[str]:
        return [
            f"store(as_array({variable}{path}), spare + {self._entry(slot.offset)}, "
            f"{self._layout(slot.shape, slot.dtype)})"
            for slot, path in slots(self.carried[call.writes])
        ]

    def _read(self, form: Form, buffer: str) -> str:
        """An expression for a value that lies in a buffer."""
        if isinstance(form, Slot):
            address = f"{buffer} + {self._entry(form.offset)}"
            array = f"view({address}, {self._layout(form.shape, form.dtype)})"
            return f"locked({array})" if form.shape else f"{array}[()]"
        if not isinstance(form, Group):
            return repr(form)
        parts = "".join(f"{self._read(part, buffer)}, " for part in form.parts)
        if form.compiled is None:
            return f"({parts})"
        make = f"make{len(self._digests)}"
        self._bind(make, form.compiled, form.compiled.__name__)
        return f"{make}(({parts}))" if issubclass(form.kind, Block) else f"{make}({parts})"

    def _layout(self, shape: tuple[int, ...], dtype: np.dtype) -> str:
        return f"{self._shape(shape)}, np.{dtype.name.replace('bool', 'bool_')}"

    def _shape(self, shape: tuple[int, ...]) -> str:
        return f"({''.join(f'{self._entry(size)}, ' for size in shape)})"

    def _entry(self, number: int) -> str:
        self._table.append(number)
        return f"table[{len(self._table) - 1}]"

    def _variable(self, name: str, role: str = "value") -> str:
        """Users' names never enter the source, so they need no escaping and cost no compile."""
        key = name if role == "value" else f"{role} .{name}"
        return self._variables.setdefault(key, f"{role}{len(self._variables)}")

    def _bind(self, name: str, value: Any, digest: str) -> None:
        self.scope[name] = value
        self._digests.append(digest)


_TOOLS: Mapping[str, Any] = {
    "np": np,
    **{name: getattr(memory, name) for name in ("Defer", "empty_arena", "locked", "view")},
    **{name: getattr(signals, name) for name in ("as_array", "check", "copy_words", "store")},
}


def _indented(lines: list[str], depth: int) -> str:
    return "\n".join("    " * depth + line for line in lines)
