"""Where plain machine code would give another answer than Python and NumPy, late in a run."""

import math
from enum import IntEnum, StrEnum

import numpy as np
import pytest

from blocks import Block, Matrix, output
from interconnect import CompileError, Diagram, RunError, ensemble, simulate
from tests.interconnect.engine.compiled.test_user_blocks import fed, stateless
from tests.support import assert_engines_agree


def rows(block, steps):
    return simulate(Diagram({"mine": block}), steps, engine="compiled")["mine.y"]


def failure(diagram, steps=99):
    with pytest.raises(RunError) as caught:
        simulate(diagram, steps, engine="compiled")
    return caught.value.step, caught.value.reason.partition(":")[0]


@pytest.mark.parametrize(("start", "at_42"), [(1, 3**41), (np.int64(1), 3**41 - 2 * 2**64)])
def test_an_integer_of_pythons_grows_and_one_of_numpys_wraps(start, at_42):
    class Tripling(Block):
        def initial_state(self):
            return start

        @output
        def y(self, state):
            return float(state)

        def update(self, state):
            state *= 3
            return state

    assert rows(Tripling(), 42)[[38, 41]].tolist() == [float(3**38), float(at_42)]


def test_a_shift_does_not_wrap():
    assert rows(stateless(lambda self, t: 1.0 / (1 << t)), 70).tolist() == [
        2.0**-t for t in range(1, 71)
    ]


def test_round_is_pythons_for_its_numbers_and_numpys_for_numpys(deferred):
    def y(self, t):
        return np.array([round(t * 0.005, 2), round(np.float64(t) * 0.005, 2), round(t / 2)])

    result = rows(stateless(y), 3000)
    assert result.tolist() == [y(None, t).tolist() for t in range(1, 3001)]
    assert result[16].tolist() == [0.09, 0.08, 8]
    assert not deferred


def unassigned(self, t):
    if t < 31:
        value = 1.0
    return value


def past_the_end(self, t):
    new = np.zeros(31)
    new.flat[t] = 1.0
    return new


@pytest.mark.parametrize(
    ("function", "error"),
    [
        (lambda self, t: min(1.0, math.sqrt(30.0 - t)), "ValueError"),
        (lambda self, t: min(1.0, 1.0 / (31 - t)), "ZeroDivisionError"),
        (lambda self, t: min(1.0, math.exp(23.0 * t)), "OverflowError"),
        (lambda self, t: min(1.0, (30.0 - t) ** 0.5), "TypeError"),
        (lambda self, t: np.int64(2) ** (30 - t), "ValueError"),
        (unassigned, "UnboundLocalError"),
        (past_the_end, "IndexError"),
    ],
)
def test_an_error_is_not_passed_over(function, error, deferred):
    assert failure(Diagram({"mine": stateless(function)})) == (31, error)
    assert deferred == [31]


def test_a_late_write_to_a_parameter_fails_and_harms_no_other_run():
    class Vandal(Block):
        A: Matrix

        @output
        def y(self, t):
            if t == 30:
                np.fill_diagonal(self.A, 0)
            return self.A.trace()

    runs = ensemble(Diagram({"mine": Vandal(np.eye(2))}), 40, 20, engine="compiled", workers=1)
    assert [failure.step for failure in runs.failures.values()] == [30] * 20
    assert (runs["mine.y"][:, :29] == 2).all()


def test_an_infinite_state_is_carried_and_signals_are_still_checked(deferred):
    class Least(Block):
        def initial_state(self):
            return np.inf, 0

        @output
        def y(self, state, t):
            return state[0] if t == 50 else state[1]

        def update(self, state):
            return state[0], state[1] + 1

    assert failure(Diagram({"mine": Least()})) == (50, "mine.y is not finite")
    assert deferred == [50]


class Mode(StrEnum):
    UP = "up"
    DOWN = "down"


class Level(IntEnum):
    HIGH = 3


def test_fields_may_hold_members_of_enums(deferred):
    class Signed(Block):
        mode: Mode
        level: Level = Level.HIGH

        @output
        def y(self, t):
            return t * self.level if self.mode is Mode.UP else -t * (self.mode == "down")

    assert rows(Signed(Mode.UP), 3).tolist() == [3, 6, 9]
    assert rows(Signed(Mode.DOWN), 3).tolist() == [-1, -2, -3]
    assert not deferred


def second_name(self, t, x):
    one, other = x + 1, x + 2
    chosen = one if t % 2 else other
    chosen[0] = 7.0
    return np.hstack([one, other])


def row_of(self, t, x):
    M = np.outer(x, x)
    M[t % 2][0] = 7.0
    return M


def handed_on(self, t, x):
    first = last = x + 1
    for _ in range(t % 9):
        last[0] += 1
        first, last = last, first * 0.5
    return np.hstack([first, last])


def transposed(self, x):
    M = np.outer(x, x + 1).T + 1  # NumPy lays this out column by column, so ravel copies
    M.ravel()[1] = 7.0
    return M


def growing_list(self, x):
    found = [0.0]
    if x[0] > 0:
        found.append(1.0)
    return sum(found)


def caught(self, t, x):
    try:
        return 1 / (t % 4)
    except ZeroDivisionError:
        return x[0]


def shrinking(self, x):
    M = np.outer(np.tile(x, 4), np.tile(x, 4)) + np.eye(8)
    for _ in range(7):
        if M[0, 0] > 3:
            break
        M = M[1:, 1:]
    return M.sum() if M[0, 0] > 1.5 else M[0, 0]


@pytest.mark.filterwarnings("ignore:Most steps")
@pytest.mark.parametrize(
    "function", [second_name, row_of, shrinking, handed_on, transposed, growing_list, caught]
)
def test_aliases_lists_handlers_and_changing_shapes(function, deferred):
    assert_engines_agree(fed(stateless(function)), 60)
    assert bool(deferred) == (function not in (second_name, row_of, handed_on))


COUNT, SHARED = 0, np.zeros(1)


def counting(self, x):
    global COUNT
    COUNT += 1
    return x


def scribbling(self, x):
    SHARED[0] += 1
    return x


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (counting, "the global COUNT"),
        (scribbling, "an array from outside"),
        (lambda self, x: print(x) or x, "print"),
        (lambda self, x: np.save("nothing", 1.0) if x[0] > 99 else x, "np.save"),
    ],
)
def test_a_side_effect_is_refused_and_never_run_by_the_tracer(function, words, capsys):
    before = COUNT + SHARED[0]
    with pytest.raises(CompileError, match=f"it uses {words}"):
        simulate(fed(stateless(function)), 5, engine="compiled")
    effects = COUNT + SHARED[0] - before + len(capsys.readouterr().out.splitlines())
    assert effects == (words != "np.save")  # that of the first step


def test_a_change_made_by_a_step_in_numpy_reaches_machine_code():
    level = np.ones(1)

    def y(self, t):
        if t == 30:
            level[0] = abs(t * 1j)
        return level[0]

    assert rows(stateless(y), 60).tolist() == [1] * 29 + [30] * 31
