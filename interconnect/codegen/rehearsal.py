"""The samples of a controller's self-test: a run against its own model, or the user's log."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import Matrix, Vector, as_rows
from interconnect.adaptive.online import OnlineController
from interconnect.engine.errors import CompileError, RunError
from interconnect.graph.errors import suggest
from interconnect.graph.quiet import ignoring

_NOISE = 0.01  # of the size of the signals
_REFUSED, _RESET, _SET_POINT = 40, 60, 75  # the steps at which these come


class Sample(NamedTuple):
    """The arguments of one step, whether `reset` comes before it, and the input that it gave."""

    given: dict[str, Any]
    reset: bool = False
    u: Vector | None = None


def taken(controller: OnlineController, sample: Sample) -> Sample:
    """The sample with the controller's answer, which is None if it refused."""
    if sample.reset:
        controller.reset()
    with ignoring():
        try:
            return sample._replace(u=controller.step(**sample.given))
        except ValueError:
            return sample._replace(u=None)


def until_failure(samples: Iterable[Sample]) -> list[Sample]:
    """The samples before the first that a block fails on, which must not be among the first two."""
    done = list[Sample]()
    try:
        done.extend(samples)
    except RunError as error:
        if len(done) < 2:
            message = f"The controller cannot be exported: it fails in a trial run. {error}"
            raise CompileError(message) from error
    return done


def from_log(inputs: Mapping[str, ArrayLike], sizes: Mapping[str, int]) -> Iterator[Sample]:
    """The user's rows. The first of the `sizes` is that of the measurement, which step calls x."""
    measured = next(iter(sizes))
    for name in inputs.keys() - sizes.keys():
        raise ValueError(f"The controller has no input {name!r}. {suggest(name, sizes)}")
    if measured not in inputs:
        raise ValueError(f"inputs must hold the measurements: inputs={{{measured!r}: ...}}")
    columns = {}
    for name, rows in inputs.items():
        columns["x" if name == measured else name] = rows = as_rows(f"inputs[{name!r}]", rows)
        if len(rows) < 2 or rows.shape[1] != sizes[name]:
            raise ValueError(
                f"inputs[{name!r}] has shape {rows.shape}; give a row of {sizes[name]} numbers for "
                "each step, and at least two"
            )
    for row in zip(*columns.values(), strict=False):
        yield Sample(dict(zip(columns, row, strict=True)))


def against_its_model(controller: OnlineController, tracks: bool, steps: int) -> Iterator[Sample]:
    """A closed loop with a little noise, a NaN, a reset and, if it `tracks`, a new set point."""
    y_op, u_op, rng = controller.y_op, controller.u_op, np.random.default_rng(0)
    if (past := controller.state.get("history")) is not None and controller.t > 1:
        y_op, u_op = past.z[: len(y_op)], past.steady
    A, B = _model(controller, len(y_op), len(u_op))
    z, u, size = np.zeros(len(A)), None, np.abs(B[: len(y_op)]).max()
    room = np.clip([controller.u_min - u_op, controller.u_max - u_op], -10, 20).mean(axis=0)
    move = B[: len(y_op)] @ room  # toward set points that the limits allow
    for k in range(steps):
        z[: len(y_op)] += _NOISE * size * rng.standard_normal(len(y_op))
        given = {"x": y_op + z[: len(y_op)] + (np.nan if k == _REFUSED else 0.0)}
        # Replayed without the inputs that acted, an unstable controller would amplify round-off.
        given |= {"applied": u} if u is not None and k % 8 else {}
        reference = y_op + move * (1 if k < _SET_POINT else 2)
        given |= {"reference": reference} if tracks and (past or k >= _SET_POINT) else {}
        yield (sample := taken(controller, Sample(given, k == _RESET)))
        u = u if sample.u is None else sample.u
        z = A @ z + B @ (u - u_op)
        if np.abs(z).max() > 1e6 * (size + np.abs(y_op).max()) and k > _SET_POINT:
            return  # the limits keep it from stabilising its model


def _model(controller: OnlineController, outputs: int, inputs: int) -> tuple[Matrix, Matrix]:
    """The controller's model or, if it has none yet, a stable plant of first order."""
    try:
        if controller.B[:outputs].any():
            return controller.A, controller.B
    except ValueError:
        pass
    return 0.8 * np.eye(outputs), 0.2 * (np.eye(outputs, inputs) + 0.25)
