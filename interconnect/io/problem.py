"""An LQR problem from a JSON, .npz or MATLAB file."""

import json
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from blocks.arguments import as_array, as_matrix, as_problem, as_square, as_vector, as_weight
from blocks.lqr.least_squares import as_information
from blocks.models import as_output_matrix
from interconnect.graph.errors import suggest
from interconnect.io.arrays import dense, hint_at_objects, read_arrays
from interconnect.io.file_kinds import kind_of
from interconnect.io.text import folded, legible, open_text, printable, readings
from interconnect.problems.problem import as_levels
from interconnect.saving.files import (
    MOST_JSON_BYTES,
    MOST_STATES,
    FilePath,
    naming,
    require_count,
    require_size,
)

_REQUIRED = ("A", "B", "Q", "R")
_OPTIONAL = ("A0", "B0", "H0", "x0")
_SAMPLE_TIME = re.compile(r"(dt|ts|tsam|sampl(e|ing)(time|period))([(\[].*[)\]])?")
_CONTINUOUS = re.compile(r"[+-]?(0+[.,]?0*|[.,]0+)(e[+-]?\d+)?(m?s|sec)?|false|continuous")
_EXAMPLE = '{"A": [[1, 0.1], [0, 1]], "B": [[0], [0.1]], "Q": [[1, 0], [0, 1]], "R": 1}'
_STRING = r'("(?:[^"\\\n]|\\.)*+")'
_COMMENT = re.compile(_STRING + r"|//.*|^```.*", re.MULTILINE)
_LAST_COMMA = re.compile(_STRING + r"|,(?=\s*+[\]}])")

_Fields = dict[str, Any]


def read_problem(path: FilePath, name: str | None = None) -> dict[str, np.ndarray]:
    """Read the matrices of a discrete-time LQR problem from a JSON, .npz or MATLAB file.

    Parameters
    ----------
    name
        Which problem, if the file holds several.

    Returns
    -------
    dict
        The checked matrices "A", "B", "Q" and "R", and those of "A0", "B0", "H0" and the vector
        "x0" that the file has. Also its "C" and "sensor_noise", the standard deviation on each
        output. A Q that weighs the outputs is returned as Cᵀ Q C, with a "sensor_noise" of zero
        if the file gives none.

    Raises
    ------
    ValueError
        With the name of the file and what is wrong with it.
    """
    with naming(path):
        kind = kind_of(Path(path))
        if kind == "xlsx":
            raise ValueError(f"a problem is read from JSON, .npz or .mat, such as {_EXAMPLE}")
        if kind == "text":
            return _checked(_choose(_json_problems(_read_json(Path(path))), name))
        return _checked(_choose(_array_problems(read_arrays(Path(path), kind)), name))


def _read_json(path: Path) -> Any:
    require_size("it has", path.stat().st_size, MOST_JSON_BYTES)
    with open_text(path) as file:
        text = file.read()
    try:
        return _parse_json(legible(text))
    except ValueError:
        # In an Asian code page, half of a character may be the byte of a backslash.
        for reading in islice(readings(text), 1, None):
            with suppress(ValueError):
                return _parse_json(reading)
        raise


