"""Each statement of the paper, held against a run.

A check returns the inequalities that the statement claims, or raises `AssumptionError`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from blocks.arguments import Array
from blocks.lqr.least_squares import split
from blocks.lqr.lyapunov import is_stable
from blocks.lqr.policy import evaluate, improve
from blocks.lqr.riccati import riccati
from blocks.lqr.stacks import frobenius, norms, spectral_radii
from interconnect.analysis.assumptions import EPS, AssumptionError
from interconnect.analysis.paper import boundedness, convergence, estimation
from interconnect.analysis.paper.dynamics import is_above_optimum, round_off, stable_step
from interconnect.analysis.paper.findings import DATA, GAIN, KERNEL, MODEL, STATE, Inequality, claim
from interconnect.analysis.paper.run_facts import Run
from interconnect.analysis.paper.stochastic import stochastic_bound

Claims: TypeAlias = list[Inequality]

_ITERATE = "|P_i - P*|"
_SUMMING = 1e-12  # relative round-off in the norm of a state


def theorem_1(run: Run) -> Claims:
    (gains, kernels), P, slack = run.iterates, run.optimum[1], _iterate_round_off(run)
    i, errors = np.arange(1, len(kernels) + 1), norms(kernels - P)
    bound = convergence.kernel_bound(i, errors[0], 0, run.constants, start=1)
    rise, dip = (np.linalg.eigvalsh(M)[:, -1] for M in (np.diff(kernels, axis=0), P - kernels))
    return [
        claim(_ITERATE, i, errors, bound, slack),
        claim("the rise of P_i", i[1:], rise, 0, slack[:-1]),
        claim("the dip of P_i below P*", i, dip, 0, slack),
        _stabilising(run, i, gains),
    ]


def theorem_2(run: Run) -> Claims:
    errors, constants = norms(run.iterates[1] - run.optimum[1]), run.constants
    rows = np.flatnonzero(errors[:-1] < constants.delta)
    if len(rows) == 0:
        raise AssumptionError(f"no iterate comes within δ₁ = {constants.delta:.3g} of P*")
    bound, slack = constants.sigma * errors[rows], run.kernel_round_off
    return [claim(_ITERATE, rows + 2, errors[rows + 1], bound, slack)]


def error_identity(run: Run) -> Claims:
    H0 = run.H0
    exact = estimation.rls_error(run.d, run.w, run.initial_model - run.theta, H0)
    return [claim("the miss in θ̂", run.t, norms(run.deviations - exact), 0, run.model_round_off)]


def tight_bound(run: Run) -> Claims:
    return _model(run, run.tight_bound)


def theorem_3(run: Run) -> Claims:
    setting = _setting(run)
    return _model(run, estimation.pointwise_bound(run.t, run.noise.max(), *setting))


def corollary_1(run: Run) -> Claims:
    setting = _setting(run)
    run.require_fading_noise()
    return _model(run, estimation.vanishing_bound(run.noise, *setting))


def corollary_2(run: Run) -> Claims:
    setting = _setting(run)
    return _model(run, estimation.energy_bound(run.t, frobenius(run.w), *setting))


def maximum_error(run: Run) -> Claims:
    setting = _setting(run)
    return _model(run, estimation.max_model_error(run.noise.max(), *setting))


def maximum_error_by_energy(run: Run) -> Claims:
    setting = _setting(run)
    return _model(run, estimation.max_model_error(frobenius(run.w), *setting))


def representation(run: Run) -> Claims:
    """The half for P̂, wherever the guard had no cause to act. The half for θ̂ is the identity."""
    kernels, (Q, R), rows = run.kernels, run.problem[2:], []
    models, gains = run.signal("estimator", "theta"), run.signal("policy", "K")
    for row in range(1, len(kernels)):
        A, B = split(models[row - 1])
        K = improve(A, B, R, kernels[row - 1])
        if is_stable(F := A + B @ K):
            P, curvature = evaluate(F, Q, R, K), R + B.T @ kernels[row - 1] @ B
            terms = np.abs(np.linalg.inv(curvature)) @ abs(B.T) @ abs(kernels[row - 1]) @ abs(A)
            slip = 100 * EPS * np.linalg.cond(curvature) * frobenius(terms)
            P_slip = round_off(F, P) * (1 + frobenius(B) * slip / (100 * EPS))
            misses = frobenius(kernels[row] - P), frobenius(gains[row] - K)
            rows.append((row + 1, *misses, P_slip, slip))
    if not rows:
        raise AssumptionError("no step of policy iteration stabilises the estimate")
    t, P_miss, K_miss, P_slip, K_slip = np.transpose(rows)
    return [
        claim("the miss in P̂", t.astype(int), P_miss, 0, P_slip),
        claim("the miss in K̂", t.astype(int), K_miss, 0, K_slip),
    ]


def theorem_4(run: Run) -> Claims:
    for row in range(len(run.kernels)):
        if failure := _assumption_3(run, row):
            raise AssumptionError(f"Assumption 3 fails at step {row + 1}: {failure}")
    return _from_the_start(run, local=False) + theorem_3(run)


def theorem_5(run: Run) -> Claims:
    return _on_policy(run, estimation.pointwise_bound, np.max)


def corollary_5(run: Run) -> Claims:
    return _on_policy(run, estimation.energy_bound, frobenius)


def theorem_6(run: Run) -> Claims:
    errors, start, n = run.kernel_errors, _start(run), len(run.theta)
    deviations = np.array([run.initial_model - run.theta, *run.deviations])[start:]
    a, b = (norms(part).max() for part in np.split(deviations, [n], axis=2))
    bound = convergence.robust_pi_bound(run.t - start, errors[0], a, b, run.constants)
    gains = run.signal("policy", "K")
    return [_kernel(run, 0, bound), _stabilising(run, run.t[start:], gains[start:])]


def corollary_3(run: Run) -> Claims:
    claims = []
    for row, local in _restarts(run):
        errors = run.kernel_errors[row], run.model_errors[row:].max()
        t = run.t[row:]
        bound = convergence.kernel_bound(t, *errors, run.constants, local=local, start=row + 1)
        claims.append(_kernel(run, row, bound))
    return claims


def corollary_4(run: Run) -> Claims:
    run.require_policy_iteration()
    model = corollary_1(run)
    row, local = _restarts(run)[0]
    sizes, constants = run.model_errors[row:-1], run.constants
    bound = convergence.vanishing_kernel_bound(
        run.kernel_errors[row], sizes, constants, local=local
    )
    gain_bound = convergence.gain_error_bound(bound[:-1] + run.kernel_round_off, sizes, constants)
    K = run.optimum[0]
    errors = norms(run.signal("policy", "K")[row + 1 :] - K)
    gain = claim(GAIN, run.t[row + 1 :], errors, gain_bound, 1e-10 * frobenius(K))
    return [_kernel(run, row, bound), gain, *model]


def lemma_1(run: Run) -> Claims:
    return [_bounded(run, STATE, _state_bound(run))]


def lemma_2(run: Run) -> Claims:
    gain = norms(run.applied_gains).max()
    return [_bounded(run, DATA, boundedness.data_bound(_state_bound(run), gain, run.dither))]


def fixed_gain(run: Run) -> Claims:
    gains, (A, B) = run.applied_gains, split(run.theta)
    if (gains != gains[0]).any():
        raise AssumptionError("the gain that drives the plant changes")
    sizes = run.d[0, : len(A)], run.dither, run.noise.max()
    return [_bounded(run, STATE, boundedness.fixed_gain_bound(run.t, A, B, gains[0], *sizes))]


STATEMENTS: dict[str, tuple[str, Callable[[Run], Claims]]] = {
    "Theorem 1": ("PI on the true model", theorem_1),
    "Theorem 2": ("its local rate", theorem_2),
    "Error identity": ("RLS", error_identity),
    "Tight bound": ("RLS", tight_bound),
    "Stochastic bound": ("RLS, random noise", stochastic_bound),
    "Theorem 3": ("RLS, bounded noise", theorem_3),
    "Corollary 1": ("vanishing noise", corollary_1),
    "Corollary 2": ("finite energy", corollary_2),
    "Point-wise maximum": ("RLS", maximum_error),
    "Energy maximum": ("RLS", maximum_error_by_energy),
    "Representation": ("the loop", representation),
    "Theorem 4": ("the loop, any start", theorem_4),
    "Theorem 5": ("the loop, good start", theorem_5),
    "Theorem 6": ("PI on estimates", theorem_6),
    "Corollary 3": ("from a later step", corollary_3),
    "Corollary 4": ("vanishing noise", corollary_4),
    "Corollary 5": ("finite energy", corollary_5),
    "Lemma 1": ("bounded state", lemma_1),
    "Lemma 2": ("bounded data", lemma_2),
    "Fixed gain": ("bounded state", fixed_gain),
}


def _setting(run: Run) -> tuple[Any, Any, Any]:
    """The last three arguments of the paper's bounds on RLS."""
    H0 = run.H0
    return run.initial_error, H0, run.excitation


