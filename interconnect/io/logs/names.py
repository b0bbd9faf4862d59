"""Find the columns that a user means, among the names that a file has."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from interconnect.graph.errors import suggest
from interconnect.io.text import disguises, folded, printable, readings

_UNIT = re.compile(r"(\([^()]*\)|\[[^\[\]]*\])$")
_RUN = re.compile(
    "(run|experiment|trial|episode|rollout|trajectory|segment|batch|versuch)"
    "(id|no|nr|num|number|index|name|#)?|(exp|test|traj)(id|no|nr|num|number)"
)
_ENTRY = re.compile(r"\[\d+\]$")


class Choice(NamedTuple):
    """What the user asks of a log. A `time` or `run` of True is to be found, and False ignored."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    time: str | bool
    run: str | bool

    @property
    def names(self) -> tuple[str, ...]:
        """All the names that must be there."""
        named = (name for name in (self.time, self.run) if isinstance(name, str))
        return (*self.states, *self.inputs, *named)


class Places(NamedTuple):
    """Where the states and inputs are, the possible times, best first, and at most one run."""

    states: list[int]
    inputs: list[int]
    times: list[int]
    runs: list[int]


class Names:
    """The names in a file. One matches exactly, or else loosely, or else without its unit."""

    def __init__(self, names: Iterable[str]) -> None:
        self.shown: list[str] = []
        self._tiers: list[dict[str, dict[int, str]]] = [{}, {}, {}, {}]
        for place, name in enumerate(names):
            self.shown.append(printable(name))
            for reading in readings(name):
                loose = folded(reading)
                keys = reading.strip(), loose, _UNIT.sub("", loose), loose.rpartition(".")[2]
                for tier, key in zip(self._tiers, keys, strict=True):
                    tier.setdefault(key, {}).setdefault(place, reading)

    def matches(self, name: str) -> dict[int, str]:
        """The columns that a name could mean, each in the code page in which it does."""
        for spelling in (name, *disguises(name)):
            keys = spelling.strip(), *[folded(spelling)] * 3
            for tier, key in zip(self._tiers, keys, strict=True):
                if key and key in tier:
                    return {i: text.replace(spelling, name) for i, text in tier[key].items()}
        return {}

    def find(self, name: str) -> list[int]:
        """The column of this name, or the columns name[0], name[1], ..."""
        found = self.matches(name)
        if not found:
            known = [shown[:60] for shown in self.shown if shown]
            listed = f"There are: {', '.join(known[:30])}{', ...' * (len(known) > 30)}."
            hint = suggest(name, known[:1000])
            raise ValueError(
                f"nothing is named {name!r}. "
                + (f"{hint} {listed}" if hint.startswith("Did") else listed)
                if known
                else f"nothing is named {name!r}, nor anything else"
            )
        for place, reading in found.items():
            self.shown[place] = printable(reading)
        shown = [self.shown[place] for place in found]
        if len(found) > 1 and not (
            len(set(shown)) == len(shown) and all(map(_ENTRY.search, shown))
        ):
            options = " or ".join(f"{self.shown[i]!r} (column {i + 1})" for i in [*found][:5])
            raise ValueError(f"{name!r} could be {options}. Give the whole name, or rename one")
        return [*found]

    def locate(self, choice: Choice, *, by_number: bool = False) -> Places:
        """Where the named columns are. `by_number` takes the names as positions from 1."""
        find = self._numbered if by_number else self.find
        states, inputs = ([i for name in names for i in find(name)] for names in choice[:2])
        used = set[int]()
        for place in states + inputs:
            if place in used:
                raise ValueError(f"{self.shown[place]!r} is chosen twice; name each column once")
            used.add(place)
        times, runs = (find(name)[:1] if isinstance(name, str) else [] for name in choice[2:])
        if choice.run is True:
            struct = self.shown[states[0]].rpartition(".")[0]
            parts = ((i, *name.rpartition(".")[::2]) for i, name in enumerate(self.shown))
            runs = [
                i for i, of, name in parts if of in ("", struct) and _RUN.fullmatch(folded(name))
            ]
            runs = [i for i in runs if i not in used and i not in times][:1]
        return Places(states, inputs, times, runs)

    def beside(self, chosen: list[int], places: Iterable[int]) -> list[int]:
        """The places, with those first that are fields of the same struct as the chosen ones."""
        struct = self.shown[chosen[0]].rpartition(".")[0]
        return sorted(places, key=lambda place: self.shown[place].rpartition(".")[0] != struct)

    def _numbered(self, name: str) -> list[int]:
        if not 1 <= int(name) <= len(self.shown):
            raise ValueError(f"there is no column {name}; they count from 1 to {len(self.shown)}")
        return [int(name) - 1]


def without_unit(name: str) -> str:
    """The name without a unit in brackets at its end."""
    return _UNIT.sub("", name).strip()


def as_names(what: str, names: str | int | Sequence[str | int] | None) -> tuple[str, ...]:
    """Take one name or several."""
    given = [names] if isinstance(names, str | int) else [] if names is None else list(names)
    if not given or not all(isinstance(name, str | int) for name in given):
        raise ValueError(
            f"{what} must be the names of one or more columns. For arrays, pass "
            '{"x": x, "u": u} with states="x" and inputs="u"'
        )
    return tuple(map(str, given))
