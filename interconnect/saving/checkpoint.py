"""The position of a run as a header and arrays, and back, exact to the last bit.

Random streams follow from the seed, the run and the time, so no generator is stored.
"""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from blocks.arguments import as_integer
from interconnect.engine.interpreter import Interpreter, Values
from interconnect.engine.values import Layout, checked_state
from interconnect.graph.schedule import Schedule
from interconnect.saving.archive import Header, Members, read_archive, write_archive
from interconnect.saving.files import FilePath, naming, parsing
from interconnect.saving.fingerprint import Fingerprint, Origin

_Interpreter = TypeVar("_Interpreter", bound=Interpreter)
_WIDEST_VIEW = 2**27  # bytes


def write_checkpoint(
    path: FilePath,
    kind: str,
    fingerprint: Fingerprint,
    interpreters: Mapping[str, Interpreter],
    values: Values,
) -> None:
    """Save where some interpreters stand, and further values."""
    members: Members = {}
    header = {
        "diagram": fingerprint.origin()._asdict(),
        "positions": {
            name: _position(interpreter, members) for name, interpreter in interpreters.items()
        },
        "values": {name: _encode(value, members) for name, value in values.items()},
    }
    write_archive(path, kind, header, members)


def read_checkpoint(
    path: FilePath,
    kind: str,
    fingerprint: Fingerprint,
    interpreters: Mapping[str, _Interpreter],
    allow: str | Iterable[str],
) -> tuple[dict[str, _Interpreter], Values]:
    """New interpreters like the given ones, at the saved positions, and the further values."""
    header, members = read_archive(path, kind)
    with naming(path):
        with parsing(f"an algoloop {kind}"):
            origin = Origin.read(header["diagram"])
            positions = {
                name: _decoded(header["positions"][name], members) for name in interpreters
            }
            values = {name: _decode(saved, members) for name, saved in header["values"].items()}
        fingerprint.require(origin, allow)
        return {name: _moved(interpreters[name], positions[name]) for name in interpreters}, values


def _position(interpreter: Interpreter, members: Members) -> Header:
    t = interpreter.values["t"]
    return {
        "seed": interpreter.seed,
        "run": interpreter.run,
        "t": t,
        "values": {
            k: _encode(interpreter.values[k], members) for k in _kept(interpreter.schedule, t)
        },
        "layouts": {
            name: [shape, dtype.name] for name, (shape, dtype) in interpreter.layouts.items()
        },
    }


def _decoded(position: Header, members: Members) -> Header:
    return {
        "seed": as_integer("seed", position["seed"], least=0),
        "run": as_integer("run", position["run"], least=0),
        "t": as_integer("t", position["t"], least=1),
        "values": {key: _decode(saved, members) for key, saved in position["values"].items()},
        "layouts": {
            name: Layout(tuple(shape), np.dtype(dtype))
            for name, (shape, dtype) in position["layouts"].items()
        },
    }


def _moved(old: _Interpreter, position: Header) -> _Interpreter:
    schedule, values = old.schedule, {"t": position["t"]}
    interpreter = type(old)(schedule, position["seed"], position["run"])
    for key in _kept(schedule, position["t"]):
        if key in position["values"]:
            values[key] = saved = position["values"][key]
        else:
            raise ValueError(f"it holds no value of {key}, which this diagram needs")
        if key in interpreter.values:
            values[key] = checked_state(_like(interpreter.values[key], saved, key))[0]
    interpreter.values = values
    # The next step finds the layouts anew and checks them, unless some block sits it out.
    if any(call.period > 1 for call in schedule.calls) and position["t"] > 1:
        signals = {*schedule.inputs, *(call.writes for call in schedule.calls if call.is_signal)}
        for name in sorted(signals - position["layouts"].keys()):
            raise ValueError(f"it does not know the signal {name} of this diagram")
        interpreter.layouts = position["layouts"]
    return interpreter


def _encode(value: Any, members: Members) -> Header:
    """A state or a signal with its exact type. Its arrays are added to `members`."""
    if isinstance(value, tuple):
        parts = [_encode(part, members) for part in value]
        return {"type": "tuple", "fields": getattr(value, "_fields", None), "parts": parts}
    if isinstance(value, np.ndarray | np.generic):
        name = f"values/{len(members)}"
        members[name] = np.asarray(value)
        kind = "array" if isinstance(value, np.ndarray) else "scalar"
        return {"type": kind, "member": name, "strides": value.strides}
    if isinstance(value, bool):
        return {"type": "bool", "value": value}
    if isinstance(value, int):
        return {"type": "int", "value": hex(value)}
    return {"type": "float", "value": value.hex()}


def _decode(saved: Header, members: Members) -> Any:
    """The value that `_encode` was given, but for the class of a named tuple."""
    match saved["type"]:
        case "tuple":
            parts = _Parts(_decode(part, members) for part in saved["parts"])
            parts.fields = tuple(saved["fields"] or ())
            return parts
        case "array":
            return _with_strides(members[saved["member"]], tuple(saved["strides"]))
        case "scalar":
            return members[saved["member"]][()]
        case "bool":
            return bool(saved["value"])
        case "int":
            return int(saved["value"], 16)
        case "float":
            return float.fromhex(saved["value"])
    raise ValueError(f"unknown type {saved['type']!r:.60}")


class _Parts(tuple[Any, ...]):
    """A saved tuple, and the names of its parts if they had any."""

    fields: tuple[str, ...]


def _kept(schedule: Schedule, t: int) -> list[str]:
    """What step t reads of earlier steps: the states, and the outputs that `Every` holds."""
    return [
        call.writes
        for call in schedule.calls
        if call.kind == "update" or (call.is_signal and call.period > 1 and t > 1)
    ]


def _like(initial: Any, saved: Any, key: str) -> Any:
    """A saved state in the classes of the block's initial one."""
    if not isinstance(initial, tuple) and not isinstance(saved, tuple):
        if np.shape(saved) == np.shape(initial):
            return saved
    elif isinstance(initial, tuple) and isinstance(saved, _Parts) and len(saved) == len(initial):
        fields = getattr(initial, "_fields", ())
        if not fields or not saved.fields or fields == saved.fields:
            parts = [_like(*pair, key) for pair in zip(initial, saved, strict=True)]
            return getattr(initial, "_make", tuple)(parts) if saved.fields else tuple(parts)
    raise ValueError(f"its {key} has other parts or shapes than the state of this diagram's block")


def _with_strides(array: np.ndarray, strides: tuple[int, ...]) -> np.ndarray:
    """Lay an array out in memory as it was, since that decides the order of BLAS's sums."""
    reach = [stride * (size - 1) for stride, size in zip(strides, array.shape, strict=True)]
    span = sum(map(abs, reach)) + array.itemsize
    if array.size and strides != array.strides and span <= max(_WIDEST_VIEW, 4 * array.nbytes):
        start = -sum(step for step in reach if step < 0)
        view = np.ndarray(array.shape, array.dtype, np.zeros(span, np.uint8), start, strides)
        view[...] = array
        array = view
    array.setflags(write=False)
    return array
