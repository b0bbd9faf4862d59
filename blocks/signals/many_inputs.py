"""What the blocks with any number of inputs share."""

from dataclasses import replace
from itertools import count, islice, product
from string import ascii_lowercase
from typing import Any

from blocks.block import Block


class ManyInputs(Block):
    """A block whose one method, ``y(self, a, b, *more)``, reads the inputs a, b, c, ..."""

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs: a to z without t and y, and then aa, ab, ..."""
        return self._ports.inputs

    def _with_inputs(self, number: int) -> dict[str, Any]:
        """The block's own ports, for `validate` to return. With two it has those of its class."""
        if number == 2:
            return {}
        words = ("".join(word) for n in count(1) for word in product(ascii_lowercase, repeat=n))
        names = tuple(islice((word for word in words if word not in ("t", "y", "rng")), number))
        inputs = tuple(dict.fromkeys((*names, *self._ports.inputs)))
        outputs = {**self._ports.outputs, "y": names}
        return {"_ports": replace(self._ports, inputs=inputs, outputs=outputs)}
