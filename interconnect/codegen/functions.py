"""Write a graph as the body of a C function.

A value that is used once, with no statement in between, is written where it is used. Any other is
a constant of its own scope, or a variable of the whole function if it is used outside that scope.
Each jump leads forward to the end of a scope, so it passes no declaration, as C++ demands.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import count
from typing import NamedTuple

from interconnect.codegen.dialect import Dialect, wrapped
from interconnect.codegen.names import plain
from interconnect.codegen.operations import (
    PRODUCT,
    SUM,
    Text,
    constant,
    needs_a_name,
    operation,
)
from interconnect.codegen.unit import Code, Place
from interconnect.engine.compiled.graph import Graph, Node
from interconnect.engine.compiled.pruning import in_registers, share_memory, variables

_CODES = {
    "input": Code.BAD_INPUT,
    "error": Code.FAILED,
    "range": Code.OUT_OF_RANGE,
    "cap": Code.TOO_LONG,
    "untraced": Code.NOT_TRACED,
}
_UNCHANGING = ("parameter", "table", "input", "argument")
_LONGEST = 64  # characters of an expression inside another
_SPACES = {"i": "integers", "u": "indices", "b": "flags"}


class Kernel(NamedTuple):
    """A function that has been written, and how many numbers of work space it needs."""

    name: str
    work: int


class Function:
    """The `lines` of one function. Its real arrays lie in `work`, and need that many numbers.

    Parameters
    ----------
    places
        Those of all variables that are not local.
    """

    def __init__(
        self,
        graph: Graph,
        places: Mapping[Node, Place],
        kernels: Mapping[Graph, Kernel],
        dialect: Dialect,
    ) -> None:
        self._dialect, self._kernels, self._places = dialect, kernels, dict(places)
        self._registers, self._declarations = in_registers(graph), list[str]()
        self.work = self._lay_out(graph)
        self._users: dict[Node, list[Node]] = defaultdict(list)
        self._stretch: dict[Node, int] = {}
        self._escaping: set[Node] = set()
        self._numbers, self._stretches = count(1), count()
        self._survey(graph.body, set())
        self._texts: dict[Node, Text] = {}
        self._wide: dict[tuple[Node, int], str] = {}
        self._labels: dict[Node, str] = {}
        self._depth = 0
        body = self._body(graph.body, frozenset())
        for kind in "fiub":
            if names := [f"{n}~=~0" for (node, _), n in self._wide.items() if node.kind == kind]:
                line = wrapped(f"{dialect.type(kind)} {', '.join(names)};").replace("~", " ")
                self._declarations += line.splitlines()
        self.lines = self._declarations + body

    def _lay_out(self, graph: Graph) -> int:
        """Give each local array a place, and each call one for its kernel. Only reals are many."""
        local = {v for v in variables(graph) if v.value.role == "local"} - self._registers
        sizes = {}
        for kind in "fiub":

            def size_of(node: Node, kind: str = kind) -> int:
                if node.op == "call":
                    return self._kernels[node.value].work * (kind == "f")
                return node.value.size * (node in local and node.kind == kind)

            offsets, sizes[kind] = share_memory(graph, size_of)
            name = _SPACES.get(kind, "work")
            self._places |= {node: Place(name, offset) for node, offset in offsets.items()}
            if sizes[kind] and kind != "f":
                declaration = f"{self._dialect.type(kind)} {name}[{sizes[kind]}] = {{0}};"
                self._declarations.append(declaration)
        return sizes["f"]

    def _survey(self, body: list[Node], visible: set[Node]) -> None:
        """Find each value's users, and number the stretches in which nothing is written."""
        stretch = next(self._stretches)
        for node in body:
            self._stretch[node] = stretch
            for used in node.args:
                self._users[used].append(node)
                if used not in visible and used.op not in ("const", "variable"):
                    self._escaping.add(used)
            visible.add(node)
            self._survey(node.body, visible)
            if node.body or node.op in ("store", "call"):
                stretch = next(self._stretches)
        visible.difference_update(body)

    # Values

    def _text(self, node: Node) -> Text:
        return constant(node, self._dialect) if node.op == "const" else self._texts[node]

    def _variable(self, node: Node, at: int = 0) -> str:
        """A variable of the whole function."""
        if (node, at) not in self._wide:
            self._wide[node, at] = f"w{len(self._wide) + 1}"
        return self._wide[node, at]

    def _entry(self, variable: Node, at: Node) -> str:
        if variable in self._registers:
            return self._variable(variable, at.value)
        name, offset, bare = self._places[variable]
        if bare:
            return name if at.op == "const" else f"(&{name})[{self._text(at).code}]"
        if at.op == "const":
            return f"{name}[{offset + at.value}]"
        position = self._text(at)
        return f"{name}[{f'{position.within(SUM)} + {offset}' if offset else position.code}]"

    def _pointer(self, user: Node, at: Node | None = None) -> str:
        name, offset, bare = self._places[user]
        if at is not None and at.op != "const":
            return f"{'&' * bare}{name} + {offset} + {self._text(at).within(PRODUCT)}"
        offset += at.value if at is not None else 0
        return f"&{name}" if bare else f"{name} + {offset}" if offset else name

    def _value(self, node: Node) -> list[str]:
        if node.op == "load":
            text = Text(self._entry(*node.args))
            if node.args[0].value.role in _UNCHANGING and node.args[1].op == "const":
                self._texts[node] = text
                return []
        else:
            text = operation(node, [*map(self._text, node.args)], self._dialect)
        if node in self._escaping:
            self._texts[node] = Text(name := self._variable(node))
            return [f"{name} = {text.code};"]
        user, *others = self._users[node]
        near = not others and self._stretch[user] == self._stretch[node] and user.op != "for"
        if near and len(text.code) <= _LONGEST and not needs_a_name(node):
            self._texts[node] = text
            return []
        self._texts[node] = Text(name := f"v{next(self._numbers)}")
        return [f"const {self._dialect.type(node.kind)} {name} = {text.code};"]

    # Statements

    def _body(self, body: list[Node], ending: frozenset[Node]) -> list[str]:
        """`ending` holds the blocks that end where this body does."""
        lines = []
        for node in body:
            if statement := getattr(self, f"_on_{node.op}", None):
                lines += statement(node, ending if node is body[-1] else frozenset())
            else:
                lines += self._value(node)
        return lines

    def _on_store(self, node: Node, _: frozenset[Node]) -> list[str]:
        target, value = self._entry(*node.args[:2]), self._text(node.args[2]).code
        return [f"{target} = {value};" if target != value else f"(void){target};"]

    def _on_call(self, node: Node, _: frozenset[Node]) -> list[str]:
        kernel = self._kernels[node.value]
        pointers = [*map(self._pointer, node.args[::2], node.args[1::2])]
        pointers += [self._pointer(node)] if kernel.work else []
        return [f"{kernel.name}({', '.join(pointers)});"]

    def _on_fail(self, node: Node, _: frozenset[Node]) -> list[str]:
        code = self._dialect.macro(_CODES[node.value.kind].name)
        return _scope(
            f"if ({self._text(node.args[0]).code})",
            [f"return {code}; /* {plain(node.value.text)} */"],
        )

    def _on_if(self, node: Node, ending: frozenset[Node]) -> list[str]:
        return _scope(f"if ({self._text(node.args[0]).code})", self._body(node.body, ending))

    def _on_block(self, node: Node, ending: frozenset[Node]) -> list[str]:
        lines = self._body(node.body, ending | {node})
        return [*_scope("", lines), f"{self._labels[node]}:;"] if node in self._labels else lines

    def _on_exit(self, node: Node, ending: frozenset[Node]) -> list[str]:
        if node.value in ending:
            return self._body(node.body, ending)
        label = self._labels.setdefault(node.value, f"done{len(self._labels) + 1}")
        return [*self._body(node.body, frozenset()), f"goto {label};"]

    def _on_loop(self, node: Node, _: frozenset[Node]) -> list[str]:
        note = "/* It counts its passes, and ends after a fixed number at the latest. */"
        return _scope("for (;;)", [note, *self._body(node.body, frozenset())])

    def _on_for(self, node: Node, _: frozenset[Node]) -> list[str]:
        start, stop = (self._text(end).code for end in node.args)
        name = "ijkl"[self._depth % 4] + str(self._depth // 4 or "")
        self._texts[node] = Text(name)
        self._depth += 1
        lines = self._body(node.body, frozenset())
        self._depth -= 1
        return _scope(f"for (int {name} = {start}; {name} < {stop}; ++{name})", lines)


def _scope(head: str, lines: list[str]) -> list[str]:
    return [f"{head} {{".lstrip(), *(f"  {line}" for line in lines), "}"]
