"""The named arrays of .npz and MATLAB files. Nothing is unpickled."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from interconnect.graph.quiet import ignoring
from interconnect.io.iddata import iddata_arrays
from interconnect.io.mat_check import check_mat
from interconnect.saving.files import parsing, require_size

MATLAB_OBJECTS = (
    "The file holds a MATLAB object, such as a table, a timeseries or an ss model, which only "
    "MATLAB can open. Save its contents as plain arrays."
)


class Unreadable(NamedTuple):
    """Stands for a variable that is not loaded. That matters only if it is asked for."""

    reason: str


def read_arrays(path: Path, kind: str) -> dict[str, Any]:
    """The variables of a file. The fields of a MATLAB struct are named "struct.field"."""
    return _read_npz(path) if kind == "npz" else _read_mat(path)


def dense(name: str, value: Any) -> Any:
    """A variable that is asked for, as something that NumPy takes."""
    if isinstance(value, Unreadable):
        raise ValueError(f"{name} cannot be read. {value.reason}")
    if hasattr(value, "toarray"):
        require_size(f"{name} unpacks to", 8 * int(value.shape[0]) * int(value.shape[1]))
        return value.toarray()
    return value


def hint_at_objects(variables: dict[str, Any]) -> str:
    """A sentence for a name that is not found, since MATLAB's objects hide theirs."""
    hidden = any(
        isinstance(v, Unreadable) and v.reason == MATLAB_OBJECTS for v in variables.values()
    )
    return f" {MATLAB_OBJECTS}" if hidden else ""


def _read_npz(path: Path) -> dict[str, Any]:
    variables: dict[str, Any] = {}
    with parsing("an .npz file"), zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if not member.endswith(".npy"):
                continue
            folder, _, name = member[:-4].partition("/")
            name = unquote(name) if folder == "signals" and name else member[:-4]  # a saved trace
            with archive.open(member) as file:
                try:
                    array = np.lib.format.read_array(file, allow_pickle=False)
                    fields = array.dtype.names or ()
                    variables |= {f"{name}.{f}": array[f] for f in fields} or {name: array}
                except ValueError as error:
                    if "allow_pickle" not in str(error):
                        raise
                    variables[name] = Unreadable(
                        "It holds pickled Python objects, which could run code. "
                        "Save it as numbers, with numpy.asarray(..., dtype=float)."
                    )
    return variables


def _read_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    check_mat(path)
    with parsing("a MATLAB file"), ignoring(), path.open("rb") as file:
        loaded = loadmat(file)
        names = [name for name in loaded if not name.startswith("__")]
        return dict(item for name in names for item in _flatten(name, loaded[name]))


def _flatten(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if getattr(value, "classname", None) == "iddata" and value.size == 1:
        try:
            arrays = iddata_arrays(value.ravel()[0])
        except ValueError as error:
            arrays = dict.fromkeys(("y", "u"), Unreadable(str(error)))
        yield from ((f"{name}.{field}", array) for field, array in arrays.items())
    elif type(value).__name__.startswith("Matlab"):
        yield name, Unreadable(MATLAB_OBJECTS)
    elif isinstance(value, np.ndarray) and value.dtype.names:
        for index, record in enumerate(value.ravel(order="F"), start=1):
            prefix = name if value.size == 1 else f"{name}({index})"
            for field in value.dtype.names:
                yield from _flatten(f"{prefix}.{field}", record[field])
    else:
        yield name, value