def _model(run: Run, bound: Any) -> Claims:
    return [claim(MODEL, run.t, run.model_errors, bound, run.model_round_off)]


def _kernel(run: Run, row: int, bound: Array) -> Inequality:
    return claim(KERNEL, run.t[row:], run.kernel_errors[row:], bound, run.kernel_round_off)


def _bounded(run: Run, quantity: str, bound: Any) -> Inequality:
    sizes = norms(run.d[:, : len(run.theta)] if quantity == STATE else run.d)
    return claim(quantity, run.t, sizes, bound, _SUMMING * sizes)


def _stabilising(run: Run, t: np.ndarray, gains: Array) -> Inequality:
    A, B = split(run.theta)
    radii = spectral_radii(A + B @ gains)
    return claim("the spectral radius", t, radii, 1.0, 0)


def _iterate_round_off(run: Run) -> Array:
    """It starts from that of the first kernel, whose gain may be close to instability."""
    (gains, kernels), (A, B) = run.iterates, split(run.theta)
    slack = np.full(len(kernels), run.kernel_round_off)
    slack[:2] += round_off(A + B @ gains[0], kernels[0])
    return slack


def _state_bound(run: Run) -> float:
    A, B = split(run.theta)
    contraction = np.linalg.norm(A + B @ run.applied_gains, 2, axis=(1, 2)).max()
    return boundedness.state_bound(B, contraction, run.d[0, : len(A)], run.dither, run.noise.max())


