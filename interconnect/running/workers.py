"""Where the pieces of an ensemble run: here, on threads, in processes, or on a Dask cluster.

Each function yields `(piece, result)` as pieces finish, keeps only a few in flight, and abandons
the rest when it is closed.
"""

from collections.abc import Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from itertools import islice
from threading import Event
from typing import Any, NamedTuple, TypeAlias

from joblib import Parallel, delayed

from interconnect.graph.errors import optional_import
from interconnect.graph.quiet import ignoring
from interconnect.running.ensemble_job import Job, Result


class Piece(NamedTuple):
    """Some runs of one job, and the index of the first in the whole ensemble."""

    job: Job
    runs: range
    start: int


Finished: TypeAlias = Generator[tuple[Piece, Result], None, None]


def in_turn(pieces: Iterable[Piece]) -> Finished:
    """In this thread, where a debugger works."""
    for piece in pieces:
        yield piece, piece.job.run(piece.runs)


def on_threads(pieces: Iterable[Piece], workers: int) -> Finished:
    """For compiled code, which runs without the interpreter's lock."""
    waiting, stop = iter(pieces), Event()
    running: dict[Any, Piece] = {}
    with ThreadPoolExecutor(workers) as pool:
        try:
            while True:
                for piece in islice(waiting, 2 * workers - len(running)):
                    running[pool.submit(piece.job.run, piece.runs, stop)] = piece
                if not running:
                    return
                for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def in_processes(pieces: Iterable[Piece], workers: int) -> Finished:
    """For the NumPy engine. Joblib carries lambdas, and blocks defined in a script, across."""
    pieces = list(pieces)
    parallel = Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    results = parallel(delayed(_numbered)(i, p.job, p.runs) for i, p in enumerate(pieces))
    try:
        for number, result in results:
            yield pieces[number], result
    except GeneratorExit:
        with ignoring():  # joblib warns of the work that it drops
            results.close()
        raise


def on_cluster(pieces: Iterable[Piece], client: Any) -> Finished:
    """On a `distributed.Client`, which does a piece again if its worker dies."""
    distributed = optional_import("distributed", "cluster")
    waiting, finished = iter(pieces), distributed.as_completed(loop=client.loop)
    running: dict[Any, Piece] = {}
    try:
        while True:
            room = 4 * max(sum(client.nthreads().values()), 1) - len(running)
            for piece in islice(waiting, max(room, 0)):
                future = client.submit(Job.run, piece.job, piece.runs, pure=False)
                running[future] = piece
                finished.add(future)
            if not running:
                return
            future = next(finished)
            result = future.result()
            yield running.pop(future), result
    finally:
        client.cancel(list(running))


def _numbered(number: int, job: Job, runs: range) -> tuple[int, Result]:
    return number, job.run(runs)
