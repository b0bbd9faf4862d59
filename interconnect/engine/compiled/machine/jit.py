"""Compile a step, its kernels and the loop around them."""

import ctypes
import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from scipy import LowLevelCallable
from scipy.linalg import cython_blas

from interconnect.engine.compiled.graph import Graph, Node
from interconnect.engine.compiled.machine.driver import driver
from interconnect.engine.compiled.machine.llvm import Function
from interconnect.engine.compiled.pruning import callees, in_registers, share_memory

AREAS = ("states", "parameters", "signals")
"""The step's first arguments. The work space follows."""

_BLAS = 16**3  # from this many multiplications on, a product goes to BLAS
# LLVM's time grows with the square of the values that are live at once. With more signals, states
# and parameters than this, code that is a few times slower and compiles in linear time is better.
_CROWDED = 1500
_FOOTER = """
attributes #0 = { nounwind "min-legal-vector-width"="512" "prefer-vector-width"="512" }
!0 = !{!"branch_weights", i32 1, i32 4000}
"""


class Machine:
    """The machine code of a step.

    Attributes
    ----------
    step
        The step alone, as a function of the addresses of the `AREAS` and of the work space.
    run
        The loop of `driver`, as a function of the address of its table.
    work
        The size of the work space, in numbers for each lane.
    """

    def __init__(self, graph: Graph, homes: Mapping[Node, tuple[str, int]], lanes: int) -> None:
        self.lanes = lanes
        self._names = {kernel: f"{kernel.name}.{k}" for k, kernel in enumerate(callees(graph))}
        self._work: dict[Graph, int] = {}
        kernels = [self._kernel(kernel) for kernel in self._names]
        self._names[graph] = "step"
        step = self._function(graph, homes, AREAS, lanes, False)
        self.work, crowded = self._work[graph], len(homes) > _CROWDED

        loop, names = driver(graph, lanes), ("words", "bytes", "table")
        self._names[loop] = "run"
        homes = {variable: (name, 0) for variable, name in zip(loop.arguments, names, strict=True)}
        run = self._function(loop, homes, names, 1, False, overlapping=True)

        target = _target(0 if crowded else 2)
        self._engine = llvm.create_mcjit_compiler(_module([step], False), target)
        self._engine.add_module(_module([*kernels, run], True))
        self._engine.finalize_object()
        self.step = self._entry("step", ctypes.PYFUNCTYPE)
        self._run = self._entry("run", ctypes.CFUNCTYPE)

    def run(self, table: int) -> None:
        self._run(0, 0, table, 0)

    def _entry(self, name: str, prototype: Any) -> Any:
        return prototype(None, *[ctypes.c_void_p] * 4)(self._engine.get_function_address(name))

    def _kernel(self, kernel: Graph) -> tuple[str, set[str]]:
        if _is_for_blas(kernel):
            self._work[kernel] = 0
            return _gemm(self._names[kernel], *kernel.product), set()
        homes = {variable: (f"a{k}", 0) for k, variable in enumerate(kernel.arguments)}
        names = tuple(name for name, _ in homes.values())
        return self._function(kernel, homes, names, self.lanes, self.lanes > 1)

    def _function(
        self,
        graph: Graph,
        homes: Mapping[Node, tuple[str, int]],
        names: tuple[str, ...],
        lanes: int,
        masked: bool,
        overlapping: bool = False,
    ) -> tuple[str, set[str]]:
        elsewhere = in_registers(graph) | homes.keys()

        def size_of(node: Node) -> int:
            if node.op == "call":
                return 0 if overlapping else self._work[node.value]
            return 0 if node in elsewhere else -(-node.value.size // 8) * 8

        offsets, self._work[graph] = share_memory(graph, size_of)
        homes = {**homes, **{node: ("work", offset) for node, offset in offsets.items()}}
        function = Function(graph, lanes, homes, self._names.__getitem__, masked, _host()[2])
        pointer = "ptr" if overlapping else "ptr noalias"
        arguments = [f"{pointer} %{name}" for name in (*names, "work")]
        arguments += [f"<{lanes} x i1> %mask"] * masked
        header = f"define void @{self._names[graph]}({', '.join(arguments)}) noinline #0"
        return f"{header} {{\n{function.body}\n}}", function.declarations


def widest(graph: Graph, variables: int) -> int:
    """How many runs of this step the processor can take at once."""
    return 1 if variables > _CROWDED or any(map(_is_for_blas, callees(graph))) else _host()[3]


@cache
def _host() -> tuple[str, str, bool, int]:
    """The processor's name and features, whether it fuses a b + c, and its width in floats."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    capsule = LowLevelCallable.from_cython(cython_blas, "dgemm")
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    pointer_of = prototype(("PyCapsule_GetPointer", ctypes.pythonapi))
    llvm.add_symbol("algoloop_dgemm", pointer_of(capsule.function, capsule.signature.encode()))
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:
        features = llvm.FeatureMap()
    fused = features.get("fma") or llvm.get_process_triple().startswith(("aarch64", "arm64"))
    width = 8 if features.get("avx512f") else 4 if features.get("avx") else 2
    return llvm.get_host_cpu_name(), features.flatten(), bool(fused), width


def _target(effort: int = 2) -> Any:
    name, features, *_ = _host()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=effort, jit=True)


def _module(functions: list[tuple[str, set[str]]], loops: bool) -> Any:
    """Kernels are few and small, so all of LLVM's passes pay. On a step they would take seconds."""
    texts = [text for text, _ in functions]
    defined = {text[text.index("@") : text.index("(")] for text in texts}
    needed = set[str]().union(*(declarations for _, declarations in functions))
    declared = [d for d in sorted(needed) if d[d.index("@") : d.index("(")] not in defined]
    target = _target()
    gemm = f"declare void @algoloop_dgemm({', '.join(['ptr'] * 13)})"
    module = llvm.parse_assembly("\n".join([*texts, *declared, gemm, _FOOTER]))
    module.triple, module.data_layout = target.triple, str(target.target_data)
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = True
    builder = llvm.create_pass_builder(target, options)
    if loops:
        passes = builder.getModulePassManager()
    else:
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
    passes.run(module, builder)
    return module


def _is_for_blas(kernel: Graph) -> bool:
    if not kernel.product:
        return False
    A, B = kernel.product
    return math.prod((*A.shape, B.shape[1])) >= _BLAS and all(map(_for_fortran, (A, B)))


def _for_fortran(matrix: Any) -> tuple[str, int] | None:
    """How BLAS, which counts column by column, is to read the transpose of a matrix."""
    (rows, columns), (down, across) = matrix.shape, matrix.strides
    if (across == 1 or columns == 1) and (down >= columns or rows == 1):
        return "N", max(down, columns)
    if (down == 1 or rows == 1) and across >= rows:
        return "T", across
    return None


def _gemm(name: str, A: Any, B: Any) -> str:
    """Cᵀ = Bᵀ Aᵀ. Every argument goes by reference."""
    (rows, inner), columns = A.shape, B.shape[1]
    (read_a, step_a), (read_b, step_b) = (_for_fortran(M) or ("", 0) for M in (A, B))
    given = [ord(read_b), ord(read_a), columns, rows, inner, 1.0, "a1", step_b, "a0", step_a]
    lines, pointers = list[str](), []
    for k, value in enumerate([*given, 0.0, "a2", columns]):
        pointers.append(f"ptr %{value}" if isinstance(value, str) else f"ptr %c{k}")
        if not isinstance(value, str):
            kind = "double" if isinstance(value, float) else "i64"
            lines += f"%c{k} = alloca {kind}", f"store {kind} {value}, ptr %c{k}"
    lines += f"call void @algoloop_dgemm({', '.join(pointers)})", "ret void", "}"
    return "\n".join([f"define void @{name}(ptr %a0, ptr %a1, ptr %a2, ptr %work) {{", *lines])
