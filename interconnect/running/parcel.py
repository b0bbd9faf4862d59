"""Send a job to another process, and check there that it computes what it would here."""

import io
import pickle
import secrets
import threading
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import cloudpickle
import numpy as np

from interconnect.engine.errors import RunError
from interconnect.running.ensemble_job import Job, Result
from interconnect.running.module_variables import differing, marks_read_by

LARGE = 2**16
"""The bytes from which a part of a parcel is worth sending on its own, once for all pieces."""

_packed_here: WeakValueDictionary[str, Job] = WeakValueDictionary()
_stops: dict[str, threading.Event] = {}
_thread = threading.local()


class NotPortable(Exception):
    """A job that other processes cannot run, or would run with other results."""


class Parcel(NamedTuple):
    """A job's pickle, and after it the large arrays that it refers to, which are not copied."""

    name: str
    parts: list[np.ndarray]


def pack(job: Job) -> Parcel:
    """Pickle a job, with all that a worker needs to check it."""
    blocks = [node.block for node in job.schedule.nodes.values()]
    given = [job.measure, *(value for block in blocks for value in block._parameters().values())]
    modules = [type(block).__module__ for block in blocks]
    modules += [value.__module__ or "" for value in given if isinstance(value, FunctionType)]
    pickler = _Pickler(file := io.BytesIO())
    try:
        pickler.dump(job)
    except Exception as error:
        raise NotPortable(f"the diagram or the measure cannot be pickled ({error})") from error
    marks = marks_read_by(pickler.code.values(), modules)
    pickle.dump((marks, _first_signals(job) if job.probe else None), file)
    _packed_here[name := secrets.token_hex(16)] = job
    return Parcel(name, [np.frombuffer(file.getvalue(), np.uint8), *pickler.arrays.values()])


def run_piece(batch: str, runs: range, name: str, *parts: np.ndarray) -> Result:
    """Do some runs of a parcel's job, unless `stop(batch)` is called in this process.

    Each thread unpacks and compiles a job once for all its pieces.
    """
    stopped = _stops.setdefault(batch, threading.Event())
    if job := _packed_here.get(name):  # unpickling here would rebind the methods of its classes
        with job.turn if job.engine == "numpy" else nullcontext():
            return job.run(runs, stopped)
    if getattr(_thread, "name", None) != name:
        _thread.job, _thread.name = _checked(parts), name
    return _thread.job.run(runs, stopped)


def stop(batch: str) -> None:
    """End the pieces of a batch that run in this process, and any that are yet to start."""
    _stops.setdefault(batch, threading.Event()).set()


def _checked(parts: Sequence[np.ndarray]) -> Job:
    job, marks, expected = _unpacked(parts)
    signals = _first_signals(job) if expected else {}
    if changed := differing(marks):
        raise NotPortable(
            f"the workers import other values of {', '.join(changed)} than this process has. "
            "Keep what you change in a field of the block, or in your script"
        )
    # What differs each time anyway, as a reading of the clock does, is no fault of the worker.
    if expected and (unlike := _unlike(expected, signals)):
        erratic = _unlike(signals, _first_signals(_unpacked(parts)[0]))
        if unlike := [name for name in unlike if name not in erratic]:
            raise NotPortable(
                f"a worker computes another {unlike[0]} at the first step. Let that block depend "
                "on nothing but its fields, its state and its inputs"
            )
    return job


def _unpacked(parts: Sequence[np.ndarray]) -> tuple[Any, ...]:
    file = io.BytesIO(parts[0].tobytes())
    try:
        return _Unpickler(file, parts[1:]).load(), *pickle.load(file)
    except Exception as error:
        raise NotPortable(
            f"a worker cannot load the diagram or the measure ({type(error).__name__}: {error})"
        ) from error


def _first_signals(job: Job) -> dict[str, Any]:
    with suppress(RunError):
        probe = job.first_step()
        return {name: probe.values[name] for name in probe.layouts}
    return {}


def _unlike(one: dict[str, Any], other: dict[str, Any]) -> list[str]:
    """The signals that differ by more than the round-off of another kind of processor."""
    return [
        name
        for name, value in one.items()
        if name not in other
        or np.shape(value) != np.shape(other[name])
        or not np.allclose(value, other[name], 0, 1e-12 + 1e-6 * np.abs(value).max(initial=0))
    ]


class _Pickler(cloudpickle.Pickler):
    """It carries lambdas and a script's blocks, lists all code, and sets large arrays aside."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.code: dict[int, Any] = {}
        self.arrays: dict[int, np.ndarray] = {}

    def persistent_id(self, value: Any) -> int | None:
        if isinstance(value, FunctionType | CodeType | ModuleType | type):
            self.code[id(value)] = value
        elif type(value) is np.ndarray and value.nbytes > LARGE and not value.dtype.hasobject:
            self.arrays[id(value)] = value
            return list(self.arrays).index(id(value))
        return None


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, arrays: Sequence[np.ndarray]) -> None:
        super().__init__(file)
        self._arrays = [np.array(array) for array in arrays]  # those given are shared

    def persistent_load(self, index: int) -> np.ndarray:
        return self._arrays[index]
