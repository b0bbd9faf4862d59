"""Where a law stands, and how either engine takes it one sample further."""

import copy
from typing import Any

from blocks.arguments import Vector
from interconnect.adaptive.law import Law, Sample
from interconnect.running.compiled_steppers import CompiledSteppers
from interconnect.running.stepper import Stepper

Point = tuple[dict[str, Stepper], Any]
_NOTHING = (None,) * len(Sample._fields)


class Position:
    """The steppers and the memory of a law. A sample that fails leaves them as they were."""

    def __init__(self, law: Law, point: Point) -> None:
        self._law, self._point = law, point

    def point(self) -> Point:
        """The steppers and the memory. Nobody may step these."""
        return self._point

    def move_to(self, point: Point) -> None:
        """Go on from there."""
        self._point = point

    def advance(self, sample: Sample) -> Vector:
        """Take a sample, and return the input."""
        steppers, memory = self.point()
        steppers = {name: copy.copy(stepper) for name, stepper in steppers.items()}
        memory, u = self._law.advance(steppers, memory, sample)
        self.move_to((steppers, memory))
        return u.copy()


class CompiledPosition(Position):
    """The same in machine code, with one call a sample. NumPy takes those that it cannot.

    It compiles at once, on two trials of the sample `usual`, so that no real sample waits for that.
    """

    def __init__(self, law: Law, point: Point, usual: Sample) -> None:
        super().__init__(law, point)
        self._usual = usual
        self._moved = self._loaded = False  # whether the code is ahead of the point, and has it
        trial = Position(law, point)
        for _ in range(2):
            trial.advance(usual)
        self._code = CompiledSteppers(law.advance, *trial.point(), usual)
        self._written: tuple[Any, ...] = _NOTHING
        self.move_to(point)

    def point(self) -> Point:
        if self._moved:
            self._point, self._moved = self._code.unload(), False
        return self._point

    def move_to(self, point: Point) -> None:
        self._point, self._moved, self._loaded = point, False, False
        self._loaded = self._code.load(*point)

    def advance(self, sample: Sample) -> Vector:
        if self._loaded:
            # Most fields are the very objects of the last sample, and nobody changes those.
            written, self._written = self._written, _NOTHING
            for argument, old, new in zip(self._code.arguments, written, sample, strict=True):
                if new is not old:
                    argument[...] = new
            self._written, self._moved = sample, True
            if (u := self._code.advance()) is not None:
                return u
        return super().advance(sample)

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledPosition, (self._law, self.point(), self._usual)
