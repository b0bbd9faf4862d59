"""The linear loop that a recorded gain would close, with its delays and filters."""

import warnings
from collections.abc import Container, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from blocks import RLS, Controller, GreedyAdversary, Plant, Policy
from blocks.arguments import Array, Matrix, Vector
from interconnect.engine.errors import RunError
from interconnect.engine.interpreter import Values, initial_states
from interconnect.graph.diagram import schedule_of
from interconnect.graph.schedule import Call, Node, Schedule, order_calls
from interconnect.measures.recorded_loop import RecordedLoop
from interconnect.systems.coordinates import coordinates
from interconnect.systems.dynamics import Dynamics, columns_for, held_sources
from interconnect.systems.entries import flat, shaped_like
from interconnect.systems.equilibrium import settled
from interconnect.systems.linearise import with_floats
from interconnect.systems.slopes import Differentiator, Slopes, arguments_of, dependencies

_NOISE = "noise on the state"  # no signal can have this name


class RealLoop(NamedTuple):
    """One period of a loop, as stacks of matrices with the axes (runs, times) in front.

    Their columns stand for the loop's state at the start, and then the noise of each step.
    """

    state: Array
    """The loop's state at the end."""
    data: list[Array]
    """[x; u] at each step of the plant."""


class _Unknown(Exception):
    """The loop has no linear model, for the reason given."""


def real_loop(record: RecordedLoop) -> RealLoop | None:
    """The loop that each recorded `policy.K` would close, or None if A + B K stands for it."""
    K, plant = record.signal("policy", "K"), record.name("plant")
    if record.loop is None:
        _warn_if_rewired(record)
        return None
    if f"{plant}.u" not in (schedule := schedule_of(record.loop)).feeds:
        return None
    if plant not in schedule.nodes or _is_figure_2(record, schedule):
        return None
    try:
        found = _linearised(record, _with_linear_plant(schedule, plant, *record.sizes), K)
    except (_Unknown, RunError, KeyError, TypeError, ValueError) as error:
        warnings.warn(
            "This measure judges A + B K, which is not the loop that the gain would close. That "
            f"loop could not be linearised: {error.args[0]}",
            stacklevel=5,
        )
        return None
    if found is None or (len(found.data) == 1 and _is_direct(found, K)):
        return None
    return found


def _warn_if_rewired(record: RecordedLoop) -> None:
    """A file keeps the wires of its loop, but not the blocks that would tell what they do."""
    for port, usual in (("plant.u", "controller.u"), ("controller.x", "plant.x")):
        if (signal := record.feeds.get(port, usual)) != usual:
            warnings.warn(
                f"This measure judges A + B K, but in the loop that was saved {port} was fed by "
                f"{signal}, so that may not be the loop that the gain would close. Pass the loop "
                "as the second argument, or to load",
                stacklevel=6,
            )
            return


def _is_figure_2(record: RecordedLoop, schedule: Schedule) -> bool:
    """Whether a `Controller` is wired straight to the plant, and nothing else feeds back."""
    plant, feeds, nodes = record.name("plant"), schedule.feeds, schedule.nodes
    controller = feeds[f"{plant}.u"].rpartition(".")[0]
    if controller not in nodes or nodes[controller] != (Controller(), nodes[plant].period):
        return False
    others = [feeds.get(port, "").rpartition(".")[0] for port in (f"{controller}.e", f"{plant}.w")]
    return feeds[f"{controller}.x"] == f"{plant}.x" and _disturbances(schedule) >= set(others)


def _is_direct(loop: RealLoop, K: Array) -> bool:
    """Whether the blocks around the plant add no state, and leave u = K x."""
    n, (inputs,) = K.shape[-1], (data[..., K.shape[-1] :, :] for data in loop.data)
    direct = np.concatenate([K, 0 * K], axis=-1)
    return loop.state.shape[-2] == n and not (abs(inputs - direct) > 1e-9 * (1 + abs(direct))).any()


def _disturbances(schedule: Schedule) -> set[str]:
    return {
        name
        for name, node in schedule.nodes.items()
        if {"dither", "noise"} & set(name.split(".")) or isinstance(node.block, GreedyAdversary)
    }


def _learners(record: RecordedLoop, schedule: Schedule) -> set[str]:
    roles = tuple(f"{record.name(role)}." for role in ("policy", "estimator"))
    return {
        name
        for name, node in schedule.nodes.items()
        if f"{name}.".startswith(roles) or isinstance(node.block, RLS | Policy)
    }


