"""Tell the kind of a file by its content."""

import stat
import zipfile
from pathlib import Path

from interconnect.saving.files import (
    parsing,
    require_size,
)

SAVE_AS_V7 = "Save it in MATLAB or Octave with: save('name.mat', '-v7')"
_REFUSED = {
    b"MATLAB 7.3": f"it is a MATLAB v7.3 file, which is not read. {SAVE_AS_V7}",
    b"\x89HDF": f"it is an HDF5 file, which is not read. {SAVE_AS_V7}",
    b"Octave-1-": f"it is in Octave's own format, which is not read. {SAVE_AS_V7}",
    b"# Created by Octave": f"it is in Octave's own format, which is not read. {SAVE_AS_V7}",
    b"\xd0\xcf\x11\xe0": "it is an old or encrypted Excel file. Save it as plain .xlsx or CSV",
    b"\x93NUMPY": "it holds one array without a name. Save named arrays with numpy.savez",
    b"\x1f\x8b": "it is compressed with gzip. Unpack it first",
    b"\x80\x04\x95": "it is a pickle, which could run code. Save the arrays with numpy.savez",
    b"\x80\x05\x95": "it is a pickle, which could run code. Save the arrays with numpy.savez",
    b"PAR1": "it is a Parquet file. Load it with pandas, and pass the table or save it as CSV",
}


def kind_of(path: Path) -> str:
    """One of "npz", "xlsx", "mat" and "text", by the content rather than by the name."""
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise ValueError("it is not a file, but a folder, a pipe or a device. Give a saved file")
    if status.st_size == 0:
        raise ValueError("the file is empty")
    require_size("it has", status.st_size)
    with path.open("rb") as file:
        start = file.read(128)
    for mark, reason in _REFUSED.items():
        if start.startswith(mark):
            raise ValueError(reason)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _kind_of_archive(path)
    version_4 = path.suffix.lower() == ".mat" and b"\0" in start[:4]
    version_5 = start.startswith(b"MATLAB 5.0 MAT") or start[124:] in (b"\0\1IM", b"\1\0MI")
    return "mat" if version_4 or version_5 else "text"


def _kind_of_archive(path: Path) -> str:
    with parsing("an .npz or .xlsx file"), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    # zipfile never unpacks more of a member than the size that it declares.
    require_size("it unpacks to", sum(member.file_size for member in members))
    names = [member.filename for member in members]
    if "xl/workbook.xml" in names:
        return "xlsx"
    if not names or any(name.endswith(".npy") for name in names):
        return "npz"
    raise ValueError("it is an archive, but neither .npz nor .xlsx. Unpack it, or save it as CSV")
