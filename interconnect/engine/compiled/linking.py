"""Optimise a kernel once, as a whole program.

Left alone, Numba optimises each function together with all that it calls and makes machine code
of it, so the innermost mathematics is compiled again at every level above it. Here the parts are
only linked. This builds deepest on Numba's internals, and is the main reason for the range
of its versions in pyproject.toml.
"""

import re
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba import njit
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_NO_ALLOCATION = {"incref", "decref", "MemInfo_call_dtor", "Free"}


class _Part(JITCodeLibrary):
    """A function that is linked into kernels and never called from Python."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(JITCodeLibrary):
    """A kernel, with all its parts linked in."""

    _final_module: Any

    def _optimize_final_module(self) -> None:
        text = str(self._final_module)
        if set(re.findall(r"call [^@\n]*@NRT_(\w+)", text)) <= _NO_ALLOCATION:
            # All arrays lie in the arena or in the caller's buffers, so none counts references.
            text = re.sub(r"\n +(tail )?call void @NRT_(in|de)cref\(.*", "", text)
        module = self._final_module = llvm.parse_assembly(text)
        for function in module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = "internal"  # so that no stored kernel can lend another its code
        # Loops here are a few entries long, and a vector prologue would take longer than the loop.
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization = tuning.loop_interleaving = tuning.loop_unrolling = False
        tuning.slp_vectorization = False
        passes = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes.getModulePassManager().run(module, passes)


class PartCompiler(Compiler):
    """Numba's compiler, for a part."""

    library_class: Any = _Part

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(
            self.state.targetctx.codegen(), function.__qualname__
        )
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class KernelCompiler(PartCompiler):
    """Numba's compiler, for a kernel."""

    library_class = _Whole


PART = {"pipeline_class": PartCompiler, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
"""The options of `njit` for a part."""

helper = njit(**PART, error_model="numpy")
"""Compile a function of the engine that only compiled code calls."""
