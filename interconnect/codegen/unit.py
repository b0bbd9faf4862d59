"""All that the C files are written from."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from interconnect.codegen.names import Names
from interconnect.engine.compiled.graph import Graph, Node, walk
from interconnect.engine.compiled.packing import pack
from interconnect.engine.compiled.pruning import in_registers, prune, variables
from interconnect.engine.compiled.step import Step
from interconnect.engine.compiled.tracing.forms import Form, Group, Leaf, assemble, pairs
from interconnect.engine.errors import CompileError

TESTED = 100
"""The most steps of a self-test."""
NUDGE = 2.0**-51
"""The relative change by which a run is tested for its sensitivity to round-off."""


class Code(IntEnum):
    """What a step returns."""

    OK = 0
    BAD_INPUT = 1
    FAILED = 2
    OUT_OF_RANGE = 3
    TOO_LONG = 4
    NOT_TRACED = 5


class Member(NamedTuple):
    """A member of a struct: a flat array, or one number if it is `bare`."""

    name: str
    kind: str
    shape: tuple[int, ...]
    note: str
    bare: bool = False
    start: Any = None

    @property
    def size(self) -> int:
        """How many numbers it holds."""
        return math.prod(self.shape)


class Place(NamedTuple):
    """Where a variable of a graph lies: in an array from some offset on, or in a `bare` number."""

    name: str
    offset: int = 0
    bare: bool = False

    @classmethod
    def of(cls, owner: str, member: Member) -> "Place":
        """A member of the struct that `owner` leads to."""
        return cls(owner + member.name, 0, member.bare)


class Row(NamedTuple):
    """A step that Python took. Its values are in the order of the members."""

    inputs: list[Any]
    outputs: list[Any] | None  # None if it refused the inputs
    reset: bool = False  # whether `reset` came before it


@dataclass
class Unit:
    """A traced step, its three structs, and a recorded run.

    Attributes
    ----------
    about, on_failure
        For the header: what it is, and what a step that fails leaves behind.
    settings
        The members of the state that the user may change.
    rows, nudged
        The recorded run, and the same from values that differ by round-off.
    around
        C code that has the public step, and calls the graph as `advance` on a `sample`. Without
        any, the graph itself is the public step.
    """

    step: Step
    about: str
    on_failure: str
    inputs: list[Member] = field(default_factory=list)
    outputs: list[Member] = field(default_factory=list)
    settings: list[Member] = field(default_factory=list)
    state: list[Member] = field(default_factory=list)
    places: dict[Node, Place] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    nudged: list[Row] = field(default_factory=list)
    sample: list[Member] = field(default_factory=list)
    around: str = ""

    def carry(self, values: Mapping[str, Any], names: Names) -> dict[str, Member]:
        """Give each value that lasts its members, and return them by their names in Python."""
        step, members = self.step, {}
        parts = [
            (variable, label, shape, tag, start)
            for name, (form, own) in step.carried.items()
            for variable, (label, shape, tag), start in zip(
                own,
                _parts(name + ".output" * _is_held(name), form),
                _packed(name, form, values[name]),
                strict=True,
            )
        ]
        for variable in (step.done, *(variable for variable, _, _, tag, _ in parts if tag)):
            variable.value = variable.value._replace(role="tag")  # kept only if something reads it
        step.graph.body[:] = [n for n in step.graph.body if not _tests(n, step.active)]
        _tidy(step.graph)
        used = set(variables(step.graph))
        for variable, label, shape, tag, start in parts:
            if not tag or variable in used:
                name = names(f"{self._short(label)} {tag}")
                note = "its type in Python, on which errors depend" if tag else ""
                members[f"{label} {tag}".strip()] = member = Member(
                    name, variable.kind, shape, note, not shape, start
                )
                self.state.append(member)
                self.places[variable] = Place.of("state->", member)
        return members

    def _short(self, label: str) -> str:
        """Without the name of its stepper, unless it needs that."""
        inner = label.partition("/")[2] if self.sample else ""
        return label if inner in ("", "t") else inner


def require_traced(step: Step) -> Step:
    """The step, if any path through it could be traced."""
    if step.dead:
        failures = [node.value.text for node in walk(step.graph.body) if node.op == "fail"]
        raise CompileError(
            f"The block {(step.untraced or failures)[-1]}. So it cannot be exported as C; "
            "docs/engines.md lists what can"
        )
    return step


def nudged(value: Any) -> Any:
    """A value whose numbers differ in their last bits. Whole ones may be counts, and stay."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(nudged, value))
    if np.asarray(value).dtype != float:
        return value
    signs = np.resize([1.0, -1.0], np.shape(value))
    return np.where(value == np.round(value), value, value * (1 + signs * NUDGE))[()]


def _is_held(name: str) -> bool:
    """Whether a value that lasts is a signal that `Every` holds."""
    return "." in name and not name.endswith(".state")


def _parts(label: str, form: Form) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """The name, the shape and the tag of each variable of a form."""
    label = label.removesuffix(".state") if isinstance(form, Group) else label
    if isinstance(form, Leaf):
        yield label, form.shape, ""
        yield from ((label, (), tag) for tag in form.tags())
    elif isinstance(form, Group):
        fields = getattr(form.type, "_fields", range(len(form.forms)))
        for name, inner in zip(fields, form.forms, strict=True):
            yield from _parts(f"{label}.{name}", inner)


def _packed(name: str, form: Form, value: Any) -> list[np.ndarray]:
    """The parts of a value. It may start as integers or flags, and be floats after one step."""
    leaves = (
        np.asarray(one, float) if leaf.kind == "f" and leaf.array else one
        for leaf, one in pairs(form, value)
    )
    parts = pack(form, value)
    if parts is None and (parts := pack(form, assemble(form, leaves))) is None:
        raise CompileError(
            f"{name} cannot be exported: its type changes in the first step. Let initial_state "
            "return the types that update does"
        )
    return parts


def _tests(node: Node, flag: Node) -> bool:
    """Whether a node gives the step up unless this variable is true."""
    if node.op != "fail" or node.args[0].op != "not":
        return False
    return node.args[0].args[0].args[:1] == (flag,)


def _tidy(graph: Graph) -> None:
    """Prune, and drop the stores to single numbers that nothing loads: compilers warn of those."""
    while True:
        prune(graph)
        registers, nodes = in_registers(graph), list(walk(graph.body))
        loaded = {(n.args[0], n.args[1].value) for n in nodes if n.op == "load"}
        idle = {
            n
            for n in nodes
            if n.op == "store" and n.args[0] in registers
            if (n.args[0], n.args[1].value) not in loaded
        }
        if not idle:
            return
        for body in (graph.body, *(node.body for node in nodes)):
            body[:] = [node for node in body if node not in idle]
