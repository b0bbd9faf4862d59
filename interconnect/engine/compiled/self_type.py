"""The Numba type of a block's `self`: like a named tuple, but with methods and any names."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from numba import types
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    intrinsic,
    lower_getattr_generic,
    models,
    overload_method,
    register_model,
)

from interconnect.engine.compiled.cache import digest_of
from interconnect.engine.compiled.linking import PART
from interconnect.engine.compiled.translate import Translation

Functions = Mapping[str, tuple[Translation, bool]]
"""For each name, a function and whether it takes `self`."""

_constructors: dict[str, Any] = {}


class SelfType(types.Type):
    def __init__(self, digest: str, fields: tuple[str, ...], parts: Any, functions: Functions):
        self.digest, self.fields, self.parts, self.functions = digest, fields, parts, functions
        super().__init__(f"self_{digest_of(digest, str(parts))}")


@register_model(SelfType)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: SelfType) -> None:
        super().__init__(manager, kind, list(zip(kind.fields, kind.parts, strict=True)))


@infer_getattr
class _Fields(AttributeTemplate):
    key = SelfType

    def generic_resolve(self, kind: SelfType, name: str) -> Any:
        return kind.parts[kind.fields.index(name)] if name in kind.fields else None


@lower_getattr_generic(SelfType)
def _read_field(context: Any, builder: Any, kind: SelfType, value: Any, name: str) -> Any:
    index = kind.fields.index(name)
    return impl_ret_borrowed(
        context, builder, kind.parts[index], builder.extract_value(value, index)
    )


def constructor(fields: tuple[str, ...], functions: Functions) -> Any:
    """A compiled function that makes a `self` from a tuple with the values of these fields."""
    digest = digest_of(fields, sorted((n, t.digest, bound) for n, (t, bound) in functions.items()))
    if digest in _constructors:
        return _constructors[digest]

    def make(typing: Any, parts: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            made = context.get_constant_null(signature.return_type)
            for index in range(len(fields)):
                made = builder.insert_value(made, builder.extract_value(args[0], index), index)
            return impl_ret_borrowed(context, builder, signature.return_type, made)

        return SelfType(digest, fields, tuple(parts), functions)(parts), emit

    for name in functions:
        _offer_method(name)
    make.__name__ = f"self_{digest}"
    return _constructors.setdefault(digest, intrinsic(make))


@cache
def _offer_method(name: str) -> None:
    @overload_method(SelfType, name, strict=False, jit_options=PART)
    def method(self: SelfType, *args: Any) -> Any:
        if name not in self.functions:
            return None
        translation, takes_self = self.functions[name]
        function = translation.value
        if takes_self:
            return lambda self, *args: function(self, *args)
        return lambda self, *args: function(*args)
