"""Where plain machine code would give another answer than Python and NumPy, late in a run."""

import math
import operator
from enum import IntEnum, IntFlag, StrEnum
from typing import NamedTuple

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


def test_a_large_integer_is_compared_with_a_float_exactly():
    with pytest.warns(RuntimeWarning, match="Most steps"):
        assert rows(stateless(lambda self, t: float(2**60 + t > 2.0**60)), 9).all()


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


class Phase(IntEnum):
    IDLE = 0
    BUSY = 1


class Fault(IntFlag):
    HOT = 1
    SLOW = 2


@pytest.mark.filterwarnings("ignore:Most steps")
@pytest.mark.parametrize("members", [tuple(Phase), tuple(Fault)])
def test_a_state_stays_a_member_of_its_enum_in_both_engines(members, deferred):
    class Machine(Block):
        def initial_state(self):
            return members[0]

        @output
        def y(self, state, t):
            return len(state.name) * abs(1j) if t == 30 else 5 * (state is members[1]) + state.value

        def update(self, x):
            return members[1] if x[0] > 0 else members[0]

    assert_engines_agree(fed(Machine()), 60)
    assert (deferred == [30]) == (members[0] is Phase.IDLE)


def late_binding(self, x):
    def make():
        k = 1.0
        if x[0] < 99:
            return lambda: k
        k = 2.0
        raise ValueError

    return make()()


def lazy(self, x):
    z = np.tile(x, 2)
    for i, value in enumerate(z[j] for j in range(3)):
        z[i + 1] = 2 * value
    return z


def first_assigned_in_a_loop(self, t, x):
    rest, total = abs(x[0]) + 2, 0.0
    while rest > 1:
        rest = half = rest / 2
    for k in range(t % 5):
        if k:
            total += previous  # noqa: F821
        previous = k * x[1]  # noqa: F841
    return half + total


def masked(self, t, x):
    z, long = x.copy(), np.tile(x, 20)
    z[z > 0] *= 0.5
    z[z < -1] = 2 * x[z < -1] + 1
    long[long < 0] = np.exp(long[long < 0])
    long[t:] = 0
    long[-t:] += x[0]
    return np.hstack([z, long])


def matched(self, t, x):
    match t % 4, t > 9:
        case 0, True:
            return 1.0
        case 1 | 2, _ if x[0] > 0:
            return 2.0
    return 3.0


def same_or_copy(self, x):
    z = x.copy()
    for same in (z.conj(), np.real(z), np.float64(z), np.asarray(z, float), +z, z.astype(float)):
        same += 1
    return z


def stopping_early(self, x):
    z = x.copy()
    any(z[i:].fill(i) or x[i] > 0 for i in range(2))
    return z


def diagonal_view(self, x):
    M = np.outer(x, x)
    np.einsum("ii->i", M)[:] += 1
    return M


def transposed_constant(self, x):
    M = np.arange(4.0).reshape(2, 2).T + 1
    M.ravel()[1] = x[0]
    return M


def growing_set(self, x):
    found = set(range(1))
    if x[0] > 0:
        found |= {2}
    return len(found)


def growing_by_operator(self, x):
    found = [1.0]
    operator.iadd(found, [2.0])
    return len(found)


def two_at_once(self, x):
    return np.atleast_1d(x, 1)[1]


def truth_of_a_range(self, t, x):
    return 1.0 if range(t % 2) else 2.0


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


def double_buffer(self, t, x):
    first = old = x + 1
    new = np.zeros(2)
    for _ in range(t % 5):
        new[:] = 0.5 * old[::-1] + x
        old, new = new, old
    old[0] += 1
    return np.hstack([first, old, new])


def swapped_rows(self, t, x):
    M = np.outer(x, x + 1)
    one, other = M[0], M[:, 1]
    for k in range(t % 7):
        one[1] += k
        if (t + k) % 3:
            one, other = other[::-1], one
    return np.hstack([M.ravel(), one, other])


