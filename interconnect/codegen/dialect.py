"""How numbers and their types are spelled, in either precision."""

import math
import textwrap
from typing import Any, NamedTuple

import numpy as np

_SINGLE = np.finfo(np.float32)


class Dialect(NamedTuple):
    """The `prefix` of all public names, and whether real numbers are in `single` precision."""

    prefix: str
    single: bool

    @property
    def real(self) -> str:
        """The type of real numbers."""
        return "float" if self.single else "double"

    def type(self, kind: str) -> str:
        """The type of a kind of node."""
        return {"f": self.real, "i": "int64_t", "u": "int", "b": "bool"}[kind]

    def bytes(self, kind: str) -> int:
        """The size of that type."""
        return {"f": 4 if self.single else 8, "i": 8, "u": 4, "b": 1}[kind]

    def function(self, name: str) -> str:
        """A function of math.h."""
        return name + "f" * self.single

    def macro(self, name: str) -> str:
        """A public constant."""
        return f"{self.prefix}_{name}".upper()

    def literal(self, kind: str, value: Any) -> str:
        """A number. One beyond the range of a float stays finite, and stays apart from zero."""
        if kind == "b":
            return "true" if value else "false"
        if kind != "f":
            return "INT64_MIN" if value == -(2**63) else str(int(value))
        value = float(value)
        if not math.isfinite(value):
            return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
        if not self.single:
            return repr(value)
        size = min(max(abs(value), float(_SINGLE.tiny)), float(_SINGLE.max)) if value else 0.0
        return f"{np.float32(math.copysign(size, value))!s}f"

    def literals(self, kind: str, values: Any) -> str:
        """The initialiser of an array. C has no empty one."""
        return f"{{{', '.join(self.literal(kind, v) for v in np.ravel(values)) or '0'}}}"


def wrapped(code: str, indent: int = 0) -> str:
    """A long declaration, broken at its spaces."""
    margin = " " * indent
    return textwrap.fill(
        code,
        100,
        initial_indent=margin,
        subsequent_indent=margin + "    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
