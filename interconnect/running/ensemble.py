"""Run a diagram, or several, many times."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from functools import partial
from typing import Any

import joblib
import numpy as np
from tqdm import tqdm

from blocks.arguments import as_integer
from interconnect.engine.choice import as_engine, choose_programs, interpreting_time
from interconnect.engine.errors import Interrupted, RunError
from interconnect.engine.recording import (
    Arrays,
    Recording,
    allocate,
    blank,
    require_memory,
    size_of,
)
from interconnect.engine.streams import as_seed
from interconnect.engine.values import Layout
from interconnect.graph.diagram import Diagram, schedule_of
from interconnect.graph.errors import WiringError
from interconnect.running import workers as backends
from interconnect.running.ensemble_job import Job, Piece, store
from interconnect.running.ensemble_result import Ensemble, Failure
from interconnect.running.recovery import elsewhere
from interconnect.running.trace import Trace

_PIECE_BYTES = 2**24
_PIECE_SECONDS = 0.5
_COMPILED_SPEEDUP = 20  # a cautious guess, which only sizes the pieces
_PROCESSES_PAY = 4.0  # seconds of work


def ensemble(
    diagram: Diagram | Iterable[Diagram],
    steps: int,
    runs: int | None = None,
    seed: int | None = 0,
    *,
    engine: str = "auto",
    record: str | Iterable[str] | None = None,
    every: int = 1,
    last: bool = False,
    measure: Callable[[Trace], Any] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> Ensemble:
    """Run a diagram many times, on all cores. A run that fails is marked, and the others go on.

    Parameters
    ----------
    diagram
        One diagram, or a list of them: a sweep. Run r of every diagram has the same random
        streams, those of ``simulate(diagram, steps, seed, run=r)``, so comparisons are paired.
    runs
        The number of runs of each diagram. For a sweep it is 1 by default.
    seed, engine, record, every, last
        As in `simulate`.
    measure
        A function from a run's trace to a number, an array or a dictionary of those. Only its
        results are kept, under the key "measure" or under the dictionary's keys.
    workers
        How many cores to use. By default, all. The results do not depend on it.
    client
        A `distributed.Client`, to run on its cluster.
    progress
        Whether work that lasts over two seconds shows a progress bar.

    Raises
    ------
    MemoryError
        At once, if the recording cannot fit.
    Interrupted
        On Ctrl-C, with the finished runs as its `ensemble`.
    """
    if isinstance(diagram, Mapping):
        raise TypeError(
            "Pass the diagrams as a list or, to keep their labels, call "
            'sweep(lambda loop: loop, {"loop": diagrams}, steps, runs)'
        )
    diagrams = tuple(diagram) if isinstance(diagram, Iterable) else (diagram,)
    if not diagrams:
        raise ValueError("The list of diagrams is empty; give at least one")
    for name in (name for one in diagrams for name in schedule_of(one).inputs):
        raise WiringError(f"Nothing feeds the open input {name!r} in an ensemble; wire a Replay")
    if runs is None and not isinstance(diagram, Iterable):
        raise ValueError("Say how many runs to make, such as runs=1000")
    if measure is not None and not callable(measure):
        raise TypeError(f"measure must be a function of a trace, but is {measure!r:.60}")
    if client is not None and not hasattr(client, "nthreads"):
        raise TypeError(f"client must be a distributed.Client, but is {client!r:.60}")
    each = as_integer("runs", 1 if runs is None else runs, least=1)
    cores = joblib.cpu_count() if workers is None else as_integer("workers", workers, least=1)
    seed, total = as_seed(seed), each * len(diagrams)
    if record is not None and not isinstance(record, str):
        record = list(record)
    jobs = [
        Job(one, Recording.of(schedule_of(one), steps, record, every, last), seed, measure)
        for one in diagrams
    ]
    recording = jobs[0].recording
    started = _started(jobs)
    require_memory(started[0].layouts(), cores if measure else total)
    if measure:  # it gives at least one number a run
        require_memory({"measure": Layout((), np.dtype(float))}, total)
    # One engine serves the whole ensemble, so that no result depends on where it was computed.
    probes = [job.first_step() for job in started]
    programs = choose_programs(as_engine(engine), probes, recording.steps, each)
    engine = "compiled" if programs else "numpy"
    for job, program in zip(started, programs or (), strict=False):
        job.engine, job.program = engine, program

    seconds = interpreting_time(jobs[0].schedule, recording.steps)
    size = _piece_size(started[0], total, max(cores, backends.threads_of(client)), seconds)
    whole = (Piece(job, range(each), number * each) for number, job in enumerate(jobs))
    pieces = [part for piece in whole for part in piece.split(size)]
    several = cores > 1 and total > 1
    here: Callable[[Iterable[Piece]], backends.Finished] = backends.in_turn
    if several and engine == "compiled":
        here = partial(backends.on_threads, workers=cores)
    if client is not None:
        finished = elsewhere(pieces, partial(backends.on_cluster, client=client), here)
    elif several and seconds * total > _PROCESSES_PAY:
        apart = partial(elsewhere, remote=partial(backends.in_processes, workers=cores), here=here)
        size = math.ceil(min(size, _PIECE_SECONDS / seconds))
        finished = _by_trial(pieces, here, apart, size) if programs else apart(pieces)
    else:
        finished = here(pieces)

    arrays = {} if measure else _shared_arrays(jobs, started[0].layouts(), each)
    failures: dict[int, Failure] = {}
    done, stored = np.zeros((2, total), dtype=bool)

    def result() -> Ensemble:
        for array in arrays.values():
            blank(array, ~stored)
        cut_off = dict.fromkeys(np.flatnonzero(~done).tolist(), Failure(None, None, "interrupted"))
        failed = dict(sorted((failures | cut_off).items()))
        shape = (recording.t(), total, recording.steps)
        return Ensemble(arrays, *shape, seed, engine, diagrams, failed, measure is not None)

    try:
        with closing(finished), tqdm(total=total, unit="run", delay=2, disable=not progress) as bar:
            for piece, (rows, failed) in finished:
                if measure and not arrays:
                    require_memory(
                        {n: Layout(a.shape[1:], a.dtype) for n, a in rows.items()}, total
                    )
                store(arrays, total, piece.start, rows)
                failures |= {piece.start + row: failure for row, failure in failed.items()}
                span = slice(piece.start, piece.start + len(piece.runs))
                stored[span], done[span] = bool(rows), True
                bar.update(len(piece.runs))
    except KeyboardInterrupt:
        stopped = Interrupted(f"Interrupted after {done.sum()} of {total} runs")
        stopped.ensemble = result()
        raise stopped from None
    if measure and not arrays and (broken := [f for f in failures.values() if f.block is None]):
        raise RunError(f"No run has a result: {broken[0].reason}")
    return result()


def _shared_arrays(jobs: list[Job], layouts: Mapping[str, Layout], each: int) -> Arrays:
    """The arrays of the result. Jobs in this process record straight into them, to save a copy."""
    arrays = allocate(layouts, each * len(jobs))
    for number, job in enumerate(jobs):
        if job.probe and job.layouts() == layouts:
            job.rows = {name: array[number * each :][:each] for name, array in arrays.items()}
    return arrays


def _by_trial(pieces: list[Piece], threads: Any, processes: Any, size: int) -> backends.Finished:
    """Compiled runs use threads, unless a first one takes most of its steps in NumPy."""
    job, runs, start = pieces[0]
    if job.program and job.program.step.untraced:
        yield from backends.in_turn([Piece(job, runs[:1], start)])
        pieces = [Piece(job, runs[1:], start + 1)][: len(runs) - 1] + pieces[1:]
        if job.program.slow:
            yield from processes([part for piece in pieces for part in piece.split(size)])
            return
    yield from threads(pieces)


def _started(jobs: list[Job]) -> list[Job]:
    """The jobs that get past their first step. If none does, the first one's error."""
    for job in jobs:
        with suppress(RunError):
            job.first_step()
    if not any(job.probe for job in jobs):
        jobs[0].first_step()
    return [job for job in jobs if job.probe]


def _piece_size(job: Job, total: int, cores: int, seconds: float) -> int:
    compiled = job.engine == "compiled"
    by_time = _PIECE_SECONDS * (_COMPILED_SPEEDUP if compiled else 1) / seconds
    by_memory = _PIECE_BYTES / max(size_of(job.layouts()), 1)
    size = math.ceil(min(by_time, by_memory, total / ((4 if compiled else 8) * cores)))
    lanes = job.program.lanes if compiled else 1
    return size if by_memory < lanes else -(-size // lanes) * lanes
