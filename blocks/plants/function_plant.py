"""A plant around the user's own step function."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Vector, as_integer
from blocks.block import Shapes
from blocks.plants.state_measured import StateMeasured, plant_shapes
from blocks.ports import output


class FunctionPlant(StateMeasured):
    """The plant x⁺ = function(x, u) + w, linear or not.

    It has the ports of `Plant`. The function is called once a step, and never to try it out.

    Parameters
    ----------
    function
        From the state and the input, both vectors, to the next state. It may change its
        arguments, and may return a list, a row, a column or a buffer that it uses again.
    x0
        The state at t = 1.
    inputs
        The number of inputs. By default, as many as the rest of the diagram has.
    """

    function: Callable[[Vector, Vector], ArrayLike]
    x0: Vector
    inputs: int | None = None

    def validate(self) -> None:
        check_fields(self.function, self.inputs, "the next state")

    def shapes(self) -> Shapes:
        return plant_shapes(len(self.x0), self.inputs or "m")

    @output
    def x_next(self, state: Vector, u: Vector, w: Vector) -> Vector:
        return evaluate(self.function, state, u) + w


def check_fields(function: Any, inputs: int | None, returns: str) -> None:
    """Check the user's function of a plant, without calling it, and its number of inputs."""
    if not _takes_two(function):
        raise TypeError(
            f"function must take (x, u) and return {returns}, but is {function!r:.60}. "
            "Bind any further arguments with a lambda"
        )
    if inputs is not None:
        as_integer("inputs", inputs, least=1)


def evaluate(function: Callable[[Vector, Vector], ArrayLike], x: Vector, u: Vector) -> Vector:
    """Call the user's function on copies, and copy its result into a vector like x."""
    result = function(x.copy(), u.copy())
    if result is None:
        raise ValueError("the function returned None; it must return a number for each state")
    values = np.asarray(result)
    if values.size != len(x) or (values.size > 1 and values.size not in values.shape):
        raise ValueError("the function must return one number for each entry of x0")
    if np.iscomplexobj(values):
        raise ValueError("the function must return real numbers")
    return values.flatten()


def _takes_two(function: Any) -> bool:
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        return False
    except ValueError:  # a compiled function may not tell
        pass
    return True
