"""Find a state that a diagram does not leave."""

from contextlib import suppress

import numpy as np

from blocks.arguments import Vector
from interconnect.engine.errors import RunError
from interconnect.engine.interpreter import Values
from interconnect.systems.dynamics import Dynamics, columns_for
from interconnect.systems.entries import entry_names, flat, is_continuous, shaped_like, size_of
from interconnect.systems.slopes import Differentiator

_TOLERANCE = 1e-11  # of a step's change, relative to the largest entry of the state
_NEUTRAL = 1e-9  # a pole this near to 1 is taken for 1, so its direction is left alone
_SETTLING = 500


def equilibrium(dynamics: Dynamics, values: Values) -> Values:
    """An equilibrium near these values, by Newton's method.

    If that fails, it is the one at which a run comes to rest: from these values, or else with the
    vector states at zero. So it is where the equilibria form a continuum that is not unstable, as
    those of an estimator do.
    """
    found, poles = _newton(dynamics, values)
    is_at_rest = _is_at_rest(dynamics, found)
    is_continuum = (abs(poles - 1) < 1e-6).any() and abs(poles).max() < 1 + 1e-6
    vectors = [
        s for s in dynamics.states if isinstance(values[s], np.ndarray) and values[s].ndim == 1
    ]
    starts = [values, values | {name: 0 * values[name] for name in vectors}]
    for start in starts if is_continuum or not is_at_rest else ():
        with suppress(RunError):
            later = settled(dynamics, start)
            if not is_at_rest and not _is_at_rest(dynamics, later):
                later = _newton(dynamics, later)[0]
            if _is_at_rest(dynamics, later, _size(dynamics, found)):
                return later
    if is_at_rest:
        return found
    drift = _drift(dynamics, found)
    names = [n for s in dynamics.states for n in entry_names(found[s], s.removesuffix(".state"))]
    worst = int(np.argmax(abs(drift)))
    raise ValueError(
        f"No equilibrium was found: {names[worst]} still moves by {drift[worst]:.3g} a step. "
        "Start the search elsewhere with near=, linearise at a state with at=, or hold that "
        "block still with freeze="
    )


def settled(dynamics: Dynamics, values: Values) -> Values:
    """The values after running until nothing moves, or else for a long time."""
    for _ in range(_SETTLING):
        before, values = values, dynamics.next(values)
        change = flat(_states(dynamics, values)) - flat(_states(dynamics, before))
        if abs(change).max(initial=0) <= _TOLERANCE * _size(dynamics, values):
            break
    return values


def _newton(dynamics: Dynamics, values: Values) -> tuple[Values, np.ndarray]:
    """Where the method ends, and the poles at the last point on its way."""
    slopes, names, poles = Differentiator(precise=True), dynamics.states, np.empty(0)
    for _ in range(60):
        drift, start = _drift(dynamics, values), flat(_states(dynamics, values))
        if abs(drift).max(initial=0) <= 1e-14 * _size(dynamics, values):
            break
        unit = columns_for({name: np.eye(size_of(values[name])) for name in names})
        *_, pushed = dynamics.pushed(values, unit, slopes.in_step)
        jacobian = np.vstack([pushed.get(name, 0) - unit[name] for name in names])
        free = is_continuous(_states(dynamics, values))
        if not np.isfinite(jacobian).all():
            break
        left, sizes, right = np.linalg.svd(jacobian[np.ix_(free, free)])
        kept, step = sizes > _NEUTRAL, np.zeros(len(start))
        poles = np.linalg.eigvals(jacobian[np.ix_(free, free)]) + 1
        step[free] = -right[kept].T @ (left.T[kept] @ drift[free] / sizes[kept])
        template = _states(dynamics, dynamics.next(values))  # flags follow the diagram
        for share in 0.5 ** np.arange(12):
            moved = shaped_like(template, start + share * step)
            tried = values | dict(zip(names, moved, strict=True))
            with suppress(RunError):
                if np.hypot.reduce(_drift(dynamics, tried)) < np.hypot.reduce(drift):
                    values = tried
                    break
        else:
            break
        if (
            _is_at_rest(dynamics, values)
            and abs(_drift(dynamics, values)).max() > abs(drift).max() / 2
        ):
            break  # what is left is round-off
    return values, poles


def _states(dynamics: Dynamics, values: Values) -> list[object]:
    return [values[name] for name in dynamics.states]


def _size(dynamics: Dynamics, values: Values) -> float:
    return abs(flat(_states(dynamics, values))).max(initial=1)


def _drift(dynamics: Dynamics, values: Values) -> Vector:
    now, then = _states(dynamics, values), _states(dynamics, dynamics.next(values))
    return (flat(then) - flat(now)) * is_continuous(now)


def _is_at_rest(dynamics: Dynamics, values: Values, size: float = np.inf) -> bool:
    size = min(size, _size(dynamics, values))  # a run that blows up must not loosen the test
    return bool(abs(_drift(dynamics, values)).max(initial=0) <= _TOLERANCE * size)