def _with_linear_plant(schedule: Schedule, plant: str, n: int, m: int) -> Schedule:
    """The plant becomes one that rests at zero. Its slopes are given later."""
    resting = Node(Plant(np.zeros((n, n)), np.zeros((n, m))), schedule.nodes[plant].period)
    nodes, feeds = {**schedule.nodes, plant: resting}, {f"{plant}.w": _NOISE, **schedule.feeds}
    laid_flat = replace(schedule, nodes=nodes, feeds=feeds, calls=order_calls(nodes, feeds))
    return laid_flat.without_idle_outputs()


def _gain_signals(record: RecordedLoop, schedule: Schedule, learners: set[str]) -> set[str]:
    """The signals in whose place `policy.K` is judged. There are none if it drives nothing."""
    graph, port = dependencies(schedule.calls), f"{record.name('policy')}.K"
    learned = schedule.signals.get(port, port)
    driving = nx.ancestors(graph, f"{record.name('plant')}.state")
    gains = {
        schedule.feeds[f"{call.node}.K"]
        for call in schedule.calls
        if call.writes in driving
        and call.node not in learners
        and f"{call.node}.K" in schedule.feeds
    }
    if learned in driving:
        return {learned} | (gains & nx.descendants(graph, learned))
    return gains if len(gains) == 1 else set()


