"""Where the pieces of an ensemble run: here, on threads, in processes, or on a Dask cluster.

Each function yields `(piece, result)` as pieces finish, and stops the rest when it is closed. The
result is None for a piece that was lost with its worker.
"""

import secrets
from collections.abc import Generator, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import islice
from threading import Event
from typing import Any, TypeAlias

import numpy as np
from joblib import Parallel, delayed

from interconnect.graph.errors import optional_import
from interconnect.graph.quiet import ignoring
from interconnect.running.ensemble_job import Job, Piece, Result
from interconnect.running.parcel import LARGE, Parcel, run_piece, stop

Finished: TypeAlias = Generator[tuple[Piece, Result], None, None]
Attempted: TypeAlias = Generator[tuple[Piece, Result | None], None, None]

_QUEUED = 1000  # pieces; an adaptive cluster grows with the work that it sees waiting


def in_turn(pieces: Iterable[Piece]) -> Finished:
    """In this thread, where a debugger works."""
    for piece in pieces:
        yield piece, piece.job.run(piece.runs, in_place=True)


def on_threads(pieces: Iterable[Piece], workers: int) -> Finished:
    """For compiled code, which runs without the interpreter's lock."""
    waiting, stopped = iter(pieces), Event()
    running: dict[Any, Piece] = {}
    with ThreadPoolExecutor(workers) as pool:
        try:
            while True:
                for piece in islice(waiting, 2 * workers - len(running)):
                    running[pool.submit(piece.job.run, piece.runs, stopped, in_place=True)] = piece
                if not running:
                    return
                for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            stopped.set()
            pool.shutdown(cancel_futures=True)


def in_processes(pieces: Iterator[Piece], parcels: Mapping[Job, Parcel], workers: int) -> Attempted:
    """With joblib, for the NumPy engine. When a worker dies, it takes no more of the pieces."""
    batch = secrets.token_hex(16)
    running: dict[int, Piece] = {}

    def calls() -> Iterator[Any]:
        for piece in pieces:
            running[piece.start] = piece
            name, parts = parcels[piece.job]
            yield delayed(_numbered)(piece.start, batch, piece.runs, name, *parts)

    # Joblib puts each array above `max_nbytes` into shared memory, once.
    options = {"return_as": "generator_unordered", "batch_size": 1, "max_nbytes": LARGE}
    try:
        parallel = Parallel(workers, **options)
    except ValueError:  # the user's backend, such as "multiprocessing", cannot hand over as it goes
        parallel = Parallel(workers, backend="loky", **options)
    results = None
    try:
        for start, result in (results := parallel(calls())):
            yield running.pop(start), result
    except BrokenExecutor:
        yield from ((piece, None) for piece in list(running.values()))
    finally:
        stop(batch)  # joblib kills its processes, but cannot end threads
        if results:
            with ignoring():  # it warns of the work that it drops
                results.close()


def on_cluster(pieces: Iterator[Piece], parcels: Mapping[Job, Parcel], client: Any) -> Attempted:
    """On a `distributed.Client`. A piece is lost once its `allowed-failures` are spent."""
    distributed = optional_import("distributed", "cluster")
    batch, finished = secrets.token_hex(16), distributed.as_completed(loop=client.loop)
    running: dict[Any, Piece] = {}
    sent: dict[int, Any] = {}

    def argument(part: np.ndarray) -> Any:
        if part.nbytes > LARGE and id(part) not in sent:
            # Unlike scattered data, a task needs no worker yet, and outlives any.
            with ignoring(UserWarning, "Sending large graph"):
                sent[id(part)] = client.submit(np.asarray, part, pure=False)
        return sent.get(id(part), part)

    try:
        while True:
            room = _QUEUED + 16 * threads_of(client) - len(running)
            for piece in islice(pieces, max(room, 0)):
                name, parts = parcels[piece.job]
                arguments = batch, piece.runs, name, *map(argument, parts)
                future = client.submit(run_piece, *arguments, pure=False)
                running[future] = piece
                finished.add(future)
            if not running:
                return
            for future in finished.next_batch():
                try:
                    result = future.result()
                except distributed.KilledWorker:
                    result = None
                yield running.pop(future), result
    finally:
        if running:
            with suppress(Exception):  # Ctrl-C may have reached a local cluster too
                client.cancel(list(running))
                client.run(stop, batch, on_error="ignore")  # `cancel` lets started tasks run on


def threads_of(client: Any) -> int:
    """The number of threads that a cluster has now, or 0 without one."""
    return 0 if client is None else sum(client.nthreads().values())


def _numbered(number: int, *arguments: Any) -> tuple[int, Result]:
    return number, run_piece(*arguments)
