import numpy as np
import pytest

from blocks.lqr.lagged import Lags
from blocks.policies.target import Target
from tests.support import run_block


def steady_inputs(gain, references, limit):
    """For y⁺ = 0.5 y + 0.5 gain u, a model that is not trusted."""
    fixed = {"theta": [[0.5, 0.5 * gain]], "mean": [0, 0, 0], "trusted": 0, "u_op": [0]}
    fixed |= {"u_min": [-limit], "u_max": [limit]}
    rows = {name: [value] * len(references) for name, value in fixed.items()}
    block = Target(Lags(1, 1, 1), 1, 1)
    return run_block(block, reference=np.c_[references], **rows)["u"].ravel()


def test_a_young_model_with_almost_no_gain_asks_for_no_leap():
    assert steady_inputs(1e-4, [1], 1e9)[0] == pytest.approx(1e-4, rel=0.1)


def test_the_steady_input_leaves_its_limit_as_soon_as_the_set_point_allows():
    inputs = steady_inputs(0.1, [100] * 20 + [0], 1)
    assert inputs[19] > 1 > inputs[20]
