"""Loops in which each statement's assumptions are likely to hold, and the test of a property."""

from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from hypothesis import event, given, settings, target
from hypothesis import strategies as st

from blocks import (
    RLS,
    Array,
    Block,
    BoundedNoise,
    GaussianNoise,
    GreedyAdversary,
    Matrix,
    Plant,
    Replay,
    lqr,
    source,
)
from interconnect import simulate
from interconnect.analysis import estimate_constants, report
from interconnect.problems import Problem
from interconnect.testing import strategies as some

STEPS = 24
TIMES = np.arange(1, STEPS + 1)


class Case(NamedTuple):
    problem: Problem
    options: dict
    constants: object = None


class Scripted(Block):
    """An estimator that says what it is told to."""

    A0: Matrix
    B0: Matrix
    rows: Array

    @source
    def theta(self, t):
        return self.rows[np.minimum(t.astype(int), len(self.rows)) - 1]

    def initial_state(self):
        return 0.0

    def update(self, x, u, x_next):
        return 0.0


def holds_often(strategy, check, share=0.5, **options):
    """Run a property. `check` returns whether its assumptions held, which they often must."""
    seen = Counter()

    @settings(**options)
    @given(strategy)
    def holds(example):
        applied = bool(check(example))
        event("assumptions hold", applied)
        seen[applied] += 1

    holds()
    assert seen[True] >= max(share * seen.total(), 10), f"vacuous: {dict(seen)}"


def statement(name, **blocks):
    """The check of a statement on a case, with any block classes in place of the paper's."""

    def check(case):
        problem, options = case.problem, case.options
        if "estimator" in blocks:
            options = options | {
                "estimator": blocks["estimator"](problem.A0, problem.B0, problem.H0)
            }
        if "policy" in blocks:
            options = options | {"policy": blocks["policy"]}
        loop = problem.loop(**options)
        trace = simulate(loop, problem.steps, engine="numpy")
        finding = report(loop, trace, only=name, constants=case.constants)[name]
        target(finding.usage)
        assert finding.status != "violated", finding
        if finding.status != "holds":
            return False
        claim = finding.inequalities[0]  # a bound that drowns in round-off tests nothing
        return (
            finding.looseness is not None or np.median(claim.round_off) < 1e-6 > claim.bound.max()
        )

    return check


def attacked(name, steps=6):
    """The check of a statement on the worst run that a short search finds."""

    def check(case):
        loop = case.problem.loop(**case.options)
        trace = simulate(loop, steps, engine="numpy")
        found = report(loop, trace, only=name, constants=case.constants, search=True, iterations=2)
        assert not found.violated, found[name]
        return found[name].worst and found[name].worst.status == "holds"

    return check


def constants_of(problem):
    matrices = (problem.A, problem.B, problem.Q, problem.R)
    return _constants(*(tuple(map(tuple, M)) for M in matrices))


_constants = lru_cache(maxsize=256)(estimate_constants)


def started_at(problem, model):
    return problem.replace(A0=model[0], B0=model[1])


@st.composite
def bounded(draw):
    """Figure 2 under point-wise bounded noise, which may be the greedy adversary's."""
    size = draw(st.sampled_from([0.1, 1.0, 1e-4]))
    problem = draw(some.problems(steps=STEPS, noise=size))
    if draw(st.booleans()):
        plant, estimator = Plant(problem.A, problem.B), RLS(problem.A0, problem.B0, problem.H0)
        problem = problem.replace(noise=GreedyAdversary(plant, estimator, size))
    return Case(problem, {})


@st.composite
def random_noise(draw):
    problem, kind = draw(some.problems(steps=STEPS)), st.sampled_from([GaussianNoise, BoundedNoise])
    noise = draw(kind)(len(problem.A), draw(st.sampled_from([0.1, 1.0, 1e-4])))
    return Case(problem.replace(noise=noise), {})


@st.composite
def finite_energy(draw):
    problem = draw(some.problems(steps=STEPS))
    noise = draw(some.energy_bounded_noise(STEPS, len(problem.A), 2.0))
    return Case(problem.replace(noise=Replay(noise)), {})


