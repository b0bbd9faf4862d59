import numpy as np
import pytest

from blocks import RLS, GreedyAdversary, Plant, Saturation
from interconnect import simulate
from tests.support import laplacian_loop, relative_error

random = laplacian_loop()
adversary = GreedyAdversary(random["plant"], random["estimator"], random["noise"].magnitude)
greedy = random.replace(noise=adversary)
truth = np.hstack([random["plant"].A, random["plant"].B])


def test_no_other_noise_of_its_magnitude_does_more_harm_in_one_step():
    trace, rls = simulate(greedy, 12), random["estimator"]
    d, w = np.hstack([trace["plant.x"], trace["controller.u"]]), trace["noise.value"]
    assert relative_error(np.linalg.norm(w, axis=1), 0.5 / trace.t + 0.5) < 1e-14

    def error(last):  # the paper's error identity
        weighted = (np.hstack([rls.A0, rls.B0]) - truth) @ rls.H0 + np.vstack([w[:-1], last]).T @ d
        return np.linalg.norm(weighted @ np.linalg.inv(rls.H0 + d.T @ d))

    others = np.random.default_rng(0).normal(size=(2000, 3))
    others *= np.linalg.norm(w[-1]) / np.linalg.norm(others, axis=1, keepdims=True)
    assert 0.999 * error(w[-1]) < max(map(error, others)) <= error(w[-1])


def test_it_leaves_ten_times_the_error_of_random_directions():
    def error(loop):
        trace = simulate(loop, 5000, engine="numpy", record="estimator.theta", last=True)
        return np.linalg.norm(trace["estimator.theta"][0] - truth)

    assert error(greedy) > 10 * error(random)


def test_it_follows_the_edits_of_its_loop():
    plant = random["plant"].replace(A=0.5 * np.eye(3))
    assert greedy.replace(plant=plant)["noise"] == adversary.replace(plant=plant)
    wires = {"controller.u": "limit.x", "limit.y": ["plant.u", "estimator.u"]}
    limited = random.add({"limit": Saturation(-1, 1)}, wires).replace(noise=adversary)
    assert "noise.x" in limited.wires["plant.x"]
    assert "noise.u" in limited.wires["limit.y"]


def test_it_needs_the_blocks_of_one_loop():
    with pytest.raises(ValueError, match="two blocks of one loop"):
        GreedyAdversary(Plant(1, 1), RLS(np.eye(2), [0, 1]), 1)
