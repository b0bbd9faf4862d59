"""A diagram in words, for the people who find a saved file later."""

from types import FunctionType
from typing import Any

import numpy as np

from blocks import Block
from interconnect.graph.schedule import Schedule
from interconnect.saving.functions import lambda_text

_LARGEST = 400  # entries of an array that is written out


def describe(*schedules: Schedule, **settings: Any) -> str:
    """The blocks with their parameters, the wires, and any further settings, one a line."""
    blocks, wires = [], []
    for schedule in schedules:
        for name, (block, period) in schedule.nodes.items():
            blocks.append(f"{name}: {_text(block)}" + f" every {period} steps" * (period > 1))
        ends: dict[str, list[str]] = {}
        for port, signal in schedule.feeds.items():
            ends.setdefault(signal, []).append(port)
        for signal, ports in ends.items():
            wires.append(f"{'(open) ' * (signal in schedule.inputs)}{signal} -> {', '.join(ports)}")
    return "\n".join([*blocks, *wires, *(f"{name} = {_text(v)}" for name, v in settings.items())])


def _text(value: Any) -> str:
    if isinstance(value, Block):
        fields = (f"{name}={_text(field)}" for name, field in value._parameters().items())
        return f"{type(value).__name__}({', '.join(fields)})"
    if isinstance(value, np.ndarray):
        return repr(value.tolist()) if value.size <= _LARGEST else f"<array {value.shape}>"
    if isinstance(value, FunctionType):
        return lambda_text(value.__code__) or f"<function {value.__qualname__}>"
    return f"{value!r:.200}"
