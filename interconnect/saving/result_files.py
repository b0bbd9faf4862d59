"""What the files of traces and ensembles share: signals, times, and the diagrams they came from."""

from collections.abc import Iterable, Mapping
from urllib.parse import quote

import numpy as np

from interconnect.saving.archive import Header, Members, write_archive
from interconnect.saving.files import FilePath
from interconnect.saving.fingerprint import Origin


def write_record(
    path: FilePath,
    kind: str,
    facts: Header,
    origins: Iterable[Origin],
    t: np.ndarray,
    arrays: Mapping[str, np.ndarray],
) -> None:
    """Write a trace or an ensemble."""
    member = {name: f"signals/{quote(str(name), safe='')}" for name in arrays}
    header = facts | {
        "signals": {str(name): member[name] for name in arrays},
        "diagrams": [origin._asdict() for origin in origins],
    }
    write_archive(path, kind, header, {"t": t} | {member[n]: arrays[n] for n in arrays})


def unpack_record(
    header: Header, members: Members, runs: tuple[int, ...], *, timed: bool = True
) -> tuple[Members, np.ndarray, tuple[Origin, ...]]:
    """The signals, times and origins of a file, whose arrays start with the axes `runs`."""
    t, arrays = members["t"], {name: members[file] for name, file in header["signals"].items()}
    leading = (*runs, len(t)) if timed else runs
    for name, array in arrays.items():
        if array.shape[: len(leading)] != leading or array.dtype.kind not in "biufc":
            raise ValueError(f"{name} does not hold numbers in rows of shape {leading}")
    return arrays, t, tuple(map(Origin.read, header["diagrams"]))
