"""From a kernel's source to machine code: from memory, from disk, or by compiling."""

import linecache
import re
import sys
import threading
import traceback
import warnings
from pathlib import Path
from typing import Any

import numba
from numba.core.errors import NumbaError, NumbaWarning

from interconnect.engine.compiled import cache
from interconnect.engine.compiled.kernel import SIGNATURE, Kernel
from interconnect.engine.compiled.linking import KernelCompiler

_OPTIONS = {"pipeline_class": KernelCompiler, "nogil": True, "no_cfunc_wrapper": True}
_NOT_OWN = {Path(file).resolve().parent for file in (numba.__file__, __file__)}

_built: dict[str, Any] = {}
_refused: dict[str, tuple[int | None, str]] = {}
_lock = threading.Lock()


def is_loaded(kernel: Kernel) -> bool:
    """Whether this process already has the kernel's machine code."""
    return kernel.digest in _built


def build(kernel: Kernel) -> Any:
    """The kernel as a function that runs without the interpreter's lock, or `CompileError`."""
    digest = kernel.digest
    with _lock:
        is_new = digest not in _built and digest not in _refused
        if is_new and (result := cache.load(digest) or _compile(kernel)):
            _built[digest] = result
    if digest in _refused:
        line, report = _refused[digest]
        error = kernel.refusal(kernel.node_at(line) if line else None, _gist(report))
        raise error from NumbaError(report, highlighting=False)
    return _built[digest].entry_point


def _compile(kernel: Kernel) -> Any:
    print(
        "algoloop: compiling this diagram, which can take half a minute. The result is cached.",
        file=sys.stderr,
        flush=True,
    )
    filename, scope = f"<kernel {kernel.digest}>", dict(kernel.scope)
    linecache.cache[filename] = (0, None, kernel.source.splitlines(keepends=True), filename)
    exec(compile(kernel.source, filename, "exec"), scope)
    scope["kernel"].__qualname__ = f"kernel_{kernel.digest}"  # machine code is linked by name
    try:
        with warnings.catch_warnings(action="ignore", category=NumbaWarning):
            function = numba.njit(SIGNATURE, **_OPTIONS)(scope["kernel"])
    except Exception as error:  # Numba refuses with errors of many kinds
        text = re.sub(r"\x1b\[[\d;]*m", "", str(error)) or repr(error)
        _refused[kernel.digest] = _line_of(error, text, filename), text
        return None
    [result] = function.overloads.values()
    cache.save(kernel.digest, result)
    return result


def _line_of(error: Exception, text: str, filename: str) -> int | None:
    """The kernel's line that Numba was at. Its message tells, or else its traceback."""
    if lines := re.findall(rf'{filename}(?:", line | \()(\d+)', text):
        return int(lines[-1])
    for frame, _ in traceback.walk_tb(error.__traceback__):
        where: Any = getattr(frame.f_locals.get("self"), "loc", None)
        if getattr(where, "filename", None) == filename:
            return where.line
    return None


def _gist(text: str) -> str:
    """The first real complaint in Numba's long message, and the user's line that it points to."""
    lines = [line.strip() for line in text.splitlines()]
    lines = [line for line in lines if line and not line.startswith(("Failed in", "- Resolution"))]
    complaint = " ".join(lines[:2] if lines and lines[0].endswith(":") else lines[:1])
    complaint = re.sub(r"Function\(<function (\S+) at \w+>\)|>>> ", r"\1", complaint)
    places = re.findall(r'File "([^"<]+)", line (\d+)', text)
    own = [f" ({f}, line {n})" for f, n in places if _NOT_OWN.isdisjoint(Path(f).resolve().parents)]
    return f"Numba says: {complaint[:300]}{own[0] if own else ''}"
