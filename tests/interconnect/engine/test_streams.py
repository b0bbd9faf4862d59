"""The generator that a `@source` is given."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import qmc

from blocks import Block, GaussianNoise, source
from interconnect import Diagram, ensemble, simulate


def drawing(function):
    return Diagram({"mine": type("Mine", (Block,), {"value": source(function)})()})


@pytest.mark.parametrize(
    "function",
    [
        lambda self, t, rng: rng.spawn(1)[0].normal(size=len(t)),
        lambda self, t, rng: qmc.Halton(1, seed=rng).random(len(t)),
    ],
    ids=["spawn", "qmc"],
)
def test_generators_made_from_it_follow_the_seed_and_the_run(function):
    def rows(**which):
        return simulate(drawing(function), 5, **which)["mine.value"]

    assert_array_equal(rows(seed=1), rows(seed=1))
    assert (rows(seed=1) != rows(seed=2)).all()
    assert (rows(seed=1) != rows(seed=1, run=1)).all()


@pytest.mark.parametrize("engine", ["numpy", "compiled"])
def test_a_source_may_itself_simulate(engine):
    def nested(self, t, rng):
        simulate(Diagram({"noise": GaussianNoise(1)}), 3, engine=engine)
        return rng.normal(size=len(t))

    runs = ensemble(drawing(nested), 5, 4, engine=engine)["mine.value"]
    plain = ensemble(drawing(lambda self, t, rng: rng.normal(size=len(t))), 5, 4)["mine.value"]
    assert_array_equal(runs, plain)
    assert len(np.unique(runs)) == 20
