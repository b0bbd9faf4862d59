"""Estimate, by sampling, the constants that the paper only shows to exist."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Matrix, as_integer, as_problem
from blocks.lqr.riccati import require_optimum
from interconnect.analysis.assumptions import Estimated, as_size
from interconnect.analysis.paper.sampling import Sampler

_SIGMA = 0.5


@dataclass(frozen=True, eq=False)
class Constants:
    """Estimates of the paper's constants for one problem. None of them is a guarantee.

    Attributes
    ----------
    c
        Theorem 1's rate, from any stabilising gain.
    C, radius
        Theorem 4's C̄, and the model error |θ̂ - θ| up to which it was sampled.
    sigma, delta
        Theorem 2's rate σ, and the radius δ₁ about P* within which it holds.
    a, b, p_a, p_b
        Theorem 6's tolerated errors ā_p in A and b̄_p in B, and their gains p̄_a and p̄_b.
    contraction
        K̄_cl, the largest ‖A + B K̂‖₂ within those three radii.
    A, B, Q, R, K, P
        The problem, and its optimum. These are exact.
    """

    c: Estimated
    C: Estimated
    radius: float
    sigma: Estimated
    delta: Estimated
    a: Estimated
    b: Estimated
    p_a: Estimated
    p_b: Estimated
    contraction: Estimated
    A: Matrix = field(repr=False)
    B: Matrix = field(repr=False)
    Q: Matrix = field(repr=False)
    R: Matrix = field(repr=False)
    K: Matrix = field(repr=False)
    P: Matrix = field(repr=False)

    @property
    def tolerance(self) -> Estimated:
        """min(ā_p, b̄_p): the model error that Assumption 4 allows."""
        return Estimated(np.minimum(self.a, self.b))


def as_constants(constants: object) -> Constants:
    """Check that an argument holds constants."""
    if not isinstance(constants, Constants):
        raise TypeError("constants must be a result of estimate_constants")
    return constants


def estimate_constants(
    A: ArrayLike,
    B: ArrayLike,
    Q: ArrayLike,
    R: ArrayLike,
    *,
    radius: float = 0.0,
    samples: int = 60,
    seed: int = 0,
) -> Constants:
    """Estimate the constants from the problem alone. No run enters.

    Each comes from a random search for the worst case, which starts in the directions that are
    worst to first order. What it finds is then made at least twice as cautious.

    Parameters
    ----------
    radius
        The model error that Theorem 4's C̄ must cover. It covers ā_p and b̄_p in any case.
    samples
        The number of trials in each search.
    """
    A, B, Q, R = as_problem(A, B, Q, R)
    K, P = require_optimum(A, B, Q, R)
    rng = np.random.default_rng(as_integer("seed", seed, 0))
    radius, samples = as_size("radius", radius), as_integer("samples", samples, 1)
    with np.errstate(all="ignore"):
        sampler = Sampler(A, B, Q, R, K, P, rng, samples)
        delta = sampler.ball(_SIGMA / 2)
        a, b, p_a, p_b = sampler.tolerances(delta, (1 - _SIGMA) * delta)
        contraction = sampler.contraction(delta, a, b)
        c = 1 - (1 - sampler.global_rate()) / 5  # slow starts are rare, and easily missed
        radius = max(radius, float(np.hypot(a, b)))
        C = sampler.global_gain(radius)
    found = {"c": c, "C": C, "sigma": _SIGMA, "delta": delta, "contraction": contraction}
    found |= {"a": a, "b": b, "p_a": p_a, "p_b": p_b}
    estimates = {name: Estimated(value) for name, value in found.items()}
    return Constants(A=A, B=B, Q=Q, R=R, K=K, P=P, radius=radius, **estimates)
