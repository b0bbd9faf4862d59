"""The record of one run."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from interconnect.graph.diagram import Diagram, schedule_of
from interconnect.graph.errors import WiringError, suggest
from interconnect.graph.notebook import html_table
from interconnect.saving import export
from interconnect.saving.archive import Header, read_archive
from interconnect.saving.description import describe
from interconnect.saving.files import FilePath, naming, parsing
from interconnect.saving.fingerprint import Fingerprint, Origin
from interconnect.saving.result_files import unpack_record, write_record


@dataclass(frozen=True, eq=False, repr=False)
class Signals(Mapping[str, np.ndarray]):
    """Arrays by name, with the times at which they were recorded."""

    _KIND: ClassVar[str]
    _arrays: Mapping[str, np.ndarray]
    t: np.ndarray
    _origins: tuple[Origin, ...] = field(default=(), kw_only=True)  # those of a loaded file

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            raise KeyError(self._why_missing(name))
        return self._arrays[name]

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def _why_missing(self, name: str) -> str:
        schedules = [schedule_of(diagram) for diagram in self._diagrams()]
        nearest = suggest(name, map(str, self))
        if not schedules or getattr(self, "measured", False):
            return f"This result holds no {name!r}. {nearest}"
        if any(name in schedule.signals for schedule in schedules):
            return f"{name!r} was not recorded; add it to record=[...]"
        try:
            return schedules[0].signal(name)
        except WiringError as error:
            return str(error)

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def description(self) -> str:
        """What was run, as text. Unlike the diagram, it is kept in a saved file."""
        texts = [origin.description for origin in self._origins]
        texts = texts or [describe(schedule_of(diagram)) for diagram in self._diagrams()]
        if len(texts) == 1:
            return texts[0]
        return "\n\n".join(f"Diagram {number}\n{text}" for number, text in enumerate(texts))

    def save(self, path: FilePath) -> None:
        """Write everything to a file that `load` reads, by custom an .npz file."""
        if (suffix := Path(path).suffix.lower()) in (".csv", ".mat"):
            raise ValueError(f"save writes an .npz file; for {path} use to_{suffix[1:]}")
        origins = self._origins or [Fingerprint(diagram).origin() for diagram in self._diagrams()]
        write_record(path, self._KIND, self._facts(), origins, self.t, self)

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` with a column for each entry of each signal, such as "plant.x[0]".

        Its index is t, for an ensemble (run, t), and for a sweep (diagram, run, t), with the
        parameters in the place of the diagram if it has a grid.
        """
        return export.to_pandas(self._table())

    def to_csv(self, path: FilePath) -> None:
        """Write the table of `to_pandas` in full precision. It does not need pandas."""
        export.write_csv(path, self._table())

    def to_mat(self, path: FilePath) -> None:
        """Write a MATLAB file with `t`, variables such as `plant_x`, and a struct `algoloop`."""
        export.write_mat(path, self._KIND, self.t, self, self._matlab_facts())

    @abstractmethod
    def _facts(self) -> Header:
        """All attributes but the arrays and the diagrams."""

    @abstractmethod
    def _diagrams(self) -> tuple[Diagram, ...]: ...

    @abstractmethod
    def _table(self) -> export.Table: ...

    @abstractmethod
    def _heading(self) -> str: ...

    def _matlab_facts(self) -> Header:
        return self._facts() | {"description": self.description}

    def __repr__(self) -> str:
        return self._heading() + "".join(f"\n  {name}: {a.shape}" for name, a in self.items())


@dataclass(frozen=True, eq=False, repr=False)
class Trace(Signals):
    """The signals of one run: a mapping from "block.port" to an array with one row a step.

    Attributes
    ----------
    t
        The time of each row, from 1.
    seed, run
        What selected the random streams.
    engine
        "numpy" or "compiled", whichever ran.
    diagram
        What was run. A loaded trace has none, unless `load` was given it.
    """

    _KIND = "trace"
    seed: int
    run: int
    engine: str
    diagram: Diagram | None

    @classmethod
    def load(
        cls, path: FilePath, diagram: Diagram | None = None, *, allow: str | Iterable[str] = ()
    ) -> Self:
        """Read a file that `save` wrote.

        Parameters
        ----------
        diagram
            What was run, for the measures that need it. Another diagram is refused.
        allow
            The blocks or parameters that may differ from those saved, such as "dither.amplitude".
        """
        header, members = read_archive(path, cls._KIND)
        with naming(path):
            with parsing("an algoloop trace"):
                arrays, t, origins = unpack_record(header, members, ())
                facts = int(header["seed"]), int(header["run"]), str(header["engine"])
            if diagram is not None and origins:
                Fingerprint(diagram).require(origins[0], allow)
        return cls(arrays, t, *facts, diagram, _origins=origins)

    def _facts(self) -> Header:
        return {"seed": self.seed, "run": self.run, "engine": self.engine}

    def _diagrams(self) -> tuple[Diagram, ...]:
        return () if self.diagram is None else (self.diagram,)

    def _table(self) -> export.Table:
        return export.Table({"t": self.t}, self)

    def _heading(self) -> str:
        return f"Trace of {len(self.t)} steps, seed {self.seed}, run {self.run}"

    def _repr_html_(self) -> str | None:
        if not len(self.t):
            return None
        header = ["signal", "shape", f"t = {self.t[0]}", f"t = {self.t[-1]}"]
        rows = ((name, array.shape, array[0], array[-1]) for name, array in self.items())
        return html_table(self._heading(), header, rows)
