"""The linear model of any diagram around one state."""

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from blocks import Block
from blocks.arguments import Matrix, as_array, as_integer
from interconnect.engine.interpreter import Values, initial_states
from interconnect.graph.diagram import as_diagram, schedule_of
from interconnect.graph.errors import WiringError, suggest
from interconnect.graph.schedule import Schedule
from interconnect.systems.coordinates import coordinates
from interconnect.systems.dynamics import Dynamics, Tangents, columns_for, held_sources
from interconnect.systems.entries import entry_names, is_continuous, size_of
from interconnect.systems.equilibrium import equilibrium
from interconnect.systems.slopes import Differentiator

if TYPE_CHECKING:
    from interconnect.systems.linear_model import LinearModel


def linearise(
    diagram: Block,
    at: Mapping[str, Any] | None = None,
    *,
    near: Mapping[str, Any] | None = None,
    inputs: Mapping[str, ArrayLike] | None = None,
    freeze: str | Iterable[str] = (),
    t: int = 1,
) -> "LinearModel":
    """The linear model from a diagram's open inputs to its named outputs.

    Noise is set to zero, and every other source is held at its value at step `t`. With `Every`,
    one step of the model is the common period `dt`: the inputs are held over it, and the outputs
    are those of its first step.

    Parameters
    ----------
    diagram
        A diagram, or a block, whose ports are then all open and named.
    at
        The states to linearise at, by the names of their blocks, as `Stepper.state` gives them.
        A block that is left out is at its initial state. By default, an equilibrium is found.
    near
        The states from which to search for the equilibrium. By default, the initial ones.
    inputs
        The value of each open input. By default, zero.
    freeze
        The names of blocks whose states are held, such as an estimator.

    Returns
    -------
    scipy.signal.StateSpace
        It also has `state_names`, `input_names`, `output_names`, the operating `state`, and the
        `poles` and gains. Flags and constants are no states, and a symmetric or triangular
        matrix counts by its triangle.
    """
    from interconnect.systems.linear_model import LinearModel  # SciPy's signal is slow to load

    if at is not None and near is not None:
        raise TypeError("at is the state itself, and near starts a search; give one of them")
    diagram = as_diagram(diagram)
    schedule, t = schedule_of(diagram), as_integer("t", t, least=1)
    for node in schedule.nodes.values():
        if advice := getattr(node.block, "_never_rests", None):
            if at is None:
                raise ValueError(advice)
            warnings.warn(advice, stacklevel=2)
    frozen = {f"{node}.state" for node in _nodes_within(schedule, freeze)}
    calls = [call for call in schedule.calls if call.kind != "source" and call.writes not in frozen]
    dynamics = Dynamics(schedule, calls)
    if (t - 1) % dynamics.period:
        raise ValueError(f"t must start a period: 1, {1 + dynamics.period}, and so on")
    states = _states(schedule, (near if at is None else at) or {})
    values = {"t": t} | held_sources(schedule.calls, t) | _inputs(schedule, inputs or {}) | states
    values = with_floats(dynamics, values)
    if at is None:
        values = equilibrium(dynamics, values)

    first = dynamics.steps(values)[0]
    free = {s: coordinates(calls, s.removesuffix(".state"), *first) for s in dynamics.states}
    bases = {name: found.basis for name, found in free.items()}
    bases |= {name: np.eye(size_of(values[name])) for name in schedule.inputs}
    slopes = Differentiator(precise=True, kinks=set())
    pushed = list(dynamics.pushed(values, columns_for(bases), slopes.in_step))
    if slopes.kinks:
        warnings.warn(
            f"{', '.join(sorted(slopes.kinks))} has a corner or a jump at this state, so no linear "
            "model holds on both sides of it. Linearise a little to one side",
            stacklevel=2,
        )
    width = sum(basis.shape[1] for basis in bases.values())

    def rows(tangents: Tangents, name: str) -> Matrix:
        return tangents.get(name, np.zeros((size_of(first[1][name]), width)))

    outputs = {name: schedule.signal(name) for name in diagram.outputs}
    matrix = np.vstack(
        [
            np.empty((0, width)),
            *(rows(pushed[-1], name)[found.entries] for name, found in free.items()),
            *(rows(pushed[0], signal) for signal in outputs.values()),
        ]
    )
    if not np.isfinite(matrix).all():
        raise ValueError("The diagram has no finite derivative at this state; choose another")
    names = [name for found in free.values() for name in found.names]
    (A, B), (C, D) = (np.hsplit(part, [len(names)]) for part in np.vsplit(matrix, [len(names)]))
    model = LinearModel(A, B, C, D, dt=dynamics.period)
    model.state_names = names
    model.input_names = [entry for n in schedule.inputs for entry in entry_names(values[n], n)]
    model.output_names = [e for n, s in outputs.items() for e in entry_names(first[1][s], n)]
    model.state = {name.removesuffix(".state"): values[name] for name in states}
    return model


