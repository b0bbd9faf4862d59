"""The record of many runs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from interconnect.graph.diagram import Diagram
from interconnect.running.simulate import simulate
from interconnect.running.trace import Signals, Trace
from interconnect.saving import export
from interconnect.saving.archive import Header, read_archive
from interconnect.saving.files import FilePath, naming, parsing
from interconnect.saving.fingerprint import Fingerprint
from interconnect.saving.result_files import unpack_record


class Failure(NamedTuple):
    """Where and why a run stopped. After Ctrl-C or a dead worker there is no step and no block."""

    step: int | None
    block: str | None
    reason: str


class Summary(NamedTuple):
    """Statistics over the `used` runs that finished. `left_out` counts those that failed."""

    median: np.ndarray
    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray
    used: int
    left_out: int


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Signals):
    """The signals of many runs: a mapping from "block.port" to an array (runs, times, ...).

    A run that failed holds NaN, or False, from its failing step on.

    Attributes
    ----------
    t
        The time of each row, from 1.
    runs, steps
        The number of runs, over all diagrams, and the length of each.
    seed, engine
        The seed, and "numpy" or "compiled", whichever ran.
    diagrams
        What was run. A sweep holds all the runs of its first diagram, then those of the next.
        A loaded ensemble has none, unless `load` was given them.
    failures
        A `Failure` for the index of each run that did not finish.
    measured
        Whether the arrays are the results of a `measure`, which have no axis of time.
    """

    _KIND = "ensemble"
    runs: int
    steps: int
    seed: int
    engine: str
    diagrams: tuple[Diagram, ...]
    failures: Mapping[int, Failure]
    measured: bool = False

    @property
    def ok(self) -> np.ndarray:
        """For each run, whether it finished."""
        finished = np.ones(self.runs, dtype=bool)
        finished[list(self.failures)] = False
        return finished

    def summary(self, values: str | ArrayLike, band: tuple[float, float] = (0.1, 0.9)) -> Summary:
        """Summarise a recorded signal, or any array with one row a run, over the finished runs.

        `band` gives the two quantiles `low` and `high`.
        """
        array = np.asarray(self[values] if isinstance(values, str) else values, dtype=float)
        if array.shape[:1] != (self.runs,):
            raise ValueError(f"values must have one row for each of the {self.runs} runs")
        if len(band) != 2 or not 0 <= band[0] <= band[1] <= 1:
            raise ValueError(f"band must be two rising quantiles such as (0.1, 0.9), not {band}")
        if not self.ok.any():
            first = next(iter(self.failures.values()))
            raise ValueError(f"All {self.runs} runs failed, so there is nothing to sum up: {first}")
        array = array[self.ok]
        with np.errstate(invalid="ignore"):  # interpolating toward infinity gives NaN
            smooth = np.quantile(array, (0.5, *band), axis=0)
        nearest = np.quantile(array, (0.5, *band), axis=0, method="nearest")
        median, low, high = np.where(np.isnan(smooth), nearest, smooth)
        return Summary(median, low, high, array.mean(axis=0), len(array), len(self.failures))

    def repeat(self, index: int) -> Trace:
        """Run one member again, alone, and record all of it. If it failed, it fails again."""
        if not 0 <= index < self.runs:
            raise IndexError(f"The runs are numbered 0 to {self.runs - 1}; there is no run {index}")
        if not self.diagrams:
            raise ValueError(
                "A file holds no code, so a loaded ensemble cannot run. Build its diagram again, "
                "and load it with Ensemble.load(path, diagram)"
            )
        diagram, run = divmod(index, self._runs_each())
        return simulate(self.diagrams[diagram], self.steps, self.seed, run=run, engine=self.engine)

    def split(self) -> list["Ensemble"]:
        """One ensemble for each diagram of a sweep."""
        each = self._runs_each()
        return [
            replace(
                self,
                _arrays={name: array[start : start + each] for name, array in self.items()},
                runs=each,
                diagrams=self.diagrams[number : number + 1],
                _origins=self._origins[number : number + 1],
                failures={i - start: f for i, f in self.failures.items() if 0 <= i - start < each},
            )
            for number, start in enumerate(range(0, self.runs, each))
        ]

    @classmethod
    def load(
        cls,
        path: FilePath,
        diagram: Diagram | Iterable[Diagram] | None = None,
        *,
        allow: str | Iterable[str] = (),
    ) -> Self:
        """Read a file that `save` wrote.

        Parameters
        ----------
        diagram
            What was run, a list for a sweep, for `repeat` and the measures that need it. Another
            diagram is refused.
        allow
            The blocks or parameters that may differ from those saved, such as "dither.amplitude".
        """
        given = () if diagram is None else diagram if isinstance(diagram, Iterable) else [diagram]
        diagrams, allow = tuple(given), allow if isinstance(allow, str) else list(allow)
        header, members = read_archive(path, cls._KIND)
        with naming(path):
            with parsing("an algoloop ensemble"):
                runs, steps, seed = (int(header[name]) for name in ("runs", "steps", "seed"))
                engine, measured = str(header["engine"]), bool(header["measured"])
                failures = {int(index): Failure(*rest) for index, *rest in header["failures"]}
                if not all(0 <= index < runs for index in failures):
                    raise ValueError(f"it lists failures beyond its {runs} runs")
                arrays, t, origins = unpack_record(header, members, (runs,), timed=not measured)
            if diagrams and len(diagrams) != len(origins):
                raise ValueError(f"it holds {len(origins)} diagrams, but {len(diagrams)} are given")
            for origin, one in zip(origins, diagrams, strict=False):
                Fingerprint(one).require(origin, allow)
        facts = runs, steps, seed, engine, diagrams, failures, measured
        return cls(arrays, t, *facts, _origins=origins)

    def _runs_each(self) -> int:
        return self.runs // (len(self.diagrams or self._origins) or 1)

    def _facts(self) -> Header:
        names = ("seed", "engine", "runs", "steps", "measured")
        failures = [(index, *failure) for index, failure in self.failures.items()]
        return {name: getattr(self, name) for name in names} | {"failures": failures}

    def _matlab_facts(self) -> Header:
        facts = super()._matlab_facts()
        return facts | {"failures": export.cell_array(facts["failures"], 4), "ok": self.ok}

    def _diagrams(self) -> tuple[Diagram, ...]:
        return self.diagrams

    def _table(self) -> export.Table:
        each = self._runs_each()
        index = {"diagram": np.arange(self.runs // each)} if each < self.runs else {}
        index["run"] = np.arange(each)
        if self.measured:
            return export.Table(index, self)
        rows = self.runs * len(self.t)
        flat = {name: array.reshape(rows, *array.shape[2:]) for name, array in self.items()}
        return export.Table(index | {"t": self.t}, flat)

    def __repr__(self) -> str:
        return (
            f"Ensemble of {self.runs} runs of {self.steps} steps, seed {self.seed}, "
            f"{len(self.failures)} failed{self._listing()}"
        )
