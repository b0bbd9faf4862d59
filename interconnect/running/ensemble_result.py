"""The record of many runs."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from interconnect.graph.diagram import Diagram
from interconnect.graph.errors import suggest
from interconnect.graph.notebook import html_table
from interconnect.running.simulate import simulate
from interconnect.running.trace import Signals, Trace
from interconnect.saving import export
from interconnect.saving.archive import Header, read_archive
from interconnect.saving.files import FilePath, naming, parsing
from interconnect.saving.fingerprint import Fingerprint
from interconnect.saving.result_files import unpack_record

Label: TypeAlias = float | str
PerRun: TypeAlias = "str | ArrayLike | Callable[[Ensemble], ArrayLike]"

_MOST_COLUMNS = 6  # of signals, in a notebook's table of a sweep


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

    def _repr_html_(self) -> str:
        caption = f"Summary of {self.used:,} runs, with {self.left_out:,} left out"
        columns = np.atleast_1d(*self[:4])
        rows = zip(range(len(columns[0])), *columns, strict=True)
        return html_table(caption, ["row", *self._fields[:4]], rows)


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
    grid
        From `sweep`: the labels of each parameter's values. Otherwise it is empty.
    """

    _KIND = "ensemble"
    runs: int
    steps: int
    seed: int
    engine: str
    diagrams: tuple[Diagram, ...]
    failures: Mapping[int, Failure]
    measured: bool = False
    grid: Mapping[str, tuple[Label, ...]] = field(default_factory=dict, kw_only=True)

    @property
    def ok(self) -> np.ndarray:
        """For each run, whether it finished."""
        finished = np.ones(self.runs, dtype=bool)
        finished[list(self.failures)] = False
        return finished

    @property
    def labels(self) -> tuple[str, ...]:
        """For each diagram, the parameters that tell it apart, or else "loop 0", "loop 1", ..."""
        if not self.grid:
            return tuple(f"loop {number}" for number in range(self.runs // self._runs_each()))
        axes = {name: axis for name, axis in self.grid.items() if len(axis) > 1} or self.grid
        return tuple(label_text(dict(zip(axes, p, strict=True))) for p in product(*axes.values()))

    def summary(
        self, values: str | ArrayLike, band: tuple[float, float] = (0.1, 0.9), *, pool: bool = False
    ) -> Summary:
        """Summarise a recorded signal, or any array with one row a run, over the finished runs.

        `band` gives the two quantiles `low` and `high`. The diagrams of a sweep are pooled, with
        a warning unless `pool` says that this is meant.
        """
        array = np.asarray(self[values] if isinstance(values, str) else values, dtype=float)
        if array.shape[:1] != (self.runs,):
            raise ValueError(f"values must have one row for each of the {self.runs} runs")
        if len(band) != 2 or not 0 <= band[0] <= band[1] <= 1:
            raise ValueError(f"band must be two rising quantiles such as (0.1, 0.9), not {band}")
        if not self.ok.any():
            first = next(iter(self.failures.values()))
            raise ValueError(f"All {self.runs} runs failed, so there is nothing to sum up: {first}")
        if self._runs_each() < self.runs and not pool:
            warnings.warn(
                f"This summary pools the runs of {self.runs // self._runs_each()} diagrams. For "
                "each on its own use table(...) or split(); if you mean to pool, pass pool=True",
                stacklevel=2,
            )
        array = array[self.ok]
        with np.errstate(invalid="ignore"):  # interpolating toward infinity gives NaN
            smooth = np.quantile(array, (0.5, *band), axis=0)
        nearest = np.quantile(array, (0.5, *band), axis=0, method="nearest")
        median, low, high = np.where(np.isnan(smooth), nearest, smooth)
        return Summary(median, low, high, array.mean(axis=0), len(array), len(self.failures))

    def table(self, values: PerRun = "measure", band: tuple[float, float] = (0.1, 0.9)) -> Any:
        """A `pandas.DataFrame` with the `summary` of each diagram in a row, indexed by the grid.

        Parameters
        ----------
        values
            One number a run: a recorded name, an array, or a function of an ensemble, such as
            `measures.cost_gap`. Of one number a step, the last is taken.
        """
        return export.to_pandas(export.Table(self._levels(), statistics(self, values, band)))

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
        grids: Iterable[Any] = [{}] * (self.runs // each)
        if self.grid:
            points = product(*([(label,) for label in axis] for axis in self.grid.values()))
            grids = (dict(zip(self.grid, point, strict=True)) for point in points)
        return [self._part([number], grid) for number, grid in enumerate(grids)]

    def select(self, labels: Mapping[str, Label] | None = None, /, **more: Label) -> "Ensemble":
        """The part of a sweep at which some parameters have these labels.

        Write ``select(policy="PI")``, or for a name with dots ``select({"noise.std": 0.1})``.
        """
        grid, shape = dict(self.grid), [len(axis) for axis in self.grid.values()]
        numbers = np.arange(self.runs // self._runs_each()).reshape(shape or -1)
        for name, label in {**(labels or {}), **more}.items():
            if name not in grid:
                raise KeyError(f"The grid has no parameter {name!r}. {suggest(name, grid)}")
            position = _position(name, label, grid[name])
            numbers = numbers.take([position], axis=list(grid).index(name))
            grid[name] = (grid[name][position],)
        return self._part(numbers.ravel().tolist(), grid)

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
                grid = {str(name): tuple(axis) for name, axis in header.get("grid", ())}
                if not all(isinstance(x, int | float | str) for a in grid.values() for x in a):
                    raise ValueError("a label of its grid is neither a number nor a text")
                if grid and math.prod(map(len, grid.values())) != len(origins):
                    raise ValueError(f"its grid does not fit its {len(origins)} diagrams")
            if diagrams and len(diagrams) != len(origins):
                raise ValueError(f"it holds {len(origins)} diagrams, but {len(diagrams)} are given")
            for origin, one in zip(origins, diagrams, strict=False):
                Fingerprint(one).require(origin, allow)
        facts = runs, steps, seed, engine, diagrams, failures, measured
        return cls(arrays, t, *facts, _origins=origins, grid=grid)

    def _part(self, numbers: Sequence[int], grid: Mapping[str, tuple[Label, ...]]) -> "Ensemble":
        """The runs of some diagrams. Those of a single one are not copied."""
        each = self._runs_each()
        runs = [run for number in numbers for run in range(number * each, (number + 1) * each)]
        rows = slice(runs[0], runs[-1] + 1) if len(numbers) == 1 else runs
        return replace(
            self,
            _arrays={name: array[rows] for name, array in self.items()},
            runs=len(runs),
            diagrams=tuple(self.diagrams[n] for n in numbers if self.diagrams),
            _origins=tuple(self._origins[n] for n in numbers if self._origins),
            failures={i: self.failures[run] for i, run in enumerate(runs) if run in self.failures},
            grid=grid,
        )

    def _levels(self) -> dict[str, np.ndarray]:
        """What tells the diagrams apart in a table."""
        levels = {name: np.array(axis) for name, axis in self.grid.items()}
        return levels or {"diagram": np.arange(self.runs // self._runs_each())}

    def _runs_each(self) -> int:
        return self.runs // (len(self.diagrams or self._origins) or 1)

    def _facts(self) -> Header:
        names = ("seed", "engine", "runs", "steps", "measured")
        failures = [(index, *failure) for index, failure in self.failures.items()]
        facts = {name: getattr(self, name) for name in names} | {"failures": failures}
        return facts | {"grid": list(self.grid.items())} if self.grid else facts

    def _matlab_facts(self) -> Header:
        facts = super()._matlab_facts()
        if self.grid:
            facts["grid"] = export.cell_array(
                [self.grid, *product(*self.grid.values())], len(self.grid)
            )
        return facts | {"failures": export.cell_array(facts["failures"], 4), "ok": self.ok}

    def _diagrams(self) -> tuple[Diagram, ...]:
        return self.diagrams

    def _table(self) -> export.Table:
        each = self._runs_each()
        index = self._levels() if self.grid or each < self.runs else {}
        index["run"] = np.arange(each)
        if self.measured:
            return export.Table(index, self)
        rows = self.runs * len(self.t)
        flat = {name: array.reshape(rows, *array.shape[2:]) for name, array in self.items()}
        return export.Table(index | {"t": self.t}, flat)

    def _heading(self) -> str:
        over = f", over {' and '.join(self.grid)}" if self.grid else ""
        return (
            f"Ensemble of {self.runs} runs of {self.steps} steps{over}, seed {self.seed}, "
            f"{len(self.failures)} failed"
        )

    def _repr_html_(self) -> str:
        def at_the_end(part: Ensemble, name: str) -> Sequence[Any]:
            array = part[name] if self.measured else part[name][:, -1]
            usable = part.ok.any() and array.dtype.kind != "c"
            with np.errstate(all="ignore"):
                return part.summary(array)[:3] if usable else [None] * 3

        caption = self._heading() + ("" if self.measured else f". Values at t = {self.t[-1]}")
        if self._runs_each() == self.runs:
            rows: Any = ((name, self[name].shape, *at_the_end(self, name)) for name in self)
            return html_table(caption, ["signal", "shape", "median", "10%", "90%"], rows)
        levels, names = self._levels(), list(self)[:_MOST_COLUMNS]
        rows = (
            (*point, len(part.failures), *(at_the_end(part, name)[0] for name in names))
            for point, part in zip(product(*levels.values()), self.split(), strict=True)
        )
        cut = f" of the first {len(names)} of {len(self)} signals" * (len(names) < len(self))
        return html_table(f"{caption}. Medians{cut}", [*levels, "failed", *names], rows)


def statistics(
    result: Ensemble, values: PerRun, band: tuple[float, float]
) -> dict[str, np.ndarray]:
    """The fields of `Summary`, each with one number a diagram."""
    given = result[values] if isinstance(values, str) else values
    array = np.asarray(given(result) if callable(given) else given, dtype=float)
    if not result.measured and array.shape[:2] == (result.runs, len(result.t)):
        array = array[:, -1]
    if array.shape[:1] != (result.runs,) or array.size != result.runs:
        raise ValueError(
            f"values must have one number for each of the {result.runs} runs, or for each of "
            f"their recorded steps, but a run has shape {array.shape[1:]}. Give one entry, or "
            "a norm"
        )
    rows = [
        part.summary(numbers, band) if part.ok.any() else (*[np.nan] * 4, 0, part.runs)
        for part, numbers in zip(result.split(), array.reshape(len(result.labels), -1), strict=True)
    ]
    return dict(zip(Summary._fields, map(np.array, zip(*rows, strict=True)), strict=True))


def label_text(point: Mapping[str, Label]) -> str:
    """A point of a grid in words, such as "policy = PI, H0 = 0.1"."""
    return ", ".join(
        f"{name} = {label:.6g}" if isinstance(label, float) else f"{name} = {label}"
        for name, label in point.items()
    )


def _position(name: str, label: Label, axis: tuple[Label, ...]) -> int:
    """Where a label stands. A number may be off by round-off, as those of `np.linspace` are."""
    if label in axis:
        return axis.index(label)
    for position, other in enumerate(axis):
        if (
            isinstance(label, float | int)
            and isinstance(other, float)
            and math.isclose(label, other)
        ):
            return position
    raise KeyError(f"{name} is never {label!r}. Choose from: {', '.join(map(repr, axis))}")
