"""An ensemble over a labelled grid of parameters."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from blocks import Block
from interconnect.engine.errors import Interrupted
from interconnect.graph.diagram import Diagram
from interconnect.graph.errors import suggest
from interconnect.running.ensemble import ensemble
from interconnect.running.ensemble_result import Ensemble, Label, label_text


def sweep(
    diagram: Diagram | Callable[..., Diagram],
    grid: Mapping[str, Iterable[Any]],
    steps: int,
    runs: int = 1,
    seed: int | None = 0,
    **options: Any,
) -> Ensemble:
    """Run an ensemble at every combination of some parameters' values.

    Run r has the same random streams at every point, so comparisons are paired.

    Parameters
    ----------
    diagram
        A diagram, whose parameters are its blocks and their fields, such as "dither.amplitude".
        Or a function that takes the parameters by name and returns a diagram.
    grid
        For each parameter a list of values, or a mapping from labels to values. In a list, a
        number or a text is its own label, and a class or a function is labelled by its name.
    runs
        The number of runs at each point.
    seed, **options
        As in `ensemble`.

    Returns
    -------
    Ensemble
        With the labels as its `grid`. The last parameter changes fastest.
    """
    if not isinstance(diagram, Diagram) and not callable(diagram):
        raise TypeError(
            f"diagram must be a Diagram or a function that builds one, but is {diagram!r:.60}"
        )
    if not isinstance(grid, Mapping) or not grid:
        raise TypeError('grid must give values for each parameter, as {"gain.gain": [1, 2]} does')
    axes = {name: _labelled(name, values) for name, values in grid.items()}
    diagrams = []
    for labels in product(*axes.values()):
        point = dict(zip(axes, labels, strict=True))
        values = {name: axes[name][label] for name, label in point.items()}
        try:
            built = changed(diagram, values) if isinstance(diagram, Diagram) else diagram(**values)
        except Exception as error:
            error.add_note(f"It happened in the sweep at {label_text(point)}")
            raise
        diagrams.append(built)
    labelled = {name: tuple(axis) for name, axis in axes.items()}
    try:
        return replace(ensemble(diagrams, steps, runs, seed, **options), grid=labelled)
    except Interrupted as stopped:
        if stopped.ensemble is not None:
            stopped.ensemble = replace(stopped.ensemble, grid=labelled)
        raise


def _labelled(name: str, given: Any) -> dict[Label, Any]:
    """The values of one parameter, by their labels."""
    if not isinstance(name, str) or name in ("run", "t"):
        raise ValueError(f"{name!r} cannot name a parameter; use a text other than 'run' and 't'")
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise TypeError(f"grid[{name!r}] must be a list of values, but is {given!r:.60}")
    pairs = list(given.items() if isinstance(given, Mapping) else ((v, v) for v in given))
    if not pairs:
        raise ValueError(f"grid[{name!r}] is empty; give at least one value")
    axis = {_label(label): value for label, value in pairs}
    if len(axis) < len(pairs):
        raise ValueError(
            f"Two values of {name!r} have the same label. Label them yourself, as in "
            f"{{{name!r}: {{'slow': ..., 'fast': ...}}}}"
        )
    return axis


def _label(value: Any) -> Label:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, int | float | str):
        return value
    return getattr(value, "__name__", None) or f"{value!r:.60}"


def changed(block: Block, values: Mapping[str, Any], path: str = "") -> Any:
    """A block or a diagram, with new values under these dotted names."""
    if not isinstance(block, Block):
        raise ValueError(f"{path[:-1]!r} is no block, so it has no field {next(iter(values))!r}")
    parts = block.blocks if isinstance(block, Diagram) else block._parameters()
    new: dict[str, Any] = {}
    below: dict[str, dict[str, Any]] = {}
    for name, value in values.items():
        first, _, rest = name.partition(".")
        if first not in parts:
            known = [path + part for part in parts]
            raise ValueError(f"There is no {path + first!r}. {suggest(path + first, known)}")
        if rest:
            below.setdefault(first, {})[rest] = value
        else:
            new[first] = value
    for name, inner in below.items():
        new[name] = changed(new.get(name, parts[name]), inner, f"{path}{name}.")
    return block.replace(**new)
