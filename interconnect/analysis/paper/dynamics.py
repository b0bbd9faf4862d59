"""Policy iteration, and the whole learning loop, as dynamical systems."""

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Matrix, as_matrix, as_problem, as_symmetric, as_vector
from blocks.lqr.least_squares import as_information, split
from blocks.lqr.lyapunov import lyapunov
from blocks.lqr.policy import evaluate, improve, iterate
from blocks.lqr.riccati import riccati
from blocks.lqr.stacks import frobenius
from blocks.primitives import solve
from interconnect.analysis.assumptions import EPS, AssumptionError


def pi_map(A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike, P: ArrayLike) -> Matrix:
    """The map from P_i to P_{i+1}: the solution of 𝒜(P) vec(P⁺) = vec(Γ(P)).

    P is any symmetric matrix. If its greedy gain does not stabilise (A, B), P⁺ is no cost.

    Raises
    ------
    AssumptionError
        If 𝒜(P) is not invertible.
    """
    A, B, Q, R = as_problem(A, B, Q, R)
    K = _greedy(A, B, R, P)
    if not _is_invertible(F := A + B @ K):
        raise AssumptionError("𝒜(P) is singular: two poles of the greedy loop have the product 1")
    return evaluate(F, Q, R, K)


def pi_operator(A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike, P: ArrayLike) -> Matrix:
    """𝒜(P) = I - Ω ⊗ Ω, where Ω = (A + B K)ᵀ and K is greedy for P."""
    A, B, _, R = as_problem(A, B, Q, R)
    omega = (A + B @ _greedy(A, B, R, P)).T
    return np.eye(A.size) - np.kron(omega, omega)


def pi_invertible(A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike, P: ArrayLike) -> bool:
    """Whether 𝒜(P) is invertible: no two eigenvalues of Ω have a product within 10⁻¹² of 1."""
    A, B, _, R = as_problem(A, B, Q, R)
    return _is_invertible(A + B @ _greedy(A, B, R, P))


def loop_map(
    theta: ArrayLike,
    H: ArrayLike,
    P: ArrayLike,
    d: ArrayLike,
    x_next: ArrayLike,
    Q: ArrayLike,
    R: ArrayLike,
) -> tuple[Matrix, Matrix, Matrix]:
    """Theorem 4's representation: from θ̂_{t-1}, H_{t-1} and P̂_t to θ̂_t, H_t and P̂_{t+1}.

    Its inputs are d_t = [x_t; u_t] and x_{t+1}. It inverts H, so it is for analysis, not for a run.
    """
    d, x_next = as_vector("d", d), as_vector("x_next", x_next)
    theta, H = as_matrix("theta", theta, len(x_next), len(d)), as_information(H, len(d))
    H_next = H + np.outer(d, d)
    model = solve(H_next, (theta @ H + np.outer(x_next, d)).T).T
    return model, H_next, pi_map(*split(model), Q, R, P)


def above_optimum(A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike, P: ArrayLike) -> bool:
    """Assumption 3 at one step: (A, B) has an optimal kernel P*, and P ⪰ P* up to round-off."""
    A, B, Q, R = as_problem(A, B, Q, R)
    return is_above_optimum(A, B, Q, R, as_symmetric("P", P, len(A)))


def is_above_optimum(A: Matrix, B: Matrix, Q: Matrix, R: Matrix, P: Matrix) -> bool:
    """`above_optimum`, without checks of the arguments."""
    with np.errstate(all="ignore"):
        K, optimum, found = riccati(A, B, Q, R)
    return bool(found and np.linalg.eigvalsh(P - optimum)[0] >= -round_off(A + B @ K, optimum))


def stable_step(A: Matrix, B: Matrix, Q: Matrix, R: Matrix, P: Matrix) -> Matrix:
    """The next kernel, or NaN everywhere if the greedy gain does not stabilise (A, B)."""
    _, P, stable = iterate(A, B, Q, R, P)
    return P if stable else np.full(P.shape, np.nan)


def round_off(F: Matrix, P: Matrix) -> float:
    """A generous allowance for the error in a computed cost kernel P of the stable loop F."""
    condition = frobenius(lyapunov(F, np.eye(len(F)))) * (1 + frobenius(F) ** 2)
    return frobenius(P) * (1e-11 + 100 * EPS * condition)


def _greedy(A: Matrix, B: Matrix, R: Matrix, P: ArrayLike) -> Matrix:
    K = improve(A, B, R, as_symmetric("P", P, len(A)))
    if not np.isfinite(K).all():
        raise AssumptionError("R + Bᵀ P B is singular, so no gain is greedy for P")
    return K


def _is_invertible(F: Matrix) -> bool:
    poles = np.linalg.eigvals(F)
    return bool(np.abs(1 - np.outer(poles, poles)).min() > 1e-12)
