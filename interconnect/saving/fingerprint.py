"""Tell whether a diagram is the one that a file was saved from, and name what differs.

Blocks, fields and wires must all be there and agree. What lies deeper, such as a variable that a
function reads, is compared where both sides have it, so a release may look deeper or less deep.
"""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import accumulate
from typing import Any, NamedTuple

from interconnect.graph.diagram import Diagram, schedule_of
from interconnect.saving.description import describe
from interconnect.saving.functions import same_code
from interconnect.saving.parameter_hashes import marks_of

_CHANGING = "changing"
_WIRE, _WIRED = ".wire", "wired from "  # how the key and the mark of a wire end and begin
_HASHED = {
    "function": "a function",
    "array": "an array",
    "text": "a text",
    "set": "a set",
    "items": "a collection",
}


class Origin(NamedTuple):
    """What a file keeps of a diagram, whose code it cannot hold."""

    description: str
    fingerprint: Mapping[str, str]

    @classmethod
    def read(cls, entry: Mapping[str, Any]) -> "Origin":
        """Take it from a file's header."""
        return cls(str(entry["description"]), {k: str(v) for k, v in entry["fingerprint"].items()})

    @property
    def feeds(self) -> dict[str, str]:
        """The signal that fed each input port."""
        return {
            key.removesuffix(_WIRE): mark.removeprefix(_WIRED)
            for key, mark in self.fingerprint.items()
            if mark.startswith(_WIRED)
        }


class Fingerprint:
    """The marks of some diagrams whose blocks have distinct names, and of further settings.

    A variable that changes after this object is made is a function's working memory, such as a
    buffer or a counter. It is no parameter, and is not compared.
    """

    def __init__(self, *diagrams: Diagram, **settings: Any) -> None:
        self._schedules, self._settings = [*map(schedule_of, diagrams)], settings
        self._nodes = {name: n for s in self._schedules for name, n in s.nodes.items()}
        self._at_first = self._marks()

    def origin(self) -> Origin:
        """What to save."""
        return Origin(describe(*self._schedules, **self._settings), self._steady_marks())

    def require(self, origin: Origin, allow: str | Iterable[str]) -> None:
        """Refuse a file of another diagram, unless it differs only in and below `allow`."""
        saved, marks = origin.fingerprint, self._steady_marks()
        excused = {allow} if isinstance(allow, str) else set(allow)
        differences = {}
        for key in sorted(saved.keys() | marks.keys()):
            if excused.isdisjoint(accumulate(key.split("."), "{}.{}".format)) and (
                how := self._difference(key, saved.get(key), marks.get(key))
            ):
                differences[key] = how
                excused.add(key)
        if differences:
            lines = "".join(f"\n  {key} {how}" for key, how in differences.items())
            raise ValueError(
                f"it was saved from another diagram:{lines}\nBuild the diagram as it was or, "
                f"if you mean to go on with this one, pass allow={list(differences)}"
            )

    def _marks(self) -> dict[str, str]:
        marks, fields = {}, dict(self._settings)
        for name, (block, period) in self._nodes.items():
            marks[name] = f"block {type(block).__name__}" + f" every {period} steps" * (period > 1)
            fields |= {f"{name}.{field}": value for field, value in block._parameters().items()}
        for key, value in fields.items():
            marks |= marks_of(key, value)
        for schedule in self._schedules:
            marks |= {port + _WIRE: _WIRED + signal for port, signal in schedule.feeds.items()}
        return marks

    def _steady_marks(self) -> dict[str, str]:
        first = self._at_first
        return {k: mark if first.get(k) == mark else _CHANGING for k, mark in self._marks().items()}

    def _difference(self, key: str, there: str | None, here: str | None) -> str | None:
        if there == here or _CHANGING in (there, here):
            return None
        if there is not None and here is not None:
            return _mismatch(key, there, here)
        if (there or here or "").startswith(("block ", _WIRED)) or (here and self._is_set(key)):
            return "is only in the file" if there else "is not in the file"
        return None

    def _is_set(self, key: str) -> bool:
        """Whether `key` is a field that is not at its default. A release may add one that is."""
        name, _, field = key.rpartition(".")
        if name not in self._nodes or field not in (block := self._nodes[name].block)._fields:
            return False
        others = block._parameters()
        value = others.pop(field)
        with suppress(TypeError, ValueError):
            return marks_of(key, value) != marks_of(key, getattr(type(block)(**others), field))
        return True


def _mismatch(key: str, there: str, here: str) -> str | None:
    old, new = there.split(), here.split()
    if old[:1] == new[:1] == ["function"]:
        if not len(old) == len(new) == 5:  # a library's function has only its name
            return None if old[1:2] == new[1:2] else "is another function"
        same = same_code(" ".join(old[2:]), " ".join(new[2:]))
        if same is None:
            warnings.warn(
                f"{key} is taken to be the function that was saved. It cannot be checked, since "
                "another version of Python saved it and its source code is not in a file",
                stacklevel=2,
            )
        return "has other code" if same is False else None
    now, then = (_HASHED.get(mark.partition(" ")[0], mark) for mark in (here, there))
    return "has another value" if now == then else f"is {now}, but {then} in the file"
