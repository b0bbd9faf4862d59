"""Interpret the statements of a function, and follow both sides of each branch on data."""

import ast
import inspect
import operator
from collections.abc import Callable, Iterator
from functools import cache, partial, reduce
from itertools import count
from typing import Any, NoReturn

import numpy as np

from interconnect.engine.compiled.graph import Node, const, current, load, store
from interconnect.engine.compiled.tracing import selections
from interconnect.engine.compiled.tracing.context import (
    RULES,
    Impure,
    PathEnd,
    Untraceable,
    guard,
    require_room,
    tracing,
)
from interconnect.engine.compiled.tracing.expressions import (
    OPERATORS,
    Expressions,
    bound_names,
    compare,
)
from interconnect.engine.compiled.tracing.joins import Join, Names, certain, join
from interconnect.engine.compiled.tracing.loops import Checkpoint, counter, roll
from interconnect.engine.compiled.tracing.outside import Ref, default_of
from interconnect.engine.compiled.tracing.python_rules import Range
from interconnect.engine.compiled.tracing.values import Traced, number
from interconnect.engine.source import Definition

_WORTH_UNROLLING = 1500  # nodes
_WORTH_CONSTANT_INDICES = 40_000
_MOST_UNROLLED, _MOST_EXITS = 256, 16  # of a loop that could not be rolled


class Closure:
    """A function that traced code has defined."""

    def __init__(self, tree: Definition, parent: Expressions) -> None:
        self.tree, self.parent, given = tree, parent, tree.args
        named = zip((a.arg for a in given.kwonlyargs), given.kw_defaults, strict=True)
        defaults: list[Any] = [*enumerate(given.defaults), *(pair for pair in named if pair[1])]
        self.defaults = {key: parent.value(default) for key, default in defaults}

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if tracing().calls.count(self.tree) >= 4:
            raise Untraceable("a function calls itself")
        names = _bind(self.tree, args, kwargs, self.defaults.__getitem__)
        tracing().calls.append(self.tree)
        try:
            return _Frame(self.parent.function, self.tree, names, self.parent).result()
        finally:
            tracing().calls.pop()


