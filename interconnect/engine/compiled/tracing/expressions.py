"""Interpret expressions, and assignments to their targets."""

import ast
import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial, reduce
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from interconnect.engine.compiled.graph import Node, const
from interconnect.engine.compiled.tracing import selections
from interconnect.engine.compiled.tracing.arithmetic import truth
from interconnect.engine.compiled.tracing.context import (
    RULES,
    Impure,
    Untraceable,
    guard,
    require_room,
    tracing,
)
from interconnect.engine.compiled.tracing.joins import Join, Names, certain, join
from interconnect.engine.compiled.tracing.outside import Ref, cell_of, global_of
from interconnect.engine.compiled.tracing.values import (
    NUMBERS,
    Traced,
    enum_of,
    is_constant,
    leaves,
    lift,
    new_list,
    number,
    own,
    require_own,
    settled,
)

_NAMES = """Add add Sub sub Mult mul Div truediv Mod mod FloorDiv floordiv Pow pow MatMult matmul
BitAnd and BitOr or BitXor xor LShift lshift RShift rshift USub neg UAdd pos Invert invert
Eq eq NotEq ne Lt lt LtE le Gt gt GtE ge""".split()  # noqa: SIM905
OPERATORS = {getattr(ast, n): name for n, name in zip(_NAMES[::2], _NAMES[1::2], strict=True)}


@cache
def bound_names(tree: ast.AST, without: frozenset[ast.AST] = frozenset()) -> set[str]:
    """The names that a piece of code binds in its own scope."""
    if isinstance(tree, ast.Name):
        return {tree.id} if not isinstance(tree.ctx, ast.Load) and tree not in without else set()
    names = set()
    for child in ast.iter_child_nodes(tree):
        if isinstance(child, ast.FunctionDef):
            names.add(child.name)
        elif not isinstance(child, ast.Lambda | ast.comprehension):
            names |= bound_names(child, without)
    return names


