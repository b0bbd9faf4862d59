"""Bounds on what sub-Gaussian noise does to least squares, which hold at all times at once.

The noise has level 1: given the past, E exp(λᵀ w) ≤ exp(|λ|² / 2) for every λ. The regressor d is
known before w is drawn. With V = Σ d dᵀ and S = Σ w dᵀ, docs/stochastic-noise.md proves each bound.
`risk` is the probability that a bound ever fails.
"""

import math
from typing import Any

import numpy as np

from blocks.arguments import Vector, as_number, as_vector


def self_normalised(growth: Any, states: int, risk: float) -> Any:
    """A bound on ‖S (V + V₀)^(-1/2)‖₂, from `growth` ≥ log det(V + V₀) - log det V₀."""
    others = states - 1
    sphere = math.sqrt(math.pi) * math.exp(math.lgamma(others / 2 + 1) - math.lgamma(states / 2))
    level = growth + 2 * math.log(sphere / risk)
    if others == 0:
        return np.sqrt(level)
    return np.sqrt((level + others * np.log(1 + level / others)) * (1 + others / level))


def error_radius(lengths: Vector, reaches: Vector, states: int, risk: float) -> float:
    """A bound on ‖(θ̂ - θ) V^(1/2)‖₂ for the plain least-squares fit θ̂, in any units.

    `lengths` and `reaches` are at least the square roots of the diagonals of V and of V⁻¹. The risk
    is shared out beforehand among all V₀ = diag(16^k), so the data may choose one that is small.
    """
    k = np.floor(-np.log(2 * math.sqrt(len(lengths)) * reaches) / math.log(4))
    root = np.exp(k * math.log(4))
    price = 2 * np.log(1.5 * (np.abs(k) + 1) * (np.abs(k) + 2))
    growth = np.sum(np.log(1 + (lengths / root) ** 2) + price)
    return self_normalised(growth, states, risk) * np.sqrt(1 + np.sum((root * reaches) ** 2))


def noise_length(steps: float, states: int, risk: float) -> float:
    """A bound on √(Σ w_i²) for each entry i of the noise. Residuals that are longer refute it."""
    level = np.log(states * steps * (steps + 1.0) / risk)
    return np.sqrt(steps + 2 * np.sqrt(steps * level) + 2 * level)


def as_risk(confidence: Any) -> float:
    """Check a confidence, and return the probability that it leaves."""
    if not 0 < (confidence := as_number("confidence", confidence)) < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.99, but is {confidence}")
    return 1 - confidence


def as_deviations(noise_std: Any, states: int) -> Vector:
    """Copy the standard deviation of the noise on each state. One number stands for all."""
    deviations = as_vector("noise_std", noise_std)
    if len(deviations) not in (1, states):
        raise ValueError(
            f"noise_std must be one number, or one for each of the {states} states, but has "
            f"{len(deviations):,} entries"
        )
    if deviations.min() < 0:
        raise ValueError(f"noise_std must not be negative, but holds {deviations.min():g}")
    return np.full(states, deviations)


def require_one_noise(noise_std: Any, noise_bound: Any) -> None:
    """Refuse both descriptions of the noise, and neither."""
    if (noise_std is None) == (noise_bound is None):
        raise ValueError(
            "Give either noise_std, the standard deviation of random noise on each state, or "
            "noise_bound, a bound on the norm of any noise"
            + ("" if noise_std is None else ", but not both")
        )
