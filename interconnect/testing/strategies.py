"""Hypothesis strategies for plants, weights, gains, models, noise and whole problems.

Entries are drawn in hundredths, so a failing example shrinks to one that is easy to read.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from blocks import Replay
from blocks.arguments import Array, Matrix, as_bounds, as_integer, as_system
from blocks.lqr.least_squares import split
from blocks.lqr.lyapunov import spectral_radius
from blocks.lqr.riccati import require_optimum, riccati
from blocks.lqr.stacks import frobenius, norms
from interconnect.analysis.assumptions import as_size
from interconnect.graph.errors import optional_import
from interconnect.problems import Problem

if TYPE_CHECKING:
    from hypothesis import strategies as st
else:
    st = optional_import("hypothesis.strategies", "testing")

__all__ = [
    "bounded_noise",
    "energy_bounded_noise",
    "nearby_models",
    "plants",
    "problems",
    "stabilising_gains",
    "weights",
]

_COSTLIEST = 1e4  # per state, under identity weights; beyond it a plant is barely stabilisable
_INSIDE = 1 - 1e-12  # keeps a norm within its bound through round-off


def plants(
    states: int | tuple[int, int] = (1, 4),
    inputs: int | tuple[int, int] = (1, 3),
    *,
    radius: float = 1.5,
) -> "st.SearchStrategy[tuple[Matrix, Matrix]]":
    """Stabilisable pairs (A, B), with unstable, non-normal and uncontrollable ones among them.

    Parameters
    ----------
    states, inputs
        A size, or the least and the largest.
    radius
        The largest spectral radius of A.
    """
    sizes, radius = (
        st.tuples(_sizes("states", states), _sizes("inputs", inputs)),
        as_size("radius", radius),
    )

    @st.composite
    def pairs(draw: Any) -> tuple[Matrix, Matrix]:
        n, m = draw(sizes)
        A = draw(_entries(n, n))
        if draw(st.booleans()):  # far from normal: a transient that the eigenvalues do not show
            A = np.triu(A) + 2 * np.triu(A, 1)
        wanted = radius * (1 - draw(_shares()) * 0.9) * _INSIDE
        A = A * (wanted / max(spectral_radius(A), 0.3))
        B = draw(_entries(n, m))
        return A, B if _is_tame(A, B) else B + np.eye(n, m) + 0.5

    return pairs().filter(lambda pair: _is_tame(*pair))


def weights(states: int, inputs: int) -> "st.SearchStrategy[tuple[Matrix, Matrix]]":
    """Positive definite pairs (Q, R), whose scales differ by a factor of up to 100 either way."""

    def definite(size: int) -> "st.SearchStrategy[Matrix]":
        parts = _entries(size, size), st.sampled_from([1.0, 0.1, 10.0])
        return st.builds(lambda M, scale: scale * (M @ M.T + 0.1 * np.eye(size)), *parts)

    sizes = as_integer("states", states, 1), as_integer("inputs", inputs, 1)
    return st.tuples(*map(definite, sizes))


def stabilising_gains(A: ArrayLike, B: ArrayLike) -> "st.SearchStrategy[Matrix]":
    """Gains K for which A + B K is stable: from an optimal one to nearly marginal ones."""
    A, B = as_system(A, B)
    n, m = B.shape
    centre = require_optimum(A, B, np.eye(n), np.eye(m))[0]
    limit = max(0.999, spectral_radius(A + B @ centre))
    reach = 4 * (frobenius(A) + 1) / (frobenius(B) or 1)

    def gain(away: Matrix, share: float) -> Matrix:
        away = away * (share * reach / (frobenius(away) or 1))
        while spectral_radius(A + B @ (centre + away)) > limit:
            away = away * 0.8
        return centre + away

    return st.builds(gain, _entries(m, n), _shares())


def nearby_models(
    A: ArrayLike, B: ArrayLike, distance: float
) -> "st.SearchStrategy[tuple[Matrix, Matrix]]":
    """Stabilisable models (A0, B0) with |[A0 B0] - [A B]| ≤ `distance`, in the Frobenius norm."""
    A, B = as_system(A, B)
    require_optimum(A, B, np.eye(len(A)), np.eye(B.shape[1]))
    theta, distance = np.hstack([A, B]), as_size("distance", distance)

    def model(away: Matrix, share: float) -> tuple[Matrix, Matrix]:
        away = away * ((1 - share) * distance / (frobenius(away) or 1))
        for _ in range(30):
            moved = theta + away * _INSIDE
            if frobenius(moved - theta) <= distance and _is_tame(*split(moved), than=(A, B)):
                return split(moved)
            away = away * 0.7
        return split(theta.copy())

    return st.builds(model, _entries(*theta.shape), _shares())


def bounded_noise(steps: int, size: int, bound: ArrayLike) -> "st.SearchStrategy[Array]":
    """Arrays (steps, size) with |w_t| ≤ `bound`, which is a number or one for each step.

    Constant, periodic, sparse and random ones are among them, and many lie on the bound.
    """
    shape = _shape(steps, size)
    bounds = as_bounds("bound", bound, shape[0])

    def scaled(rows: Array, inside: bool) -> Array:
        lengths = np.maximum(norms(rows), 1.0 if inside else 1e-9)
        return rows * (bounds * _INSIDE / lengths)[:, None]

    return st.builds(scaled, _sequences(*shape), st.booleans())


def energy_bounded_noise(steps: int, size: int, energy: float) -> "st.SearchStrategy[Array]":
    """Arrays (steps, size) with Σ |w_t| ≤ `energy`, and so also √(Σ |w_t|²) ≤ `energy`.

    The energy is spread evenly, decays, or comes in a burst at any time.
    """
    shape, energy = _shape(steps, size), as_size("energy", energy)

    def scaled(rows: Array, power: int, peak: int) -> Array:
        rows = rows / (1.0 + np.abs(np.arange(len(rows)) - peak))[:, None] ** power
        return rows * (energy * _INSIDE / (norms(rows).sum() or 1))

    peaks = st.just(0) | st.integers(0, shape[0] - 1)
    return st.builds(scaled, _sequences(*shape), st.sampled_from([2, 0, 1, 8]), peaks)


def problems(
    states: int | tuple[int, int] = (1, 4),
    inputs: int | tuple[int, int] = (1, 3),
    *,
    steps: int = 30,
    model_error: float = 0.3,
    noise: float = 0.1,
) -> "st.SearchStrategy[Problem]":
    """Whole experiments: `plants`, `weights`, `nearby_models` and `bounded_noise` in a `Problem`.

    The noise is a `Replay` of `steps` rows, H0 is a multiple of the identity, and the dither is
    uniform on [-1, 1].
    """
    systems, steps = plants(states, inputs), as_integer("steps", steps, 1)
    model_error, noise = as_size("model_error", model_error), as_size("noise", noise)

    @st.composite
    def experiments(draw: Any) -> Problem:
        A, B = draw(systems)
        A0, B0 = draw(nearby_models(A, B, model_error))
        return Problem(
            *(A, B, *draw(weights(*B.shape))),
            A0=A0,
            B0=B0,
            H0=draw(st.sampled_from([0.1, 1e-3, 1.0, 10.0])),
            x0=3 * draw(_entries(1, len(A))),
            noise=Replay(draw(bounded_noise(steps, len(A), noise))),
            steps=steps,
        )

    return experiments()


def _entries(rows: int, columns: int) -> "st.SearchStrategy[Matrix]":
    """Matrices with entries in [-1, 1]."""
    hundredths = st.lists(st.integers(-100, 100), min_size=rows * columns, max_size=rows * columns)
    return hundredths.map(lambda entries: np.reshape(entries, (rows, columns)) / 100)


def _shares() -> "st.SearchStrategy[float]":
    return st.integers(0, 100).map(lambda share: share / 100)


def _sequences(steps: int, size: int) -> "st.SearchStrategy[Array]":
    """A short pattern that repeats, or random rows. Either takes few draws, however long."""
    patterns = st.integers(1, min(steps, 6)).flatmap(lambda period: _entries(period, size))
    generators = st.integers(0, 2**32).map(np.random.default_rng)
    return patterns.map(lambda rows: np.resize(rows, (steps, size))) | generators.map(
        lambda rng: rng.uniform(-1, 1, (steps, size))
    )


def _is_tame(A: Matrix, B: Matrix, than: tuple[Matrix, Matrix] | None = None) -> bool:
    """Whether (A, B) is stabilisable at a moderate cost, or at one like that of another pair."""
    cost = _cost(A, B)
    return cost <= _COSTLIEST or (than is not None and cost <= 10 * _cost(*than))


def _cost(A: Matrix, B: Matrix) -> float:
    with np.errstate(all="ignore"):
        _, P, found = riccati(A, B, np.eye(len(A)), np.eye(B.shape[1]))
    return float(np.trace(P)) / len(A) if found else np.inf


def _sizes(name: str, sizes: int | tuple[int, int]) -> "st.SearchStrategy[int]":
    least, largest = sizes if isinstance(sizes, tuple | list) else (sizes, sizes)
    least = as_integer(name, least, 1)
    return st.integers(least, as_integer(f"The largest number of {name}", largest, least))


def _shape(steps: int, size: int) -> tuple[int, int]:
    return as_integer("steps", steps, 1), as_integer("size", size, 1)
