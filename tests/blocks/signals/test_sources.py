import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from blocks import (
    BoundedNoise,
    GaussianDither,
    GaussianNoise,
    MultisineDither,
    Replay,
    UniformDither,
)
from interconnect import RunError
from tests.support import run_block

t = np.arange(1, 5001)


def values(block):
    return run_block(block, len(t))["value"]


@pytest.mark.parametrize(
    ("block", "law"),
    [
        (UniformDither(2, [3, 30]), stats.uniform(-3, 6)),
        (GaussianDither(2, [3, 30]), stats.norm(0, 3)),
        (GaussianNoise(2, [3, 30]), stats.norm(0, 3)),
    ],
)
def test_entries_are_independent_and_follow_their_law(block, law):
    first, second = (values(block) / [1, 10]).T
    assert stats.kstest([*first, *second], law.cdf).pvalue > 0.01
    assert stats.pearsonr(first, second).pvalue > 0.001
    assert len(np.unique(first)) == len(t)


@pytest.mark.parametrize(
    ("block", "magnitude"),
    [
        (BoundedNoise.pb1(3), 0.5 / t + 0.5),
        (BoundedNoise.pb2(3), 0.5 / t),
        (BoundedNoise.eb(3), 0.5 / t**2),
        (BoundedNoise(3, 2), 2 + 0 * t),
        (BoundedNoise(3, lambda t: 1 / t**9), 1 / (1.0 * t) ** 9),
        (BoundedNoise(3, lambda t: math.exp(-t / 1000)), np.exp(-t / 1000)),
        (BoundedNoise(3, lambda t: 1 if t < 300 else 2), 1 + (t >= 300)),
    ],
)
def test_bounded_noise_has_its_magnitude_and_a_uniform_direction(block, magnitude):
    w = values(block)
    assert_allclose(np.linalg.norm(w, axis=1), magnitude, rtol=1e-13)
    # By Archimedes' theorem each coordinate of a point on the sphere is uniform.
    assert stats.kstest(w[:, 0] / magnitude, stats.uniform(-1, 2).cdf).pvalue > 0.01


@pytest.mark.parametrize("kind", [UniformDither, GaussianDither, MultisineDither])
def test_a_decaying_amplitude_scales_the_same_signal(kind):
    assert_allclose(values(kind(2, lambda t: t**-0.25)), values(kind(2)) * t[:, None] ** -0.25)


def test_multisine_entries_hold_their_own_frequencies_alone():
    bins = np.array([50, 400, 900, 2000])
    e = values(MultisineDither(2, 3, frequencies=2 * np.pi * bins / len(t)))
    spectrum = np.abs(np.fft.rfft(e, axis=0)) / len(t)
    assert [np.flatnonzero(entry > 1e-9).tolist() for entry in spectrum.T] == [
        [50, 900],
        [400, 2000],
    ]
    assert 2 < np.abs(e).max() <= 3


def test_a_replay_fails_beyond_its_last_row_and_not_before():
    assert run_block(Replay([4, 5, 6]), 3)["value"].tolist() == [4, 5, 6]
    with pytest.raises(RunError, match=r"At step 4.*only 3 rows"):
        run_block(Replay([4, 5, 6]), 4)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: UniformDither(0), "size must be at least 1"),
        (lambda: UniformDither(2, -1), "amplitude must not be negative"),
        (lambda: UniformDither(2, [1, 2, 3]), "amplitude must be a number, 2 numbers or"),
        (lambda: BoundedNoise(2, [1, 2]), "magnitude must be a number or"),
        (lambda: MultisineDither(1, frequencies=[4]), "between 0 and π"),
        (lambda: MultisineDither(2, frequencies=[1, 1]), "distinct"),
        (lambda: Replay(3), "use Constant"),
    ],
)
def test_bad_arguments_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_magnitude_that_turns_negative_fails_at_that_step():
    with pytest.raises(RunError, match=r"At step 11.*must not be negative"):
        values(BoundedNoise(2, lambda t: 10 - t))
