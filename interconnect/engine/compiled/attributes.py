"""Find what compiled methods need of their block.

Fields, properties and class constants become data. Methods, and fields that hold functions,
become code.
"""

import inspect
from collections.abc import Iterable
from typing import Any

from blocks import Block
from interconnect.engine.compiled.packing import Form, Group, Packing
from interconnect.engine.compiled.self_type import constructor
from interconnect.engine.compiled.translate import Translator, Untranslatable, read_code


def describe(
    block: Block, methods: Iterable[str], translator: Translator, packing: Packing
) -> Group:
    """The form of `self` for the given methods of a block, with its data added to `packing`."""
    return _describe(block, set(methods), {(name,) for name in methods}, translator, packing)


def _describe(
    block: Block, names: set[str], paths: set[Any], translator: Translator, packing: Packing
) -> Group:
    """`names` are all attributes that the code reads of anything; `paths` are surely of `self`."""
    own = set(dir(block)) - set(dir(Block))
    functions: dict[str, tuple[Any, bool]] = {}
    values: dict[str, Any] = {}
    refused: dict[str, Untranslatable] = {}
    names, paths = set(names), set(paths)
    while fresh := names & own - {*functions, *values, *refused}:
        for name in fresh:
            try:
                value = getattr(block, name)
                if not callable(value) or isinstance(value, Block):
                    values[name] = value
                    continue
                takes_self = inspect.ismethod(value) and value.__self__ is block
                translation = translator.function(value.__func__ if takes_self else value)
            except Exception as error:
                reason = error if isinstance(error, Untranslatable) else f"self.{name}"
                refused[name] = Untranslatable(reason)
                continue
            functions[name] = translation, takes_self
            names |= translation.attributes
    paths |= _reached(block, paths, functions)

    parts: dict[str, Form] = {}
    for name, value in sorted(values.items()):
        try:
            if isinstance(value, Block):
                inner = {path[1:] for path in paths if path[0] == name and path[1:]}
                parts[name] = _describe(value, names, inner, translator, packing)
            else:
                parts[name] = packing.add(f"self.{name}", value)
        except Untranslatable as error:
            refused[name] = error
    for name in sorted(refused.keys() & {path[0] for path in paths}):
        raise refused[name]
    return Group(list(parts.values()), type(block), constructor(tuple(parts), functions))


def _reached(block: Block, paths: set[Any], functions: dict[str, Any]) -> set[tuple[str, ...]]:
    """The dotted names after `self.` in the methods that `paths` name, and in those they call."""
    found, seen = set(paths), set[str]()
    while fresh := {path[0] for path in found} & functions.keys() - seen:
        seen |= fresh
        for name in fresh:
            if functions[name][1]:
                code = getattr(block, name).__code__
                found |= {p[1:] for p in read_code(code).paths if p[0] == code.co_varnames[0]}
    return found
