"""Recording, seeds and failures of one run in the NumPy engine."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from blocks import Block, PolicyGradient, UniformDither, output
from interconnect import Diagram, Interrupted, RunError, WiringError, simulate
from tests.support import laplacian_loop

LOOP = laplacian_loop()


def test_a_thinned_recording_is_part_of_the_whole():
    whole = simulate(LOOP, 20)["policy.K"]
    thinned = simulate(LOOP, 20, record="policy.K", every=7)
    assert (list(thinned), thinned.t.tolist()) == (["policy.K"], [1, 8, 15])
    assert_array_equal(thinned["policy.K"], whole[::7])
    assert_array_equal(simulate(LOOP, 20, last=True)["policy.K"], whole[-1:])


def test_streams_depend_on_the_seed_the_run_and_the_name_alone():
    dither = simulate(LOOP, 300, seed=1)["dither.value"]
    swapped = laplacian_loop(PolicyGradient)
    assert_array_equal(simulate(swapped, 20, seed=1)["dither.value"], dither[:20])
    twins = Diagram({"twin": UniformDither(3, 10), "dither": UniformDither(3, 10)})
    assert_array_equal(simulate(twins, 300, seed=1)["dither.value"], dither)
    others = [
        simulate(twins, 300, seed=1)["twin.value"],
        simulate(twins, 300, seed=2)["dither.value"],
        simulate(twins, 300, seed=1, run=1)["dither.value"],
    ]
    assert len(np.unique([dither, *others])) == 4 * dither.size


def test_a_fresh_seed_is_kept():
    first = simulate(LOOP, 3, seed=None)
    assert first.seed != simulate(LOOP, 3, seed=None).seed
    assert_array_equal(simulate(LOOP, 3, first.seed)["plant.x"], first["plant.x"])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"steps": 0}, ValueError, "steps must be at least 1"),
        ({"steps": 1e300}, ValueError, "steps must be at most"),
        ({"seed": -1}, ValueError, "seed must be at least 0"),
        ({"engine": "numba"}, ValueError, "engine must be one of"),
        ({"record": "K"}, WiringError, "Did you mean 'policy.K'"),
        ({"every": 2, "last": True}, ValueError, "give one of them"),
        ({"steps": 10**12}, MemoryError, r"GB are free.*record=.*every=k.*last=True"),
        ({"diagram": LOOP["plant"]}, TypeError, "wrap it"),
    ],
)
def test_bad_requests_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        simulate(**{"diagram": LOOP, "steps": 5} | options)


def breaking(at, then):
    """A clock whose output misbehaves at one step."""

    class Clock(Block):
        @output
        def y(self, t):
            return then() if t == at else np.array([t], float)

    return Diagram({"clock": Clock()})


def throw(error):
    raise error


@pytest.mark.parametrize(
    ("then", "error", "reason"),
    [
        (lambda: np.array([np.nan]), RunError, "clock.y is not finite: it holds NaN"),
        (lambda: np.array([1e308]) * 10, RunError, "clock.y is not finite: it overflowed"),
        (lambda: None, RunError, "is a return missing"),
        (lambda: throw(KeyError("lost")), RunError, "KeyError: 'lost'"),
        (lambda: throw(KeyboardInterrupt()), Interrupted, "interrupted"),
    ],
)
@pytest.mark.parametrize("step", [1, 4])
def test_a_failure_gives_the_step_the_block_and_the_trace_so_far(then, error, reason, step):
    with pytest.raises(error, match=f"At step {step} in block 'clock': .*{reason}") as caught:
        simulate(breaking(step, then), 10)
    assert (caught.value.step, caught.value.block) == (step, "clock")
    assert caught.value.trace["clock.y"].ravel().tolist() == list(range(1, step))


@pytest.mark.parametrize(
    ("then", "reason"), [(lambda: np.ones(2), "its shape"), (lambda: np.array([1j]), "its type")]
)
def test_a_signal_keeps_its_shape_and_type(then, reason):
    with pytest.raises(RunError, match=f"At step 3.*changed {reason}"):
        simulate(breaking(3, then), 10)


def test_a_huge_signal_is_still_finite():
    assert simulate(breaking(2, lambda: np.array([1e300])), 3)["clock.y"][1] == 1e300


@pytest.mark.parametrize(
    ("update", "reason"),
    [
        (lambda self, state: state.__iadd__(1), "must not change its arguments"),
        (lambda self, state: np.ones(3), "changed the shape of the state"),
    ],
)
def test_an_update_that_breaks_the_rules_is_stopped(update, reason):
    block = type("Mine", (Block,), {"initial_state": lambda self: np.zeros(2), "update": update})
    with pytest.raises(RunError, match=reason):
        simulate(Diagram({"mine": block()}), 3)


def test_a_buffer_that_was_handed_out_cannot_be_overwritten():
    buffer = np.zeros(1)

    class Reusing(Block):
        @output
        def y(self, t):
            buffer[0] = t
            return buffer

    with pytest.raises(RunError, match="work on a copy"):
        simulate(Diagram({"reusing": Reusing()}), 3)
