"""Numba's compiler, with one pass more, which lets it take NumPy code as people write it."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from numba.core import ir
from numba.core.compiler import DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.untyped_passes import InlineClosureLikes

from interconnect.engine.compiled.arithmetic import integer
from interconnect.engine.compiled.arrays import array, unaliased
from interconnect.engine.compiled.linking import PART, PartCompiler
from interconnect.engine.compiled.signals import replacer
from interconnect.engine.compiled.stand_ins import STAND_INS

_DTYPES = {float: np.float64, int: np.int64, bool: np.bool_, complex: np.complex128}
_TAKES_TUPLES = re.compile(r"stack|concat|block|array$|zeros|ones|empty|full|fill|reshape|tile")


@register_pass(mutates_CFG=False, analysis_only=False)
class _Rewrite(FunctionPass):
    """Operators become calls to their stand-ins, and NumPy gets arguments that Numba knows."""

    _name = "algoloop_rewrite"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        self.definitions = build_definitions(state.func_ir.blocks)
        for block in state.func_ir.blocks.values():
            self.scope, statements, block.body = block.scope, block.body, []
            self.body = block.body
            for statement in statements:
                self.where = statement.loc
                if isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Expr):
                    statement.value = self._rewritten(statement.value)
                elif isinstance(statement, ir.SetItem | ir.StaticSetItem):
                    statement.value = self._unaliased(statement.value)
                self.body.append(statement)
        state.typingctx.refresh()  # a stand-in may just have been made
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True

    def _rewritten(self, old: Any) -> Any:
        if old.op in ("binop", "unary") and old.fn in STAND_INS:
            operands = [old.lhs, old.rhs] if old.op == "binop" else [old.value]
            return self._call(STAND_INS[old.fn], operands)
        if old.op == "getattr" and old.attr == "_replace":  # it holds the tuple until the call
            return old.value
        if old.op == "inplace_binop":
            old.rhs = self._unaliased(old.rhs)
        if old.op != "call":
            return old
        callee = self._constant(old.func)
        name = getattr(self._definition(old.func), "attr", getattr(callee, "__name__", ""))
        if name == "_replace" and old.kws:
            fields, values = zip(*old.kws, strict=True)
            return self._call(replacer(fields), [old.func, *values])
        if callee is int:
            old.func = self._load(integer)
        elif _is_numpy(callee) or name == "astype":
            old.args = [self._argument(name, argument) for argument in old.args]
            old.kws = [(key, self._argument(name, argument)) for key, argument in old.kws]
        if isinstance(callee, np.ufunc) and len(old.args) + len(old.kws) > callee.nin:
            old.args[: callee.nin] = map(self._unaliased, old.args[: callee.nin])
        return old

    def _unaliased(self, variable: Any) -> Any:
        return self._assign(self._call(unaliased, [variable]))

    def _argument(self, function: str, variable: Any) -> Any:
        """Turn `float` into a dtype, and a list that is written in place into a tuple or array."""
        constant = self._constant(variable)
        if isinstance(constant, type) and constant in _DTYPES:
            return self._load(_DTYPES[constant])
        if self._make_tuple(variable) and not _TAKES_TUPLES.search(function):
            return self._assign(self._call(array, [variable]))
        return variable

    def _make_tuple(self, variable: Any) -> bool:
        definition = self._definition(variable)
        if getattr(definition, "op", None) != "build_list":
            return False
        definition.op = "build_tuple"
        for item in definition.items:
            self._make_tuple(item)
        return True

    def _definition(self, variable: Any) -> Any:
        """The one expression that a temporary holds, even if it crossed a branch. Else None."""
        found, waiting, seen = [], [variable], set()
        while waiting:
            item = waiting.pop()
            if not isinstance(item, ir.Var) or not item.is_temp:
                found.append(item)
            elif item.name not in seen:
                seen.add(item.name)
                waiting += self.definitions.get(item.name, [None])
        return found[0] if len(found) == 1 else None

    def _constant(self, variable: Any) -> Any:
        """The global, or the attribute of one, that a variable holds. Else None."""
        definition = self._definition(variable)
        if isinstance(definition, ir.Global | ir.FreeVar):
            return definition.value
        if getattr(definition, "op", None) == "getattr":
            return getattr(self._constant(definition.value), definition.attr, None)
        return None

    def _call(self, function: Any, arguments: list[Any]) -> Any:
        return ir.Expr.call(self._load(function), arguments, (), self.where)

    def _load(self, value: Any) -> Any:
        return self._assign(ir.Global(value.__name__, value, self.where))

    def _assign(self, value: Any) -> Any:
        variable = self.scope.redefine("$rewritten", self.where)
        self.body.append(ir.Assign(value, variable, self.where))
        return variable


def _is_numpy(function: Any) -> bool:
    from_numpy = (getattr(function, "__module__", None) or "").startswith("numpy")
    return (
        from_numpy
        or isinstance(function, np.ufunc)
        or any(function is other for other in STAND_INS.values())
    )


class _Compiler(PartCompiler):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_Rewrite, InlineClosureLikes)
        passes.finalize()
        return [passes]


def jit(function: Callable[..., Any]) -> Any:
    """Compile a block's function when it is first called. An index out of range is an error."""
    return njit(**PART | {"pipeline_class": _Compiler}, boundscheck=True)(function)