def nanoseconds(self, t, x):
    return np.array([(1_800_000_000 * 10**9 + 129 * t) * 1e-9, float(x[0]) / (2**60 + t)])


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


@pytest.mark.parametrize(
    "function",
    [
        *(second_name, row_of, handed_on, same_or_copy, late_binding, lazy),
        *(first_assigned_in_a_loop, masked, matched, double_buffer, swapped_rows, nanoseconds),
    ],
)
def test_aliases_closures_generators_and_masks_compile(function, deferred):
    assert_engines_agree(fed(stateless(function)), 60)
    assert not deferred


@pytest.mark.filterwarnings("ignore:Most steps")
@pytest.mark.parametrize(
    "function",
    [
        *(shrinking, transposed, transposed_constant, diagonal_view, caught, stopping_early),
        *(growing_list, growing_set, growing_by_operator, two_at_once, truth_of_a_range),
    ],
)
def test_what_the_tracer_cannot_follow_is_left_to_numpy(function, deferred):
    assert_engines_agree(fed(stateless(function)), 60)
    assert deferred


def test_a_function_that_asks_for_floating_point_errors_gets_them():
    @np.errstate(divide="raise")
    def inverse(t):
        return np.minimum(1 / np.float64(31 - t), 5)

    assert failure(Diagram({"mine": stateless(lambda self, t: inverse(t))})) == (
        31,
        "FloatingPointError",
    )


@pytest.mark.filterwarnings("ignore:Most steps")
def test_the_tracer_never_runs_an_operator_of_a_named_tuple():
    seen = set()

    class Pair(NamedTuple):
        first: float

        def __mul__(self, other):
            seen.add(type(other))
            return self.first * other

    assert rows(stateless(lambda self, t: Pair(2.0) * t), 3).tolist() == [2, 4, 6]
    assert seen == {int}


def test_a_list_as_the_next_state_is_an_array(deferred):
    class Shift(Block):
        y = output(lambda self, state: state * 2)

        def initial_state(self):
            return [0.0, 0.0]

        def update(self, state, x):
            return [x[0], state[0]]

    assert_engines_agree(fed(Shift()), 9)
    assert not deferred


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


def test_a_change_made_by_a_handler_reaches_machine_code():
    level = np.ones(1)

    def y(self, t):
        try:
            1 / (30 - t)
        except ZeroDivisionError:
            level[0] = t
        return level[0]

    assert rows(stateless(y), 60).tolist() == [1] * 29 + [30] * 31


def test_the_sign_of_zero_is_numpys(deferred):
    """An angle of 0 would be one of π."""

    def y(self, t):
        zero, long = np.full(2, -0.0 * t), np.full((9, 9), -0.0 * t)
        sums = zero.sum(), zero @ [1, 1], (long @ np.ones(9))[0], long.mean()
        return np.arctan2(0, [*sums, (-0.0 * t) ** 0.5, *zero**0.5])

    assert rows(stateless(y), 3).tolist() == [[0] * 5 + [np.pi] * 2] * 3
    assert not deferred


@pytest.mark.filterwarnings("ignore:Most steps")
def test_code_is_not_reused_after_something_that_it_read_has_changed():
    gain = np.ones(1)

    class Settings(NamedTuple):
        level: np.ndarray = gain

    scaled, line = np.vectorize(lambda value: value * gain[0]), np.poly1d(gain)
    blocks = [
        stateless(lambda self, t: Settings().level[0] * t),
        stateless(lambda self, t: scaled(1.0) * t),
        stateless(lambda self, t: line(1.0) * t),
    ]
    for value in (1, 3):
        gain[0] = value
        assert [rows(block, 2).tolist() for block in blocks] == [[value, 2 * value]] * 3


def test_super_gives_a_class_method_the_class_of_the_block(deferred):
    class Base(Block):
        k = 2
        gain = classmethod(lambda cls: cls.k)

    class Derived(Base):
        k = 5

        @output
        def y(self, t):
            return super().gain() * t + super().k

    assert rows(Derived(), 2).tolist() == [7, 12]
    assert not deferred
