"""Search for the worst cases of policy iteration on one problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.linalg import norm

from blocks.arguments import Matrix
from blocks.lqr.least_squares import split
from blocks.lqr.lyapunov import is_stable, lyapunov
from blocks.lqr.policy import evaluate, improve
from blocks.lqr.riccati import riccati
from blocks.primitives import solve
from interconnect.analysis.assumptions import AssumptionError
from interconnect.analysis.paper.dynamics import round_off, stable_step

_CAUTION = 2.0
_TRIES = 60
_DELICATE = "the problem is too ill-conditioned to estimate its constants in double precision"


@dataclass(frozen=True)
class Sampler:
    """A problem with its optimum K and P, and the means to probe around it."""

    A: Matrix
    B: Matrix
    Q: Matrix
    R: Matrix
    K: Matrix
    P: Matrix
    rng: np.random.Generator
    samples: int

    def ball(self, rate: float) -> float:
        """A radius about P* on which no step was seen to shrink the error by less than `rate`."""
        reach = norm(self._reach, 2)  # within 1 / reach, R + Bᵀ P B stays positive
        delta = float(min(0.5 / reach if reach else np.inf, norm(self.P) or 1.0))

        def ratio(X: Matrix) -> float:
            return float(norm(self._step(self._near(delta, X)) - self.P)) / delta

        for _ in range(_TRIES):
            worst = self._worst(ratio, [(X,) for X in self._kernel_errors], enough=rate)
            if worst <= rate:
                return delta
            delta *= np.clip(0.9 * rate / worst, 0.5, 0.85)  # the ratio goes with the radius
        raise AssumptionError(_DELICATE)

    def tolerances(self, delta: float, budget: float) -> tuple[float, float, float, float]:
        """a, b, p_a, p_b: errors in A and B up to a and b move a step by at most the budget."""
        (slope_a, _), (slope_b, _) = self._steepest
        share = budget / (2 * _CAUTION)
        a = min(share / (slope_a + 1e-300), 0.1 * (float(norm(self.A)) or 1))
        b = min(share / (slope_b + 1e-300), 0.1 * (float(norm(self.B)) or 1))

        def gain_a(X: Matrix, dA: Matrix, _: Matrix) -> float:
            P = self._near(delta, X)
            return float(norm(self._step(P, a * dA) - self._step(P))) / a

        def gain_b(X: Matrix, dA: Matrix, dB: Matrix) -> float:
            P = self._near(delta, X)
            if not is_stable(self._true_loop(P, a * dA, b * dB)):
                return np.inf
            return float(norm(self._step(P, a * dA, b * dB) - self._step(P, a * dA))) / b

        for _ in range(_TRIES):
            p_a, p_b = (_CAUTION * self._worst(gain, self._corners) for gain in (gain_a, gain_b))
            if p_a * a + p_b * b <= 4 * budget:  # else the gains are needlessly large
                a, b = (min(size, budget / (2 * p + 1e-300)) for size, p in ((a, p_a), (b, p_b)))
                return a, b, p_a, p_b
            a, b = a / 2, b / 2
        raise AssumptionError(_DELICATE)

    def contraction(self, delta: float, a: float, b: float) -> float:
        """The largest ‖A + B K̂‖₂ for gains that come from within the three radii."""

        def size(X: Matrix, dA: Matrix, dB: Matrix) -> float:
            return float(norm(self._true_loop(self._near(delta, X), a * dA, b * dB), 2))

        nominal = float(norm(self._F, 2))
        return nominal + _CAUTION * max(self._worst(size, self._corners) - nominal, 0)

    def global_rate(self) -> float:
        """The slowest step seen from stabilising gains, most of them near to instability."""
        floor = 1e3 * round_off(self._F, self.P)
        far = 10 * (norm(self.A) + 1) / (norm(self.B) or 1)

        def slowest(direction: Matrix) -> float:
            away, worst = far * direction, 0.0
            while not is_stable(self._F + self.B @ away):
                away = 0.6 * away
            P = evaluate(self._F + self.B @ away, self.Q, self.R, self.K + away)
            for _ in range(3):
                if not (error := norm(P - self.P)) > floor:
                    break
                P = self._step(P)
                worst = np.fmax(worst, norm(P - self.P) / error)
            return float(worst)

        starts = self.rng.normal(size=(self.samples // 4 + 1, *self.K.shape)) ** 3
        return min(self._worst(slowest, [(_unit(start),) for start in starts]), 1 - 1e-6)

    def global_gain(self, radius: float) -> float:
        """The most that a model error up to `radius` was seen to move a step, for its size."""
        (slope_a, dA), (slope_b, dB) = self._steepest
        steepest = np.hstack([slope_a * dA, slope_b * dB])
        theta, worst = np.hstack([self.A, self.B]), float(np.hypot(slope_a, slope_b))
        others = self.rng.normal(size=(self.samples // 4, *theta.shape)) ** 3
        errors = [size * _unit(steepest) for size in (1, -1, 0.5, -0.5)]
        errors += [self.rng.choice([1, 1, 0.5, 0.1]) * _unit(other) for other in others]
        for error in errors:
            A, B = split(theta + radius * error)
            _, optimum, found = riccati(A, B, self.Q, self.R)
            if not found:
                continue
            kernels = [optimum]  # it and the cost of any gain satisfy Assumption 3
            if is_stable(F := A + B @ self.K):
                kernels.append(evaluate(F, self.Q, self.R, self.K))
            for P in kernels:
                moved = stable_step(A, B, self.Q, self.R, P)
                for nominal in (self._step(P), self.P):
                    worst = np.fmax(worst, norm(moved - nominal) / (radius * norm(error)))
        return _CAUTION * float(worst)

    def _worst(
        self,
        score: Callable[..., float],
        starts: Sequence[tuple[Matrix, ...]],
        enough: float = np.inf,
    ) -> float:
        """The largest score found by climbing over matrices of norm 1. NaN counts as infinite."""
        worst, leader = -np.inf, starts[0]
        for trial in range(len(starts) + self.samples):
            if trial < len(starts):
                point = starts[trial]
            else:
                stride = 10 ** self.rng.uniform(-1, 0.7)
                point = tuple(
                    _unit(M + stride * self.rng.normal(size=M.shape) / M.size**0.5) for M in leader
                )
            if not (value := score(*point)) < np.inf:
                return np.inf
            if value > worst:
                worst, leader = value, point
            if worst > enough:
                break
        return worst

    def _step(self, P: Matrix, dA: Matrix | float = 0, dB: Matrix | float = 0) -> Matrix:
        return stable_step(self.A + dA, self.B + dB, self.Q, self.R, P)

    def _true_loop(self, P: Matrix, dA: Matrix, dB: Matrix) -> Matrix:
        return self.A + self.B @ improve(self.A + dA, self.B + dB, self.R, P)

    def _near(self, delta: float, X: Matrix) -> Matrix:
        return self.P + delta * _unit(X + X.T)

    @cached_property
    def _F(self) -> Matrix:
        return self.A + self.B @ self.K

    @cached_property
    def _reach(self) -> Matrix:
        return self.B @ solve(self.R + self.B.T @ self.P @ self.B, self.B.T)

    @cached_property
    def _kernel_errors(self) -> list[Matrix]:
        """Near P* an error X becomes the sum over time of Fᵀ X reach X F. These make that large."""
        spread = self._F @ lyapunov(self._F.T, np.eye(len(self.A))) @ self._F.T
        b, f = (np.linalg.eigh(M)[1][:, -1] for M in (self._reach, spread))
        shapes = (np.outer(b, f), np.outer(b, b), np.outer(f, f), np.eye(len(b)))
        return [sign * _unit(X + X.T) for X in shapes for sign in (-1, 1)]

    @cached_property
    def _steepest(self) -> list[tuple[float, Matrix]]:
        """For A and for B, the largest slope of P* and its direction, by power iteration."""
        F, found = self._F, []
        for right in (np.eye(len(F)), self.K):
            error, slope = _unit(self.rng.normal(size=(len(F), len(right)))), 0.0
            for _ in range(8):
                push = F.T @ self.P @ error @ right
                slope = float(norm(change := lyapunov(F, push + push.T)))
                error = _unit(self.P @ F @ lyapunov(F.T, _unit(change)) @ right.T)
            found.append((slope, error))
        return found

    @cached_property
    def _corners(self) -> list[tuple[Matrix, ...]]:
        (_, dA), (_, dB) = self._steepest
        return [(X, sign * dA, sign * dB) for X in self._kernel_errors for sign in (-1, 1)]


def _unit(M: Matrix) -> Matrix:
    size = norm(M)
    return M / size if size > 0 else np.full(M.shape, M.size**-0.5)
