"""A function that drives some steppers, as one piece of machine code."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from interconnect.engine.choice import require_compiler
from interconnect.running.stepper import Stepper, moved_to, runs_of


class CompiledSteppers:
    """Compile `function(steppers, memory, arguments)`, which returns the next memory and an array.

    The function may call `step` and `peek` of each stepper. `load` hands it a point to go on from,
    `advance` calls it there, and `unload` gives the point that it has reached.

    Parameters
    ----------
    steppers, memory, arguments
        Examples. Each stepper must have taken a step, and `arguments` is a named tuple.

    Attributes
    ----------
    arguments
        The same tuple with an array for each field, to be filled before `advance`. They keep their
        contents from call to call, and nothing checks them.
    """

    def __init__(
        self,
        function: Callable[[Any, Any, Any], tuple[Any, Any]],
        steppers: Mapping[str, Stepper],
        memory: Any,
        arguments: Any,
    ) -> None:
        require_compiler()
        from interconnect.engine.compiled.executable import Request
        from interconnect.engine.compiled.routine import Routine

        self._steppers = steppers
        self._routine = Routine(Request.of_routine(function, runs_of(steppers), memory, arguments))
        inputs = self._routine.inputs
        self.arguments = arguments._make(
            inputs.get(name, np.array(value)) for name, value in arguments._asdict().items()
        )

    def load(self, steppers: Mapping[str, Stepper], memory: Any) -> bool:
        """Go on from here, and tell whether machine code can."""
        runs = {f"{name}/": run for name, run in runs_of(steppers).items()}
        return self._routine.load(runs, {"memory": memory})

    def advance(self) -> np.ndarray | None:
        """The result, flat. None if machine code cannot give it, and then nothing has changed."""
        return self._routine.outputs["result"].copy() if self._routine.advance() else None

    def unload(self) -> tuple[dict[str, Stepper], Any]:
        """New steppers and the memory, as they are now."""
        runs, values = self._routine.unload()
        named = {prefix.removesuffix("/"): run for prefix, run in runs.items()}
        return moved_to(self._steppers, named), values["memory"]
