"""Arrays on raw memory, and scratch space that costs nothing to free.

A step makes dozens of tiny temporaries, and allocating them would take longer than computing
them. They come instead from an arena, one for each thread, which is emptied at every step.
"""

import ctypes
import threading
from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

ARENA_BYTES = 2**26  # only the pages that a step touches take up memory

_WORD = ir.IntType(64)
_thread = threading.local()

# CPython's thread-local storage is portable, and needs no interpreter lock.
_python = ctypes.pythonapi
_python.PyThread_tss_alloc.restype = ctypes.c_void_p
_key = ctypes.c_void_p(_python.PyThread_tss_alloc())
_python.PyThread_tss_create(_key)
llvmlite.binding.add_symbol("algoloop_arena_key", _key.value)
llvmlite.binding.add_symbol(
    "algoloop_arena_of", ctypes.cast(_python.PyThread_tss_get, ctypes.c_void_p).value
)


class Defer(Exception):
    """Compiled code leaves this step to the NumPy engine."""


def open_arena() -> None:
    """Give this thread an arena, if it has none. Its first word counts the bytes in use."""
    if not hasattr(_thread, "arena"):
        _thread.arena = np.empty(ARENA_BYTES, np.uint8)
        _python.PyThread_tss_set(_key, ctypes.c_void_p(_thread.arena.ctypes.data))


def _arena(builder: Any) -> Any:
    module = builder.module
    key = module.globals.get("algoloop_arena_key") or ir.GlobalVariable(
        module, _WORD, "algoloop_arena_key"
    )
    lookup = cgutils.get_or_insert_function(
        module, ir.FunctionType(_WORD.as_pointer(), [key.type]), "algoloop_arena_of"
    )
    lookup.attributes.add("readnone")  # constant within a thread, so one lookup can serve many
    lookup.attributes.add("nounwind")
    return builder.call(lookup, [key])


def _array_at(context: Any, builder: Any, kind: Any, address: Any, shape: Any) -> Any:
    """A C-ordered array that does not own its memory."""
    array = context.make_array(kind)(context, builder)
    itemsize = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    strides, stride = list[Any](), itemsize
    for size in reversed(shape):
        strides.insert(0, stride)
        stride = builder.mul(stride, size)
    data = builder.inttoptr(address, array.data.type)
    populate_array(array, data, shape, strides, itemsize, meminfo=None)
    return array._getvalue()


@intrinsic
def empty_arena(typing: Any) -> Any:
    """Free all scratch arrays of this thread."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(_WORD(64), _arena(builder))

    return types.none(), emit


@intrinsic
def scratch(typing: Any, shape: Any) -> Any:
    """An uninitialised array of floats that lives until the end of the step."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sizes, arena = cgutils.unpack_tuple(builder, args[0]), _arena(builder)
        used, needed = builder.load(arena), _WORD(8)
        for size in sizes:
            # A negative or huge size is capped, so that it fails below and does not wrap round.
            fits = builder.icmp_unsigned("<", builder.or_(size, needed), _WORD(2**31))
            needed = builder.select(fits, builder.mul(needed, size), _WORD(2**31))
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(
            ">", needed, builder.sub(_WORD(ARENA_BYTES), used)
        )):  # fmt: skip
            context.call_conv.return_user_exc(builder, Defer)
        builder.store(builder.add(used, needed), arena)
        address = builder.add(builder.ptrtoint(arena, _WORD), used)
        return _array_at(context, builder, signature.return_type, address, sizes)

    result = types.Array(types.float64, len(shape), "C")
    return result(types.UniTuple(types.int64, len(shape))), emit


@intrinsic
def view(typing: Any, address: Any, shape: Any, dtype: Any) -> Any:
    """The array that lies at an address."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sizes = cgutils.unpack_tuple(builder, args[1], len(shape))
        return _array_at(context, builder, signature.return_type, args[0], sizes)

    return types.Array(dtype.instance_type, len(shape), "C")(types.int64, shape, dtype), emit


@intrinsic
def locked(typing: Any, array: Any) -> Any:
    """The same array, read-only. Code that would change it does not compile."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        context.nrt.incref(builder, array, args[0])
        return args[0]

    return array.copy(readonly=True)(array), emit


@intrinsic
def present(typing: Any, optional: Any) -> Any:
    """A value that Numba thinks may be None. If it is, that is an exception."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        context.nrt.incref(builder, optional.type, args[0])
        return args[0]

    return optional.type(optional.type), emit


@intrinsic
def grid(typing: Any, value: Any) -> Any:
    """A number, vector or matrix of floats as a borrowed matrix that broadcasts.

    All have one type, so a loop over grids is compiled only once. A vector becomes a row, and an
    axis of length 1 repeats.
    """
    result = types.Array(types.float64, 2, "A", readonly=True)
    is_array = isinstance(value, types.Array)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape, strides = [_WORD(1)] * 2, [_WORD(0)] * 2
        if is_array:
            given = context.make_array(value)(context, builder, args[0])
            data = given.data
            shape = (shape + cgutils.unpack_tuple(builder, given.shape, value.ndim))[-2:]
            strides = (strides + cgutils.unpack_tuple(builder, given.strides, value.ndim))[-2:]
        else:
            data = cgutils.alloca_once_value(builder, args[0])
        strides = [
            builder.select(builder.icmp_signed("==", size, _WORD(1)), _WORD(0), stride)
            for size, stride in zip(shape, strides, strict=True)
        ]
        array = context.make_array(result)(context, builder)
        populate_array(array, data, shape, strides, _WORD(8), meminfo=None)
        return array._getvalue()

    return result(value if is_array else types.float64), emit
