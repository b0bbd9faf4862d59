"""Derivatives from the traced graph, against complex steps, closed forms and differences."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from blocks import Block, output
from blocks.primitives import largest_modulus
from interconnect import CompileError
from interconnect.engine.compiled.derivatives import Derivative
from tests.support import three_by_two_loop

X = np.array([0.3, 0.7, 0.2])
SMOOTH = """sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arctanh exp exp2 expm1 log log2
log10 log1p sqrt square negative"""
FUNCTIONS = tuple(getattr(np, name) for name in SMOOTH.split())


def block_of(function):
    return type("Mine", (Block,), {"y": output(function)})()


def analytic(self, x):
    M = np.outer(np.tile(x, 3), np.repeat(x, 3)) + np.eye(9)
    rest = [x**x, x / x[::-1], np.arccosh(1 + x), np.linalg.solve(M @ M, M[0]), x - np.prod(x)]
    return np.concatenate([f(x) for f in FUNCTIONS] + rest)


def test_analytic_functions_match_the_complex_step():
    expected = [analytic(None, X + 1e-30j * direction).imag / 1e-30 for direction in np.eye(3)]
    jacobian = Derivative(block_of(analytic), "y", [X])(X)
    assert_allclose(jacobian, np.transpose(expected), rtol=1e-11, atol=1e-14)


def test_the_other_functions_match_their_closed_forms():
    def y(self, x):
        a, b, _ = x
        others = [np.hypot(a, b), np.arctan2(a, b), abs(-a), np.copysign(a, -b), b % a, np.cbrt(a)]
        return np.array([*others, math.erf(a), math.erfc(a), np.floor(a), max(a, b)])

    (a, b, _), r, bell = X, np.hypot(*X[:2]), 2 / np.sqrt(np.pi) * np.exp(-0.09)
    by_a = [a / r, b / r**2, 1, -1, -2, a ** (-2 / 3) / 3, bell, -bell, 0, 0]
    by_b = [b / r, -a / r**2, 0, 0, 1, 0, 0, 0, 0, 1]
    assert_allclose(Derivative(block_of(y), "y", [X])(X), np.c_[by_a, by_b, np.zeros(10)], 1e-13)


def test_a_policy_update_with_its_loops_matches_differences():
    loop = three_by_two_loop()
    policy, theta = loop["policy"], np.hstack([loop["policy"].A0, loop["policy"].B0])
    state = policy.initial_state()
    jacobian = Derivative(policy, "update", [state, theta])(state, theta)

    def update(change):
        return np.hstack([np.ravel(part) for part in policy.update(state, theta + change)])

    steps = 1e-6 * np.eye(theta.size).reshape(-1, *theta.shape)
    expected = np.transpose([(update(step) - update(-step)) / 2e-6 for step in steps])
    assert_allclose(jacobian[:, -theta.size :], expected, rtol=1e-5, atol=1e-6)


def test_it_gives_none_where_it_cannot_answer():
    def y(self, x, t):
        if t == 2:
            return np.linalg.pinv(np.diag(x))[0, 0]
        return largest_modulus(np.diag(x)) if t == 3 else np.sqrt(x[0])

    derivative = Derivative(block_of(y), "y", [X, 1])
    assert_allclose(derivative(X, 1), [[0.5 / 0.3**0.5, 0, 0, 0]])
    for arguments in ((X, 2), (X, 3), (0 * X, 1), (X, 1.0)):
        assert derivative(*arguments) is None


def test_a_method_that_cannot_be_traced_is_refused():
    with pytest.raises(CompileError, match="pinv does not compile"):
        Derivative(block_of(lambda self, x: np.linalg.pinv(np.diag(x))), "y", [X])
