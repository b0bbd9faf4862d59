import pickle

import numpy as np
import pytest
from scipy.linalg import logm

from blocks import RLS, BoundedNoise, Gate, GaussianDither, PolicyGradient, PolicyIteration, Replay
from interconnect import measures, problems, simulate
from interconnect.problems import CATALOGUE, Problem
from tests.support import published_plants, reference, relative_error


def continuous(problem, dt):
    n, m = problem.B.shape
    held = np.block([[problem.A, problem.B], [np.zeros((m, n)), np.eye(m)]])
    return np.hsplit(logm(held).real[:n] / dt, [n])


@pytest.mark.parametrize(
    ("make", "policy", "name"),
    [
        (problems.laplacian, PolicyIteration, "laplacian_pi_pb1"),
        (problems.three_by_two, PolicyIteration, "threebytwo_pi_pb1"),
        (problems.three_by_two, PolicyGradient, "threebytwo_pg_pb1"),
    ],
)
def test_the_papers_problems_reproduce_the_authors_traces(make, policy, name):
    problem, data = make(), reference(name)
    loop = problem.loop(policy, dither=Replay(data["e"]), noise=Replay(data["w"]))
    trace = simulate(loop, problem.steps, engine="numpy")
    assert relative_error(trace["plant.x"], data["x"]) < 1e-8
    assert relative_error(trace["estimator.theta"], data["theta"]) < 1e-8

    own = simulate(problem.loop(), problem.steps, engine="numpy")
    assert np.allclose(*(np.linalg.norm(w, axis=1) for w in (own["noise.value"], data["w"])))
    assert 9.5 < abs(own["dither.value"]).max() <= 10


def test_the_text_differs_from_the_scripts_in_b_and_h0():
    text = problems.three_by_two("text")
    printed = next(p for p in published_plants() if p["name"] == "sforni_3x2_paper")
    for name in "ABQR":
        assert np.array_equal(getattr(text, name), printed[name])
    assert np.array_equal(text.H0, 0.01 * np.eye(5))
    assert np.array_equal(text.B0, 0.7 * printed["B"])


def test_the_cart_pole_has_the_published_matrices():
    A, B = continuous(problems.cart_pole(), 0.05)
    assert np.allclose(A[:2], np.eye(2, 4, k=2))
    assert np.allclose(A[2:], [[0, 2.6727, -0.1818, 0], [0, 31.1818, -0.4545, 0]], atol=1e-4)
    assert np.allclose(B[:, 0], [0, 0, 1.8182, 4.5455], atol=1e-4)


def test_the_aircraft_is_its_nonlinear_model_at_hover():
    def accelerations(z):
        roll, dx, dy, side, thrust = z[2], z[3], z[4], z[6], z[7] + 4 * 9.8
        return np.array(
            [
                (side * np.cos(roll) - thrust * np.sin(roll) - 0.05 * dx) / 4,
                (side * np.sin(roll) + thrust * np.cos(roll) - 0.05 * dy) / 4 - 9.8,
                0.25 * side / 0.0475,
            ]
        )

    slopes = [(accelerations(h) - accelerations(-h)) / 2e-5 for h in 1e-5 * np.eye(8)]
    assert np.allclose(np.hstack(continuous(problems.vtol_aircraft(), 0.05))[3:].T, slopes)


def test_the_tanks_have_the_published_time_constants_and_gains():
    A, B = continuous(problems.quadruple_tank(), 5)
    assert np.allclose(-1 / np.diag(A), [62, 90, 23, 30], atol=1)
    volts = 0.5 * np.linalg.solve(-A, B)[:2]  # the level sensors give 0.5 V/cm
    assert np.allclose(volts, [[2.6, 1.5], [1.4, 2.8]], atol=0.06)


@pytest.mark.parametrize("name", CATALOGUE)
def test_each_problem_has_a_source_and_is_learned_as_it_stands(name):
    problem = CATALOGUE[name]()
    assert problem.name == name
    assert problem.source
    trace = simulate(problem.loop(), problem.steps, engine="numpy", last=True)
    assert measures.cost_gap(trace)[0] < 0.1


def test_the_defaults():
    problem = Problem(2, 4, 1, 1)
    assert (problem.A0, problem.B0, problem.x0, problem.steps) == (1.8, 4.4, 1, 500)
    assert np.array_equal(problem.H0, 1e-6 * np.eye(2))
    trace = simulate(problem.loop(), 4)
    assert np.allclose(abs(trace["noise.value"][:, 0]), 1e-3 / trace.t**2)


def test_a_problem_is_a_value():
    A = np.array([[0.5]])
    problem = Problem(A, 1, 1, 1)
    A[0, 0] = 9
    longer = pickle.loads(pickle.dumps(problem)).replace(steps=7)
    assert (problem.steps, longer.steps, longer.A) == (500, 7, 0.5)
    with pytest.raises(AttributeError):
        problem.steps = 3
    with pytest.raises(ValueError, match="read-only"):
        problem.A[0, 0] = 3


def test_loop_takes_other_blocks():
    problem = problems.laplacian()
    estimator, dither = RLS(problem.A, problem.B, forgetting=0.9), GaussianDither(3)
    loop = problem.loop(
        PolicyGradient,
        step_size=0.1,
        estimator=estimator,
        dither=dither,
        off_policy_gain=-problem.B,
    )
    assert loop["policy"].step_size == 0.1
    assert loop["estimator"] is estimator
    assert loop["dither"] is dither
    assert "behaviour" in loop
    assert problem.loop(loop["policy"])["policy"] is loop["policy"]


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Problem(1, 1, 1, 0), ValueError, "R must be positive definite"),
        (lambda: Problem(1, 1, 1, 1, x0=[1, 2]), ValueError, "x0"),
        (lambda: Problem(1, 1, 1, 1, steps=0), ValueError, "steps"),
        (lambda: Problem(1, 1, 1, 1, noise=0.1), TypeError, "noise must be a Block"),
        (lambda: Problem(1, 1, 1, 1).loop("pg"), TypeError, "such as PolicyGradient"),
        (lambda: Problem(1, 1, 1, 1).loop(noise=BoundedNoise.eb(2)), ValueError, "noise.value"),
        (lambda: problems.three_by_two("paper"), ValueError, "scripts"),
        (
            lambda: Problem(1, 1, 1, 1).loop(PolicyIteration(1, 1, 1, 1), guard="off"),
            TypeError,
            "already built",
        ),
    ],
)
def test_mistakes_are_named(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_a_gate_must_be_built_first():
    with pytest.raises(TypeError, match="build it first"):
        problems.laplacian().loop(Gate, noise_std=0.3)
