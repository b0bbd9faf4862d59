"""Sources that a board draws for itself, so that an exported controller has a dither of its own.

The block's own method is traced, for one time and with a small generator in place of NumPy's. Each
random number is a hash of the seed, the time and its position, so there is no state to keep.
"""

import copy
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from blocks import Block
from blocks.arguments import Array
from blocks.signals.envelope import levels
from interconnect.engine.compiled.tracing.arithmetic import truth
from interconnect.engine.compiled.tracing.calls import call
from interconnect.engine.compiled.tracing.context import Untraceable, guard, rule
from interconnect.engine.compiled.tracing.indexing import array
from interconnect.engine.interpreter import Interpreter
from interconnect.engine.streams import generator
from interconnect.graph.schedule import Call

_WORD = 2**32 - 1
_BITS = 23  # of a uniform number. With half a unit added, single precision still holds it exactly


def _mixed(word: Any) -> Any:
    """A hash of 32 bits. Its factor is small enough for the products to stay below 2⁶²."""
    word = word & _WORD
    word = (word ^ word >> 16) * 0x45D9F3B & _WORD
    word = (word ^ word >> 16) * 0x45D9F3B & _WORD
    return word ^ word >> 16


class Draws(NamedTuple):
    """The most common methods of NumPy's `Generator`, for one step."""

    key: int
    drawn: np.ndarray  # how many numbers so far

    def random(self, size: Any) -> Array:
        shape = np.zeros(size).shape
        positions = self.drawn[0] + np.arange(math.prod(shape))
        self.drawn[0] += math.prod(shape)
        words = _mixed(self.key + positions * 0x9E3779B9)
        return (((words >> 32 - _BITS) + 0.5) / 2**_BITS).reshape(shape)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = ()) -> Array:
        return low + (high - low) * self.random(size)

    def standard_normal(self, size: Any) -> Array:
        """By Box and Muller's method."""
        return np.sqrt(-2 * np.log(self.random(size))) * np.cos(2 * np.pi * self.random(size))

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = ()) -> Array:
        return loc + scale * self.standard_normal(size)

    def integers(self, low: int, high: int | None = None, size: Any = ()) -> np.ndarray:
        first, count = (0, low) if high is None else (low, high - low)
        return first + (count * self.random(size)).astype(int)

    def choice(self, a: Any, size: Any = ()) -> Array:
        options = np.asarray(a)
        return options[self.integers(len(options), None, size)]

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"exported code has no rng.{name}; draw with random, uniform, standard_normal, normal, "
            "integers or choice"
        )


class Source(Block):
    """One `@source` of a block, as a function of t. Without a `key` it is not random."""

    method: Any
    key: Any

    def value(self, t: int) -> Any:
        times = np.array([float(t)])
        if self.key is None:
            return np.asarray(self.method(t=times))[0]
        draws = Draws(_mixed(_mixed(t ^ self.key) + (t >> 32)), np.zeros(1, int))
        return np.asarray(self.method(t=times, rng=draws))[0]

    def _value(self, t: int) -> Any:
        """For a private source."""
        return self.value(t)


@rule(levels)
def _levels(name: str, envelope: Any, t: Any) -> Any:
    """For one time, an envelope needs no trial of whether it takes many."""
    if np.shape(t.entries) != (1,):
        raise Untraceable("an envelope compiles for one time only")
    level = array(call(envelope, t[0]) if callable(envelope) else envelope, float).reshape(1, -1)
    guard(truth(level[0, 0] < 0), f"{name}(t) is negative")
    return level


def with_own_sources(run: Interpreter) -> Interpreter:
    """A run at the same point, whose sources are outputs that can be traced."""

    def own(one: Call) -> Call:
        key = int(generator(run.seed, run.run, one.writes).integers(_WORD))
        named = type(type(one.block).__name__, (Source,), {})  # for messages
        source = named(getattr(one.block, one.method), key if "rng" in one.reads else None)
        method = "value" if one.is_signal else "_value"
        return replace(one, kind="output", block=source, method=method, reads=("t",))

    calls = tuple(own(one) if one.kind == "source" else one for one in run.schedule.calls)
    twin = Interpreter(replace(run.schedule, calls=calls), run.seed, run.run)
    twin.values = copy.copy(run.values)
    return twin