def run(function: Ref, tree: Definition, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Trace a call of a function from outside."""

    def default(key: Any) -> Any:
        return tracing().outside.read(function, default_of, key, f"a default of {function.label}")

    if inspect.isgeneratorfunction(function.value):
        raise Untraceable(f"{function.label} is a generator")
    return _Frame(function, tree, _bind(tree, args, kwargs, default), None).result()


class _Default(int):
    """Stands for the default at a place, or for a keyword's if negative."""


@cache
def _signature(tree: Definition) -> inspect.Signature:
    given, P = tree.args, inspect.Parameter
    plain = [P(a.arg, P.POSITIONAL_ONLY) for a in given.posonlyargs]
    plain += [P(a.arg, P.POSITIONAL_OR_KEYWORD) for a in given.args]
    for k in range(len(given.defaults)):
        at = k - len(given.defaults)
        plain[at] = plain[at].replace(default=_Default(k))
    plain += [P(given.vararg.arg, P.VAR_POSITIONAL)] if given.vararg else []
    for a, default in zip(given.kwonlyargs, given.kw_defaults, strict=True):
        plain.append(P(a.arg, P.KEYWORD_ONLY, default=_Default(-1) if default else P.empty))
    return inspect.Signature(plain + ([P(given.kwarg.arg, P.VAR_KEYWORD)] if given.kwarg else []))


def _bind(tree: Definition, args: Any, kwargs: Any, default: Callable[[Any], Any]) -> Names:
    bound = _signature(tree).bind(*args, **kwargs)
    bound.apply_defaults()
    if any(isinstance(value, Iterator) for value in bound.arguments.values()):
        raise Untraceable("it passes an iterator on; make it a tuple")
    return {
        name: default(name if value < 0 else int(value)) if type(value) is _Default else value
        for name, value in bound.arguments.items()
    }


class _Frame(Expressions):
    """One call of a function."""

    def __init__(
        self, function: Ref, tree: Definition, names: Names, parent: Expressions | None
    ) -> None:
        super().__init__(function, names, {*names, *bound_names(tree)}, parent)
        self.tree = tree
        self.loops: list[tuple[Join, Join]] = []  # where `break` and `continue` go

    def result(self) -> Any:
        def body(returns: Join) -> None:
            self.returns = returns
            if isinstance(self.tree, ast.Lambda):
                self.at(self.tree)
                self._return(self.value(self.tree.body))
            self.execute(self.tree.body)
            self._return(None)

        result = join(body)[""]
        # A closure that lives on sees these names, and cannot tell which of several paths it was.
        self.names = self._last_names if len(self.returns.arrivals) == 1 else {}
        return certain(result, "the result")

    def _return(self, value: Any) -> NoReturn:
        self._last_names = dict(self.names)
        self.returns.arrive({"": value})

    def closure(self, tree: Definition) -> Closure:
        return Closure(tree, self)

    def execute(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self.at(statement)
            require_room()
            getattr(self, f"_do_{type(statement).__name__}", self.refuse)(statement)

    def _do_Pass(self, _: ast.Pass) -> None:
        pass

    def _do_Expr(self, node: ast.Expr) -> None:
        self.value(node.value)

    def _do_Assign(self, node: ast.Assign) -> None:
        into_array = len(node.targets) == 1 and isinstance(node.targets[0], ast.Subscript)
        value = self.operand(node.value) if into_array else self.value(node.value)
        for target in node.targets:
            self.assign(target, value)

    def _do_AnnAssign(self, node: ast.AnnAssign) -> None:
        if node.value:
            self.assign(node.target, self.value(node.value))

    def _do_AugAssign(self, node: ast.AugAssign) -> None:
        operate = getattr(operator, f"i{OPERATORS[type(node.op)]}")
        if not isinstance(node.target, ast.Subscript):
            old = self.value(node.target)
            self.assign(node.target, self.in_place(operate, old, self.value(node.value)))
            return
        owner, key = self.value(node.target.value), self.value(node.target.slice)
        part = selections.selected(owner, key)
        if part and owner.whole.is_(False) and not isinstance(node.op, ast.MatMult):
            part = selections.Selection(owner.copy(), part.mask)
            new = selections.entrywise(operate, part, self.operand(node.value))
        else:
            new = self.in_place(
                operate, RULES["item to replace"](owner, key), self.value(node.value)
            )
        self.set_item(owner, key, new)

    def _do_FunctionDef(self, node: ast.FunctionDef) -> None:
        if node.decorator_list or any(
            isinstance(n, ast.Yield | ast.YieldFrom) for n in ast.walk(node)
        ):
            self.refuse(node)
        self.names[node.name] = Closure(node, self)

    def _do_Return(self, node: ast.Return) -> None:
        self._return(self.value(node.value) if node.value else None)

    def _do_Raise(self, node: ast.Raise) -> None:
        raised = node.exc.func if isinstance(node.exc, ast.Call) else node.exc
        guard(const(True), f"it raises {ast.unparse(raised) if raised else 'again'}")

    def _do_Assert(self, node: ast.Assert) -> None:
        if __debug__:
            guard(~self.test(node.test), "an assertion fails")

    def _do_Global(self, node: ast.Global) -> None:
        if changed := bound_names(self.tree) & set(node.names):
            raise Impure(f"the global {min(changed)}, and changes it")
        if self.parent:
            self.refuse(node)

    def _do_Nonlocal(self, node: ast.Nonlocal) -> None:
        if self.parent is None:
            raise Impure(f"the variable {node.names[0]} of a closure, and changes it")
        self.refuse(node)

    def _do_Try(self, node: ast.Try) -> None:
        """A step that raises goes to the NumPy engine, and so do the handlers."""
        if node.finalbody:
            self.refuse(node)
        tracing().untraced.append(tracing().located("it handles an exception"))
        self.execute(node.body + node.orelse)

    def _do_With(self, node: ast.With) -> None:
        for item in node.items:
            made = item.context_expr
            quiet = isinstance(made, ast.Call) and self.value(made.func) is np.errstate
            if not quiet or any(self.value(k.value) != "ignore" for k in made.keywords):  # type: ignore[attr-defined]
                self.refuse(node)
        self.execute(node.body)

    def _do_If(self, node: ast.If) -> None:
        self.branch(
            self.test(node.test), *(partial(self.execute, b) for b in (node.body, node.orelse))
        )

    def _do_Match(self, node: ast.Match) -> None:
        subject = self.value(node.subject)

        def go_on(case: ast.match_case | None = None, *others: ast.match_case) -> None:
            if case:
                holds = partial(number, self._matches(subject, case.pattern), python=True)
                guarded = [partial(self.flag, case.guard)] if case.guard else []
                sides = partial(self.execute, case.body), partial(go_on, *others)
                self.branch(RULES["truth"](self.until(False, [holds, *guarded])), *sides)

        go_on(*node.cases)

    def _matches(self, subject: Any, pattern: ast.pattern) -> Node:
        if isinstance(pattern, ast.MatchValue):
            return RULES["truth"](compare(ast.Eq(), subject, self.value(pattern.value)))
        if isinstance(pattern, ast.MatchSingleton):
            return RULES["truth"](compare(ast.Is(), subject, pattern.value))
        if isinstance(pattern, ast.MatchOr):
            return reduce(operator.or_, (self._matches(subject, one) for one in pattern.patterns))
        if isinstance(pattern, ast.MatchSequence) and isinstance(subject, tuple):
            parts = zip(subject, pattern.patterns, strict=True)
            return reduce(operator.and_, (self._matches(*part) for part in parts), const(True))
        if not isinstance(pattern, ast.MatchAs) or pattern.name:
            self.refuse(pattern)
        return const(True)

    def _do_Break(self, _: ast.Break) -> None:
        self.loops[-1][0].arrive(self.names)

    def _do_Continue(self, _: ast.Continue) -> None:
        self.loops[-1][1].arrive(self.names)

    def _do_While(self, node: ast.While) -> None:
        def start(after: Join, _: Any) -> None:
            self.branch(self.test(node.test), lambda: None, partial(self._finish, node, after))

        self.names = join(lambda after: self._loop(node, after, start, None, 0))

    def _do_For(self, node: ast.For) -> None:
        items = self.value(node.iter)
        self.names = join(partial(self._for, node, items))

    def _for(self, node: ast.For, items: Any, after: Join) -> None:
        def start(after: Join, passes: Any) -> None:
            item = items.start + passes * items.step if symbolic else _item(items, passes)
            more = item < items.stop if items.step > 0 else item > items.stop
            self.branch(RULES["truth"](more), lambda: None, partial(self._finish, node, after))
            self.assign(node.target, item)

        if symbolic := isinstance(items, Range):
            self._loop(node, after, start, None, 0)
        leaves, indexes = _habits(node)
        long = isinstance(items, range) and len(items) > (32 if indexes else 4)
        if long and leaves:
            self._loop(node, after, start, len(items), 0)
        for passes, item in enumerate(items):
            before = len(current().nodes)
            self.assign(node.target, item)
            self.names = join(partial(self._pass, node, after))
            worth = _WORTH_CONSTANT_INDICES if indexes else _WORTH_UNROLLING
            if long and not passes and (len(current().nodes) - before + 1) * len(items) > worth:
                self._loop(node, after, start, len(items), 1)
        self._finish(node, after)

    def _loop(self, node: Any, after: Join, start: Any, bound: int | None, done: int) -> NoReturn:
        """Make a loop in the graph. Unroll the first passes if only they can be traced."""
        names, cap = self.names, tracing().cap

        def rolled(first: int) -> None:
            passes = counter(first)

            def body(head: Names, again: Join) -> None:
                self.names, now = head, load(passes)
                store(passes, 0, now + 1)
                start(after, number(now, python=True))
                if bound is None:
                    guard(now >= cap, f"a loop takes more than {cap:,} passes", "cap")
                self._pass(node, after, again)

            roll(self.names, _rebound(node, self.names), _outliving(node, self.tree), body)

        def unrolled() -> None:
            most, exits = len(current().nodes) + _WORTH_CONSTANT_INDICES, len(after.arrivals)
            for k in count(done):
                endless = bound is None and len(after.arrivals) > exits + _MOST_EXITS
                if endless or len(current().nodes) > most or k > _MOST_UNROLLED:
                    break
                start(after, k)
                self.names = join(partial(self._pass, node, after))
                if not checkpoint.is_clean():
                    raise PathEnd
            tails.append(k)
            rolled(k)

        tails: list[int] = []
        for action in (partial(rolled, done), unrolled):
            checkpoint, self.names = Checkpoint(), dict(names)
            checkpoint.follow(action)
            if checkpoint.is_clean() or tails:
                raise PathEnd
            checkpoint.go_back()
        self.names = dict(names)
        rolled(done)
        raise PathEnd

    def _pass(self, node: ast.For | ast.While, after: Join, again: Join) -> None:
        self.loops.append((after, again))
        try:
            self.execute(node.body)
        finally:
            self.loops.pop()
        again.arrive(self.names)

    def _finish(self, node: ast.For | ast.While, after: Join) -> None:
        self.execute(node.orelse)
        after.arrive(self.names)


def _item(items: range, passes: Any) -> Any:
    """Within a known range nothing can overflow."""
    if (
        isinstance(passes, Traced)
        and max(abs(items.start), abs(items.stop), abs(items.step)) < 2**60
    ):
        return number(passes.node * items.step + items.start, python=True)
    return items.start + passes * items.step


@cache
def _habits(loop: ast.For) -> tuple[bool, bool]:
    """Whether a loop may end early, and whether it indexes with its variable."""
    inside = [node for statement in loop.body for node in ast.walk(statement)]
    indices = (
        n for node in inside if isinstance(node, ast.Subscript) for n in ast.walk(node.slice)
    )
    own = bound_names(loop.target)
    return (
        any(isinstance(node, ast.Break | ast.Return) for node in inside),
        any(isinstance(node, ast.Name) and node.id in own for node in indices),
    )


def _rebound(loop: ast.For | ast.While, names: Names) -> set[str]:
    """The names to which a loop gives other values. `+=` changes an array, but not its name."""
    updated = {node.target for node in ast.walk(loop) if isinstance(node, ast.AugAssign)}
    arrays = {name for name, value in names.items() if isinstance(value, Traced) and value.array}
    return bound_names(loop) - (arrays - bound_names(loop, frozenset(updated)))


@cache
def _outliving(loop: ast.For | ast.While, function: Definition) -> set[str]:
    """The names that a later pass, or the code after a loop, may read."""
    names = (node for node in ast.walk(function) if isinstance(node, ast.Name))
    bound, read = set[str](), set[str]()
    for name in sorted(names, key=lambda node: (node.lineno, node.col_offset)):
        after = name.lineno > (loop.end_lineno or 0)
        if name.lineno >= loop.lineno and (after or name.id not in bound):
            (read if isinstance(name.ctx, ast.Load) else bound).add(name.id)
    return read
