"""The ISS property passes a true gain, and refutes one that is slightly too small."""

import re

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from blocks import FunctionPlant, Replay, StateSpace
from interconnect import simulate
from interconnect.testing import ISSViolation, check_iss
from tests.interconnect.systems.linear import driven, peak_gain, stable_systems

STEPS = 20


def check(system, start, share):
    (A, _, C), gain = system, share * peak_gain(*system, STEPS)
    return check_iss(
        driven(*system, x0=np.full(len(A), start)),
        "noise",
        "system.y",
        beta=lambda size, t: size * np.linalg.norm(C @ np.linalg.matrix_power(A, t)),
        gamma=lambda r: gain * r,
        initial=abs(start) * len(A) ** 0.5,
        steps=STEPS,
    )


@settings(max_examples=10)
@given(stable_systems(), st.integers(-3, 3))
def test_the_true_gain_passes(system, start):
    assert (0.99 if start == 0 else 0.3) < check(system, start, 1) <= 1


@settings(max_examples=6)
@given(stable_systems())
def test_a_gain_that_is_two_percent_too_small_is_refuted_as_early_as_can_be(system):
    with pytest.raises(ISSViolation) as caught:
        check(system, 0, 0.98)
    limit, rows = 0.98 * peak_gain(*system, STEPS), caught.value.rows
    assert len(rows) == next(t for t in range(2, 99) if peak_gain(*system, t) > limit)
    printed = eval(re.search("rows = (.*)", str(caught.value))[1])
    replayed = simulate(driven(*system).replace(noise=Replay(printed)), len(rows))
    assert abs(replayed["system.y"][-1]) > limit


def test_hypothesis_finds_the_parameter_and_the_start_at_which_a_claim_fails():
    @settings(phases=[Phase.generate, Phase.shrink])
    @given(st.integers(0, 9), st.integers(0, 5))
    def claim(tenths, start):
        system = StateSpace(tenths / 10, 1, x0=[start])
        check_iss(system, "u", "y", beta=lambda s, t: s * 0.6**t, gamma=lambda r: 10 * r, steps=4)

    with pytest.raises(ISSViolation, match=r"At step 2 the error is 0.7, .* 0.6 \+ 0, "):
        claim()


def test_a_gain_that_fails_only_for_small_noise_is_caught_at_that_bound():
    options = {"beta": lambda s, t: s, "gamma": lambda r: 2 * r * r, "steps": 5}
    check_iss(StateSpace(0.5, 1), "u", "y", bound=1, **options)
    with pytest.raises(ISSViolation, match=r"max \|w\| = 0.1\b"):
        check_iss(StateSpace(0.5, 1), "u", "y", bound=[0.1, 1], **options)


def test_a_run_that_stops_is_a_violation():
    plant = FunctionPlant(lambda x, u: np.sqrt(1 + x) - 1, [0], 1)
    with pytest.raises(ISSViolation, match=r"The run stops\. At step 2") as caught:
        check_iss(
            plant, "w", "x", beta=lambda s, t: s, gamma=lambda r: 9 * r, bound=2, steps=6,
            inputs={"u": np.zeros((6, 1))},
        )  # fmt: skip
    assert caught.value.rows[0] < -1


def test_bad_claims_are_named():
    with pytest.raises(TypeError, match="must be functions"):
        check_iss(StateSpace(0.5, 1), "u", "y", beta=1, gamma=2)
    with pytest.raises(ValueError, match="gamma must give one number"):
        check_iss(StateSpace(0.5, 1), "u", "y", beta=lambda s, t: s, gamma=lambda r: np.nan)
