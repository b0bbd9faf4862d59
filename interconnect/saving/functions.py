"""Tell whether two Python functions have the same code, without calling them.

The syntax tree is the same in every version of Python, but needs the source. The bytecode is
always there, but holds for one version only. Neither sees comments, docstrings or layout.
"""

import ast
import dis
import hashlib
import sys
from types import CodeType
from typing import Any

from interconnect.engine.source import bytecode_of, definition, nested_code

_PYTHON = "{}-{}.{}.{}".format(sys.implementation.name, *sys.version_info)
_UNKNOWN = "unknown"


def digest(value: Any) -> str:
    """A short hash of bytes, or else of the `repr` of a value."""
    data = value if isinstance(value, bytes) else ascii(value).encode()
    return hashlib.sha256(data).hexdigest()[:24]


def code_mark(code: CodeType) -> str:
    """The hash of a function's syntax, the version of Python, and the hash of the bytecode."""
    node = definition(code)
    parameters = code.co_varnames[: code.co_argcount]
    syntax = digest([parameters, _syntax(node.body)]) if node else _UNKNOWN
    return f"{syntax} {_PYTHON} {digest(bytecode_of(code))}"


def same_code(one: str, other: str) -> bool | None:
    """Whether two results of `code_mark` stand for the same code, or None if nobody can tell."""
    syntax, python, bytecode = zip(one.split(), other.split(), strict=True)
    if syntax[0] == syntax[1] != _UNKNOWN or bytecode[0] == bytecode[1]:
        return True
    return None if _UNKNOWN in syntax and python[0] != python[1] else False


def names_in(code: CodeType, *operations: str) -> list[str]:
    """The names on which these operations act, in a function and in those inside it."""
    steps = (step for inner in nested_code(code) for step in dis.get_instructions(inner))
    return sorted({step.argval for step in steps if step.opname in operations})


def lambda_text(code: CodeType) -> str | None:
    """The source of a lambda, if Python still has it."""
    node = definition(code)
    return ast.unparse(node) if isinstance(node, ast.Lambda) else None


def _syntax(node: Any) -> Any:
    """A syntax tree without docstrings, annotations, and the empty fields that versions add."""
    if isinstance(node, list):
        return [_syntax(item) for item in node if not _says_nothing(item)]
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = {name: value for name, value in ast.iter_fields(node) if value not in (None, [])}
    names = sorted(fields.keys() - {"annotation", "returns", "kind"})
    return [type(node).__name__, *((name, _syntax(fields[name])) for name in names)]


def _says_nothing(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
