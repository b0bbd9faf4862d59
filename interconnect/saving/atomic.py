"""Write a file so that it is either wholly new or wholly as it was."""

import errno
import os
import re
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from interconnect.saving.files import FilePath

_MOST_LINKS = 40
_HELD = (5, 32, 33)  # how Windows refuses to replace a file that another program has open
_PAUSES = [0.01 * 2**n for n in range(9)]  # five seconds in all


@contextmanager
def atomic_write(path: FilePath, *, seekable: bool = True) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` once it is complete and on the disk.

    An exception leaves `path` as it was. So does a killed process or a power cut, after which a
    file ``.NAME.*.tmp`` may remain beside it. A symbolic link is followed, and a file that is
    replaced keeps its permissions.

    A pipe, a device or an open descriptor such as /dev/stdout is written to, and never replaced.
    It gets the content at the end or, if the writer needs no `seekable` file, as it comes.
    """
    stream = _open_stream(Path(path).expanduser())
    if stream is None:
        with _replacing(path) as file:
            yield file
    elif seekable:
        with stream, tempfile.TemporaryFile() as spool:
            yield spool
            spool.seek(0)
            shutil.copyfileobj(spool, stream)
    else:
        with stream:
            yield stream


def _open_stream(path: Path) -> BinaryIO | None:
    """Open a path that is not the name of an ordinary file."""
    if not path.exists():
        return None
    link = path
    for _ in range(_MOST_LINKS):
        link = link.parent.resolve() / link.name
        if found := re.fullmatch(r"/(?:dev|proc/(\d+)(?:/task/\d+)?)/fd/(\d+)", link.as_posix()):
            if found[1] not in (None, str(os.getpid())):
                return path.open("ab")
            for printed in (sys.stdout, sys.stderr):  # what was printed before comes first
                with suppress(AttributeError, OSError, ValueError):
                    printed.flush()
            return open(int(found[2]), "wb", closefd=False)  # opened anew, it would start at 0
        if not link.is_symlink():
            break
        link = link.parent / link.readlink()
    return None if path.is_file() else path.open("wb")


@contextmanager
def _replacing(path: FilePath) -> Iterator[BinaryIO]:
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: there is no folder {target.parent}")
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(path))
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            with suppress(OSError):
                shutil.copymode(target, draft)
            yield file
            file.flush()
            _sync(file.fileno())
        _rename(draft, target)
    except BaseException as error:
        with suppress(OSError):
            draft.unlink()
        if isinstance(error, OSError) and error.errno and error.filename in (None, str(draft)):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        raise
    with suppress(OSError):  # Windows and some network file systems cannot sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            _sync(folder)
        finally:
            os.close(folder)


def _sync(descriptor: int) -> None:
    """Wait until the data are on the disk. On macOS, fsync leaves them in the drive's cache."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # not every file system offers it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def _rename(draft: Path, target: Path) -> None:
    for pause in (*_PAUSES, None):
        try:
            os.replace(draft, target)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _HELD:
                raise
            if pause is None:
                advice = "Another program keeps the file open; close it there"
                raise PermissionError(errno.EACCES, advice) from error
            time.sleep(pause)