class Expressions:
    """A scope: the values of its names on the current path."""

    def __init__(
        self, function: Ref, names: Names, local: set[str], parent: "Expressions | None"
    ) -> None:
        self.function, self.names, self.local, self.parent = function, names, local, parent

    def at(self, node: Any) -> None:
        """Note the line, for messages."""
        file = Path(self.function.value.__code__.co_filename).name
        tracing().line = f"{file}, line {node.lineno}"

    def refuse(self, node: ast.AST) -> NoReturn:
        raise Untraceable(f"`{ast.unparse(node).splitlines()[0][:60]}` does not compile")

    def closure(self, tree: Any) -> Any:
        """A function that is defined in this scope."""
        assert self.parent
        made = self.parent.closure(tree)
        made.parent = self
        return made

    def value(self, node: ast.expr) -> Any:
        """Evaluate an expression."""
        return selections.fixed(self.operand(node))

    def operand(self, node: ast.expr) -> Any:
        """Evaluate an expression that may be a `Selection`."""
        value = getattr(self, f"_of_{type(node).__name__}", self.refuse)(node)
        return lift(value) if isinstance(value, np.ndarray) else value

    def test(self, node: ast.expr) -> Node:
        """Evaluate an expression of which only the truth matters."""
        if isinstance(node, ast.BoolOp):
            parts = [partial(self.flag, part) for part in node.values]
            return truth(self.until(isinstance(node.op, ast.Or), parts))
        return truth(self.value(node))

    def flag(self, node: ast.expr) -> Any:
        """The truth of an expression, as a `bool`."""
        return number(self.test(node), python=True)

    def branch(self, condition: Node, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        """Follow both sides, unless the parameters choose one."""
        if (known := tracing().static(condition)) is not None:
            return then() if known else otherwise()
        before = self.names

        def side(action: Callable[[], Any], after: Join) -> None:
            self.names = dict(before)
            value = action()
            after.arrive(self.names | {"": value})

        def both(after: Join) -> None:
            after.fork(condition, partial(side, then, after))
            side(otherwise, after)

        self.names = join(both)
        return certain(self.names.pop(""), "a value")

    def until(self, stop: bool, parts: Sequence[Callable[[], Any]]) -> Any:
        """The first value whose truth is `stop`, or else the last."""
        first = parts[0]()
        if len(parts) == 1:
            return first
        condition = ~truth(first) if stop else truth(first)
        return self.branch(condition, partial(self.until, stop, parts[1:]), lambda: first)

    def assign(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Name):
            if any(isinstance(one, Iterator) for one in leaves(value)):
                raise Untraceable("it keeps an iterator; make it a tuple")
            self.names[target.id] = value
        elif isinstance(target, ast.Subscript):
            self.set_item(self.value(target.value), self.value(target.slice), value)
        elif isinstance(target, ast.Tuple | ast.List):
            items, targets = list(value), list(target.elts)
            for k, one in enumerate(targets):
                if isinstance(one, ast.Starred) and (rest := len(items) - len(targets) + 1) >= 0:
                    targets[k], items[k : k + rest] = one.value, [new_list(items[k : k + rest])]
            for one, item in zip(targets, items, strict=True):
                self.assign(one, item)
        elif isinstance(target, ast.Attribute) and isinstance(self.value(target.value), Ref):
            raise Impure(f"{ast.unparse(target)}, and changes it")
        else:
            self.refuse(target)

    def set_item(self, owner: Any, key: Any, value: Any) -> None:
        if isinstance(owner, list | dict):
            require_own(owner)
        selections.assign(owner, key, value)

    def in_place(self, operate: Callable[[Any, Any], Any], old: Any, other: Any) -> Any:
        if isinstance(old, list | set | dict):
            require_own(old)
        return operate(old, other)

    def _of_Constant(self, node: ast.Constant) -> Any:
        return node.value

    def _of_Name(self, node: ast.Name) -> Any:
        name = node.id
        if name in self.local:
            guard(const(name not in self.names), f"{name} is unbound")
            return certain(self.names[name], name)
        if self.parent:
            return self.parent._of_Name(node)
        how = cell_of if name in self.function.value.__code__.co_freevars else global_of
        return tracing().outside.read(self.function, how, name, name)

    def _of_NamedExpr(self, node: ast.NamedExpr) -> Any:
        if node.target.id not in self.local:
            self.refuse(node)
        self.assign(node.target, value := self.value(node.value))
        return value

    def _of_Attribute(self, node: ast.Attribute) -> Any:
        return RULES[getattr](self.value(node.value), node.attr)

    def _of_Subscript(self, node: ast.Subscript) -> Any:
        owner, key = self.value(node.value), self.value(node.slice)
        return selections.selected(owner, key) or RULES[operator.getitem](owner, key)

    def _of_Slice(self, node: ast.Slice) -> slice:
        return slice(*(part and self.value(part) for part in (node.lower, node.upper, node.step)))

    def _items(self, nodes: list[ast.expr]) -> list[Any]:
        items: list[Any] = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                items.extend(self.value(node.value))
            else:
                items.append(self.value(node))
        return items

    def _of_Tuple(self, node: ast.Tuple) -> tuple[Any, ...]:
        return tuple(self._items(node.elts))

    def _of_List(self, node: ast.List) -> list[Any]:
        return new_list(self._items(node.elts))

    def _of_Set(self, node: ast.Set) -> set[Any]:
        return set(self._items(node.elts))

    def _of_Dict(self, node: ast.Dict) -> dict[Any, Any]:
        made: dict[Any, Any] = {}
        for key, value in zip(node.keys, node.values, strict=True):
            made |= {self.value(key): self.value(value)} if key else self.value(value)
        return own(made)

    def _of_DictComp(self, node: ast.DictComp) -> dict[Any, Any]:
        pair = ast.Tuple([node.key, node.value])
        return own(dict(self._of_ListComp(ast.ListComp(pair, node.generators))))

    def _of_JoinedStr(self, node: ast.JoinedStr) -> str:
        return "".join(map(self.value, node.values))

    def _of_FormattedValue(self, node: ast.FormattedValue) -> str:
        value = settled(self.value(node.value))
        if not isinstance(value, (str, *NUMBERS)):
            self.refuse(node)
        convert: Any = {ord("r"): repr, ord("s"): str, ord("a"): ascii}.get(node.conversion)
        spec = self.value(node.format_spec) if node.format_spec else ""
        return format(convert(value) if convert else value, spec)

    def _of_Lambda(self, node: ast.Lambda) -> Any:
        return self.closure(node)

    def _of_Call(self, node: ast.Call) -> Any:
        (function, args), kwargs = self._callee(node.func), dict[str, Any]()
        for one in node.args:
            args += self._items([one]) if isinstance(one, ast.Starred) else [self.operand(one)]
        for keyword in node.keywords:
            value = self.value(keyword.value)
            kwargs.update({keyword.arg: value} if keyword.arg else value)
        if function is super and not args:
            first = self.function.value.__code__.co_varnames[0]
            args = [self._of_Name(ast.Name(name)) for name in ("__class__", first)]
        return selections.called(function, *args, **kwargs)

    def _callee(self, node: ast.expr) -> tuple[Any, list[Any]]:
        """What is called, and the arguments that come with it."""
        if not isinstance(node, ast.Attribute) or node.attr not in selections.METHODS:
            return self.value(node), []
        if isinstance(owner := self.operand(node.value), selections.Selection):
            return selections.METHODS[node.attr], [owner]
        return RULES[getattr](owner, node.attr), []

    def _of_BinOp(self, node: ast.BinOp) -> Any:
        operate = getattr(operator, f"__{OPERATORS[type(node.op)]}__")
        evaluate = self.value if isinstance(node.op, ast.MatMult) else self.operand
        value = selections.entrywise(operate, evaluate(node.left), evaluate(node.right))
        return own(value) if type(value) in (list, dict) else value

    def _of_UnaryOp(self, node: ast.UnaryOp) -> Any:
        if isinstance(node.op, ast.Not):
            return number(~self.test(node.operand), python=True)
        operate = getattr(operator, OPERATORS[type(node.op)])
        return selections.entrywise(operate, self.operand(node.operand))

    def _of_BoolOp(self, node: ast.BoolOp) -> Any:
        return self.until(
            isinstance(node.op, ast.Or), [partial(self.value, v) for v in node.values]
        )

    def _of_IfExp(self, node: ast.IfExp) -> Any:
        sides = (partial(self.value, side) for side in (node.body, node.orelse))
        return self.branch(self.test(node.test), *sides)

    def _of_Compare(self, node: ast.Compare) -> Any:
        operands = [self.value(node.left)]

        def link(op: ast.cmpop, right: ast.expr) -> Any:
            operands.append(self.value(right))
            return compare(op, *operands[-2:])

        links = zip(node.ops, node.comparators, strict=True)
        return self.until(False, [partial(link, *pair) for pair in links])

    def _of_ListComp(self, node: ast.ListComp) -> list[Any]:
        return new_list(self._of_GeneratorExp(node))

    def _of_GeneratorExp(self, node: ast.ListComp | ast.GeneratorExp) -> Iterator[Any]:
        local = set[str]().union(*(bound_names(loop.target) for loop in node.generators))
        scope = Expressions(self.function, {}, local, self)

        def items(iterable: Any, loop: ast.comprehension, *inner: ast.comprehension) -> Any:
            for item in iterable:
                require_room()
                scope.assign(loop.target, item)
                if not all(scope.value(condition) for condition in loop.ifs):
                    continue
                if inner:
                    yield from items(scope.value(inner[0].iter), *inner)
                else:
                    yield scope.value(node.elt)

        return items(iter(self.value(node.generators[0].iter)), *node.generators)


def compare(op: ast.cmpop, left: Any, right: Any) -> Any:
    """One link of a comparison."""
    if isinstance(op, ast.Is | ast.IsNot | ast.In | ast.NotIn):
        holds = (_is if isinstance(op, ast.Is | ast.IsNot) else _is_in)(left, right)
        return number(holds if isinstance(op, ast.Is | ast.In) else ~holds, python=True)
    if isinstance(left, Ref) or isinstance(right, Ref):
        raise Untraceable("it compares blocks or functions")
    return getattr(operator, OPERATORS[type(op)])(left, right)


def _is(left: Any, right: Any) -> Node:
    if left is None or right is None:
        return const(left is right)
    if enum_of(left) or enum_of(right):
        return truth(enum_of(left) is enum_of(right) and left == right)
    if isinstance(left, Traced) and type(right) is bool:
        return left.python & truth(left == right) if left.kind == "b" else const(False)
    if any(isinstance(one, (Traced, tuple, list, np.generic)) for one in (left, right)):
        raise Untraceable("`is` compiles only beside None, True, False and members of enums")
    return const(left == right if isinstance(left, Ref) else left is right)


def _is_in(item: Any, items: Any) -> Node:
    if isinstance(items, Traced):
        return truth((items == item).any())
    if isinstance(items, range) and isinstance(item, Traced) and items.step == 1:
        return truth((item >= items.start) & (item < items.stop) & (item % 1 == 0))
    if isinstance(item, Traced) or not is_constant(items):
        return reduce(operator.or_, (truth(item == one) for one in items), const(False))
    return const(item in items)
