"""Read a block's ports off the parameter names of its methods."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

_Method = TypeVar("_Method", bound=Callable[..., Any])
_RESERVED = ("state", "t", "rng")


def output(method: _Method) -> _Method:
    """Make a method an output port, computed once a step.

    Its parameter names say what it reads: `state`, the time `t`, another output of the block, or
    else an input port. An output whose name starts with an underscore stays inside the block.
    """
    method._port = "output"  # type: ignore[attr-defined]
    return method


def source(method: _Method) -> _Method:
    """Make a method an output port that depends on time and chance alone.

    It is computed ahead, for many steps at once: it takes an array of times `t` (floats, so
    that no power overflows) and, if it is random, a NumPy generator `rng`. It returns one row for
    each time. It always runs in NumPy, so it may call any Python in either engine.
    """
    method._port = "source"  # type: ignore[attr-defined]
    return method


def for_many_runs(method: _Method) -> _Method:
    """Let a `@source` be drawn for many runs in one call, which is far quicker.

    Its `rng` then gives arrays with a leading axis of runs, and so must the method. It may make
    one call of `rng.uniform` or `rng.standard_normal`, with a row for each time, and no row of its
    result may depend on a later one.
    """
    method._many_runs = True  # type: ignore[attr-defined]
    return method


@dataclass(frozen=True)
class Ports:
    """The ports of a class of blocks, and what each of its methods reads."""

    inputs: tuple[str, ...]
    outputs: Mapping[str, tuple[str, ...]]
    sources: Mapping[str, tuple[str, ...]]
    update: tuple[str, ...] | None
    initial_state: tuple[str, ...] | None


def find_ports(cls: type) -> Ports:
    """Inspect the methods of `cls`, and refuse signatures that cannot be run."""
    members = {name: member for base in cls.__mro__[::-1] for name, member in vars(base).items()}
    kinds = {  # a method that overrides a port is that port, with or without the mark
        name: member._port
        for base in cls.__mro__[::-1]
        for name, member in vars(base).items()
        if hasattr(member, "_port") and callable(members[name])
    }
    outputs = {name: _reads(cls, name) for name in kinds if kinds[name] == "output"}
    sources = {name: _reads(cls, name) for name in kinds if kinds[name] == "source"}
    update = _reads(cls, "update") if "update" in members else None
    initial_state = _reads(cls, "initial_state") if "initial_state" in members else None

    stepped = outputs | {"update": update or ()}
    for name in (*outputs, *sources):
        if name in (*_RESERVED, "update", "initial_state", "shapes", "validate", "replace"):
            raise TypeError(f"{cls.__name__}: {name!r} is reserved; give the output another name")
    for name, reads in stepped.items():
        if "rng" in reads:
            raise TypeError(
                f"{cls.__name__}.{name} asks for rng. Draw the numbers in a method "
                f"`@source def noise(self, t, rng)`, and let {name} read `noise`"
            )
    for name, reads in sources.items():
        if "t" not in reads or not set(reads) <= {"t", "rng"}:
            raise TypeError(
                f"{cls.__name__}.{name} is a @source, so it takes (self, t) or (self, t, rng). "
                "Use @output to read the state or an input"
            )
    if initial_state not in (None, (), ("rng",)):
        raise TypeError(f"{cls.__name__}.initial_state takes (self) or (self, rng)")

    read = dict.fromkeys(name for reads in stepped.values() for name in reads)
    inputs = tuple(name for name in read if name not in (*_RESERVED, *outputs, *sources))
    return Ports(inputs, outputs, sources, update, initial_state)


def _reads(cls: type, name: str) -> tuple[str, ...]:
    parameters = list(inspect.signature(getattr(cls, name)).parameters.values())[1:]
    if hasattr(cls, "_with_inputs"):  # each such block names the inputs that `*more` stands for
        parameters = [p for p in parameters if p.kind != p.VAR_POSITIONAL]
    for parameter in parameters:
        if parameter.kind > parameter.POSITIONAL_OR_KEYWORD or (
            parameter.default is not parameter.empty
        ):
            raise TypeError(
                f"{cls.__name__}.{name}: each parameter names a signal, so {parameter.name!r} "
                "must be a plain positional one without a default. Make a setting a field"
            )
    return tuple(parameter.name for parameter in parameters)
