"""The Jacobian of a block's method, exact to round-off: each lane follows one direction."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from blocks import Block
from interconnect.engine.choice import require_compiler
from interconnect.engine.compiled.graph import Graph
from interconnect.engine.compiled.pruning import prune
from interconnect.engine.compiled.step import Builder, Step, trace
from interconnect.engine.compiled.tangents import Differentiation
from interconnect.engine.compiled.tracing.calls import attribute, call
from interconnect.engine.compiled.tracing.context import RULES, tracing
from interconnect.engine.compiled.tracing.forms import Fixed
from interconnect.engine.compiled.tracing.values import leaves, lift, nested
from interconnect.engine.errors import CompileError


class Derivative:
    """A function from a method's arguments to the Jacobian of its result.

    Rows and columns are the entries of all numbers and arrays in order, those in tuples too. Flags
    and integers have zeros. It gives None for arguments of other types than the examples, on a path
    that was not traced, and where the derivative is not finite. One thread may use it at a time.

    Raises
    ------
    CompileError, ImportError
        If the method cannot be traced, or llvmlite is missing.
    """

    def __init__(self, block: Block, method: str, examples: Sequence[Any]) -> None:
        require_compiler()
        from interconnect.engine.compiled.executable import Request, aligned, forms_of
        from interconnect.engine.compiled.machine.driver import Job

        examples = tuple(examples)
        tracer = partial(_trace, block, method, examples)
        executable, data = Request((method, forms_of(examples)), [block], tracer, {}).meet()
        step, given = executable.step, [np.asarray(leaf) for leaf in leaves(examples)]
        columns = sum(leaf.size for leaf in given)
        lanes, sizes = executable.lanes_for(columns), executable.sizes
        self._machine, self._columns = executable.machine(lanes), columns
        states = aligned(-(-columns // lanes), sizes["states"], lanes)
        signals, work = aligned(sizes["signals"], lanes), aligned(self._machine.work, lanes)
        self._inputs = [
            (executable.view(signals, step.inputs[str(k)]), leaf.shape, leaf.dtype)
            for k, leaf in enumerate(given)
        ]
        by_entry = states.view(float).transpose(1, 0, 2)  # the directions, and then the slopes
        by_entry[:columns] = np.eye(columns, len(states) * lanes).reshape(columns, -1, lanes)
        self._slopes, self._times = by_entry[columns:], np.zeros((2, columns), np.int64)
        self._memory = *self._times, states, executable.parameters(data, lanes), signals, work
        clocks, limits, first, *areas = (array.ctypes.data // 8 for array in self._memory)
        job = Job(columns, columns, clocks, limits, first, states[0].size, *areas, 0, 1, 0, 0)  # type: ignore[call-arg]
        self._table = np.array(job, np.int64)
        self._address = self._table.ctypes.data

    def __call__(self, *arguments: Any) -> np.ndarray | None:
        if len(given := leaves(arguments)) != len(self._inputs):
            return None
        for leaf, (target, shape, dtype) in zip(map(np.asarray, given), self._inputs, strict=True):
            if leaf.shape != shape or leaf.dtype != dtype:
                return None
            target[...] = leaf.reshape(-1, 1)
        self._times[0], self._times[1] = 0, 1
        self._machine.run(self._address)
        jacobian = np.array(self._slopes).reshape(len(self._slopes), -1)[:, : self._columns]
        return jacobian if self._times[0, 0] and np.isfinite(jacobian).all() else None


def _trace(block: Block, method: str, examples: tuple[Any, ...]) -> Step:
    def body(builder: Builder) -> dict[str, Any]:
        state, names = tracing(), map(str, count())
        state.block = type(block).__name__
        arguments = nested(lambda leaf: builder.argument(next(names), leaf), examples)
        owner = state.outside.read(state.outside.root, operator.getitem, 0, "self")
        results = [lift(leaf) for leaf in leaves(call(attribute(owner, method), *arguments))]
        return {"result": RULES[np.concatenate]([*map(RULES[np.ravel], results), np.zeros(0)])}

    step = trace(body, [block], {}, {})
    if step.dead or not step.inputs:
        raise CompileError(f"{method} cannot be differentiated. {step.excuse()}")
    with Graph("step").building() as graph:
        variables = [*step.inputs.values(), step.outputs["result"]]
        twins = {v: graph.variable("f", v.value.size, "state") for v in variables}
        Differentiation({v: twin for v, twin in twins.items() if v.kind == "f"}).body(
            step.graph.body
        )
    prune(graph)
    return replace(step, graph=graph, carried={"tangents": (Fixed(None), [*twins.values()])})