def _linearised(record: RecordedLoop, schedule: Schedule, K: Array) -> RealLoop | None:
    plant, learners = record.name("plant"), _learners(record, schedule)
    if not (gains := _gain_signals(record, schedule, learners)):
        return None
    held = learners | _disturbances(schedule)
    graph = dependencies(c for c in schedule.calls if c.node not in held and c.writes not in gains)
    state, (n, m) = f"{plant}.state", record.sizes
    inside = nx.ancestors(graph, state) & nx.descendants(graph, state) | {state, f"{plant}.x"}
    loop = [call for call in schedule.calls if call.writes in inside]
    if not any(gains.intersection(call.reads) for call in loop):
        raise _Unknown("no block between the plant's state and its input reads the gain")
    recorded = dict.fromkeys(gains, K) | _learned(record, schedule, loop, learners, gains)
    dynamics, values = _at_rest(record, schedule, loop, held, recorded)
    values = settled(
        dynamics, with_floats(dynamics, values | dict.fromkeys(gains, np.zeros((m, n))))
    )

    first, steps = dynamics.steps(values)[0], dynamics.period // schedule.nodes[plant].period
    free = {
        call.writes: coordinates(dynamics.calls, call.node, *first)
        for call in loop
        if call.kind == "update" and call.node != plant
    }
    bases = {state: np.eye(n)} | {name: found.basis for name, found in free.items()}
    tangents = columns_for(bases | {_NOISE: np.eye(steps * n)})
    noise, differentiate = tangents.pop(_NOISE), Differentiator(precise=True, kinks=set())
    period, (A, B) = schedule.nodes[plant].period, record.system

    def slopes(call: Call, before: Values, after: Values, moving: dict[str, Array]) -> Slopes:
        if call.writes == f"{plant}.x_next":
            moving[_NOISE] = np.vsplit(noise, steps)[(before["t"] - 1) // period]
            found = [*zip(call.reads[:2], (A, B), strict=True)]
            found += [(read, np.eye(n)) for read in {call.reads[2], _NOISE}]
            return [(read, jacobian) for read, jacobian in found if read in moving]
        arguments = arguments_of(call, before, after)
        if not recorded.keys().isdisjoint(call.reads):
            return _stacked(differentiate, call, arguments, moving, recorded)
        found = differentiate(call, arguments, moving)
        if call.block._ports.update is None and not any(J.any() for _, J in found):
            raise _Unknown(f"{call.writes} has the slope zero while the plant is at rest")
        return found

    pushed = list(dynamics.pushed(values, tangents, slopes))
    if differentiate.kinks:
        raise _Unknown(f"{min(differentiate.kinks)} has a corner while the plant is at rest")

    def stacked(*blocks: Array | None) -> Array:
        parts = [np.zeros((m, noise.shape[1])) if part is None else part for part in blocks]
        return np.concatenate([np.broadcast_to(p, (*K.shape[:2], *p.shape[-2:])) for p in parts], 2)

    end, applied = pushed[-1], schedule.feeds[f"{plant}.u"]
    others = (end.get(name, 0 * tangents[name])[..., one.entries, :] for name, one in free.items())
    data = [stacked(step[f"{plant}.x"], step.get(applied)) for step in pushed[::period]]
    return RealLoop(stacked(end[state], *others), data)


def _learned(
    record: RecordedLoop, schedule: Schedule, loop: list[Call], learners: set[str], gains: set[str]
) -> dict[str, Array]:
    """The records of what else the loop reads from the learners, such as an observer's model."""
    calls = [call for call in schedule.calls if call.node not in _disturbances(schedule)]
    graph, outputs = dependencies(calls), [call.writes for call in calls if call.node in learners]
    downstream = {name for layer in nx.bfs_layers(graph, outputs) for name in layer}
    read = {name for call in loop for name in call.reads} - {call.writes for call in loop} - gains
    return {name: record.recorded(name) for name in read & downstream}


def _at_rest(
    record: RecordedLoop,
    schedule: Schedule,
    loop: list[Call],
    held: set[str],
    recorded: Mapping[str, Array],
) -> tuple[Dynamics, Values]:
    """The loop with all that feeds it, and its first values without dither, noise or inputs."""
    calls = [c for c in schedule.calls if c.node not in held and c.writes not in recorded]
    needed = {call.writes for call in loop}
    needed = {
        name for layer in nx.bfs_layers(dependencies(calls).reverse(), needed) for name in layer
    }
    calls, shapes = [call for call in calls if call.writes in needed], schedule.shape_check()
    values = (
        {"t": 1}
        | held_sources(calls, 1)
        | initial_states(replace(schedule, calls=tuple(calls)), 0, 0)
    )
    values |= {name: array[0, 0] for name, array in recorded.items()}
    for name in needed - values.keys() - {call.writes for call in calls} - {"rng"}:
        if name.rpartition(".")[0] == record.name("plant") and name not in schedule.inputs:
            raise _Unknown(f"it reads {name}, which the matrices A and B do not describe")
        shape = shapes.expected(name)
        values[name] = np.zeros(record.recorded(name).shape[2:] if shape is None else shape)
    return Dynamics(schedule, (call for call in calls if call.kind != "source")), values


def _stacked(
    differentiate: Differentiator,
    call: Call,
    arguments: list[Any],
    moving: Container[str],
    recorded: Mapping[str, Array],
) -> Slopes:
    """The slopes of a call at each recorded value of the learned signals that it reads."""
    places = [place for place, read in enumerate(call.reads) if read in recorded]
    arrays = [recorded[call.reads[place]] for place in places]
    leading, template = arrays[0].shape[:2], [arguments[place] for place in places]
    samples = np.hstack([array.reshape(np.prod(leading), -1) for array in arrays])
    first = differentiate(call, arguments, moving)

    def at(sample: Vector) -> Matrix:
        given = dict(zip(places, shaped_like(template, sample), strict=True))
        moved = [given.get(place, argument) for place, argument in enumerate(arguments)]
        return np.hstack([jacobian for _, jacobian in differentiate(call, moved, moving)])

    centre, finite = flat(template), np.isfinite(samples).all(axis=1)
    base = np.hstack([jacobian for _, jacobian in first])
    stack = np.full((len(samples), *base.shape), np.nan)
    rows, is_affine = np.flatnonzero(finite), False
    with suppress(Exception):  # most slopes are affine in a gain, and then a few give them all
        rates = np.array([at(centre + unit) - base for unit in np.eye(len(centre))])
        stack[rows] = base + np.tensordot(samples[rows] - centre, rates, 1)
        checked = rows[np.linspace(0, len(rows) - 1, 8).astype(int)]
        checked = np.r_[checked, rows[abs(samples[rows]).max(axis=1).argmax()]]
        is_affine = all(np.allclose(stack[row], at(samples[row]), 1e-9, 1e-9) for row in checked)
    if not is_affine:
        for row in rows:
            stack[row] = at(samples[row])
    edges = np.cumsum([jacobian.shape[1] for _, jacobian in first])[:-1]
    parts = np.split(stack.reshape(*leading, *base.shape), edges, axis=-1)
    return [(read, part) for (read, _), part in zip(first, parts, strict=True)]
