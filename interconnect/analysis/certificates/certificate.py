"""Prove from data alone that a gain stabilises the plant that made them."""

from dataclasses import dataclass
from decimal import ROUND_FLOOR, Context
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Matrix, Vector, as_bounds, as_matrix, as_weights
from blocks.lqr.stacks import frobenius
from blocks.primitives import largest_modulus
from interconnect.analysis.certificates.model_set import (
    ModelSet,
    Refuted,
    Unexcited,
    model_set,
    power_of_two,
)
from interconnect.analysis.certificates.refutation import shortfall
from interconnect.analysis.certificates.transitions import as_transitions
from interconnect.analysis.certificates.uncertain_loop import UncertainLoop

Verdict: TypeAlias = Literal[
    "certified", "too little excitation", "too much noise", "noise bound refuted", "unstable fit"
]
_LOPSIDED = 30  # a direction explored this many times less than the states counts as neglected


@dataclass(frozen=True, eq=False)
class Certificate:
    """What data prove of a gain, if the plant is linear and the noise bound is right.

    It is true in an ``if`` only when the gain is certified.

    Attributes
    ----------
    theta
        The least-squares fit [Â B̂]. Steps are weighted by their accuracy only if the plain fit
        is worthless, as after a run that diverged.
    model_error
        A bound on the Frobenius norm of `theta` - [A B]. Infinite if the data give none.
    verdict
        "certified", or why not: "too little excitation", "too much noise", "noise bound refuted"
        or "unstable fit".
    reason
        The verdict in a sentence, with what would help.
    cost_bound
        A bound on trace(P), where xᵀ P x is the gain's cost on the true plant. Infinite if none
        is proved, and None without Q and R.
    cost_kernel
        A matrix ⪰ P whose trace is `cost_bound`, or None.
    """

    theta: Matrix
    model_error: float
    verdict: Verdict
    reason: str
    cost_bound: float | None = None
    cost_kernel: Matrix | None = None

    @property
    def stable(self) -> bool:
        """Whether the gain is proved to stabilise the true plant. False proves nothing."""
        return self.verdict == "certified"

    def __bool__(self) -> bool:
        return self.stable

    def __str__(self) -> str:
        lines = [f"{'Certified' if self.stable else 'Not certified'}: {self.reason}."]
        for name, bound in (("Model error", self.model_error), ("True cost", self.cost_bound)):
            if bound is not None and bound < np.inf:
                lines.append(f"{name}: at most {_rounded_up(bound)}")
        return "\n".join(lines)


def certify(
    x: ArrayLike,
    u: ArrayLike,
    K: ArrayLike,
    noise_bound: ArrayLike,
    *,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    x_next: ArrayLike | None = None,
) -> Certificate:
    """Try to prove that u = K x stabilises the unknown plant x⁺ = A x + B u + w.

    Parameters
    ----------
    x, u
        T + 1 states and the T inputs between them, one row a step.
    K
        The gain to judge. It need not be the one that made the data.
    noise_bound
        A bound on the Euclidean norm |w_t|: a number, or one for each of the T steps. Zero is
        allowed, because floating-point round-off in the data is accounted for.
    Q, R
        The weights of a cost to bound.
    x_next
        For data with gaps: the state that followed each row of `x` and `u`, which then have T
        rows each.
    """
    x, u, x_next, stored = as_transitions(x, u, x_next, K)
    K = as_matrix("K", K, u.shape[1], x.shape[1])
    if (Q is None) != (R is None):
        raise ValueError("A bound on the cost needs both Q and R; give both or neither")
    weights = None if Q is None else as_weights(Q, R, x.shape[1], u.shape[1])
    underflow = float(stored.tiny)
    bounds = as_bounds("noise_bound", noise_bound, len(u), "inputs") + underflow
    with np.errstate(all="ignore"):
        return _certify(np.hstack([x, u]), x_next, K, bounds, float(stored.eps), weights)


