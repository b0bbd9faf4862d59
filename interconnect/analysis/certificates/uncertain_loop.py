"""Search for a Lyapunov matrix that serves a whole set of models, and for the cheapest one."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from blocks.arguments import Matrix
from blocks.lqr.lyapunov import is_stable, lyapunov
from blocks.lqr.robust import proves, robust_kernel
from blocks.lqr.rounded import Rounded, exact
from interconnect.analysis.certificates.model_set import ModelSet

_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class UncertainLoop:
    """The closed loops F + L Φ C that a gain makes with a set of models, in its coordinates."""

    F: Rounded
    L: Matrix
    C: Rounded
    feedback: Rounded
    units: Matrix

    @classmethod
    def of(cls, models: ModelSet, K: Matrix) -> Self:
        """Close the loop u = K x around each of the models."""
        states, units = len(models.centre), models.units
        feedback = exact(np.vstack([np.eye(states), K]) * (units[:states] / units[:, None]))
        F, C = (exact(M).times(feedback) for M in (models.centre, models.shape.T))
        return cls(F, np.diag(models.spread), C, feedback, units)

    def is_stable(self) -> bool:
        """Whether all the closed loops are proved stable."""
        if not is_stable(self.F.value):
            return False
        identity = np.eye(len(self.L))
        none, least = exact(0 * identity), self._least_weight(identity)
        return any(
            self._kernel(identity, least * factor, none, slack) is not None
            for factor, slack in ((1e1, 1e-9), (1e4, 1e-9), (1e6, 1e-6), (1e9, 1e-3), (1e12, 1e-3))
        )

    def cost_kernel(self, Q: Matrix, R: Matrix) -> Matrix | None:
        """A matrix above the cost kernel of every closed loop, in the data's own units."""
        states = len(Q)
        units = self.units / self.units[:states].max()
        weights = linalg.block_diag(Q, R) * np.outer(units, units)
        W = exact(weights).between(self.feedback)
        for slack in (1e-10, 1e-6, 1e-3):
            padded = W.value + slack * (np.trace(W.value) or 1) * np.eye(states)
            if (P := self._cheapest(padded, W, slack, units[:states])) is not None:
                return P
        return None

    def _cheapest(self, padded: Matrix, W: Rounded, slack: float, units: Matrix) -> Matrix | None:
        """Golden-section search on log λ. The trace is convex in λ, and infinite for small ones."""
        found: list[Matrix] = []
        least = self._least_weight(padded)

        def cost(exponent: float) -> float:
            if (P := self._kernel(padded, least * 10**exponent, W, slack)) is None:
                return np.inf
            found.append(P / np.outer(units, units))
            return np.trace(found[-1])

        low, high = 0.0, 16.0
        left, right = high - _GOLDEN * high, _GOLDEN * high
        at_left, at_right = cost(left), cost(right)
        for _ in range(12):
            if at_left < at_right:
                high, right, at_right = right, left, at_left
                at_left = cost(left := high - _GOLDEN * (high - low))
            else:
                low, left, at_left = left, right, at_right
                at_right = cost(right := low + _GOLDEN * (high - low))
        return min((P for P in found if np.isfinite(P).all()), key=np.trace, default=None)

    def _least_weight(self, W: Matrix) -> float:
        """Roughly the multiplier below which λ I - Lᵀ P L cannot be positive."""
        return float(np.trace(self.L @ lyapunov(self.F.value, W) @ self.L)) / len(W)

    def _kernel(self, padded: Matrix, weight: float, W: Rounded, slack: float) -> Matrix | None:
        """A proved P for W, from the Riccati equation of a problem that is slightly harder."""
        F, L, C = ((1 + slack) * M for M in (self.F.value, self.L, self.C.value))
        stage = padded + weight * C.T @ C
        loops = self.F, self.L, self.C, weight
        if proves(P := robust_kernel(F, L, stage, weight), W, *loops):
            return P
        # Next to the unit circle that has no solution. If L is tiny, the nominal loop's P will do.
        P = (1 + 1e3 * slack) * lyapunov(self.F.value, stage)
        return P if proves(P, W, *loops) else None
