"""Tell whether two Python functions have the same code, without calling them.

The syntax tree is the same in every version of Python, but needs the source. The bytecode is
always there, but holds for one version only. Neither sees comments, docstrings or layout.
"""

import ast
import dis
import hashlib
import linecache
import sys
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any

from interconnect.graph.quiet import ignoring

_PYTHON = "{}-{}.{}.{}".format(sys.implementation.name, *sys.version_info)
_UNKNOWN = "unknown"
# These say where a function was written (a script, a notebook, another function), not what it does.
_LAYOUT = {"COPY_FREE_VARS", "EXTENDED_ARG", "NOP", "PUSH_NULL", "RESUME"}
_ALIKE = {"LOAD_DEREF": "LOAD_GLOBAL", "LOAD_METHOD": "LOAD_ATTR"}
_Definition = ast.Lambda | ast.FunctionDef


def digest(value: Any) -> str:
    """A short hash of bytes, or else of the `repr` of a value."""
    data = value if isinstance(value, bytes) else ascii(value).encode()
    return hashlib.sha256(data).hexdigest()[:24]


def code_mark(code: CodeType) -> str:
    """The hash of a function's syntax, the version of Python, and the hash of the bytecode."""
    node = _definition(code, code.co_filename)
    parameters = code.co_varnames[: code.co_argcount]
    syntax = digest([parameters, _syntax(node.body)]) if node else _UNKNOWN
    return f"{syntax} {_PYTHON} {digest(_bytecode(code))}"


def same_code(one: str, other: str) -> bool | None:
    """Whether two results of `code_mark` stand for the same code, or None if nobody can tell."""
    syntax, python, bytecode = zip(one.split(), other.split(), strict=True)
    if syntax[0] == syntax[1] != _UNKNOWN or bytecode[0] == bytecode[1]:
        return True
    return None if _UNKNOWN in syntax and python[0] != python[1] else False


def names_in(code: CodeType, *operations: str) -> list[str]:
    """The names on which these operations act, in a function and in those inside it."""
    steps = (step for inner in _nested(code) for step in dis.get_instructions(inner))
    return sorted({step.argval for step in steps if step.opname in operations})


def lambda_text(code: CodeType) -> str | None:
    """The source of a lambda, if Python still has it."""
    node = _definition(code, code.co_filename)
    return ast.unparse(node) if isinstance(node, ast.Lambda) else None


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _bytecode(code: CodeType) -> list[Any]:
    steps = [step for step in dis.get_instructions(code) if step.opname not in _LAYOUT]

    def argument(step: dis.Instruction) -> Any:
        if step.opcode in dis.hasconst:
            return _constant(code.co_consts[step.arg or 0])
        if step.opcode in dis.hasjrel:
            return sum(other.offset < step.argval for other in steps)
        by_name = step.opcode in dis.hasname or step.opcode in dis.hasfree
        return step.argval if by_name else step.arg

    return [(_ALIKE.get(step.opname, step.opname), argument(step)) for step in steps]


def _constant(value: Any) -> Any:
    if isinstance(value, CodeType):
        return _bytecode(value)
    return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)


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


@lru_cache(maxsize=1024)  # also so that editing a script does not change the marks of its run
def _definition(code: CodeType, file: str) -> _Definition | None:
    """The function's syntax tree, or None if its source is gone or was edited after it ran."""
    linecache.checkcache(file)
    nodes, compiled = _parsed("".join(linecache.getlines(file)))
    place = code.co_name, code.co_firstlineno
    twins = (other for other in compiled if (other.co_name, other.co_firstlineno) == place)
    if _bytecode(code) not in map(_bytecode, twins):
        return None
    found = [node for node in nodes if _place(node) == place]
    if len(found) > 1:
        found = [node for node in found if isinstance(node, ast.Lambda) and _holds(node, code)]
    return found[-1] if found else None  # of lambdas within lambdas, the innermost


def _place(node: _Definition) -> tuple[str, int]:
    if isinstance(node, ast.Lambda):
        return "<lambda>", node.lineno
    return node.name, (node.decorator_list[0] if node.decorator_list else node).lineno


def _holds(node: ast.Lambda, code: CodeType) -> bool:
    """Whether the code is that of this lambda, and not of another on its line."""
    body = node.body
    start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
    spans = (span for span in code.co_positions() if None not in span)
    return any(start <= span[::2] and span[1::2] <= end for span in spans)


@lru_cache(maxsize=16)
def _parsed(source: str) -> tuple[list[_Definition], list[CodeType]]:
    """The functions of a file, as syntax trees, the outer ones first, and as code."""
    try:
        with ignoring():  # Python gave them when it ran the file
            tree = ast.parse(source)
            code = compile(tree, "", "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return [], []
    return [node for node in ast.walk(tree) if isinstance(node, _Definition)], [*_nested(code)]
