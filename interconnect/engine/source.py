"""Find the syntax tree of a function."""

import ast
import dis
import linecache
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any

from interconnect.graph.quiet import ignoring

# These say where a function was written (a script, a notebook, another function), not what it does.
_LAYOUT = {"COPY_FREE_VARS", "EXTENDED_ARG", "NOP", "PUSH_NULL", "RESUME"}
_ALIKE = {"LOAD_DEREF": "LOAD_GLOBAL", "LOAD_METHOD": "LOAD_ATTR"}
Definition = ast.Lambda | ast.FunctionDef


def definition(code: CodeType) -> Definition | None:
    """The function's syntax tree, or None if its source is gone or was edited after it ran."""
    return _definition(code, code.co_filename)


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """A code object, and all those inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def bytecode_of(code: CodeType) -> list[Any]:
    """The instructions, without what depends on where the function was written."""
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
        return bytecode_of(value)
    return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)


@lru_cache(maxsize=1024)  # also so that editing a script does not change the marks of its run
def _definition(code: CodeType, file: str) -> Definition | None:
    linecache.checkcache(file)
    nodes, compiled = _parsed("".join(linecache.getlines(file)))
    place = code.co_name, code.co_firstlineno
    twins = (other for other in compiled if (other.co_name, other.co_firstlineno) == place)
    if bytecode_of(code) not in map(bytecode_of, twins):
        return None
    found = [node for node in nodes if _place(node) == place]
    if len(found) > 1:
        found = [node for node in found if isinstance(node, ast.Lambda) and _holds(node, code)]
    return found[-1] if found else None  # of lambdas within lambdas, the innermost


def _place(node: Definition) -> tuple[str, int]:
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
def _parsed(source: str) -> tuple[list[Definition], list[CodeType]]:
    """The functions of a file, as syntax trees, the outer ones first, and as code."""
    try:
        with ignoring():  # Python gave them when it ran the file
            tree = ast.parse(source)
            code = compile(tree, "", "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return [], []
    return [node for node in ast.walk(tree) if isinstance(node, Definition)], [*nested_code(code)]
