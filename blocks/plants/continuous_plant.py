"""A plant in continuous time, behind a zero-order hold."""

from collections.abc import Callable
from dataclasses import KW_ONLY

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Vector, as_integer
from blocks.block import Shapes
from blocks.plants.function_plant import check_fields, evaluate
from blocks.plants.state_measured import StateMeasured, plant_shapes
from blocks.ports import output


class ContinuousPlant(StateMeasured):
    """The plant dx/dt = function(x, u), sampled every `dt`, with u held between the samples.

    It has the ports of `Plant`. The noise `w` is added to the state at the end of each period.

    Parameters
    ----------
    function
        From the state and the input, both vectors, to the derivative of the state.
    x0
        The state at t = 1.
    dt
        The sampling period, in the function's unit of time.
    inputs
        The number of inputs. By default, as many as the rest of the diagram has.
    substeps
        The steps of the classical fourth-order Runge-Kutta method in one period.
    tolerance
        The run stops if the estimated error of a substep exceeds tolerance · (1 + |x|) in some
        entry. Infinity switches that off.
    """

    _equation = r"$\dot x = f(x, u_t)$"

    function: Callable[[Vector, Vector], ArrayLike]
    x0: Vector
    dt: float
    inputs: int | None = None
    _: KW_ONLY
    substeps: int = 10
    tolerance: float = 1e-3

    def validate(self) -> None:
        check_fields(self.function, self.inputs, "dx/dt")
        as_integer("substeps", self.substeps, least=1)
        if not 0 < self.dt < np.inf:
            raise ValueError(f"dt must be a positive sampling period, but is {self.dt}")
        if self.tolerance <= 0:
            raise ValueError(f"tolerance must be positive, but is {self.tolerance}")

    def shapes(self) -> Shapes:
        return plant_shapes(len(self.x0), self.inputs or "m")

    @output
    def x_next(self, state: Vector, u: Vector, w: Vector) -> Vector:
        h, x = self.dt / self.substeps, state
        k1 = evaluate(self.function, x, u) * h
        for _ in range(self.substeps):
            k2 = evaluate(self.function, x + k1 / 2, u) * h
            k3 = evaluate(self.function, x + k2 / 2, u) * h
            k4 = evaluate(self.function, x + k3, u) * h
            x = x + (k1 + 2 * k2 + 2 * k3 + k4) / 6
            k1 = evaluate(self.function, x, u) * h
            # With the next k1 in the place of k4 the method is of third order.
            if (np.abs(k4 - k1) / 6 > self.tolerance * (1 + np.abs(x))).any():
                raise ValueError(
                    "the state changes too quickly for the integrator. Give more substeps or, "
                    "if the function jumps, a larger tolerance"
                )
        return x + w
