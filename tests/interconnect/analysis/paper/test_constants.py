import pickle
from dataclasses import replace

import numpy as np
import pytest

from blocks.lqr import UnstableError
from interconnect import analysis
from interconnect.analysis import Estimated, Persistency, estimate_constants


def test_against_a_grid_for_one_state():
    def step(P, a=1.2, b=0.7):
        k = -a * b * P / (1 + b * b * P)
        return (1 + k * k) / (1 - (a + b * k) ** 2)

    found = estimate_constants(1.2, 0.7, 1, 1)
    optimum, grid = found.P.item(), np.linspace(-1, 1, 40)
    sizes = (float(size) * grid for size in (found.delta, found.a, found.b))
    X, dA, dB = np.meshgrid(*sizes)
    P = optimum + X
    rate = np.abs((step(P) - optimum) / X).max()
    assert rate <= found.sigma <= 8 * rate
    moved = np.abs(step(P, 1.2 + dA, 0.7 + dB) - step(P))
    assert 0.25 < (moved / (found.p_a * abs(dA) + found.p_b * abs(dB))).max() < 1
    assert found.p_a * found.a + found.p_b * found.b <= (1 - found.sigma) * found.delta * 1.000001
    k = -(1.2 + dA) * (0.7 + dB) * P / (1 + (0.7 + dB) ** 2 * P)
    assert np.abs(1.2 + 0.7 * k).max() <= found.contraction < 1
    far = optimum + np.logspace(-3, 9)
    assert ((step(far) - optimum) / (far - optimum)).max() <= found.c < 1


@pytest.mark.parametrize("problem", [(0, 1, 1, 1), (0.5, 0, 1, 1), (0.5, 1, 0, 1), (0, 0, 0, 1)])
def test_degenerate_problems_get_finite_constants(problem):
    found = estimate_constants(*problem)
    assert all(0 < size < np.inf for size in (found.delta, found.tolerance, found.radius))
    assert all(0 <= gain < np.inf for gain in (found.C, found.p_a, found.p_b))


def test_a_plant_without_an_optimum_is_refused():
    with pytest.raises(UnstableError, match="not stabilisable"):
        estimate_constants(2, 0, 1, 1)


def test_the_mark_follows_an_estimate_everywhere():
    found = estimate_constants(0.5, 1, 1, 1)
    assert repr(found).count("(estimate)") == 9
    bounds = analysis.kernel_bound([1, 2], 1, 0, found)
    state = analysis.state_bound(1, found.contraction, 0, 1, 1)
    excitation = Persistency(2, 1, 1.0, analysis.data_bound(state, 1, 1), 2)
    derived = [
        *(bounds, bounds[0], bounds.max(), np.median(bounds), 2 * found.c + 1, *bounds),
        *(state, excitation.data_bound, analysis.max_model_error(1, 1, 1, excitation)),
        analysis.max_model_error(found.a, 1, 1, replace(excitation, data_bound=1.0)),
        analysis.tight_rls_bound([1, 2], 0.1, found.tolerance, 1),
        pickle.loads(pickle.dumps(found.delta)),
    ]
    assert [i for i, value in enumerate(derived) if not str(value).endswith("(estimate)")] == []
    assert f"{Estimated(0.25):.1f}" == "0.2 (estimate)"
    assert (type(found.c < 1), type(float(found.c))) == (np.bool_, float)
