"""The optimal gain: the Riccati equation, and the paper's Algorithm 1."""

from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Array, Matrix, as_integer, as_problem
from blocks.lqr.lyapunov import UnstableError
from blocks.lqr.policy import as_stabilising_gain, evaluate, iterate
from blocks.primitives import by_precision, norm, solve

_MOST_ITERATIONS = 200


class Iterates(NamedTuple):
    """The gains `K[i]` of Algorithm 1 and their cost kernels `P[i]`. The last are the optimum."""

    K: Array
    P: Array


def solve_riccati(A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike) -> Matrix:
    """The stabilising solution P* of the discrete algebraic Riccati equation.

    Raises
    ------
    UnstableError
        If there is none.
    """
    return require_optimum(*as_problem(A, B, Q, R))[1]


def optimal_gain(A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike) -> Matrix:
    """The optimal gain K* for u = K x. It is minus the gain of `control.dlqr`."""
    return require_optimum(*as_problem(A, B, Q, R))[0]


def policy_iteration(
    A: ArrayLike,
    B: ArrayLike,
    Q: ArrayLike,
    R: ArrayLike,
    K0: ArrayLike | None = None,
    *,
    iterations: int | None = None,
) -> Iterates:
    """Algorithm 1: evaluate and improve a gain in turn, on a known model.

    Parameters
    ----------
    K0
        A stabilising gain to start from. By default, the optimal gain for identity weights.
    iterations
        How many improvements to make. By default, as many as still lower the cost.
    """
    A, B, Q, R = as_problem(A, B, Q, R)
    if K0 is None:
        K0 = require_optimum(A, B, np.eye(len(Q)), np.eye(len(R)))[0]
    K = as_stabilising_gain("K0", K0, A, B)
    count = _MOST_ITERATIONS if iterations is None else as_integer("iterations", iterations, 0)
    gains, kernels = [K], [evaluate(A + B @ K, Q, R, K)]
    for _ in range(count):
        K, P, stable = iterate(A, B, Q, R, kernels[-1])
        if not stable:
            raise UnstableError(_NO_OPTIMUM.format("(A, B)"))
        gains.append(K)
        kernels.append(P)
        if iterations is None and _settled(kernels[-2], P):
            break
    else:
        if iterations is None:
            raise UnstableError(_NO_OPTIMUM.format("(A, B)"))
    return Iterates(np.array(gains), np.array(kernels))


_NO_OPTIMUM = (
    "{} has no stabilising optimal gain: Q puts no cost on a mode that lies on the unit circle, "
    "or too little beside R for double precision. Add a small multiple of the identity to Q"
)


@np.errstate(all="ignore")
def require_optimum(
    A: Matrix, B: Matrix, Q: Matrix, R: Matrix, name: str = "(A, B)"
) -> tuple[Matrix, Matrix]:
    """K* and P*, or an `UnstableError` that says why they do not exist."""
    K, P, found = riccati(A, B, Q, R)
    if not found:
        _refuse(A, B, name)
    return K, P


def _refuse(A: Matrix, B: Matrix, name: str) -> NoReturn:
    if riccati(A, B, np.eye(len(A)), np.eye(B.shape[1]))[2]:
        raise UnstableError(_NO_OPTIMUM.format(name))
    raise UnstableError(
        f"{name} is not stabilisable: the input cannot move one of its unstable modes, or too "
        "weakly for double precision. Give a model in which it can"
    )


def riccati(A: Matrix, B: Matrix, Q: Matrix, R: Matrix) -> tuple[Matrix, Matrix, bool]:
    """K*, P* and whether they exist. Doubling comes close, and policy iteration polishes."""
    reach = B @ solve(R, B.T)
    K, P, stable = iterate(A, B, Q, R, _doubling(A, reach, Q))
    if not stable and norm(reach) > 0:
        # Doubling overlooks an unstable mode that Q does not see, and fails if control is very
        # cheap. Policy iteration may start from any stabilising gain, so find one for tame weights.
        identity, costly = np.eye(len(A)), R * norm(reach)
        K, P, stable = iterate(A, B, identity, costly, _doubling(A, reach / norm(reach), identity))
        if stable:
            P = evaluate(A + B @ K, Q, R, K)
    for _ in range(_MOST_ITERATIONS):
        if not stable:
            break
        previous = P
        K, P, stable = iterate(A, B, Q, R, P)
        if _settled(previous, P):
            return K, P, stable
    return K, P, False


def _settled(previous: Matrix, P: Matrix) -> bool:
    """Whether the diagonal, which falls in exact arithmetic, has stopped falling."""
    floor = by_precision(1e-16, 1e-7) * norm(previous) + 1e-300
    progress = 0.0
    for i in range(len(P)):
        progress += (previous[i, i] - P[i, i]) / (abs(previous[i, i]) + floor)
    return progress < by_precision(1e-13, 1e-5)


def _doubling(A: Matrix, G: Matrix, P: Matrix) -> Matrix:
    """Structure-preserving doubling from G = B R⁻¹ Bᵀ and P = Q: each pass doubles the horizon."""
    identity = np.eye(len(A))
    for _ in range(60):
        coupling = identity + G @ P
        ahead = solve(coupling, A)
        increase = A.T @ P @ ahead
        size = norm(increase)
        if not size < 1e100:
            break
        G = G + A @ solve(coupling, G) @ A.T
        P = P + increase
        A = A @ ahead
        if size <= by_precision(1e-15, 1e-7) * norm(P) and norm(A) < 1:
            break
    return P
