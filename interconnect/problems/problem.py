"""An LQR problem, with the settings of an experiment on it."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from blocks import (
    RLS,
    Block,
    BoundedNoise,
    Gate,
    GaussianNoise,
    Plant,
    PolicyIteration,
    UniformDither,
)
from blocks.arguments import (
    Matrix,
    Vector,
    as_integer,
    as_matrix,
    as_problem,
    as_vector,
)
from blocks.block import frozen
from blocks.lqr.least_squares import as_information
from blocks.models import as_output_matrix
from interconnect.adaptive.loop import adaptive_loop, need_estimator
from interconnect.adaptive.output_loop import output_loop
from interconnect.adaptive.start import build_policy
from interconnect.graph.diagram import Diagram


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """A true plant, a cost, and how an experiment on them starts. It is immutable.

    Parameters
    ----------
    A, B, Q, R
        The plant x⁺ = A x + B u + w, and the weights of the cost xᵀ Q x + uᵀ R u.
    A0, B0, H0
        The initial model, by default 0.9 A and 1.1 B, and the confidence in it.
    x0
        The state at t = 1, by default all ones.
    dither, noise
        Blocks. By default, uniform on [-1, 1], and of magnitude 0.001 / t².
    steps
        The length of the experiment.
    name, source
        What to call it, and where its numbers come from.
    C, sensor_noise
        For `output_loop`: the outputs y = C x + v, by default the state, and the standard deviation
        of v, a number or one for each output.
    """

    A: Matrix
    B: Matrix
    Q: Matrix
    R: Matrix
    A0: Matrix
    B0: Matrix
    H0: Matrix
    x0: Vector
    dither: Block
    noise: Block
    steps: int
    name: str
    source: str
    C: Matrix | None
    sensor_noise: Vector | None

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        *,
        A0: ArrayLike | None = None,
        B0: ArrayLike | None = None,
        H0: ArrayLike = 1e-6,
        x0: ArrayLike | None = None,
        dither: Block | None = None,
        noise: Block | None = None,
        steps: int = 500,
        name: str = "problem",
        source: str = "",
        C: ArrayLike | None = None,
        sensor_noise: ArrayLike | None = None,
    ) -> None:
        A, B, Q, R = as_problem(A, B, Q, R)
        n, m = B.shape
        for role, block in (("dither", dither), ("noise", noise)):
            if not isinstance(block, Block | None):
                raise TypeError(f"{role} must be a Block, such as UniformDither or BoundedNoise")
        C = None if C is None else as_output_matrix(C, n)
        if sensor_noise is not None:
            sensor_noise = as_levels("sensor_noise", sensor_noise, n if C is None else len(C))
        fields: dict[str, Any] = {
            "C": C,
            "sensor_noise": sensor_noise,
            "A0": 0.9 * A if A0 is None else as_matrix("A0", A0, n, n),
            "B0": 1.1 * B if B0 is None else as_matrix("B0", B0, n, m),
            "H0": as_information(H0, n + m),
            "x0": np.ones(n) if x0 is None else as_vector("x0", x0, n),
            "dither": UniformDither(m, 1.0) if dither is None else dither,
            "noise": BoundedNoise(n, faint_magnitude) if noise is None else noise,
            "steps": as_integer("steps", steps, least=1),
        }
        fields |= {"A": A, "B": B, "Q": Q, "R": R, "name": str(name), "source": str(source)}
        vars(self).update({field: frozen(value) for field, value in fields.items()})

    def replace(self, /, **fields: Any) -> "Problem":
        """Return a copy with some fields changed. The others stay, also those left by default."""
        return dataclasses.replace(self, **fields)

    def loop(
        self,
        policy: Callable[..., Block] | Block = PolicyIteration,
        *,
        estimator: Block | None = None,
        dither: Block | None = None,
        noise: Block | None = None,
        off_policy_gain: ArrayLike | None = None,
        **options: Any,
    ) -> Diagram:
        """The paper's Figure 2 for this problem.

        Parameters
        ----------
        policy
            A block, or a class that is called with A0, B0, Q, R and the `options`. A class that
            starts from a gain `K0` instead is given the optimal gain of the initial model.
        estimator, dither, noise
            Blocks to use instead of `RLS` and the problem's own signals. `RLS` is left out if no
            block reads it.
        off_policy_gain
            As in `adaptive_loop`.
        """
        if has_sensors(self):
            warnings.warn(
                "This loop measures the whole state exactly, whatever the problem's C and sensor "
                "noise. To learn from its outputs, use Problem.output_loop, or algoloop run with "
                "--sensor-noise",
                stacklevel=2,
            )
        if policy is Gate:
            raise TypeError(
                "A gate needs a policy and a first gain, so build it first: "
                "loop(Gate(PolicyIteration(A0, B0, Q, R), K0, noise_std=...))"
            )
        if not isinstance(policy, Block):
            policy = build_policy(policy, self.A0, self.B0, self.Q, self.R, **options)
        elif options:
            raise TypeError(f"The policy is already built, so give it {', '.join(options)} itself")
        dither = self.dither if dither is None else dither
        noise = self.noise if noise is None else noise
        if estimator is None and need_estimator(policy, dither, noise):
            estimator = RLS(self.A0, self.B0, self.H0)
        plant = Plant(self.A, self.B, self.x0)
        return adaptive_loop(
            plant, estimator, policy, dither, noise, off_policy_gain=off_policy_gain
        )

    def output_loop(self, **options: Any) -> Diagram:
        """`output_loop` for this problem, from the model (A0, B0, C) unless `model` is given.

        The weight on y is the one that makes its cost xᵀ Q x wherever C shows all of x.
        """
        C = np.eye(len(self.A)) if self.C is None else self.C
        weight = output_weight(self.Q, C)
        if self.Q.any() and not weight.any():
            raise ValueError(
                "Q weighs only states that C hides, so no output would be controlled. Measure one "
                "of those, or give Q a weight on a state that C shows"
            )
        deviations: Any = self.sensor_noise
        sensors = None if deviations is None else GaussianNoise(len(C), deviations)
        given: dict[str, Any] = {
            "dither": self.dither,
            "noise": self.noise,
            "sensor_noise": sensors,
        }
        given |= {"C": C, "model": (self.A0, self.B0, C)} | options
        plant = Plant(self.A, self.B, self.x0)
        return output_loop(plant, weight, self.R, **given)

    def __repr__(self) -> str:
        states, inputs = self.B.shape
        return f"Problem({self.name!r}, states={states}, inputs={inputs}, steps={self.steps})"


def has_sensors(problem: Problem) -> bool:
    """Whether it names a sensor noise, or a C that hides a part of the state."""
    hides = problem.C is not None and np.linalg.matrix_rank(problem.C) < len(problem.A)
    return bool(hides) or problem.sensor_noise is not None


def output_weight(Q: Matrix, C: Matrix) -> Matrix:
    """The weight on y = C x that makes its cost xᵀ Q x wherever C shows all of x."""
    inverse = np.linalg.pinv(C)
    return inverse.T @ Q @ inverse


def as_levels(name: str, value: ArrayLike, outputs: int) -> Vector:
    """Copy a standard deviation for each output. One number stands for all."""
    levels = as_vector(name, value)
    if len(levels) not in (1, outputs) or levels.min() < 0:
        raise ValueError(
            f"{name} must be a standard deviation of at least 0, or one for each of the {outputs} "
            f"outputs, but is {levels.tolist()}"
        )
    return np.broadcast_to(levels, outputs)


def faint_magnitude(t: float) -> float:
    """The magnitude of a problem's default noise."""
    return 1e-3 / t**2
