"""How good a run was, judged by the true plant.

Each measure takes a `Trace` and gives one number for each recorded time, or an `Ensemble` and
gives an array (runs, times), with NaN from the step at which a run failed. Norms are Frobenius.

The true A, B, Q and R are those of the diagram that was run, or of `truth`: a `Problem`, a loop,
or for a sweep a list of those. A plant with an output `theta`, such as `VaryingPlant`, is always
judged by that model, frozen at each step.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from blocks.arguments import Array
from blocks.lqr.stacks import kernel_traces, norms, spectral_radii, traces
from interconnect.measures.output_feedback import output_costs, output_radii
from interconnect.measures.real_loop import real_loop
from interconnect.measures.recorded_loop import RecordedLoop, Result, Truth, records
from interconnect.running.trace import Trace

__all__ = [
    "ZeroReferenceError",
    "cost_gap",
    "gain_error",
    "kernel_error",
    "model_error",
    "regret",
    "spectral_radius",
]

_BATCH = 2**18  # numbers in a stack of matrices that is worked on at once


class ZeroReferenceError(ValueError):
    """A relative error was asked for, but the true value is zero."""


def model_error(result: Result, truth: Truth = None, *, relative: bool = True) -> Array:
    """The error of the estimate, |θ̂_t - θ| / |θ|, or its numerator. It reads estimator.theta."""

    def measure(record: RecordedLoop) -> Array:
        error = _norm(record.signal("estimator", "theta") - record.theta)
        return _divide(error, _norm(record.theta), "[A B]") if relative else error

    return _apply(measure, result, truth)


def kernel_error(result: Result, truth: Truth = None, *, relative: bool = True) -> Array:
    """The error that the paper plots, |P̂_t - P*| / |P*|, or its numerator. It reads policy.P."""

    def measure(record: RecordedLoop) -> Array:
        P = record.optimum[1]
        error = _norm(record.signal("policy", "P") - P)
        return _divide(error, _norm(P), "P*") if relative else error

    return _apply(measure, result, truth)


def gain_error(result: Result, truth: Truth = None, *, relative: bool = True) -> Array:
    """The error of the learned gain, |K̂_t - K*| / |K*|, or its numerator. It reads policy.K."""

    def measure(record: RecordedLoop) -> Array:
        (A, B), (K, P) = record.system, record.optimum
        error = _norm(record.signal("policy", "K") - K)
        # K* is zero when Bᵀ P* A is, which in floating point means that its terms cancel.
        cancels = abs(B.mT @ P @ A) <= 1e-13 * (abs(B.mT) @ abs(P) @ abs(A))
        size = np.where(cancels.all(axis=(2, 3)), 0, _norm(K))
        return _divide(error, size, "K*") if relative else error

    return _apply(measure, result, truth)


def spectral_radius(result: Result, truth: Truth = None) -> Array:
    """The spectral radius of the loop that K̂_t would close: below 1 if it stabilises the plant.

    In Figure 2 that loop is A + B K̂_t. Any delays and filters between the plant and the controller
    count too, linearised at rest and with the learners frozen. It reads policy.K, also in an
    off-policy loop, where another gain drives the plant.
    """

    def measure(record: RecordedLoop) -> Array:
        if record.on_outputs:
            return output_radii(record)
        if (loop := real_loop(record)) is None:
            return spectral_radii(_closed_loop(record))
        return spectral_radii(loop.state[..., : loop.state.shape[-2]]) ** (1 / len(loop.data))

    return _apply(measure, result, truth)


def cost_gap(result: Result, truth: Truth = None, *, relative: bool = True) -> Array:
    """What the learned gain costs on the true plant, (J(K̂_t) - J*) / J*, or its numerator.

    J(K) is the cost per step under noise of unit covariance, in the loop that `spectral_radius`
    judges. It is infinite if that loop is unstable. J* is that of the optimal state feedback,
    without any delay or filter. It reads policy.K.

    For an `output_loop`, J is the cost under the loop's own white noise, and J* that of LQG.
    """

    def measure(record: RecordedLoop) -> Array:
        if record.on_outputs:
            costs, optimum = output_costs(record)
            return _divide(costs - optimum, optimum, "LQG's cost") if relative else costs - optimum
        B, (K, P), (Q, R) = record.system[1], record.optimum, record.weights
        if (loop := real_loop(record)) is None:
            # The kernel of the gap has a Lyapunov equation of its own, so no digits cancel.
            miss = record.signal("policy", "K") - K
            gap = _costs(_closed_loop(record), miss.mT @ (R + B.mT @ P @ B) @ miss)
        else:
            size, weight = loop.state.shape[-2], block_diag(Q, R)
            W = np.mean([data.mT @ weight @ data for data in loop.data], axis=0)
            F, G = loop.state[..., :size], loop.state[..., size:]
            gap = _costs(F, W[..., :size, :size], G) + traces(W[..., size:, size:]) - traces(P)
        return _divide(gap, traces(P), "The optimal cost") if relative else gap

    return _apply(measure, result, truth)


def regret(result: Result, truth: Truth = None) -> Array:
    """The cost paid up to each step, less what the optimal gain would have paid in its place.

    With c(x, u) = xᵀ Q x + uᵀ R u, it is the sum over s ≤ t of c(x_s, u_s) - c(x*_s, K* x*_s).
    The state x* starts at x_1 and follows u = K* x*, with no dither, under the noise that the run
    met: w_s = x_{s+1} - A x_s - B u_s. K* cannot foresee the noise, so regret can be negative.

    It reads plant.x and the plant's input, at every step.
    """

    def measure(record: RecordedLoop) -> Array:
        if not np.array_equal(result.t, np.arange(1, len(result.t) + 1)):
            raise ValueError(
                "Regret sums over every step, so record them all, without every= or last=. To "
                "save memory, use ensemble(..., measure=lambda trace: regret(trace)[-1])"
            )
        (A, B), K, (Q, R) = record.system, record.optimum[0], record.weights
        x, u = record.signal("plant", "x")[..., None], record.applied_input()[..., None]
        w = x[:, 1:] - (A @ x + B @ u)[:, :-1]
        F = np.broadcast_to(A + B @ K, (*x.shape[:2], *Q.shape))
        best = x.copy()
        for row in range(w.shape[1]):
            best[:, row + 1] = F[:, row] @ best[:, row] + w[:, row]
        paid = traces(x.mT @ Q @ x + u.mT @ R @ u)
        excess = paid - traces(best.mT @ (Q + K.mT @ R @ K) @ best)
        overflowed = ~np.isfinite(paid) & ~np.isnan(x.sum(axis=(2, 3)) + u.sum(axis=(2, 3)))
        return np.where(overflowed, np.inf, excess).cumsum(axis=1)

    return _apply(measure, result, truth)


def _apply(measure: Callable[[RecordedLoop], Array], result: Result, truth: Truth) -> Array:
    found = records(result, truth)
    if len(result.t) == 0:
        return np.empty(0 if isinstance(result, Trace) else (result.runs, 0))
    with np.errstate(all="ignore"):
        values = np.concatenate([measure(record) for record in found])
    return values[0] if isinstance(result, Trace) else values


def _costs(F: Array, W: Array, G: Array | None = None) -> Array:
    """`kernel_traces` for each run and time. Infinite where F is unstable."""
    radius = spectral_radii(F)
    costs = np.where(radius >= 1, np.inf, np.nan)
    stable = np.argwhere((radius < 1) & ~np.isnan(W).any(axis=(2, 3)))
    size = max(_BATCH // F.shape[-1] ** 2, 1)
    for start in range(0, len(stable), size):
        batch = tuple(stable[start : start + size].T)
        costs[batch] = kernel_traces(F[batch], W[batch], None if G is None else G[batch])
    return costs


def _norm(M: Array) -> Array:
    return norms(M, leading=2)


def _divide(error: Array, size: Array, name: str) -> Array:
    if (size == 0).any():
        raise ZeroReferenceError(
            f"{name} is zero, so an error relative to it has no meaning. Pass relative=False"
        )
    return np.where(np.isinf(error), error, error / size)


def _closed_loop(record: RecordedLoop) -> Array:
    A, B = record.system
    return A + B @ record.signal("policy", "K")