def _certify(
    Z: Matrix,
    Y: Matrix,
    K: Matrix,
    bounds: Vector,
    precision: float,
    weights: tuple[Matrix, Matrix] | None,
) -> Certificate:
    no_cost = None if weights is None else np.inf
    try:
        sets = _model_sets(Z, Y, bounds, precision)
    except Refuted as refuted:
        factor = max(refuted.args[0], shortfall(Z, Y, bounds, precision, _any_fit(Z, Y)))
        return _refuted(Z, Y, factor, no_cost)
    if not sets:
        reason = (
            f"too little excitation: to working precision, {len(Z)} steps of data do not span "
            f"all {Z.shape[1]} directions of [x; u]. Add dither to the input, or record longer"
        )
        return Certificate(_any_fit(Z, Y), np.inf, "too little excitation", reason, no_cost)

    plain, weighted = sets[0], sets[-1]
    if (factor := shortfall(Z, Y, bounds, precision, weighted.theta)) > 1:
        return _refuted(Z, Y, factor, no_cost)
    drowned = plain.radius > max(1e6 * weighted.radius, frobenius(weighted.theta))
    theta = (weighted if drowned else plain).theta
    error = min(s.radius + frobenius(s.theta - theta) for s in sets) * (1 + 1e-12)
    loops = [UncertainLoop.of(models, K) for models in sets]
    if not (proved := [loop for loop in loops if loop.is_stable()]):
        return Certificate(theta, error, *_diagnosis(loops[-1], len(Z)), no_cost)
    reason = "K stabilises every linear plant that fits the data within the noise bound"
    kernels = [loop.cost_kernel(*weights) for loop in proved] if weights else []
    P = min((P for P in kernels if P is not None), key=np.trace, default=None)
    cost = no_cost if P is None else float(np.trace(P))
    return Certificate(theta, error, "certified", reason, cost, P)


def _model_sets(Z: Matrix, Y: Matrix, bounds: Vector, precision: float) -> list[ModelSet]:
    """The set from the plain data, and the one that weights each step by its accuracy.

    Each holds the true model. The second is smaller when the noise bound varies, or when a run
    diverges until the round-off of its last steps drowns the first ones.
    """
    levels = bounds + min(1e6 * precision, 1e-4) * np.abs(np.hstack([Z, Y])).max(axis=1)
    weightings = [np.ones(len(Z))]
    if levels.max() > 2 * levels.min():
        weightings.append(power_of_two(levels))
    sets = []
    for units in weightings:
        try:
            models = model_set(Z / units[:, None], Y / units[:, None], bounds / units, precision)
        except (Unexcited, np.linalg.LinAlgError):
            continue
        if np.isfinite(models.theta).all() and np.isfinite(models.spread).all():
            sets.append(models)
    return sets


def _diagnosis(loop: UncertainLoop, steps: int) -> tuple[Verdict, str]:
    """Which cause is most to blame. This is advice; nothing is proved by it."""
    F, C = loop.F.value, loop.C.value
    radius = largest_modulus(F) if np.isfinite(F).all() else np.inf
    sensitivity = np.linalg.norm(C)
    fit = f"on the fitted model, A + B K has spectral radius {radius:.9g}"
    doubt = loop.L.max() * sensitivity
    if radius >= 1 and doubt < max(radius - 1, 0.1):
        return "unstable fit", f"{fit}, so K does not stabilise it (note the sign: u = +K x)"
    if 1 - 1e-4 < radius < 1 and doubt < 1e-9:
        return "unstable fit", f"{fit}, too near 1 for a proof in double precision"
    if sensitivity * np.sqrt(steps / len(F)) > _LOPSIDED:
        return "too little excitation", (
            "too little excitation: for this noise bound, the data explore a direction that K "
            f"uses too weakly ({fit}). Use a larger or richer dither"
        )
    return "too much noise", (
        "too much noise: the plants that fit the data within the noise bound differ by more than "
        f"K is proved to tolerate ({fit}). A larger dither or a gain with more margin would help, "
        "or a tighter bound if it is known to hold"
    )


def _any_fit(Z: Matrix, Y: Matrix) -> Matrix:
    """A least-squares fit, also of data that do not determine one."""
    units = power_of_two(np.abs(Z).max(axis=0))
    return np.linalg.lstsq(Z / units, Y)[0].T / units


def _refuted(Z: Matrix, Y: Matrix, factor: float, cost: float | None) -> Certificate:
    digits = 3 if factor >= 1.01 else 6
    shown = Context(digits, ROUND_FLOOR).create_decimal(factor)
    advice = f"It must be at least {shown:f} times as large" if 1 < shown < 10**9 else "Raise it"
    reason = (
        f"the data refute the noise bound: no linear plant fits them within it. {advice}. Take it "
        "from what is known of the noise, as the least bound that fits is usually too small"
    )
    return Certificate(_any_fit(Z, Y), np.inf, "noise bound refuted", reason, cost)


def _rounded_up(bound: float) -> str:
    text = f"{bound:.4g}"
    return text if float(text) >= bound else f"{bound * 1.0005:.4g}"
