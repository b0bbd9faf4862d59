import numpy as np
import pytest
from hypothesis import strategies as st
from hypothesis import target
from scipy import linalg

from interconnect.analysis import AssumptionError, best_persistency, persistency
from interconnect.analysis.paper import excitation
from interconnect.testing.strategies import bounded_noise
from tests.interconnect.analysis.scenarios import holds_often


def alpha(d, window, interval):
    """Definition 1, window by window."""
    if window < d.shape[1]:
        return 0.0
    starts = range(0, len(d) - window + 1, interval)
    return min(linalg.svdvals(d[j : j + window])[-1] ** 2 for j in starts)


def test_definition_1(monkeypatch):
    monkeypatch.setattr(excitation, "_BATCH", 12)  # so that the windows span several batches

    def check(example):
        d, window, interval = example
        found, expected = persistency(d, window, interval), alpha(d, window, interval)
        target(found.alpha - expected)
        assert expected - 1e-11 <= found.alpha <= expected
        assert found.data_bound == pytest.approx(linalg.norm(d, axis=1).max())
        return found.alpha > 0

    records = st.builds(np.add, bounded_noise(30, 2, 1), bounded_noise(30, 2, 0.1))
    holds_often(st.tuples(records, st.integers(2, 30), st.integers(1, 12)), check, share=0.3)


@pytest.mark.parametrize("a", [1e-3, 0.3, 2.0])
def test_the_search_finds_the_best_of_all_pairs(a):
    d = np.random.default_rng(0).normal(size=(60, 3))
    pairs = [(N, M) for N in range(3, 33) for M in range(1, 33)]
    best = min((N + M) / min(a, alpha(d, N, M)) for N, M in pairs)
    found = best_persistency(d, a)
    assert (found.window + found.interval) / min(a, found.alpha) == pytest.approx(best)


def test_the_search_finds_rare_bursts():
    d = np.zeros((4096, 2))
    d[::200, 0] = d[1::200, 1] = 1
    found = best_persistency(d, 0.1)
    assert (found.window, found.interval, found.alpha) == (256, 256, pytest.approx(1))


def test_small_windows_after_a_huge_transient_keep_their_digits():
    d = np.tile(np.eye(2), (50, 1))
    d[:2] *= 1e12
    assert persistency(d, 2, 2).alpha == pytest.approx(1)


@pytest.mark.parametrize("size", [1.0, 1e200])
def test_data_without_dither_are_not_persistent(size):
    x = size * np.random.default_rng(0).normal(size=(200, 2))
    d = np.column_stack([x, x @ [0.3, -0.7]])
    assert persistency(d, 20).alpha == 0
    with pytest.raises(AssumptionError, match="Assumption 1 fails"):
        best_persistency(d, 0.1)


def test_the_work_is_linear_in_the_length(monkeypatch):
    work, sums = [], excitation._sums
    monkeypatch.setattr(excitation, "_sums", lambda d, n: work.append(len(d)) or sums(d, n))
    monkeypatch.setattr(excitation, "_BATCH", 400)
    for window in (3, 501):
        work.clear()
        persistency(np.ones((5000, 2)), window)
        assert sum(work) <= 2 * 5000


def test_bad_input():
    with pytest.raises(ValueError, match="longer than the 3 rows"):
        persistency(np.eye(3), 4)
    with pytest.raises(AssumptionError, match="multiple of the identity"):
        best_persistency(np.eye(2), np.diag([1, 2]))