def with_floats(dynamics: Dynamics, values: Values) -> Values:
    """The same values, with floats for the whole numbers in a state that a step makes floats of."""

    def cast(now: Any, then: Any) -> Any:
        if isinstance(now, tuple):
            return getattr(now, "_make", tuple)(map(cast, now, then))
        return now * 1.0 if np.asarray(then).dtype.kind == "f" else now

    def count(values: Values) -> int:
        return is_continuous([values[name] for name in dynamics.states]).sum()

    while True:  # floats spread by one block a step
        after = dynamics.next(values)
        floats = values | {name: cast(values[name], after[name]) for name in dynamics.states}
        if count(floats) == count(values):
            return values
        values = floats


def _nodes_within(schedule: Schedule, names: str | Iterable[str]) -> list[str]:
    found = []
    for name in [names] if isinstance(names, str) else names:
        if not (inside := [node for node in schedule.nodes if f"{node}.".startswith(f"{name}.")]):
            raise WiringError(f"There is no block {name!r}. {suggest(name, schedule.nodes)}")
        found += inside
    return found


def _inputs(schedule: Schedule, given: Mapping[str, ArrayLike]) -> Values:
    schedule.check_inputs(given, ())
    values = {name: as_array(f"inputs[{name!r}]", value) for name, value in given.items()}
    shapes = schedule.shape_check()
    for name, value in values.items():
        shapes.learn(name, value.shape)
    left = (name for name in schedule.inputs if name not in given)
    return values | {name: np.zeros(schedule.input_shape(name)) for name in left}


def _states(schedule: Schedule, given: Mapping[str, Any]) -> Values:
    if not isinstance(given, Mapping):
        raise TypeError('Give the states by the names of their blocks, as in {"plant": [0, 1]}')
    states = initial_states(schedule, 0, 0)
    nodes = [name.removesuffix(".state") for name in states]
    for node, state in given.items():
        if node not in nodes:
            raise WiringError(f"There is no block {node!r} with a state. {suggest(node, nodes)}")
        states[f"{node}.state"] = _like(states[f"{node}.state"], state, f"The state of {node}")
    return states


def _like(template: Any, given: Any, name: str) -> Any:
    """A state that a user gave, in the form of the block's own."""
    if isinstance(template, tuple):
        fields = getattr(template, "_fields", range(len(template)))
        if not isinstance(given, tuple | list) or len(given) != len(template):
            raise ValueError(f"{name} must be a tuple of its parts {', '.join(map(str, fields))}")
        parts = map(_like, template, given, (f"{name}.{field}" for field in fields))
        return getattr(template, "_make", tuple)(parts)
    array, own = as_array(name, given), np.asarray(template)
    if array.shape != own.shape and not array.size == own.size == 1:
        raise ValueError(f"{name} must have shape {own.shape}, but has {array.shape}")
    is_whole = own.dtype.kind != "f" and (array.astype(own.dtype) == array).all()
    return array.astype(own.dtype if is_whole else float).reshape(own.shape)[()]