@st.composite
def fading(draw):
    problem = draw(some.problems(steps=STEPS))
    return Case(problem.replace(noise=Replay(problem.noise.rows / TIMES[:, None])), {})


@st.composite
def any_first_gain(draw):
    problem = draw(some.problems(steps=1, model_error=0))
    K0 = draw(some.stabilising_gains(problem.A, problem.B))
    return Case(problem, {"K0": K0}, constants_of(problem))


@st.composite
def off_policy(draw):
    problem = draw(some.problems(steps=STEPS, noise=1.0))
    return Case(problem, {"off_policy_gain": draw(some.stabilising_gains(problem.A, problem.B))})


@st.composite
def contractive(draw):
    """A plant whose loops are likely to meet Lemma 1's condition on the norm."""
    problem = draw(some.problems(steps=STEPS, noise=1.0, model_error=0))
    A = problem.A * (
        draw(st.sampled_from([0.6, 0.3, 0.8])) / max(np.linalg.norm(problem.A, 2), 0.1)
    )
    return Case(problem.replace(A=A, A0=A, H0=10.0), {})


@st.composite
def good_start(draw, fade=0):
    """Assumption 4, which calls for a nearly exact model and very little noise."""
    problem = draw(contractive()).problem
    constants = constants_of(problem)
    tolerance = float(constants.tolerance)
    problem = started_at(problem, draw(some.nearby_models(problem.A, problem.B, tolerance / 20)))
    noise = problem.noise.rows * tolerance * 1e-8 / TIMES[:, None] ** fade
    return Case(problem.replace(H0=1e-3, noise=Replay(noise)), {}, constants)


@st.composite
def settling(draw):
    """A poor start and fading noise, which is small enough for the errors to reach the radii."""
    problem = draw(some.problems(steps=STEPS, noise=1.0))
    constants = constants_of(problem)
    tolerance = float(constants.tolerance)
    noise = problem.noise.rows * tolerance / TIMES[:, None] ** 2
    return Case(problem.replace(H0=tolerance / 10, noise=Replay(noise)), {}, constants)


@st.composite
def errors_on_the_radii(draw):
    """Estimates that jump about as far as Theorem 6 allows."""
    problem = draw(some.problems(steps=12))
    constants, (n, m) = constants_of(problem), problem.B.shape
    dA = draw(some.bounded_noise(13, n * n, 0.999 * float(constants.a))).reshape(-1, n, n)
    dB = draw(some.bounded_noise(13, n * m, 0.999 * float(constants.b))).reshape(-1, n, m)
    A, B = problem.A + dA, problem.B + dB
    estimator = Scripted(A[0], B[0], np.concatenate([A, B], axis=2)[1:])
    return Case(started_at(problem, (A[0], B[0])), {"estimator": estimator}, constants)


@st.composite
def cheaper_and_cheaper(draw):
    """Estimates s_t A with falling s_t. Their optimal costs fall, which gives Assumption 3."""
    problem = draw(some.problems(steps=12))
    excess = draw(st.sampled_from([0.05, 0.01, 0.1])) * draw(st.floats(0.3, 0.9)) ** np.arange(13)
    models = [np.hstack([(1 + s) * problem.A, problem.B]) for s in excess]
    problem = started_at(problem, ((1 + excess[0]) * problem.A, problem.B))
    return Case(problem, {"estimator": Scripted(problem.A0, problem.B0, models[1:])})


@st.composite
def downhill(draw):
    """Assumption 3 under RLS itself: one state, whose model errs along the gradient of its cost."""
    problem = draw(some.problems(1, (1, 2), steps=6, model_error=0, noise=1e-6))
    A0, B0 = problem.A0, problem.B0
    K = lqr.optimal_gain(A0, B0, problem.Q, problem.R)
    size = (
        draw(st.sampled_from([0.02, 0.1, 0.005]))
        * np.sign(A0 + B0 @ K)
        / np.hypot.reduce([1, *K.flat])
    )
    return Case(problem.replace(A=A0 - size, B=B0 - size * K.T, H0=300.0), {})
