"""Look a MATLAB file over before SciPy reads it, which trusts its tags and crashes on bad ones."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from interconnect.saving.files import parsing, require_size

_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # the types of all other elements
_CELLS, _STRUCT, _TEXT, _SPARSE, _LAST_NUMERIC = 1, 2, 4, 5, 15  # classes of arrays
_COMPLEX = 0x800


def check_mat(path: Path) -> None:
    """Refuse a file that unpacks to too much, or whose structure is damaged."""
    content = memoryview(path.read_bytes())
    if 0 in content[:4]:  # version 4 has neither tags nor compression
        return
    order = "<" if bytes(content[126:128]) == b"IM" else ">"
    with parsing("a MATLAB file"):
        variables = [*_elements(content[128:], order)]
        sizes = [
            _declared(data, order) if kind == _COMPRESSED else len(data) for kind, data in variables
        ]
    require_size("it unpacks to", sum(sizes))
    with parsing("a MATLAB file"):
        for (kind, data), size in zip(variables, sizes, strict=True):
            if kind == _COMPRESSED:
                data = memoryview(zlib.decompressobj().decompress(data, size + 16))[8 : size + 8]
            _check_array(data, order)


def _declared(packed: memoryview, order: str) -> int:
    return struct.unpack(f"{order}II", zlib.decompressobj().decompress(packed[:4096], 8))[1]


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each element."""
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # a small element, which shares eight bytes with its tag
            yield kind & 0xFFFF, data[start + 4 : start + 8]
            start += 8
        else:
            yield kind, data[start + 8 : start + 8 + size]
            start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_array(data: memoryview, order: str) -> None:
    if not (elements := [*_elements(data, order)]):
        return
    [flags] = struct.unpack_from(f"{order}I", elements[0][1])
    allowed = _NUMBERS
    if _TEXT <= flags & 0xFF <= _LAST_NUMERIC:  # flags, shape, name, and then the values
        needed = (6 if flags & 0xFF == _SPARSE else 4) + bool(flags & _COMPLEX)
        if len(elements) < needed or len(elements[1][1]) < 8:
            raise ValueError("an array lacks its shape or its values")
    else:
        allowed = _NUMBERS | {_MATRIX}
    if flags & 0xFF in (_CELLS, _STRUCT):  # SciPy allocates them all before it reads one
        count = math.prod(size for (size,) in struct.iter_unpack(f"{order}I", elements[1][1]))
        if count > max(len(elements), 10**6):
            raise ValueError(f"an array declares {count:,} entries that it does not have")
    for kind, content in elements:
        if kind not in allowed:
            raise ValueError(f"an array holds data of the unknown type {kind}")
        if kind == _MATRIX:
            _check_array(content, order)
