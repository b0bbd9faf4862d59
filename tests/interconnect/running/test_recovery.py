"""The search for fatal runs, with a pool of three that dies as joblib's does."""

from itertools import islice

from interconnect.running.ensemble_job import Piece, Result
from interconnect.running.recovery import _despite_deaths


def outcome(is_fatal):
    deaths = []

    def attempt(pieces):
        while running := list(islice(pieces, 3)):
            if any(
                is_fatal(piece.start + row) for piece in running for row in range(len(piece.runs))
            ):
                deaths.append(running)
                yield from ((piece, None) for piece in running)
                return
            yield from ((piece, Result({}, {})) for piece in running)

    pieces = [*Piece("a", range(5000), 0).split(500), *Piece("b", range(5000), 5000).split(500)]
    finished = list(_despite_deaths(pieces, attempt))
    covered = [piece.start + row for piece, _ in finished for row in range(len(piece.runs))]
    assert sorted(covered) == list(range(10_000))
    failed = {
        p.start + row: f.reason for p, result in finished for row, f in result.failures.items()
    }
    return failed, len(deaths)


def test_each_fatal_run_is_found_in_a_few_deaths():
    fatal = {0, 1, 777, 4999, 5000, 9999}
    failed, deaths = outcome(fatal.__contains__)
    assert failed.keys() == fatal
    assert deaths <= 5 * len(fatal)


def test_a_diagram_whose_every_run_is_fatal_is_given_up_and_the_next_one_finishes():
    failed, deaths = outcome(lambda run: run < 5000)
    assert sorted(failed) == list(range(5000))
    assert "each time" in failed[2]
    assert "given up" in failed[3]
    assert deaths < 20
