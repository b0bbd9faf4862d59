"""The sequences that a disturbance may take."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Array, Vector, as_bounds

Bound: TypeAlias = ArrayLike | Callable[[float], float]


class Allowance:
    """The rows with |w_t| ≤ `bound` at each step and √(Σ |w_t|²) ≤ `energy`. Either may be None."""

    def __init__(self, bound: Bound | None, energy: float | None, steps: int) -> None:
        if bound is None and energy is None:
            raise TypeError("Limit the disturbance: give bound= for each step, energy=, or both")
        if callable(bound):
            bound = [bound(float(t)) for t in range(1, steps + 1)]
        self._energy = np.inf if energy is None else float(as_bounds("energy", energy, 1)[0])
        self._bounds = np.full(steps, self._energy)
        if bound is not None:
            self._bounds = np.minimum(as_bounds("bound", bound, steps), self._energy)
        self.by_energy = lengths(self._bounds[None])[0] > self._energy

    def nearest(self, rows: Array) -> Array:
        """The allowed rows that are nearest to these."""
        sizes = lengths(rows)
        allowed = np.minimum(sizes, self._bounds)
        if lengths(allowed[None])[0] > self._energy:
            allowed = self._filled(sizes)
        return _with_lengths(rows, allowed)

    def outside(self, rows: Array) -> Array:
        """Rows whose nearest are these, and which lie well beyond each limit that these reach."""
        sizes = lengths(rows)
        spent = lengths(sizes[None])[0] >= self._energy * (1 - 1e-12)
        return _with_lengths(rows, sizes * (1 + (spent | (sizes >= self._bounds * (1 - 1e-12)))))

    def pulled_back(self, rows: Array, gradient: Array) -> Array:
        """The gradient of f(nearest(rows)), from the gradient of f."""
        shape, sizes, allowed = rows.shape, lengths(rows), lengths(self.nearest(rows))
        rows, gradient = (array.reshape(len(sizes), -1) for array in (rows, gradient))
        shrink = np.divide(allowed, sizes, out=np.ones_like(sizes), where=sizes > 0)
        capped = (allowed >= self._bounds * (1 - 1e-12))[:, None]
        normals = capped * _with_lengths(rows, np.ones_like(sizes))
        gradient = gradient - normals * np.sum(normals * gradient, axis=1, keepdims=True)
        if lengths(allowed[None])[0] >= self._energy * (1 - 1e-12):
            normal = _with_lengths((~capped * rows)[None], np.ones(1))[0]
            gradient = gradient - normal * np.sum(normal * gradient)
        return (gradient * (shrink * (self._bounds > 0))[:, None]).reshape(shape)

    def furthest(self, direction: Array) -> Array:
        """The allowed rows that reach furthest in a direction. Its rows of zeros stay zero."""
        return _with_lengths(
            direction, self._filled(lengths(direction)) if self.by_energy else self._bounds
        )

    def _filled(self, sizes: Vector) -> Vector:
        """min(c · sizes, bounds), with the largest c that the energy allows."""
        capped, unit = np.zeros(len(sizes), bool), self._energy or 1
        while True:  # each round caps at least one more step
            left = unit * np.sqrt(max(1 - np.sum((self._bounds[capped] / unit) ** 2), 0))
            free = np.where(capped, 0, sizes)
            filled = np.where(capped, self._bounds, free / (lengths(free[None])[0] or 1) * left)
            if not (filled > self._bounds).any():
                return filled
            capped |= filled > self._bounds


def lengths(rows: Array) -> Vector:
    """The Euclidean norm of each row, or its Frobenius norm, without overflow."""
    return np.hypot.reduce(np.reshape(rows, (len(rows), -1)), axis=1, initial=0.0, dtype=float)


def _with_lengths(rows: Array, wanted: Vector) -> Array:
    sizes = lengths(rows)
    inside = np.where(sizes == wanted, wanted, wanted * (1 - 2.0**-50))  # in spite of round-off
    return (rows.T / np.where(sizes > 0, sizes, 1) * inside).T