def _parse_json(text: str) -> Any:
    for extra in (_COMMENT, _LAST_COMMA):
        text = extra.sub(lambda match: match[1] or " " * len(match[0]), text)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, parse_int=float, strict=False)
    except json.JSONDecodeError as error:
        near = printable(text[max(error.pos - 15, 0) : error.pos + 15])
        raise ValueError(
            f"line {error.lineno}, column {error.colno}, near {near!r}, is not JSON "
            f"({error.msg}). A problem is an .npz or .mat file, or JSON such as {_EXAMPLE}"
        ) from None
    except RecursionError:
        raise ValueError(f"its brackets nest too deeply. A problem looks like {_EXAMPLE}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> _Fields:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"the key {key!r} is given {count} times; keep one")
    return dict(pairs)


def _json_problems(content: Any, label: str = "", depth: int = 3) -> list[tuple[str, _Fields]]:
    """The objects that have an A, wherever they are listed, each with its name."""
    if isinstance(content, dict) and _is_problem(content):
        return [(_label(content, label), content)]
    found = []
    if depth and isinstance(content, dict | list):
        for key, entry in content.items() if isinstance(content, dict) else enumerate(content, 1):
            found += _json_problems(entry, str(key), depth - 1)
    if isinstance(content, dict):  # a sample time beside the problems holds for each
        shared = _sample_times(content)
        found = [(name, own if _sample_times(own) else shared | own) for name, own in found]
    if found or label:
        return found
    if isinstance(content, dict):
        return [("", content)]
    raise ValueError(f"it holds no named matrices. A problem looks like {_EXAMPLE}")


def _array_problems(variables: _Fields) -> list[tuple[str, _Fields]]:
    """The variables themselves, and each struct that has an A."""
    structs: dict[str, _Fields] = {}
    for key, value in variables.items():
        struct, _, field = key.rpartition(".")
        structs.setdefault(struct, {})[field] = value
    shared = structs.get("", {})
    found = [(_label(f, s), shared | f) for s, f in structs.items() if _is_problem(f)]
    return found or [("", variables)]


def _is_problem(fields: _Fields) -> bool:
    matrices = {folded(key) for key, value in fields.items() if not isinstance(value, dict)}
    return matrices >= {"a", "b"}


def _label(fields: _Fields, default: str) -> str:
    name = next((value for key, value in fields.items() if folded(key) == "name"), None)
    if isinstance(name, np.ndarray) and name.size == 1:
        name = name.item()
    return printable(name) if isinstance(name, str) and name.strip() else default


def _choose(problems: list[tuple[str, _Fields]], name: str | None) -> _Fields:
    labels = [label or "unnamed" for label, _ in problems]
    if name is None:
        if len(problems) > 1:
            raise ValueError(
                f"it holds {len(problems)} problems. Choose one with --name (name= in Python): "
                f"{', '.join(labels)}"
            )
        return problems[0][1]
    chosen = [i for i, label in enumerate(labels) if label == name] or [
        i for i, label in enumerate(labels) if folded(label) == folded(name)
    ]
    if len(chosen) > 1:
        raise ValueError(f"{len(chosen)} problems are named {name!r}; give each its own name")
    if not chosen:
        raise ValueError(f"no problem is named {name!r}. {suggest(name, labels)}")
    return problems[chosen[0]][1]


def _find(fields: _Fields, name: str) -> Any:
    keys = [name] if name in fields else [key for key in fields if folded(key) == folded(name)]
    if len(keys) > 1:
        raise ValueError(f"{keys[0]!r} and {keys[1]!r} could both be {name}; rename one")
    return fields[keys[0]] if keys else None


def _checked(fields: _Fields) -> dict[str, np.ndarray]:
    given = {name: _find(fields, name) for name in (*_REQUIRED, *_OPTIONAL)}
    if missing := [name for name in _REQUIRED if given[name] is None]:
        raise ValueError(
            f"a problem needs A, B, Q and R, but there is no {' and no '.join(missing)}. It has: "
            f"{', '.join(map(printable, list(fields)[:20])) or 'nothing'}.{hint_at_objects(fields)}"
        )
    _require_discrete(fields)
    arrays = {name: _numbers(name, value) for name, value in given.items() if value is not None}
    arrays |= _outputs(fields, arrays)
    A, B, Q, R = as_problem(*(arrays[name] for name in _REQUIRED))
    arrays |= {"A": A, "B": B, "Q": Q, "R": R}
    for name, like in (("A0", A), ("B0", B)):
        if name in arrays:
            arrays[name] = as_matrix(name, arrays[name], *like.shape)
    if "H0" in arrays:
        arrays["H0"] = as_information(arrays["H0"], sum(B.shape))
    if "x0" in arrays:
        arrays["x0"] = as_vector("x0", arrays["x0"], len(A))
    return arrays


def _outputs(fields: _Fields, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """C and the sensor noise, and Q on the state if the file's Q weighs the outputs."""
    states, weighed = len(as_square("A", arrays["A"])), len(np.atleast_2d(arrays["Q"]))
    noise, found = _find(fields, "sensor_noise"), {}
    try:
        if (C := _find(fields, "C")) is not None:
            found["C"] = as_output_matrix(_numbers("C", C), states)
    except ValueError:
        if noise is not None or weighed != states:
            raise
        return {}  # a problem on the state may have another use for the letter
    outputs = len(found["C"]) if found else states
    if weighed == outputs != states:
        weight = as_weight("Q", arrays["Q"], outputs, definite=False)
        found["Q"], noise = found["C"].T @ weight @ found["C"], 0.0 if noise is None else noise
    if noise is not None:
        found["sensor_noise"] = as_levels("sensor_noise", _numbers("sensor_noise", noise), outputs)
    return found


def _sample_times(fields: _Fields) -> _Fields:
    return {key: value for key, value in fields.items() if _SAMPLE_TIME.fullmatch(folded(key))}


def _require_discrete(fields: _Fields) -> None:
    for key, value in _sample_times(fields).items():
        if _CONTINUOUS.fullmatch(folded(str(_single(value)))):
            raise ValueError(
                f"{printable(key)} = 0 marks a continuous-time model. Discretise it with c2d, and "
                "save that"
            )


def _single(value: Any) -> Any:
    """The one entry of a list or an array that has no more."""
    if isinstance(value, np.ndarray) and value.size == 1:
        return _single(value.item())
    return _single(value[0]) if isinstance(value, list) and len(value) == 1 else value


def _numbers(name: str, value: Any) -> np.ndarray:
    size = len(value) if isinstance(value, list) else max(getattr(value, "shape", ()), default=1)
    most = MOST_STATES * (2 if name == "H0" else 1)
    require_count(f"rows or columns in {name}", size, most)
    array = as_array(name, _unquoted(name, dense(name, value)))
    require_count(f"rows or columns in {name}", max(array.shape, default=1), most)
    return array


def _unquoted(name: str, value: Any, depth: int = 2) -> Any:
    """JSON's value, with numbers that were stored as text turned into numbers."""
    if isinstance(value, list) and depth:
        return [_unquoted(f"{name}[{i}]", entry, depth - 1) for i, entry in enumerate(value)]
    if isinstance(value, str) and re.fullmatch(
        r"\s*[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?\s*", value
    ):
        return float(value)
    if value is None or isinstance(value, str | bool):
        raise ValueError(f"{name} is {json.dumps(value):.60}; give numbers such as [[1, 0.5]]")
    return value
