"""Check that a block keeps the promises that the engines rely on."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blocks import Block
from blocks.arguments import as_choice, as_integer
from interconnect.engine.errors import CompileError, RunError
from interconnect.engine.interpreter import Interpreter, Values
from interconnect.graph.diagram import Diagram, schedule_of
from interconnect.graph.errors import WiringError
from interconnect.graph.schedule import Call, Schedule
from interconnect.graph.wiring import input_ports
from interconnect.running.simulate import simulate
from interconnect.testing.inputs import NAME, input_rows

_STATE_IT = "Keep all that changes in the state, and draw random numbers from the rng of a @source"


def check_block(
    block: Block,
    inputs: Mapping[str, ArrayLike] | None = None,
    *,
    steps: int | None = None,
    seed: int = 0,
    engines: str | Iterable[str] = ("numpy", "compiled"),
    tolerance: float = 1e-9,
) -> None:
    """Run a block, or a diagram, and raise `AssertionError` if it breaks the contract.

    It must be deterministic, change neither its arguments nor its fields, keep the shapes of its
    outputs and its state, and give the same outputs in both engines.

    Parameters
    ----------
    inputs
        For any input port, one row a step. The others get standard normal numbers, in the shapes
        that the block declares.
    steps
        By default as many as the inputs have rows, or else 20.
    engines
        "numpy" alone skips the comparison of the engines, and so the wait for the compiler.
    tolerance
        How far the engines may differ, relative to the largest entry of each signal.
    """
    __tracebackhide__ = True
    if not isinstance(block, Block):
        raise TypeError(f"Expected a block, built with its parameters, but got {block!r:.60}")
    engines = [engines] if isinstance(engines, str) else list(engines)
    for engine in engines or [""]:
        as_choice("each of engines", engine, ("numpy", "compiled"))
    diagram = Diagram({NAME: block}, inputs=[f"{NAME}.{port}" for port in input_ports(block)])
    idle = schedule_of(diagram).idle
    diagram = diagram.expose(outputs={f"on_demand_{i}": name for i, name in enumerate(idle)})
    seed = as_integer("seed", seed, least=0)
    rows, steps = input_rows(schedule_of(diagram), inputs or {}, steps, seed)
    try:
        with np.errstate(all="ignore"):
            _check_purity(schedule_of(diagram).fed(rows, steps), steps, seed)
        if "compiled" in engines:
            _check_engines(diagram, rows, steps, seed, tolerance)
    except (_Breach, RunError, WiringError, CompileError) as error:
        hint = '\nIf it need not compile, pass engines="numpy"' * isinstance(error, CompileError)
        message = f"{type(block).__name__} breaks the block contract. {error}{hint}"
        raise AssertionError(message) from (None if isinstance(error, _Breach) else error)


class _Breach(Exception):
    """A promise that the engines do not enforce themselves is broken."""


def _check_purity(schedule: Schedule, steps: int, seed: int) -> None:
    """Repeat each call of a run, and then the whole run. `Interpreter` checks the shapes."""
    fields = {name: _copied(node.block._parameters()) for name, node in schedule.nodes.items()}
    interpreter = Interpreter(schedule, seed, 0)
    history = [interpreter.values]
    for t in range(1, steps + 1):
        history.append(interpreter.advance({}))
        before, after = history[-2:]
        given = after | {key: before[key] for key in history[0]}  # the time and the states
        due = [c for c in schedule.calls if c.kind != "source" and (t - 1) % c.period == 0]
        for call, result in [(call, _repeated(call, given)) for call in due]:
            if not _same(result, after[call.writes]):
                raise _Breach(
                    f"At step {t}, {call.node}.{call.method} is not deterministic: it gave two "
                    f"results for the same arguments. {_STATE_IT}"
                )
    for name, node in schedule.nodes.items():
        for field, value in node.block._parameters().items():
            if not _same(value, fields[name][field]):
                raise _Breach(f"{name} changed its field {field!r}. {_STATE_IT}")
    interpreter = Interpreter(schedule, seed, 0)
    for t, expected in enumerate(history):
        for key, value in (interpreter.advance({}) if t else interpreter.values).items():
            if not _same(value, expected[key]):
                raise _Breach(
                    f"It is not deterministic: at step {max(t, 1)}, {key} differs between two "
                    f"runs with one seed. {_STATE_IT}"
                )


def _repeated(call: Call, given: Values) -> Any:
    """The result of a call on copies of its arguments, which it must leave as they are."""
    arguments = [_copied(given[name]) for name in call.reads]
    result = getattr(call.block, call.method)(*arguments)
    for name, argument in zip(call.reads, arguments, strict=True):
        if not _same(argument, given[name]):
            raise _Breach(
                f"At step {given['t']}, {call.node}.{call.method} changed its argument {name}; "
                "work on a copy"
            )
    return result


def _check_engines(diagram: Diagram, rows: Values, steps: int, seed: int, tolerance: float) -> None:
    reference, compiled = (
        simulate(diagram, steps, seed, engine=engine, inputs=rows)
        for engine in ("numpy", "compiled")
    )
    for name, expected in reference.items():
        miss = np.abs(compiled[name] - 1.0 * expected).reshape(steps, -1).max(axis=1, initial=0)
        for row in np.flatnonzero(~(miss <= tolerance * np.abs(expected).max(initial=0)))[:1]:
            raise _Breach(
                f"The engines disagree: at step {row + 1}, {name} differs by {miss[row]:.3g}"
            )


def _copied(value: Any) -> Any:
    """A copy of all arrays and containers, in which the arrays can be written to."""
    if isinstance(value, np.ndarray):
        return value.copy(order="K")
    if isinstance(value, dict):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return getattr(value, "_make", type(value))(map(_copied, value))
    return value


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, tuple | list) and isinstance(other, tuple | list):
        return len(one) == len(other) and all(map(_same, one, other))
    if one is other:
        return True
    one, other = np.asarray(one), np.asarray(other)
    if one.shape != other.shape or one.dtype.kind not in "fc":
        return np.array_equal(one, other)
    # BLAS may sum in another order for an array that lies elsewhere in memory.
    size = np.abs(one[np.isfinite(one)]).max(initial=0)
    return np.allclose(one, other, rtol=0, atol=1e-13 * size, equal_nan=True)
