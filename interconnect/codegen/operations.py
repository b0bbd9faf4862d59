"""The pure operations of a graph as expressions of C."""

from typing import NamedTuple

from interconnect.codegen.dialect import Dialect
from interconnect.engine.compiled.graph import Node

ATOM, UNARY, PRODUCT, SUM, COMPARISON, BITS, LOGIC, CHOICE = range(8)
"""How loosely an expression binds."""

_ARITHMETIC = {"mul": "*", "div": "/", "quotient": "/", "add": "+", "sub": "-"}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}
_MIRRORED = {"lt": ">", "le": ">=", "eq": "==", "ne": "!="}
_BITS = {"and": "&", "or": "|", "xor": "^", "shift_right": ">>"}


class Text(NamedTuple):
    """An expression, and how loosely it binds."""

    code: str
    level: int = ATOM

    def within(self, level: int) -> str:
        """The code, in brackets if it binds more loosely than this."""
        return self.code if self.level <= level else f"({self.code})"


def constant(node: Node, dialect: Dialect) -> Text:
    """A number."""
    code = dialect.literal(node.kind, node.value)
    return Text(code, UNARY if code[0] == "-" else ATOM)


def needs_a_name(node: Node) -> bool:
    """Whether C would compute it in a narrower type than its own, were it not a variable."""
    return node.kind == "i" and (node.op == "select" or node.args[0].kind == "b")


def operation(node: Node, given: list[Text], dialect: Dialect) -> Text:
    """An operation on the expressions of its arguments."""
    op, kind = node.op, node.args[-1].kind
    a, b, c = (*given, *given, *given)[:3]
    if op == "select":
        return Text(f"{a.within(COMPARISON)} ? {b.within(SUM)} : {c.within(SUM)}", CHOICE)
    if op == "muladd":
        return Text(f"{c.within(SUM)} + {a.within(PRODUCT)} * {b.within(UNARY)}", SUM)
    if op in ("neg", "not"):
        return Text(("-" if op == "neg" else "!" if kind == "b" else "~") + a.within(ATOM), UNARY)
    if op in ("to_float", "to_int"):
        return Text(f"({dialect.type(node.kind)}){a.within(ATOM)}", UNARY)
    if op in _ARITHMETIC:
        level = SUM if op in ("add", "sub") else PRODUCT
        return Text(f"{a.within(level)} {_ARITHMETIC[op]} {b.within(level - 1)}", level)
    if op in _COMPARISONS or (op, kind) == ("xor", "b"):
        op, level = op.replace("xor", "ne"), ATOM if kind == "b" else SUM
        sign = _COMPARISONS[op]
        if node.args[0].op == "const":
            a, b, sign = b, a, _MIRRORED[op]
        if a == b and kind != "f":  # compilers warn that the answer is known
            return Text(f"((void){a.within(ATOM)}, {dialect.literal('b', op in ('le', 'eq'))})")
        return Text(f"{a.within(level)} {sign} {b.within(level)}", COMPARISON)
    if kind == "b":
        sign = {"and": "&&", "or": "||"}[op]
        return Text(f"{a.within(COMPARISON)} {sign} {b.within(COMPARISON)}", LOGIC)
    if op == "shift_left":  # that of a negative number is undefined
        return Text(f"(int64_t)((uint64_t){a.within(ATOM)} << {b.within(ATOM)})", UNARY)
    if op in _BITS:
        wide = "(int64_t)" * (op == "shift_right" and node.args[0].op == "const")
        return Text(f"{wide}{a.within(UNARY)} {_BITS[op]} {b.within(UNARY)}", BITS)
    return Text(f"{dialect.function(op)}({', '.join(text.code for text in given)})")
