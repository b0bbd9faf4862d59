"""The limits and the operating point of a live controller, which may change while it runs."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Vector, as_vector
from blocks.signals.saturation import as_limits

NO_LIMIT = 1e30  # signals are finite, also in single precision


class Settings(NamedTuple):
    """The operating point and the limits."""

    y_op: Vector
    u_op: Vector
    u_min: Vector
    u_max: Vector

    def finite(self) -> "Settings":
        """The settings with limits that a wire can carry."""
        low, high = np.clip([self.u_min, self.u_max], -NO_LIMIT, NO_LIMIT)
        return self._replace(u_min=low, u_max=high)

    def changes_from(self, first: "Settings") -> dict[str, Vector]:
        """Those that differ from the first ones."""
        triples = zip(self._fields, self, first, strict=True)
        return {name: now for name, now, then in triples if not np.array_equal(now, then)}


class Setting:
    """An attribute that reads a field of its owner's `_settings`, and gives `_use` a new value."""

    def __init__(self, field: str, doc: str) -> None:
        self._field, self.__doc__ = field, doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, owner: Any, kind: type | None = None) -> Any:
        return self if owner is None else getattr(owner._settings, self._field)

    def __set__(self, owner: Any, value: ArrayLike | None) -> None:
        new = owner._settings._replace(**{self._field: value})
        if self._field.endswith("_op"):
            point = as_point(self._name, value, np.zeros_like(self.__get__(owner)))
            owner._use(new._replace(**{self._field: point}))
        else:
            low, high = limits(new.u_min, new.u_max, len(new.u_op))
            owner._use(new._replace(u_min=low, u_max=high))


def limits(u_min: Any, u_max: Any, inputs: int) -> tuple[Vector, Vector]:
    """Copy the limits of the inputs. None is no limit."""
    return as_limits(u_min, u_max, inputs, ("u_min", "u_max"))


def as_point(name: str, given: ArrayLike | None, default: Vector) -> Vector:
    """Copy one half of an operating point."""
    return default if given is None else as_vector(name, given, len(default))
