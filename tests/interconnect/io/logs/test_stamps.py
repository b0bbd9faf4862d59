"""Rounded time stamps are not gaps, and gaps are not rounding."""

import numpy as np
import pytest

from interconnect.io import read_log


def read(t, name="time"):
    return read_log({name: t, "x": np.arange(len(t)) % 7, "u": np.arange(len(t)) % 5}, "x", "u")


@pytest.mark.parametrize("rounding", [np.round, np.floor])
@pytest.mark.parametrize(
    ("step", "tick", "start"),
    [(1 / 30, 0.01, 0), (2.5, 1, 0), (1 / 60, 1e-3, 1.7e9), (1 / 30, 1e-4, 0), (0.05, 1 / 64, 3)],
)
def test_the_true_step_and_the_true_gap(step, tick, start, rounding):
    t = start + tick * rounding(np.delete(np.arange(300), 100) * step / tick + 1e-6)
    for times in (t, t[::-1]):
        log = read(times)
        assert log.sample_time == pytest.approx(step, rel=1e-9)
        assert np.flatnonzero(~log.usable).tolist() == [99]


@pytest.mark.parametrize("step", [1.25, 1 / 0.6, 0.8, 0.1])
def test_a_step_near_the_tick_or_below_it_is_found_with_a_note(step):
    log = read(np.floor(np.arange(300) * step + 1e-6))
    assert log.usable.all()
    assert log.sample_time == pytest.approx(step)
    assert step > 1.5 or "taken as rounded" in log.notes[0]


@pytest.mark.parametrize("share", [0.02, 0.1, 0.3])
def test_samples_that_are_lost_at_random_are_gaps(share):
    t = np.flatnonzero(np.random.default_rng(0).random(400) > share)
    log = read(t)
    assert log.sample_time == 1
    np.testing.assert_array_equal(log.usable, np.diff(t) == 1)


def test_a_counter_is_never_rounded():
    log = read(k := np.flatnonzero(np.arange(200) % 5), "k")
    np.testing.assert_array_equal(log.usable, np.diff(k) == 1)
