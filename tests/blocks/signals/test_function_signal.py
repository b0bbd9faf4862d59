import numpy as np
import pytest

from blocks.signals.function_signal import FunctionSignal
from interconnect import RunError
from tests.support import run_block


def test_any_python_of_one_time_will_do():
    assert run_block(FunctionSignal(lambda t: 5 if t > 2 else 0.5), 3)["value"].tolist() == [
        [0.5],
        [0.5],
        [5],
    ]
    table = [np.eye(2), np.ones((2, 2))]  # it ends with the run, long before the page does
    assert np.array_equal(run_block(FunctionSignal(lambda t: table[t - 1]), 2)["value"], table)


def test_a_function_may_reuse_its_buffer():
    buffer = np.zeros(1)
    signal = FunctionSignal(lambda t: buffer.fill(t) or buffer)
    assert run_block(signal, 300)["value"].ravel().tolist() == list(range(1, 301))


@pytest.mark.parametrize("later", [[1, 2], None, 1j, np.nan])
def test_a_bad_value_stops_the_run_at_its_own_step(later):
    with pytest.raises(RunError, match=r"At step 7 .*(real numbers of shape \(1,\)|NaN)"):
        run_block(FunctionSignal(lambda t: 0 if t < 7 else later), 10)


def test_a_value_in_place_of_a_function_is_refused():
    with pytest.raises(TypeError, match="use Constant"):
        FunctionSignal(3)
