"""Write a graph as a function in LLVM's language.

With several lanes each value is a vector that holds one run in each lane, and so is each number in
memory. A mask then tells which lanes are on the path that is being executed. The arithmetic is the
same, to the last bit, for any number of lanes.
"""

import struct
from collections.abc import Callable, Mapping
from itertools import count

from interconnect.engine.compiled.graph import LIBM, Graph, Node, walk
from interconnect.engine.compiled.pruning import in_registers

_TYPES = {"f": "double", "i": "i64", "u": "i64", "b": "i1", "byte": "i8"}
_FLOAT = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "neg": "fneg"}
_FLOAT |= {"lt": "fcmp olt", "le": "fcmp ole", "eq": "fcmp oeq", "ne": "fcmp une"}
_INTEGER = {name: name for name in ("add", "sub", "mul", "and", "or", "xor")}
_INTEGER |= {"lt": "icmp slt", "le": "icmp sle", "eq": "icmp eq", "ne": "icmp ne"}
_INTEGER |= {"quotient": "sdiv", "shift_left": "shl", "shift_right": "ashr"}
_CASTS = {"fi": "fptosi", "if": "sitofp", "uf": "sitofp", "bf": "uitofp", "bi": "zext"}


class Function:
    """The text of one function, which takes some pointers and then `%work`.

    Parameters
    ----------
    homes
        For each variable in memory, the name of a pointer and an offset from it. For each call,
        the same for the work space of its kernel.
    name_of
        The symbol of a kernel.
    masked
        Whether it takes the mask as a last argument. Otherwise all lanes start.
    """

    def __init__(
        self,
        graph: Graph,
        lanes: int,
        homes: Mapping[Node, tuple[str, int]],
        name_of: Callable[[Graph], str],
        masked: bool,
        fused: bool,
    ) -> None:
        self._lanes, self._homes, self._name_of, self._fused = lanes, homes, name_of, fused
        self.declarations: set[str] = set()
        self._lines: list[str] = []
        self._numbers = count()
        self._spilled = _escaping(graph.body, set(), set())
        self._flags, self._depth = self._type("b"), 0
        self._mask = "%mask" if masked else self._constant("b", True)
        self._registers = in_registers(graph) - homes.keys()
        self._slots: dict[str, str] = {}
        self._body(graph.body, "end")
        allocas = [f"{name} = alloca {kind}" for name, kind in self._slots.items()]
        self.body = "\n".join([*allocas, *self._lines, "br label %end", "end:", "ret void"])

    # Values

    def _type(self, kind: str) -> str:
        wide = self._lanes > 1 and kind != "u"
        return f"<{self._lanes} x {_TYPES[kind]}>" if wide else _TYPES[kind]

    def _constant(self, kind: str, value: float) -> str:
        text = f"0x{struct.pack('>d', value).hex()}" if kind == "f" else str(int(value))
        return f"splat ({_TYPES[kind]} {text})" if self._type(kind)[0] == "<" else text

    def _let(self, text: str) -> str:
        self._lines.append(f"{(name := f'%t{next(self._numbers)}')} = {text}")
        return name

    def _value(self, node: Node) -> str:
        if node.op == "const":
            return self._constant(node.kind, node.value)
        if node in self._spilled:
            return self._let(f"load {self._type(node.kind)}, ptr {self._slot(node)}")
        return f"%v{node.number}"

    def _typed(self, node: Node) -> str:
        return f"{self._type(node.kind)} {self._value(node)}"

    def _call(self, result: str, name: str, *arguments: str) -> str:
        types = ", ".join(
            argument[: argument.find(" ", argument.find(">") + 1)] for argument in arguments
        )
        self.declarations.add(f"declare {result} @{name}({types})")
        return f"call {result} @{name}({', '.join(arguments)})"

    def _splat(self, scalar: str, value: str) -> str:
        vector = f"<{self._lanes} x {scalar}>"
        first = self._let(f"insertelement {vector} poison, {scalar} {value}, i32 0")
        return (
            f"shufflevector {vector} {first}, {vector} poison, <{self._lanes} x i32> splat (i32 0)"
        )

    def _operation(self, node: Node) -> str:
        op, kind, result = node.op, node.args[-1].kind, self._type(node.kind)
        if op in LIBM:
            return self._each_lane(op, [self._value(a) for a in node.args])
        if op == "select":
            return f"select {', '.join(map(self._typed, node.args))}"
        given, values = self._type(kind), [self._value(a) for a in node.args]
        if op in ("to_float", "to_int"):
            text = f"add i64 {values[0]}, 0"
            if cast := _CASTS.get(kind + node.kind):
                text = (
                    f"{cast} {given} {values[0]} to {_TYPES[node.kind] if kind == 'u' else result}"
                )
        elif op == "not" or (op == "neg" and kind != "f"):
            text = (
                f"{'xor' if op == 'not' else 'mul'} {given} {values[0]}, {self._constant(kind, -1)}"
            )
        elif op == "muladd" and not self._fused:
            text = (
                f"fadd {given} {self._let(f'fmul {given} {values[0]}, {values[1]}')}, {values[2]}"
            )
        elif instruction := (_FLOAT if kind == "f" else _INTEGER).get(op):
            text = f"{instruction} {given} {', '.join(values)}"
        else:
            suffix = f"v{self._lanes}f64" if self._lanes > 1 else "f64"
            name = f"llvm.{'fma' if op == 'muladd' else op}.{suffix}"
            text = self._call(result, name, *(f"{given} {value}" for value in values))
        if kind == "u" and node.kind != "u" and self._lanes > 1:
            return self._splat(_TYPES[node.kind], self._let(text))
        if op in ("to_int", "shift_left", "shift_right"):  # an idle lane may hold anything
            return f"freeze {result} {self._let(text)}"
        return text

    def _each_lane(self, name: str, values: list[str]) -> str:
        if self._lanes == 1:
            return self._call("double", name, *(f"double {value}" for value in values))
        vector, result = self._type("f"), "poison"
        for lane in range(self._lanes):
            parts = [self._let(f"extractelement {vector} {value}, i32 {lane}") for value in values]
            one = self._let(self._call("double", name, *(f"double {part}" for part in parts)))
            result = self._let(f"insertelement {vector} {result}, double {one}, i32 {lane}")
        return f"freeze {vector} {result}"

    # Memory

    def _slot(self, node: Node, at: int = 0, kind: str = "") -> str:
        self._slots[name := f"%s{node.number}.{at}"] = self._type(kind or node.kind)
        return name

    def _address(self, user: Node, at: Node | None = None) -> str:
        """A pointer, or a vector of them if the position differs between lanes."""
        base, offset = self._homes[user]
        unit = "i8" if user.kind == "byte" else f"[{self._lanes} x i64]"
        offset += at.value if at is not None and at.op == "const" else 0
        start = (
            self._let(f"getelementptr {unit}, ptr %{base}, i64 {offset}") if offset else f"%{base}"
        )
        if at is None or at.op == "const":
            return start
        lane = ""
        if self._type(at.kind) != "i64":
            lane = f", {self._type('i')} <{', '.join(f'i64 {k}' for k in range(self._lanes))}>"
        return self._let(f"getelementptr {unit}, ptr {start}, {self._typed(at)}{lane}")

    def _scattered(self, at: Node) -> bool:
        return at.op != "const" and self._type(at.kind) != "i64"

    def _load(self, node: Node) -> str:
        variable, at = node.args
        if variable in self._registers:
            return f"load {self._type(node.kind)}, ptr {self._slot(variable, at.value)}"
        kind = "i" if node.kind == "b" else node.kind
        stored, address = self._type(kind), self._address(variable, at)
        text = f"load {stored}, ptr {address}, align 8"
        if self._scattered(at):
            name = f"llvm.masked.gather.{self._suffix(kind)}"
            pointers, mask = f"<{self._lanes} x ptr> {address}", f"{self._flags} {self._mask}"
            text = self._call(stored, name, pointers, "i32 8", mask, f"{stored} zeroinitializer")
        return f"icmp ne {stored} {self._let(text)}, zeroinitializer" if node.kind == "b" else text

    def _suffix(self, kind: str) -> str:
        return f"v{self._lanes}{'f64' if kind == 'f' else 'i64'}.v{self._lanes}p0"

    def _store(self, node: Node) -> None:
        variable, at, given = node.args
        kind, value = variable.kind, self._value(given)
        private = variable.value.role == "local" and not self._depth
        if variable in self._registers:
            self._put(kind, value, self._slot(variable, at.value), private)
            return
        if kind in ("b", "byte"):
            kind = "i" if kind == "b" else kind
            value = self._let(f"zext {self._flags} {value} to {self._type(kind)}")
        address = self._address(variable, at)
        if not self._scattered(at):
            self._put(kind, value, address, private)
            return
        pointers, mask = f"<{self._lanes} x ptr> {address}", f"{self._flags} {self._mask}"
        name, value = f"llvm.masked.scatter.{self._suffix(kind)}", f"{self._type(kind)} {value}"
        self._lines.append(self._call("void", name, value, pointers, "i32 8", mask))

    def _put(self, kind: str, value: str, address: str, all_lanes: bool) -> None:
        stored = self._type(kind)
        align = "" if address.startswith("%s") else ", align 1" if kind == "byte" else ", align 8"
        if stored[0] == "<" and not all_lanes:
            old = self._let(f"load {stored}, ptr {address}{align}")
            value = self._let(
                f"select {self._flags} {self._mask}, {stored} {value}, {stored} {old}"
            )
        self._lines.append(f"store {stored} {value}, ptr {address}{align}")

    # Control flow

    def _body(self, body: list[Node], end: str) -> None:
        """Write a body. With lanes it may jump to `end`, with an empty mask, once all have left."""
        for node in body:
            if statement := getattr(self, f"_on_{node.op}", None):
                statement(node, f"n{node.number}")
                if self._lanes > 1 and node is not body[-1] and _leaves(node):
                    self._keep_mask()
                    self._branch(self._any(self._mask), f"n{node.number}.on", end)
            elif node.op == "store":
                self._store(node)
            else:
                text = self._load(node) if node.op == "load" else self._operation(node)
                self._lines.append(f"%v{node.number} = {text}")
                if node in self._spilled:
                    self._put(node.kind, f"%v{node.number}", self._slot(node), False)

    def _inner(self, node: Node, end: str) -> None:
        """Write a statement's body, and go on at the label `end`."""
        self._depth += 1
        self._body(node.body, end)
        self._depth -= 1
        self._label(end)

    def _label(self, name: str) -> None:
        self._keep_mask()
        self._lines += f"br label %{name}", f"{name}:"
        if self._lanes > 1:
            self._mask = self._let(f"load {self._flags}, ptr %lanes")

    def _keep_mask(self) -> None:
        if self._lanes > 1:
            self._slots["%lanes"] = self._flags
            self._lines.append(f"store {self._flags} {self._mask}, ptr %lanes")

    def _branch(self, condition: str, then: str, otherwise: str, rarely: bool = False) -> None:
        weights = ", !prof !0" * rarely
        self._lines += f"br i1 {condition}, label %{then}, label %{otherwise}{weights}", f"{then}:"

    def _any(self, mask: str) -> str:
        bits = self._let(f"bitcast {self._flags} {mask} to i{self._lanes}")
        return self._let(f"icmp ne i{self._lanes} {bits}, 0")

    def _both(self, op: str, one: str, other: str) -> str:
        return self._let(f"{op} {self._flags} {one}, {other}")

    def _without(self, mask: str, lanes: str) -> str:
        return self._both("and", mask, self._both("xor", lanes, self._constant("b", True)))

    def _on_if(self, node: Node, name: str) -> None:
        condition, before = self._value(node.args[0]), self._mask
        if self._lanes > 1:
            self._mask = self._both("and", before, condition)
            others, condition = self._without(before, condition), self._any(self._mask)
            self._keep_mask()
        self._branch(condition, name, f"{name}.end", bool(node.value))
        self._inner(node, f"{name}.end")
        if self._lanes > 1:
            narrowed = any(inner.op in ("exit", "fail") for inner in walk(node.body))
            self._mask = self._both("or", self._mask, others) if narrowed else before

    def _on_block(self, node: Node, name: str) -> None:
        if self._lanes > 1:
            self._lines.append(
                f"store {self._flags} zeroinitializer, ptr {self._slot(node, 0, 'b')}"
            )
        self._inner(node, f"{name}.end")
        if self._lanes > 1:
            self._mask = self._arrived(node)

    def _arrived(self, block: Node) -> str:
        earlier = self._let(f"load {self._flags}, ptr {self._slot(block, 0, 'b')}")
        return self._both("or", earlier, self._mask)

    def _on_exit(self, node: Node, name: str) -> None:
        self._inner(node, name)
        if self._lanes == 1:
            self._lines += f"br label %n{node.value.number}.end", f"{name}.dead:"
        else:
            arrived, slot = self._arrived(node.value), self._slot(node.value, 0, "b")
            self._lines.append(f"store {self._flags} {arrived}, ptr {slot}")
            self._mask = "zeroinitializer"

    def _on_loop(self, node: Node, name: str) -> None:
        self._label(name)
        self._inner(node, f"{name}.end")
        again = self._any(self._mask) if self._lanes > 1 else "true"
        self._lines += f"br i1 {again}, label %{name}, label %{name}.left", f"{name}.left:"

    def _on_for(self, node: Node, name: str) -> None:
        """No lane leaves such a loop, so the mask is the same throughout."""
        (start, stop), counter, mask = map(self._value, node.args), self._slot(node), self._mask
        self._lines += f"store i64 {start}, ptr {counter}", f"br label %{name}", f"{name}:"
        self._lines.append(f"%v{node.number} = load i64, ptr {counter}")
        self._branch(
            self._let(f"icmp slt i64 %v{node.number}, {stop}"), f"{name}.go", f"{name}.end"
        )
        self._body(node.body, "")
        following = self._let(f"add nsw i64 %v{node.number}, 1")
        self._lines += f"store i64 {following}, ptr {counter}", f"br label %{name}", f"{name}.end:"
        self._mask = mask

    def _on_fail(self, node: Node, name: str) -> None:
        condition = self._value(node.args[0])
        if self._lanes == 1:
            self._lines += f"br i1 {condition}, label %end, label %{name}, !prof !0", f"{name}:"
        else:
            self._mask = self._without(self._mask, condition)

    def _on_call(self, node: Node, name: str) -> None:
        pointers = [*map(self._address, node.args[::2], node.args[1::2])]
        pointers.append(self._address(node) if node in self._homes else "%work")
        mask = [f"{self._flags} {self._mask}"] * (self._lanes > 1)
        arguments = [f"ptr {pointer}" for pointer in pointers] + mask
        self._lines.append(self._call("void", self._name_of(node.value), *arguments))


def _leaves(statement: Node) -> bool:
    """Whether a lane can leave a statement for a block around it."""
    inside = list(walk([statement]))
    return not {node.value for node in inside if node.op == "exit"} <= set(inside)


def _escaping(body: list[Node], visible: set[Node], found: set[Node]) -> set[Node]:
    """The values that are used outside the body that computes them."""
    for node in body:
        found.update(a for a in node.args if a not in visible and a.op not in ("const", "variable"))
        visible.add(node)
        _escaping(node.body, visible, found)
    visible.difference_update(body)
    return found
