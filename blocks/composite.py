"""A block that is made of other blocks."""

from collections.abc import Mapping
from typing import NamedTuple

from blocks.block import Block


class Parts(NamedTuple):
    """Blocks, the wires between them, and names for some outputs, as `Diagram` takes them."""

    blocks: Mapping[str, Block]
    wires: Mapping[str, tuple[str, ...]]
    outputs: Mapping[str, str]


class Composite(Block):
    """A block that runs as a nested diagram of its parts, so its ports may depend on its fields.

    Its inputs are those of the parts that no wire feeds. Parts share the inputs of one name.
    """

    def parts(self) -> Parts:
        """What it is made of."""
        raise NotImplementedError
