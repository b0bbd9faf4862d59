"""Accept the model objects of python-control and SciPy wherever A and B are asked for."""

import sys
import warnings
from typing import Any, ClassVar, Self

import numpy as np

from blocks.arguments import Matrix, as_matrix
from blocks.block import Block


class ModelBlock(Block):
    """A block whose first fields are matrices, for which one discrete-time model may stand."""

    _taken: ClassVar[int] = 2  # how many of A, B, C and D it takes

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        if args and is_model(args[0]):
            args = (*self._matrices_of(args[0], kwargs), *args[1:])
        super().__init__(*args, **self._expanded(kwargs))

    def replace(self, /, **fields: Any) -> Self:
        """Return a copy with some fields changed. A model given for A replaces all its matrices."""
        return super().replace(**self._expanded(fields))

    @classmethod
    def _expanded(cls, fields: dict[str, Any]) -> dict[str, Any]:
        model = fields.get(next(iter(cls._fields)))
        if not is_model(model):
            return fields
        return fields | dict(zip(cls._fields, cls._matrices_of(model, fields), strict=False))

    @classmethod
    def _matrices_of(cls, model: Any, fields: dict[str, Any]) -> tuple[Any, ...]:
        first, *others = list(cls._fields)[: cls._taken]
        for other in fields.keys() & others:
            raise TypeError(f"The model stands for both {first} and {other}; leave out {other}")
        matrices = model_matrices(model)
        if doubt := cls._doubt(model, *matrices[2:]):
            warnings.warn(doubt, stacklevel=3)
        return matrices[: cls._taken]

    @classmethod
    def _doubt(cls, model: Any, C: Matrix, D: Matrix) -> str | None:
        """Why the block may not be what someone who gives this model has in mind."""
        if cls._taken > 2 or hasattr(model, "A"):
            return None
        return (
            f"A transfer function has no state of its own, so {cls.__name__} takes that of its "
            "realisation. That fits a Plant made the same way, but not a measured state. Give a "
            "state-space model whose state is the one that you measure"
        )


def is_model(value: Any) -> bool:
    """Whether `value` is a system of python-control or scipy.signal."""
    return _library(value) is not None


def model_matrices(model: Any) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """A, B, C and D of a discrete-time model."""
    is_scipy = _library(model) == "scipy"
    if not is_scipy and not isinstance(model, sys.modules["control"].LTI):
        raise ValueError(
            "The model is not linear. Linearise it with control.linearize(model, x_op, u_op), "
            "or simulate it as it is with FunctionPlant"
        )
    if hasattr(model, "omega"):
        raise ValueError("A frequency response has no state; give a state-space model")
    if not model.dt and (hasattr(model, "to_discrete") or (model.dt == 0 and not is_scipy)):
        way = "model.to_discrete(dt)" if is_scipy else "control.c2d(model, dt)"
        raise ValueError(
            f"The model is in continuous time. Discretise it with {way}, where dt is the "
            "sampling time"
        )
    if not model.dt:
        raise ValueError(
            f"The model has no sampling time (dt = {model.dt}). If it is in discrete time, build "
            "it with dt=True or its sampling time. If not, build it as a continuous-time model "
            f"and discretise it with {'model.to_discrete' if is_scipy else 'control.c2d'}"
        )
    try:
        if not hasattr(model, "A"):  # python-control has `to_ss` only from 0.10.2
            model = model.to_ss() if is_scipy else sys.modules["control"].ss(model)
    except (ValueError, NotImplementedError) as error:
        raise ValueError(f"The model has no state-space form ({error}); give one") from error
    return model.A, model.B, model.C, model.D


def _library(value: Any) -> str | None:
    """Which library's system `value` is. Neither is imported for this."""
    bases = {(base.__module__.partition(".")[0], base.__name__) for base in type(value).__mro__}
    if ("control", "InputOutputSystem") in bases:
        return "control"
    return "scipy" if ("scipy", "LinearTimeInvariant") in bases else None


def initial_model(*blocks: Any) -> Matrix | None:
    """[A0 B0] of the first block that has those fields."""
    having = (block for block in blocks if hasattr(block, "A0") and hasattr(block, "B0"))
    return next((np.hstack([block.A0, block.B0]) for block in having), None)


def as_output_matrix(C: Any, states: int) -> Matrix:
    """Copy the C of y = C x. A flat list is one output, unless there is only one state."""
    return as_matrix("C", np.reshape(C, (-1, 1)) if states == np.ndim(C) == 1 else C, None, states)
