"""Prove from data alone that a gain stabilises the plant that made them."""

from dataclasses import dataclass
from decimal import ROUND_FLOOR, Context
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Matrix, Vector, as_bounds, as_matrix, as_weights
from blocks.lqr.confidence import as_deviations, as_risk, require_one_noise
from blocks.lqr.stacks import frobenius
from blocks.primitives import largest_modulus
from interconnect.analysis.certificates.model_set import (
    ModelSet,
    Refuted,
    Unexcited,
    confidence_set,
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


class _Noise(NamedTuple):
    """How a verdict words the noise: in short, in full, and what would make it matter less."""

    name: str
    stated: str
    remedy: str


_BOUND = _Noise("noise bound", "noise bound", "a tighter bound if it is known to hold")


@dataclass(frozen=True, eq=False)
class Certificate:
    """What data prove of a gain, if the plant is linear and the noise is as it was stated.

    It is true in an ``if`` only when the gain is certified. One that was made from `noise_std`
    holds with the chosen confidence.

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
    noise_bound: ArrayLike | None = None,
    *,
    noise_std: ArrayLike | None = None,
    confidence: float = 0.99,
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
    noise_std
        Instead of a bound: the standard deviation of Gaussian noise that is independent of the past
        and between states. A number, or one for each state. The rows must be in order of time.
    confidence
        With `noise_std`, the probability that the data lead to no false certificate, for any gain
        and however often you ask while they grow.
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
    require_one_noise(noise_std, noise_bound)
    Z, risk = np.hstack([x, u]), as_risk(confidence)
    underflow, precision = float(stored.tiny), float(stored.eps)
    level = f"noise level, with a confidence of {100 * (1 - risk):.10g}%"
    noise = _BOUND if noise_std is None else _Noise("noise level", level, "a longer record")
    with np.errstate(all="ignore"):
        try:
            if noise_std is None:
                bounds = as_bounds("noise_bound", noise_bound, len(u), "inputs") + underflow
                sets = _model_sets(Z, x_next, bounds, precision)
            else:
                deviations = as_deviations(noise_std, x.shape[1]) + underflow
                sets = _confidence_sets(Z, x_next, deviations, risk, precision)
        except Refuted as refuted:
            reason = _refutation(refuted.args[0], noise)
            no_cost = None if weights is None else np.inf
            return Certificate(_any_fit(Z, x_next), np.inf, "noise bound refuted", reason, no_cost)
        return _certify(Z, x_next, K, sets, noise, weights)


def _certify(
    Z: Matrix,
    Y: Matrix,
    K: Matrix,
    sets: list[ModelSet],
    noise: _Noise,
    weights: tuple[Matrix, Matrix] | None,
) -> Certificate:
    no_cost = None if weights is None else np.inf
    if not sets:
        reason = (
            f"too little excitation: to working precision, {len(Z)} steps of data do not span "
            f"all {Z.shape[1]} directions of [x; u]. Add dither to the input, or record longer"
        )
        return Certificate(_any_fit(Z, Y), np.inf, "too little excitation", reason, no_cost)

    plain, weighted = sets[0], sets[-1]
    drowned = plain.radius > max(1e6 * weighted.radius, frobenius(weighted.theta))
    theta = (weighted if drowned else plain).theta
    error = min(s.radius + frobenius(s.theta - theta) for s in sets) * (1 + 1e-12)
    loops = [UncertainLoop.of(models, K) for models in sets]
    if not (proved := [loop for loop in loops if loop.is_stable()]):
        return Certificate(theta, error, *_diagnosis(loops[-1], len(Z), noise), no_cost)
    reason = f"K stabilises every linear plant that fits the data within the {noise.stated}"
    kernels = [loop.cost_kernel(*weights) for loop in proved] if weights else []
    P = min((P for P in kernels if P is not None), key=np.trace, default=None)
    cost = no_cost if P is None else float(np.trace(P))
    return Certificate(theta, error, "certified", reason, cost, P)


def _model_sets(Z: Matrix, Y: Matrix, bounds: Vector, precision: float) -> list[ModelSet]:
    """The set from the plain data, and the one that weights each step by its accuracy.

    Each holds the true model. The second is smaller when the noise bound varies, or when a run
    diverges until the round-off of its last steps drowns the first ones.
    """
    levels = bounds + _coarseness(np.hstack([Z, Y]), precision)
    weightings = [np.ones(len(Z))]
    if levels.max() > 2 * levels.min():
        weightings.append(power_of_two(levels))
    sets = []
    for units in weightings:
        try:
            models = model_set(Z / units[:, None], Y / units[:, None], bounds / units, precision)
        except (Unexcited, np.linalg.LinAlgError):
            continue
        except Refuted as refuted:
            factor = shortfall(Z, Y, bounds, precision, _any_fit(Z, Y))
            raise Refuted(max(refuted.args[0], factor)) from None
        sets += [models] if models.is_finite else []
    if sets and (factor := shortfall(Z, Y, bounds, precision, sets[-1].theta)) > 1:
        raise Refuted(factor)
    return sets


def _confidence_sets(
    Z: Matrix, Y: Matrix, deviations: Vector, risk: float, precision: float
) -> list[ModelSet]:
    """The confidence set, if the data give one.

    Steps whose round-off comes near the noise get less weight. A weight of at most 1 that depends
    on [x; u] alone leaves the noise sub-Gaussian.
    """
    coarse = _coarseness(Z, precision)
    finest = max(deviations.max(), coarse[np.argmax(coarse > 0)])
    units = power_of_two(np.maximum(coarse / finest, 1))[:, None]
    try:
        models = confidence_set(Z / units, Y / units, deviations, risk, precision)
    except (Unexcited, np.linalg.LinAlgError):
        return []
    return [models] if models.is_finite else []


def _coarseness(rows: Matrix, precision: float) -> Vector:
    """For each row, the level of noise below which its round-off begins to matter."""
    return min(1e6 * precision, 1e-4) * np.abs(rows).max(axis=1)


def _diagnosis(loop: UncertainLoop, steps: int, noise: _Noise) -> tuple[Verdict, str]:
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
    if radius >= 1:
        fit += "; check the sign, since u = +K x"
    if sensitivity * np.sqrt(steps / len(F)) > _LOPSIDED:
        return "too little excitation", (
            f"too little excitation: for this {noise.name}, the data explore a "
            f"direction that K uses too weakly ({fit}). Use a larger or richer dither"
        )
    return "too much noise", (
        f"too much noise: the plants that fit the data within the {noise.name} differ "
        f"by more than K is proved to tolerate ({fit}). A larger dither or a gain with more margin "
        f"would help, or {noise.remedy}"
    )


def _any_fit(Z: Matrix, Y: Matrix) -> Matrix:
    """A least-squares fit, also of data that do not determine one."""
    units = power_of_two(np.abs(Z).max(axis=0))
    return np.linalg.lstsq(Z / units, Y)[0].T / units


def _refutation(factor: float, noise: _Noise) -> str:
    digits = 3 if factor >= 1.01 else 6
    shown = Context(digits, ROUND_FLOOR).create_decimal(factor)
    advice = f"It must be at least {shown:f} times as large" if 1 < shown < 10**9 else "Raise it"
    return (
        f"the data refute the {noise.stated}: no linear plant fits them within it. {advice}. "
        "Take it from what is known of the noise, as the least value that fits is usually too small"
    )


def _rounded_up(bound: float) -> str:
    text = f"{bound:.4g}"
    return text if float(text) >= bound else f"{bound * 1.0005:.4g}"
