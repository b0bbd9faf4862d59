"""What a learner starts from: a model in any of the forms that users have, and a first policy."""

import inspect
import warnings
from collections.abc import Callable
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from blocks import Block
from blocks.arguments import Matrix, Vector
from blocks.lqr.lagged import Lags
from blocks.lqr.lqg import predictor
from blocks.lqr.riccati import require_optimum
from blocks.models import is_model
from blocks.plants.state_space import StateSpace


class Start(NamedTuple):
    """A model of the next output on the last ones, and its operating point if it has one."""

    layout: Lags
    coefficients: Matrix
    y_op: Vector | None = None
    u_op: Vector | None = None


def start_from(model: Any, layout: Lags, Q: Matrix, R: Matrix) -> Start:
    """Turn None, a state-space model or the result of `fit` into coefficients for the layout."""
    if model is None:
        return Start(layout, np.zeros((layout.outputs, layout.size + layout.inputs)))
    if hasattr(model, "coefficients"):
        return _widened(Start(model.layout, model.coefficients, model.y_op, model.u_op), layout)
    if hasattr(model, "x_op"):
        own = Lags(model.B.shape[0], model.B.shape[1], 1)
        return _widened(Start(own, np.hstack([model.A, model.B]), model.x_op, model.u_op), layout)
    system = _as_state_space(model)
    A, B, C = system.A, system.B, system.C
    _require_sizes(len(C), B.shape[1], layout)
    # Nothing is known of the noise, so the weights set its scale: on inputs, outputs and sensors.
    V = np.linalg.inv(Q + 1e-6 * np.trace(Q) * np.eye(len(Q)))
    W = B @ np.linalg.solve(R, B.T) + np.eye(len(A)) / np.linalg.norm(C.T @ Q @ C, 2)
    coefficients = predictor(layout, A, B, C, W, V)
    steps = len(A) + layout.lags
    whole, kept = (_impulse(*M, Q, steps) for M in ((A, B, C), layout.system(coefficients)))
    lost = np.linalg.norm(kept - whole, axis=0) > 0.3 * np.linalg.norm(whole, axis=0)
    if layout.lags < len(A) and lost.any():
        warnings.warn(
            f"With lags={layout.lags} the controller cannot hold this model, whose order or delay "
            f"needs more. Raise lags; {len(A)} are enough",
            stacklevel=4,
        )
    return Start(layout, coefficients)


def build_policy(
    policy: Callable[..., Block], A0: Matrix, B0: Matrix, Q: Matrix, R: Matrix, **options: Any
) -> Block:
    """Call the class of a policy with the initial model, or else with that model's best gain."""
    if not callable(policy):
        raise TypeError(f"policy must be a class such as PolicyGradient, not {policy!r}")
    fields = list(inspect.signature(policy).parameters)
    if fields[:1] != ["K0"]:
        return policy(A0, B0, Q, R, **options)
    given = {name: weight for name, weight in (("Q", Q), ("R", R)) if name in fields} | options
    if "K0" not in given:
        given["K0"] = require_optimum(A0, B0, Q, R, "The initial model (A0, B0)")[0]
    return policy(**given)


def _impulse(A: Matrix, B: Matrix, C: Matrix, Q: Matrix, steps: int) -> Matrix:
    """The weighted outputs after an impulse, with a column for each input."""
    states = accumulate(range(steps - 1), lambda x, _: A @ x, initial=B)
    return np.vstack([np.sqrt(np.diag(Q))[:, None] * (C @ x) for x in states])


def _as_state_space(model: Any) -> StateSpace:
    if isinstance(model, tuple | list) and 2 <= len(model) <= 4:
        model = StateSpace(*model)
    elif is_model(model):
        model = StateSpace(model)
    if not isinstance(model, StateSpace):
        raise TypeError(
            "model must be a tuple (A, B, C), a discrete-time model of python-control or SciPy, a "
            f"StateSpace block or the result of fit, but is {model!r:.60}"
        )
    if model.D.any():
        raise ValueError(
            "The model's D must be zero, since the output is measured before the input is chosen. "
            "Delay the model's input by one step"
        )
    return model


def _widened(start: Start, wanted: Lags) -> Start:
    """The same model with the wanted lags, or as many more as it needs, and no delay."""
    own = start.layout
    _require_sizes(own.outputs, own.inputs, wanted)
    layout = wanted._replace(lags=max(wanted.lags, own.lags + own.delay))
    first, past = layout.first_input, own.past_inputs * own.inputs
    columns = np.r_[: own.first_input, first : first + past, -own.inputs : 0]
    coefficients = np.zeros((own.outputs, layout.size + own.inputs))
    coefficients[:, columns] = start.coefficients
    return start._replace(layout=layout, coefficients=coefficients)


def _require_sizes(outputs: int, inputs: int, layout: Lags) -> None:
    if (outputs, inputs) != layout[:2]:
        raise ValueError(
            f"The model has {outputs} outputs and {inputs} inputs, but Q and R are for "
            f"{layout.outputs} and {layout.inputs}. Give Q a row for each output, and R one for "
            "each input"
        )
