"""What compiled code calls in place of each operator and function that has a form of its own."""

import operator
from typing import Any

import numpy as np

import blocks.arguments
import blocks.primitives
from interconnect.engine.compiled import arguments, arithmetic, arrays, primitives


def _namesakes(originals: Any, own: Any, *names: str) -> dict[Any, Any]:
    return {getattr(originals, name): getattr(own, name) for name in names}


STAND_INS: dict[Any, Any] = {
    **{op: arithmetic.elementwise(op) for op in (operator.add, operator.sub, operator.truediv)},
    operator.mul: arithmetic.multiply,
    operator.pow: arithmetic.power,
    operator.neg: arithmetic.negative,
    operator.matmul: arithmetic.matmul,
    **_namesakes(np, arithmetic, "matmul", "dot", "outer"),
    **_namesakes(np, arrays, "array", "concatenate", "hstack", "vstack", "block", "eye"),
    np.clip: arrays.clip,
    np.linalg.lstsq: arrays.lstsq,
    np.empty: arrays.filled(np.empty, 0.0),
    np.zeros: arrays.filled(np.zeros, 0.0),
    np.ones: arrays.filled(np.ones, 1.0),
    np.linalg.solve: primitives.linalg_solve,
    np.linalg.inv: primitives.linalg_inv,
    **_namesakes(blocks.primitives, primitives, "norm", "solve", "largest_modulus"),
    **_namesakes(blocks.primitives, primitives, "givens_update"),
    **_namesakes(blocks.primitives, primitives, "kronecker_lyapunov", "schur_lyapunov"),
    **_namesakes(blocks.arguments, arguments, "as_matrix", "as_square"),
    **_namesakes(blocks.arguments, arguments, "as_symmetric", "as_weight"),
}
