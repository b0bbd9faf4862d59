"""CasADi: scalar expressions for a step, `mapaccum` over it, and its JIT at -O3 for this processor.

The Lyapunov solve works on one triangle and doubles as the guard. The restart sits behind a real
branch, and the results are written straight into NumPy's memory.
"""

import contextlib
import tempfile

import casadi as ca
import numpy as np

from tests.benchmarks.peers.scipy_loop import start


def eliminate(M, N):
    """Gauss-Jordan without pivoting, which takes fewer operations than `ca.solve`."""
    rows = ca.horzcat(M, N)
    for k in range(M.size1()):
        pivot = rows[k, :] * (1 / rows[k, k])
        rows -= rows[:, k] @ pivot
        rows[k, :] = pivot
    return rows[:, M.size1() :]


def is_definite(M):
    if M.size1() == 1:
        return M > 0
    return ca.logic_and(M[0, 0] > 0, is_definite(M[1:, 1:] - M[1:, 0] @ M[0, 1:] / M[0, 0]))


def prepare(problem, steps):
    """A function from the dither and the noise of this many steps to the gains."""
    A, B, Q, R = (ca.DM(problem[key]) for key in "ABQR")
    n, m = B.shape
    identity, pairs = ca.SX.eye(n), [(i, j) for i in range(n) for j in range(i + 1)]

    def triangle(M):
        return ca.vertcat(*(M[pair] for pair in pairs))

    def symmetric(entries):
        rows = [[entries[pairs.index((max(i, j), min(i, j)))] for j in range(n)] for i in range(n)]
        return ca.blockcat(rows)

    def iterate(theta, P):
        A, B = theta[:, :n], theta[:, n:]
        K = -eliminate(R + B.T @ P @ B, B.T @ P @ A)
        F, unknown = A + B @ K, ca.SX.sym("p", len(pairs))
        operator = ca.jacobian(unknown - triangle(F.T @ symmetric(unknown) @ F), unknown)
        both = eliminate(operator, ca.horzcat(triangle(Q + K.T @ R @ K), triangle(identity)))
        return K, symmetric(both[:, 0]), is_definite(symmetric(both[:, 1]))

    def restart(theta):
        A, G, P = theta[:, :n], theta[:, n:] @ ca.inv(R) @ theta[:, n:].T, Q
        for _ in range(14):
            both = eliminate(identity + G @ P, ca.horzcat(A, G))
            A, G, P = A @ both[:, :n], G + A @ both[:, n:] @ A.T, P + A.T @ P @ both[:, :n]
        return iterate(theta, P)[:2]

    first = [problem["x0"], *start(problem)]
    old = [ca.SX.sym("state", *ca.DM(value).shape) for value in first]
    (x, theta, inverse, K, P), e, w = old, ca.SX.sym("e", m), ca.SX.sym("w", n)
    d = ca.vertcat(x, K @ x + e)
    x_next, direction = ca.horzcat(A, B) @ d + w, inverse @ d
    gain = direction * (1 / (1 + d.T @ direction))
    learned = theta + (x_next - theta @ d) @ gain.T
    *policy, stable = iterate(learned, P)
    state = ca.veccat(*old)
    new = ca.veccat(x_next, learned, inverse - gain @ direction.T, *policy)
    plain = ca.Function("plain", [state, e, w], [new, stable, ca.vec(K.T)], {"cse": True})
    restarted = ca.veccat(x, theta, inverse, *restart(theta))
    sides = ca.Function("keep", [state], [state]), ca.Function("restart", [state], [restarted])

    given = [ca.MX.sym("given", v.size1()) for v in (state, e, w)]
    new, stable, gains = plain(*given)
    step = ca.Function("step", given, [ca.Function.if_else("guard", *sides)(stable, new), gains])
    given = [given[0], ca.MX.sym("e", m, steps), ca.MX.sym("w", n, steps)]
    options = {"jit": True, "compiler": "shell", "jit_cleanup": False}
    options["jit_options"] = {"flags": ["-O3", "-march=native"], "cleanup": False}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        loop = ca.Function("loop", given, step.mapaccum(steps)(*given), options)
    initial = np.concatenate([np.ravel(value, order="F") for value in first])

    def run(e, w):
        """It runs the steps in pieces of the compiled length."""
        gains, states = np.empty((len(e), m, n)), np.tile(initial, (steps, 1))
        buffer, evaluate = loop.buffer()
        buffer.set_res(0, memoryview(states))
        for t in range(0, len(e), steps):
            last = states[-1].copy()
            for k, array in enumerate((last, e[t : t + steps], w[t : t + steps])):
                buffer.set_arg(k, memoryview(array))
            buffer.set_res(1, memoryview(gains[t : t + steps]))
            evaluate()
        return gains

    return run
