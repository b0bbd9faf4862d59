"""Keep machine code on disk. A cache that cannot be read or written only costs time."""

import hashlib
import os
import pickle
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

from interconnect.saving.atomic import atomic_write

_MOST_FILES = 256
_ENGINE = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]


def digest_of(*parts: Any) -> str:
    """A name for things whose `repr` tells all about them."""
    return hashlib.blake2b(repr(parts).encode(), digest_size=12).hexdigest()


def is_stored(digest: str) -> bool:
    """Whether there is a file for this kernel."""
    with suppress(OSError, RuntimeError):
        return _path(digest).is_file()
    return False


def load(digest: str) -> Any:
    """The stored kernel, or None."""
    with suppress(Exception):
        content = _path(digest).read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            cpu_target.target_context.refresh()
            return CompileResult._rebuild(cpu_target.target_context, *pickle.loads(content[32:]))
    return None


def save(digest: str, result: Any) -> None:
    """Store a kernel, unless it holds addresses of this process, and drop the oldest files."""
    if result.library.has_dynamic_globals:
        return
    with suppress(OSError, RuntimeError):
        path, content = _path(digest), serialize.dumps(result._reduce())
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_write(path) as file:
            file.write(hashlib.sha256(content).digest() + content)
        for old in sorted(path.parent.glob("*.kernel"), key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()


def _path(digest: str) -> Path:
    folder = os.environ.get("ALGOLOOP_CACHE") or Path(
        os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "algoloop"
    )
    return Path(folder, f"{digest}-{_toolchain()}.kernel")


@cache
def _toolchain() -> str:
    """All else that machine code depends on: this engine, the libraries and the processor."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    return digest_of(_ENGINE, sys.version, numba.__version__, np.__version__, processor)
