"""A property for each statement, and proof that these properties can fail."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from scipy import linalg

from blocks import RLS, PolicyIteration, output
from blocks.estimators.rls import Estimate
from blocks.lqr.least_squares import split
from blocks.policies.policy import PolicyState
from interconnect import problems, simulate
from interconnect.analysis import report
from interconnect.analysis.paper.statements import STATEMENTS
from tests.interconnect.analysis import scenarios
from tests.interconnect.analysis.scenarios import attacked, holds_often, statement

SCENARIOS = {
    "Theorem 1": scenarios.any_first_gain(),
    "Theorem 2": scenarios.any_first_gain(),
    "Error identity": scenarios.bounded(),
    "Tight bound": scenarios.bounded(),
    "Stochastic bound": scenarios.random_noise(),
    "Theorem 3": scenarios.bounded(),
    "Corollary 1": scenarios.fading(),
    "Corollary 2": scenarios.finite_energy(),
    "Point-wise maximum": scenarios.bounded(),
    "Energy maximum": scenarios.finite_energy(),
    "Representation": scenarios.bounded(),
    "Theorem 4": scenarios.downhill(),
    "Theorem 5": scenarios.good_start(),
    "Theorem 6": scenarios.errors_on_the_radii(),
    "Corollary 3": scenarios.cheaper_and_cheaper() | scenarios.settling(),
    "Corollary 4": scenarios.settling(),
    "Corollary 5": scenarios.good_start(fade=2),
    "Lemma 1": scenarios.contractive(),
    "Lemma 2": scenarios.contractive(),
    "Fixed gain": scenarios.off_policy(),
}


@pytest.mark.parametrize("name", STATEMENTS)
def test_statement(name):
    holds_often(SCENARIOS[name], statement(name), share=0.4)


ATTACKED = ["Tight bound", "Theorem 3", "Theorem 5", "Lemma 2", "Fixed gain"]


@pytest.mark.parametrize("name", ATTACKED)
def test_a_bound_under_the_worst_noise(name):
    examples = max(settings().max_examples // 4, 14)
    holds_often(SCENARIOS[name], attacked(name), share=0.4, max_examples=examples)


def test_the_search_catches_a_bound_that_a_random_run_lets_pass(monkeypatch):
    def too_small(run):
        [right] = STATEMENTS["Tight bound"][1](run)
        return [replace(right, bound=right.bound * np.where(right.t < 25, 1, 1 / 2))]

    monkeypatch.setitem(STATEMENTS, "Too small", ("RLS", too_small))
    loop = problems.laplacian().loop()
    found = report(loop, simulate(loop, 25), only="Too small", search=True, iterations=2)
    assert (found["Too small"].status, found["Too small"].worst.status) == ("holds", "violated")
    assert found.violated == ("Too small",)
    assert re.search(r"in the worst run found +VIOLATED", str(found))
    [case] = found.worst_cases.values()
    assert (linalg.norm(case.rows, axis=1) <= (0.5 + 0.5 / case.trace.t) * (1 + 1e-12)).all()


def test_a_property_whose_assumptions_seldom_hold_fails():
    with pytest.raises(AssertionError, match="vacuous"):
        holds_often(scenarios.bounded(), statement("Fixed gain"), max_examples=20)
    with pytest.raises(AssertionError, match="vacuous"):
        holds_often(st.integers(), lambda number: number % 7 == 3, max_examples=200)


class WrongSign(RLS):
    @output
    def _estimate(self, state, x, u, x_next):
        right = RLS._estimate(self, state, x, u, x_next)
        return Estimate(2 * state.theta - right.theta, right.root)


class DropsEveryOtherSample(RLS):
    @output
    def _estimate(self, state, t, x, u, x_next):
        return RLS._estimate(self, state, x, u, x_next) if t % 2 else state


class TransposedLyapunov(PolicyIteration):
    def update(self, state, theta):
        K = super().update(state, theta).K
        A, B = split(theta)
        P = linalg.solve_discrete_lyapunov(A + B @ K, self.Q + K.T @ self.R @ K)
        return PolicyState(K, (P + P.T) / 2, False, False)


class IgnoresR(PolicyIteration):
    def update(self, state, theta):
        A, B = split(theta)
        return self.adopt(state, A, B, -np.linalg.pinv(B.T @ state.P @ B) @ B.T @ state.P @ A)


BROKEN = [
    *[("estimator", WrongSign, name) for name in ("Error identity", "Tight bound")],
    *[("estimator", DropsEveryOtherSample, name) for name in ("Error identity", "Tight bound")],
    *[
        ("policy", block, name)
        for block in (TransposedLyapunov, IgnoresR)
        for name in ("Theorem 1", "Representation", "Theorem 5", "Theorem 6")
    ],
]


@pytest.mark.parametrize(("role", "block", "name"), BROKEN)
def test_a_broken_block_is_caught(role, block, name):
    check = statement(name, **{role: block})
    with pytest.raises(AssertionError, match=f"{name} .* violated: at step"):
        holds_often(SCENARIOS[name], check, phases=[Phase.generate], report_multiple_bugs=False)
