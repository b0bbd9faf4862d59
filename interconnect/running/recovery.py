"""Finish an ensemble although its workers die, or would compute something else."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import TypeAlias

from interconnect.running.ensemble_job import Job, Piece, Result
from interconnect.running.ensemble_result import Failure
from interconnect.running.parcel import NotPortable, Parcel, pack
from interconnect.running.workers import Attempted, Finished

_Attempt: TypeAlias = Callable[[Iterator[Piece]], Attempted]

_PARTS = 16
_MOST_FATAL = 3
_FATAL = "its worker died each time that it ran; it may crash, or need too much memory"
_GIVEN_UP = f"its worker died, and it was given up after {_MOST_FATAL} fatal runs in a row"


def elsewhere(
    pieces: Sequence[Piece],
    remote: Callable[[Iterator[Piece], Mapping[Job, Parcel]], Attempted],
    here: Callable[[Iterable[Piece]], Finished],
) -> Finished:
    """Do the pieces in other processes or, if those would give other results, in this one."""
    done: set[Piece] = set()
    try:
        parcels = {job: pack(job) for job in dict.fromkeys(piece.job for piece in pieces)}
        with closing(_despite_deaths(pieces, lambda some: remote(some, parcels))) as finished:
            for piece, result in finished:
                yield piece, result
                done.add(piece)
        return
    except NotPortable as error:
        message = f"This ensemble runs in one process, because {error}"
    warnings.warn(message, RuntimeWarning, stacklevel=3)
    yield from here(piece for piece in pieces if piece not in done)


def _despite_deaths(pieces: Sequence[Piece], attempt: _Attempt) -> Finished:
    """Try what was lost once more, and then alone and in ever smaller parts, to find the cause."""
    lost = yield from _once(pieces, attempt)
    lost = yield from _once(lost, attempt)
    suspects = sorted(lost, key=lambda piece: -piece.start)
    fatal: Counter[Job] = Counter()
    while suspects:
        piece = suspects.pop()
        if fatal[piece.job] == _MOST_FATAL:
            yield piece, _failed(piece, _GIVEN_UP)
        elif not (yield from _once([piece], attempt)):
            fatal[piece.job] = 0
        elif len(piece.runs) > 1:
            suspects += piece.split(math.ceil(len(piece.runs) / _PARTS))[::-1]
        else:
            fatal[piece.job] += 1
            yield piece, _failed(piece, _FATAL)


def _once(
    pieces: Sequence[Piece], attempt: _Attempt
) -> Generator[tuple[Piece, Result], None, list[Piece]]:
    """Try each piece, and return those that were lost."""
    untried, lost = dict.fromkeys(pieces), []
    while untried:
        with closing(attempt(iter([*untried]))) as attempted:
            for piece, result in attempted:
                del untried[piece]
                if result is None:
                    lost.append(piece)
                else:
                    yield piece, result
    return lost


def _failed(piece: Piece, reason: str) -> Result:
    return Result({}, dict.fromkeys(range(len(piece.runs)), Failure(None, None, reason)))