def _start(run: Run) -> int:
    """0 if the policy starts at the optimum of θ̂_0, where P̂_0 = P̂_1. Else there is no P̂_0."""
    _, P, found = riccati(*split(run.initial_model), *run.problem[2:])
    return 0 if found and frobenius(run.kernels[0] - P) <= 1e-9 * frobenius(P) else 1


def _from_the_start(run: Run, local: bool) -> Claims:
    start, first = _start(run), run.kernel_errors[0]
    size = max([run.initial_error, *run.model_errors][start:])
    bound = convergence.kernel_bound(run.t, first, size, run.constants, local=local, start=start)
    return [_kernel(run, 0, bound)]


def _on_policy(run: Run, bound: Callable[..., Array], measure: Callable[[Array], Any]) -> Claims:
    """Theorem 5 for the largest of the noise's sizes, and Corollary 5 for their energy."""
    if _start(run):
        raise AssumptionError("the first gain is not optimal for the initial model")
    run.require_on_policy()
    (error, H0, excitation), constants = _setting(run), run.constants
    limit = f"min(ā_p, b̄_p) = {constants.tolerance:.3g}"
    if error > constants.tolerance:
        raise AssumptionError(f"Assumption 4 fails: |θ̂_0 - θ| is {error:.3g}, above {limit}")
    x0, noise = run.d[0, : len(run.theta)], measure(run.noise)
    D = boundedness.on_policy_data_bound(x0, run.dither, run.noise.max(), constants)
    setting = error, H0, replace(excitation, data_bound=D)
    if (worst := estimation.max_model_error(noise, *setting)) > constants.tolerance:
        raise AssumptionError(f"Assumption 4 fails: the error may reach {worst:.3g}, above {limit}")
    model = [*_model(run, bound(run.t, noise, *setting)), _bounded(run, DATA, D)]
    # Errors beyond the radii would contradict the theorem, so they must not void it.
    first, size = run.kernel_errors[0], max(error, run.model_errors.max())
    within = min(first, float(constants.delta)), min(size, float(constants.tolerance))
    return [
        _kernel(run, 0, convergence.kernel_bound(run.t, *within, constants, local=True)),
        *model,
    ]


def _assumption_3(run: Run, row: int) -> str:
    """How it fails at this row, if it does."""
    model, P = (*split(run.deviations[row] + run.theta), *run.problem[2:]), run.kernels[row]
    if not is_above_optimum(*model, P):
        found = riccati(*model)[2]
        return "P̂ is not above the estimate's P*" if found else "the estimate has no optimal gain"
    if np.isnan(stable_step(*model, P)).any():
        return "the next gain does not stabilise the estimate"
    return ""


def _restarts(run: Run) -> list[tuple[int, bool]]:
    """The first row from which Theorem 5's radii hold, and the first for Theorem 4's conditions."""
    errors, constants, found = run.kernel_errors, run.constants, []
    ahead = np.maximum.accumulate(run.model_errors[::-1])[::-1]
    inside = np.flatnonzero((ahead <= constants.tolerance) & (errors < constants.delta))
    found += [(int(row), True) for row in inside[inside > 0][:1]]
    row = len(errors)
    while row > 1 and ahead[row - 1] <= constants.radius and not _assumption_3(run, row - 1):
        row -= 1
    if found := [
        (first, local) for first, local in [*found, (row, False)] if first < len(errors) - 2
    ]:
        return found
    raise AssumptionError(
        "Assumption 3 fails in the last steps, and the errors do not settle within δ₁ and "
        f"min(ā_p, b̄_p) = {constants.tolerance:.3g}"
    )
