"""Notice that `RLS` forgets faster than the data inform it, before the loop bursts."""

import warnings
from typing import Any

import numpy as np

from blocks import RLS
from blocks.arguments import Vector
from blocks.every import unwrap
from blocks.lqr.nested import excitation
from interconnect.graph.diagram import Diagram

_PERIOD = 8  # it looks once in so many samples, which keeps the others quick


class Watch:
    """Follow the standard error of the estimate of B, and warn when it nears B itself.

    Attributes
    ----------
    excited
        The verdict. It changes at five and at ten standard errors, so that it does not flicker.
    """

    def __init__(self, forgetting: float) -> None:
        self.excited, self._forgetting, self._samples = True, forgetting, 0
        self._variances: Any = None

    @classmethod
    def over(cls, diagram: Diagram) -> "Watch | None":
        """A watch, if the diagram's estimator needs one."""
        block = unwrap(diagram["estimator"])[0] if "estimator" in diagram else None
        return cls(block.forgetting) if isinstance(block, RLS) and block.forgetting < 1 else None

    def due(self) -> bool:
        """Count a transition, and say whether to look at it."""
        self._samples += 1
        return self._samples % _PERIOD == 0

    @np.errstate(all="ignore")
    def see(self, estimate: Any, errors: Vector) -> None:
        """Judge the state of `RLS`, given the errors of its last prediction of the measurement."""
        old = errors**2 if self._variances is None else self._variances
        self._variances = old + 0.2 * (errors**2 - old)
        if self._samples < min(2 / (1 - self._forgetting), 1000) + 2 * len(estimate.root):
            return
        states = len(estimate.theta)
        squares = estimate.theta[: len(errors), states:] ** 2 / (self._variances[:, None] + 1e-200)
        clarity = (squares.sum(axis=0) * excitation(estimate.root, states, squares.shape[1])).min()
        was, self.excited = self.excited, not clarity < len(errors) + (25 if self.excited else 100)
        if was and not self.excited:
            warnings.warn(
                "The estimate is drifting, and its gain may come to destabilise the plant. RLS "
                f"forgets (factor {self._forgetting:g}), and the recent data hold too little "
                "excitation to show what the input does. Raise the dither or the factor, or use "
                "RecursiveARX, which stops forgetting then",
                stacklevel=4,  # past the decorator and `step`
            )
