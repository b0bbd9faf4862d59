"""Call SciPy's BLAS and LAPACK from compiled code, for matrices too large for plain loops."""

from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic


def _routine(library: str, name: str) -> Any:
    """A routine that takes one tuple: arrays, floats, and integers (a letter as its `ord`)."""
    # By a symbol and not by its address, so that cached code works in another process.
    symbol = f"algoloop_{name}"
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    llvmlite.binding.add_symbol(symbol, address)

    @intrinsic
    def call(typing: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointers = []
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, args[0]), strict=True):
                if isinstance(kind, types.Array):
                    pointer = context.make_array(kind)(context, builder, value).data
                else:
                    if isinstance(kind, types.Integer):
                        value = builder.trunc(value, ir.IntType(32))
                    pointer = cgutils.alloca_once_value(builder, value)
                pointers.append(pointer)
            prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
            builder.call(function, [builder.bitcast(p, cgutils.voidptr_t) for p in pointers])
            return builder.load(pointers[-1])  # LAPACK's `info`

        return types.int32(arguments), emit

    return call


dgemm = _routine("blas", "dgemm")
dgesv = _routine("lapack", "dgesv")
dgeev = _routine("lapack", "dgeev")
