"""The source file: the parameters, the kernels, and the functions that the header declares."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from interconnect.codegen.dialect import Dialect, wrapped
from interconnect.codegen.functions import Function, Kernel
from interconnect.codegen.header import struct
from interconnect.codegen.names import Names, comment, identifier
from interconnect.codegen.unit import Member, Place, Unit
from interconnect.engine.compiled.graph import Graph, Node
from interconnect.engine.compiled.pruning import callees, variables

_CHECKS = """\
#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "The guards of this code test for NaN. Build it without -ffast-math."
#endif"""
_DOUBLE = """
#if DBL_MANT_DIG < 53
#error "The double of this target is too short. Export with precision='single'."
#endif"""


class Source(NamedTuple):
    """The text of the file, and how many real numbers of work space a step needs."""

    text: str
    work: int


def source(unit: Unit, dialect: Dialect) -> Source:
    """Write the source file."""
    prefix, graph = dialect.prefix, unit.step.graph
    places, parameters = _parameters(unit, dialect)
    parts = [
        comment(f"{prefix}.c: written by algoloop. See {prefix}.h. To change it, export again."),
        f'#include "{prefix}.h"',
        "#include <float.h>\n#include <math.h>",
        _CHECKS + _DOUBLE * (not dialect.single),
        parameters,
    ]
    kernels: dict[Graph, Kernel] = {}
    for number, callee in enumerate(callees(graph), 1):
        name = f"{identifier(callee.name).rstrip('_')}_{number}"
        text, kernels[callee] = _kernel(name, callee, kernels, dialect)
        parts.append(text)

    step = Function(graph, places | unit.places, kernels, dialect)
    lines = [f"{dialect.real} *const work = state->work;"] * bool(step.work) + step.lines
    head = f"int {prefix}_step", f"{prefix}_inputs"
    if unit.around:
        parts.append(struct("sample", unit.sample, dialect))
        head = "static int advance", "sample"
    arguments = [f"{prefix}_state *state", f"const {head[1]} *in", f"{prefix}_outputs *out"]
    parts.append(_function(head[0], arguments, [*lines, f"return {dialect.macro('OK')};"]))
    parts += [unit.around, _init(unit, dialect)]
    return Source("\n\n".join(filter(None, parts)) + "\n", step.work)


def _parameters(unit: Unit, dialect: Dialect) -> tuple[dict[Node, Place], str]:
    """The constants that the step reads, as one struct. Equal arrays are stored once."""
    names, places, members = Names(dialect.prefix), {}, dict[object, Member]()
    for variable in variables(unit.step.graph):
        if variable.value.role in ("parameter", "table"):
            data, label = variable.value.data, unit.step.labels.get(variable, "table")
            key = (variable.kind, data.tobytes()) if data.size > 1 else (label, data.tobytes())
            if key not in members:
                bare = not data.shape
                members[key] = Member(names(label), variable.kind, data.shape, "", bare, data)
            places[variable] = Place.of("fixed.", members[key])
    if not members:
        return places, ""
    values = [wrapped(f"/* {m.name} */ {_start(m, dialect)},", 2) for m in members.values()]
    kind = struct("parameters", [*members.values()], dialect)
    return places, "\n".join([kind, "", "static const parameters fixed = {", *values, "};"])


def _start(member: Member, dialect: Dialect) -> str:
    if member.bare:
        return dialect.literal(member.kind, np.ravel(member.start)[0])
    return dialect.literals(member.kind, member.start)


def _kernel(
    name: str, graph: Graph, kernels: dict[Graph, Kernel], dialect: Dialect
) -> tuple[str, Kernel]:
    places = {variable: Place(chr(ord("a") + k) * 2) for k, variable in enumerate(graph.arguments)}
    body = Function(graph, places, kernels, dialect)
    arguments = [
        f"{'const ' * (v.value.role == 'argument')}{dialect.type(v.kind)} *{place.name}"
        for v, place in places.items()
    ]
    arguments += [f"{dialect.real} *work"] * bool(body.work)
    return _function(f"static void {name}", arguments, body.lines), Kernel(name, body.work)


def _function(head: str, arguments: list[str], lines: list[str]) -> str:
    words = set(re.findall(r"\w+", re.sub(r"/\*.*|(->|\.)\w+", "", "\n".join(lines))))
    names = (argument.rpartition("*")[2] for argument in arguments)
    lines = [f"(void){name};" for name in names if name not in words] + lines
    return "\n".join([f"{head}({', '.join(arguments)})", "{", *(f"  {n}" for n in lines), "}"])


def _init(unit: Unit, dialect: Dialect) -> str:
    lines = [line for m in unit.settings + unit.state for line in _starting(m, dialect)]
    return _function(f"void {dialect.prefix}_init", [f"{dialect.prefix}_state *state"], lines)


def _starting(member: Member, dialect: Dialect) -> Iterator[str]:
    """The statements that give a member its first value. Few numbers that differ need no table."""
    name, kind, numbers = f"state->{member.name}", member.kind, np.ravel(member.start)
    if member.bare:
        yield f"{name} = {_start(member, dialect)};"
        return
    texts = [dialect.literal(kind, number) for number in numbers]
    loop = f"for (int i = 0; i < {member.size}; ++i) {name}[i] ="
    distinct, counts = np.unique(texts, return_counts=True)
    if texts and counts.max() >= 0.9 * len(texts):
        yield f"{loop} {(common := distinct[counts.argmax()])};"
        yield from (f"{name}[{k}] = {text};" for k, text in enumerate(texts) if text != common)
    elif texts:
        table = f"static const {dialect.type(kind)} first[] = {_start(member, dialect)};"
        yield from ("{", *wrapped(table, 2).splitlines(), f"  {loop} first[i];", "}")
