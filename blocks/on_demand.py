"""Outputs that cost nothing in a diagram that does not use them."""

from collections.abc import Callable
from typing import Any, TypeVar

from blocks.block import Block
from blocks.ports import output

_Method = TypeVar("_Method", bound=Callable[..., Any])


def on_demand(method: _Method) -> _Method:
    """Like `output`, but computed and recorded only in a diagram that reads it or names it."""
    method._on_demand = True  # type: ignore[attr-defined]
    return output(method)


def is_on_demand(block: Block, method: str) -> bool:
    """Whether a method of the block is such an output."""
    return hasattr(getattr(type(block), method), "_on_demand")
