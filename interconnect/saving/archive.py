"""The container of all saved files: a zip of one JSON header and plain .npy arrays."""

import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from interconnect.saving.atomic import atomic_write
from interconnect.saving.files import MOST_BYTES, FilePath, naming, parsing, require_size

Header = dict[str, Any]
Members = dict[str, np.ndarray]

VERSION = 1
_HEADER = "header.json"
_READERS = {
    "algoloop trace": "Trace.load",
    "algoloop ensemble": "Ensemble.load",
    "algoloop stepper checkpoint": "Stepper.restore",
    "algoloop controller checkpoint": "OnlineController.restore",
}


def write_archive(
    path: FilePath, kind: str, header: Header, members: Mapping[str, np.ndarray]
) -> None:
    """Write a file of one of the kinds in `_READERS`."""
    text = json.dumps(
        {"format": f"algoloop {kind}", "version": VERSION, **header}, indent=1, default=int
    )
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_HEADER, text)
        for name, array in members.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_archive(path: FilePath, kind: str) -> tuple[Header, Members]:
    """Read a file of this kind, or say why it is not one."""
    with Path(path).expanduser().open("rb") as file, naming(path):
        with parsing(f"an algoloop {kind}"):
            archive = zipfile.ZipFile(file)
        # Nothing that is written here is compressed, so it loads however large it is.
        most = max(MOST_BYTES, os.fstat(file.fileno()).st_size)
        require_size("it unpacks to", sum(info.file_size for info in archive.infolist()), most)
        with parsing(f"an algoloop {kind}"):
            header = dict(json.loads(archive.read(_HEADER)))
            found, version = str(header["format"]), int(header["version"])
        _require_format(f"algoloop {kind}", found, version)
        with parsing(f"an algoloop {kind}"):
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            return header, {name[:-4]: _read_array(archive, name) for name in names}


def _require_format(wanted: str, found: str, version: int) -> None:
    if found != wanted:
        reader = f"; read it with {_READERS[found]}" if found in _READERS else ""
        raise ValueError(f"it is not an {wanted}, but of the format {found!r:.60}{reader}")
    if version != VERSION:
        raise ValueError(
            f"it has format version {version}, but this release reads only version {VERSION}. "
            "Upgrade algoloop"
        )


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        if member.read(1):  # the checksum is tested only at the end
            raise ValueError(f"{name} is longer than it declares")
    return array
