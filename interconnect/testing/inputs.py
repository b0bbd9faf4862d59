"""Make up inputs for a block from the shapes that it declares."""

from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Array, as_array, as_integer
from interconnect.graph.errors import suggest
from interconnect.graph.schedule import Schedule
from interconnect.graph.shapes import Shape

NAME = "block"
"""What the block under test is called in the diagram around it."""


def input_rows(
    schedule: Schedule, given: Mapping[str, ArrayLike], steps: int | None, seed: int
) -> tuple[dict[str, Array], int]:
    """Rows for every open input, and the number of steps to run."""
    ports = [name.removeprefix(f"{NAME}.") for name in schedule.inputs]
    rows, check = {}, schedule.shape_check()
    for port, value in given.items():
        if port not in ports:
            raise ValueError(f"The block has no input {port!r}. {suggest(port, ports)}")
        array = rows[f"{NAME}.{port}"] = np.atleast_1d(as_array(f"inputs[{port!r}]", value))
        check.learn(f"{NAME}.{port}", array.shape[1:])
    steps = min(map(len, rows.values()), default=20) if steps is None else steps
    steps = as_integer("steps", steps, least=1)
    rng = np.random.default_rng(seed)
    for port, signal in zip(ports, schedule.inputs, strict=True):
        if signal not in rows:
            if (shape := _declared_shape(schedule, signal, check.known)) is None:
                raise ValueError(
                    f"The block declares no shape for its input {port!r}. Give it a method "
                    f"`shapes`, or pass inputs={{{port!r}: rows}}, with one row a step"
                )
            check.learn(signal, shape)
            rows[signal] = rng.standard_normal((steps, *shape))
    schedule.fed(rows, steps)  # too few rows are the caller's mistake, and not the block's
    return rows, steps


def _declared_shape(schedule: Schedule, signal: str, known: Mapping[str, Shape]) -> Shape | None:
    """A shape that the readers of a signal accept. Free letters get sizes that differ."""
    choices = []
    for end in (end for end, source in schedule.feeds.items() if source == signal):
        node, _, port = end.rpartition(".")
        declared = schedule.nodes[node].block.shapes()
        bound: dict[Any, Any] = {}
        for other, pattern in declared.items():
            path = f"{node}.{other}"
            if (shape := known.get(schedule.feeds.get(path, path))) is not None:
                whole = isinstance(pattern, str)
                bound |= {pattern: shape} if whole else dict(zip(pattern, shape, strict=True))
        if port not in declared:
            continue
        pattern, fresh = declared[port], (n for n in count(2) if n not in bound.values())
        if isinstance(pattern, str):
            choices.append((pattern not in bound, bound.get(pattern, (3,))))
        else:
            free = [size for size in pattern if isinstance(size, str) and size not in bound]
            bound |= dict(zip(free, fresh, strict=False))
            choices.append((bool(free), tuple(bound.get(size, size) for size in pattern)))
    return min(choices)[1] if choices else None
