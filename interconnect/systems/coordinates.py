"""Which entries of a block's state can move on their own.

Flags, constants, the mirrored half of a symmetric matrix and the empty half of a triangular one
cannot. As states they would add poles that no run can show. They are found by trial: the block
takes a step from several states and inputs around the operating point.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from blocks.arguments import Matrix, Vector
from interconnect.engine.interpreter import Values
from interconnect.graph.schedule import Call
from interconnect.systems.entries import entry_names, flat, is_continuous, leaves, shaped_like
from interconnect.systems.slopes import arguments_of

_DISTANCES = (1e-4, 1e-4, 1e-2, 1e-2, 1.0, 1.0, 1e2, 1e2)  # of the trials, relative to each value
_FORMS: dict[str, Callable[[Matrix], Matrix]] = {
    "symmetric": lambda M: (M + M.T) / 2,
    "upper": np.triu,
    "lower": np.tril,
    "any": lambda M: M,
}


class Coordinates(NamedTuple):
    """The `entries` of a flat state that are free, their `names`, and how each moves the state."""

    entries: np.ndarray
    names: list[str]
    basis: Matrix


def coordinates(calls: Sequence[Call], node: str, before: Values, after: Values) -> Coordinates:
    """The coordinates of a block's state, around the step between these values."""
    own, state = [call for call in calls if call.node == node], before[f"{node}.state"]
    forms = [_possible_forms(leaf) for _, leaf in leaves(state)]
    while True:
        trials = _trials(own, before, after, [names[0] for names in forms])
        broken = {
            number
            for _, result in trials
            for number, (_, leaf) in enumerate(leaves(result))
            if not _has_form(leaf, forms[number][0])
        }
        if not broken:
            break
        forms = [names[number in broken :] for number, names in enumerate(forms)]

    free, basis = is_continuous(state), np.eye(len(flat(state)))
    if len(trials) > 1:
        starts, ends = (np.array([flat(trial[side]) for trial in trials]) for side in (0, 1))
        free &= (ends != starts).any(axis=0) & (ends != flat(state)).any(axis=0)
    offset = 0
    for (_, leaf), (form, *_) in zip(leaves(state), forms, strict=True):
        places = offset + np.arange(leaf.size).reshape(leaf.shape)
        offset += leaf.size
        if form != "any":
            below = np.tri(len(leaf), k=-1, dtype=bool)
            free[places[below.T if form == "lower" else below]] = False
        if form == "symmetric":
            basis[places.T, places] = 1
    entries, names = np.flatnonzero(free), entry_names(state, node)
    return Coordinates(entries, [names[entry] for entry in entries], basis[:, entries])


def _possible_forms(leaf: np.ndarray) -> list[str]:
    if leaf.ndim != 2 or not 1 < len(leaf) == leaf.shape[1] or leaf.dtype.kind != "f":
        return ["any"]
    is_root = np.diag(leaf).all()
    return [f for f in _FORMS if _has_form(leaf, f) and (is_root or f not in ("upper", "lower"))]


def _has_form(leaf: np.ndarray, form: str) -> bool:
    return form == "any" or abs(_FORMS[form](leaf) - leaf).max() <= 1e-10 * abs(leaf).max()


def _trials(
    own: Sequence[Call], before: Values, after: Values, forms: list[str]
) -> list[tuple[Any, Any]]:
    """Pairs of a state of these forms and the next one, under inputs that are drawn at random."""
    rng, key, found = np.random.default_rng(0), own[-1].writes, []
    given: Values = {}
    for call in own:
        given |= zip(call.reads, arguments_of(call, before, after), strict=True)
    inner = {call.writes for call in own}

    def moved(value: Any, distance: float, forms: Sequence[str] = ()) -> Any:
        parts: list[Vector] = [np.empty(0)]
        for number, (_, leaf) in enumerate(leaves(value)):
            size = distance * abs(flat(leaf)).max(initial=1)
            shift = size * rng.uniform(-1, 1, leaf.shape)
            parts.append(flat(leaf + _FORMS[forms[number] if forms else "any"](shift)))
        return shaped_like(value, np.concatenate(parts))

    for distance in _DISTANCES:
        values = {name: moved(v, distance) for name, v in given.items() if name not in inner}
        values[key] = start = moved(before[key], min(distance, 1e-2), forms)
        with suppress(Exception), np.errstate(all="ignore"):  # a trial may leave the block's domain
            for call in own:
                arguments = [values.get(read, after.get(read)) for read in call.reads]
                values[call.writes] = getattr(call.block, call.method)(*arguments)
            if np.isfinite(flat(values[key])).all():
                found.append((start, values[key]))
    return found
