import numpy as np
import pytest

from blocks.signals.correlated_noise import CorrelatedNoise
from interconnect import Diagram, ensemble
from tests.support import run_block


@pytest.mark.parametrize("pole", [0, -0.7])
def test_the_moments_hold_from_the_first_step_and_in_any_units(pole):
    units, correlation = np.array([1e-9, 1e3]), np.array([[1, 0.8], [0.8, 1]])
    noise = CorrelatedNoise(correlation * np.outer(units, units), pole)
    runs = ensemble(Diagram({"noise": noise}), 3, 4000, engine="numpy", workers=1)
    w = (runs["noise.value"] / units).reshape(4000, 6)
    in_time = float(pole) ** np.abs(np.subtract.outer(range(3), range(3)))
    assert np.abs(w.T @ w / 4000 - np.kron(in_time, correlation)).max() < 0.09  # four sigma


def test_a_singular_covariance_keeps_the_noise_in_its_range():
    direction = np.array([1, -3, 0, 0.7])
    w = run_block(CorrelatedNoise(np.outer(direction, direction)), 50)["value"]
    assert np.abs(w - np.outer(w[:, 0], direction)).max() < 1e-13 < w[:, 0].std()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2], [2, 1]],), "positive semidefinite"),
        (([[1, 0.5], [0, 1]],), "symmetric"),
        (([1, 2],), "square"),
        ((1, 1), "pole must lie strictly"),
    ],
)
def test_bad_fields_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        CorrelatedNoise(*arguments)
