"""Forward-mode differentiation: a graph that carries a tangent beside each of its floats."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from interconnect.engine.compiled.graph import (
    EVALUATE,
    Graph,
    Node,
    compute,
    current,
    index,
    select,
    span,
    store,
)
from interconnect.engine.compiled.pruning import prune

# Each rule takes the result and the arguments, and gives the partial derivatives.
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (1, 1),
    "sub": lambda y, a, b: (1, -1),
    "neg": lambda y, a: (-1,),
    "mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (1 / b, -y / b),
    **dict.fromkeys(("muladd", "fma"), lambda y, a, b, c: (b, a, 1)),
    **dict.fromkeys(("floor", "ceil", "trunc", "rint", "to_float"), lambda y, a: (None,)),
    "fabs": lambda y, a: (select(a < 0, -1.0, select(a > 0, 1.0, 0.0)),),
    "copysign": lambda y, a, b: (compute("copysign", 1.0, a) * compute("copysign", 1.0, b), None),
    "fmod": lambda y, a, b: (1, (y - a) / b),
    "sqrt": lambda y, a: (0.5 / y,),
    "cbrt": lambda y, a: (1 / (3 * y * y),),
    "hypot": lambda y, a, b: (a / y, b / y),
    "pow": lambda y, a, b: (b * compute("pow", a, b - 1), y * compute("log", a)),
    "exp": lambda y, a: (y,),
    "exp2": lambda y, a: (y * math.log(2),),
    "expm1": lambda y, a: (y + 1,),
    "log": lambda y, a: (1 / a,),
    "log2": lambda y, a: (1 / (a * math.log(2)),),
    "log10": lambda y, a: (1 / (a * math.log(10)),),
    "log1p": lambda y, a: (1 / (a + 1),),
    "sin": lambda y, a: (compute("cos", a),),
    "cos": lambda y, a: (-compute("sin", a),),
    "tan": lambda y, a: (y * y + 1,),
    "sinh": lambda y, a: (compute("cosh", a),),
    "cosh": lambda y, a: (compute("sinh", a),),
    "tanh": lambda y, a: (1 - y * y,),
    "asin": lambda y, a: (1 / compute("sqrt", 1 - a * a),),
    "acos": lambda y, a: (-1 / compute("sqrt", 1 - a * a),),
    "atan": lambda y, a: (1 / (a * a + 1),),
    "atan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "asinh": lambda y, a: (1 / compute("sqrt", a * a + 1),),
    "acosh": lambda y, a: (1 / compute("sqrt", a * a - 1),),
    "atanh": lambda y, a: (1 / (1 - a * a),),
    "erf": lambda y, a: (compute("exp", -a * a) * (2 / math.sqrt(math.pi)),),
    "erfc": lambda y, a: (compute("exp", -a * a) * (-2 / math.sqrt(math.pi)),),
}
_STEEP = ("sqrt", "cbrt", "hypot", "pow")  # where a tangent is zero, these must not make it NaN


class Differentiation:
    """Copies a graph into the current one. Variables that are not local are shared with it.

    Parameters
    ----------
    twins
        The variable for the tangent of each such variable that has one.
    """

    def __init__(self, twins: Mapping[Node, Node], copies: Mapping[Node, Node] = {}) -> None:
        self._copies, self._tangents = dict(copies), dict[Node, Node | None](twins)

    def body(self, nodes: list[Node]) -> None:
        """Copy some nodes, and add those for their tangents."""
        graph = current()
        for node in nodes:
            args = [*map(self._copy, node.args)]
            if node.op in EVALUATE:
                self._copies[node] = compute(node.op, *args)
                self._tangents[node] = self._tangent(node, args) if node.kind == "f" else None
            elif node.op == "call":
                pairs = zip(node.args[::2], args[1::2], strict=True)
                more = [a for v, at in pairs if v.kind == "f" for a in (self._twin(v), at)]
                graph.add("call", "", *args, *more, value=_differentiated(node.value))
            else:
                value = self._copies[node.value] if node.op == "exit" else node.value
                self._copies[node] = graph.add(node.op, node.kind, *args, value=value)
                with graph.inside(self._copies[node]):
                    self.body(node.body)
                if node.op in ("load", "store") and node.args[0] in self._tangents:
                    slope = [self._slope(value) for value in node.args[2:]]
                    twin = self._twin(node.args[0])
                    self._tangents[node] = graph.add(node.op, node.kind, twin, args[1], *slope)

    def _copy(self, node: Node) -> Node:
        graph = current()
        if node.op == "const":
            return graph.const(node.kind, node.value)
        if node.op == "variable" and node not in self._copies and node.value.role == "local":
            self._copies[node] = graph.variable(node.kind, node.value.size)
            if node.kind == "f":
                self._tangents[node] = graph.variable("f", node.value.size)
        return self._copies.get(node, node)

    def _twin(self, variable: Node) -> Node:
        size = variable.value.size
        twin = self._tangents.get(variable)
        return current().variable("f", size, "table", np.zeros(size)) if twin is None else twin

    def _slope(self, node: Node) -> Node:
        tangent = self._tangents.get(node)
        return current().const("f", 0) if tangent is None else tangent

    def _tangent(self, node: Node, args: list[Node]) -> Node | None:
        tangents = [self._tangents.get(a) for a in node.args]
        if all(tangent is None for tangent in tangents):
            return None
        if node.op == "select":
            return select(args[0], *map(self._slope, node.args[1:]))
        partials = _PARTIALS[node.op](self._copies[node], *args)
        terms = [
            select(tangent.eq(0), 0.0, tangent * slope) if node.op in _STEEP else tangent * slope
            for tangent, slope in zip(tangents, partials, strict=True)
            if tangent is not None and slope is not None
        ]
        return reduce(Node.__add__, terms) if terms else None


@lru_cache(maxsize=512)
def _differentiated(kernel: Graph) -> Graph:
    """The kernel with further arguments: the tangents of those that are floats."""
    with Graph(f"{kernel.name}_tangent").building() as graph:
        copies = {v: graph.variable(v.kind, *v.value) for v in kernel.arguments}
        twins = {v: graph.variable("f", *v.value) for v in kernel.arguments if v.kind == "f"}
        graph.arguments = [*copies.values(), *twins.values()]
        if kernel.smooth:
            Differentiation(twins, copies).body(kernel.body)
        else:
            _without_tangents(kernel, copies, twins)
    prune(graph)
    return graph


def _without_tangents(kernel: Graph, copies: dict[Node, Node], twins: dict[Node, Node]) -> None:
    graph = current()
    graph.add("call", "", *(a for v in copies.values() for a in (v, index(0))), value=kernel)
    for twin in twins.values():
        if twin.value.role == "result":
            for at in span(0, twin.value.size):
                store(twin, at, np.nan)
