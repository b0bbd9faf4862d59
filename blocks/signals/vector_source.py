"""What the dithers and the noises share: a size, and an envelope over time."""

from typing import Any

from blocks.arguments import as_integer
from blocks.block import Block, Shapes
from blocks.signals.envelope import as_envelope


class VectorSource(Block):
    """A block with no input and one output, the vector `value`."""

    size: int

    def _validated(self, envelope: str, *, per_entry: bool = True) -> dict[str, Any]:
        size = as_integer("size", self.size, least=1)
        return {envelope: as_envelope(envelope, getattr(self, envelope), size if per_entry else 1)}

    def shapes(self) -> Shapes:
        return {"value": (self.size,)}
