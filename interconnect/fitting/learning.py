"""The paper's estimator and policy, with a record in place of the plant."""

from typing import NamedTuple

import numpy as np

from blocks import RLS, Block, Every, PolicyIteration, Replay, output
from blocks.arguments import Array, Matrix
from interconnect.fitting.regression import Regression
from interconnect.graph.diagram import Diagram
from interconnect.running.simulate import simulate

_STEPS = 4000  # about half a second of the NumPy engine on a small model
_SMALL = 12
_MOST_KEPT = 1000


class Learned(NamedTuple):
    """The estimate and the gain after each of some numbers of transitions, the last being all."""

    transitions: np.ndarray
    theta: Array
    K: Array
    engine: str


class Dynamics(Block):
    """[A B] of an estimate [A B c]: the constant term moves the equilibrium, not the gain."""

    columns: int

    @output
    def theta(self, estimate: Matrix) -> Matrix:
        return estimate[:, : self.columns].copy()


def learn(data: Regression, Q: Matrix, R: Matrix, prior: float, stepwise: bool) -> Learned:
    """Run RLS and PI over the record, from the model zero.

    Parameters
    ----------
    prior
        The weight of that first model, as the size of one sample relative to the spreads.
    stepwise
        Whether each transition gets a step even if the record is long.
    """
    count, size = len(data.rows), data.size
    budget = _STEPS * min(1, (_SMALL / size) ** 2)
    if stepwise or count <= budget:
        period, stride = 1, -(-count // _MOST_KEPT) if count > _STEPS else 1
        rows, ends = data.rows, np.minimum(np.arange(stride, count + stride, stride), count)
    else:
        period = stride = size
        rows, ends = data.condensed(max(int(budget // size), 1))
    # A row of zeros teaches nothing. These put the end of each part on a step that is recorded.
    rows = np.pad(rows, ((1, len(ends) * stride - len(rows)), (0, 0)))
    trace = simulate(
        _diagram(data, rows, Q, R, prior, period),
        len(rows),
        engine="auto" if stepwise else "numpy",
        record=["estimator.theta", "policy.K"],
        every=stride,
    )
    return Learned(ends, trace["estimator.theta"][1:], trace["policy.K"][1:], trace.engine)


def _diagram(
    data: Regression, rows: Matrix, Q: Matrix, R: Matrix, prior: float, period: int
) -> Diagram:
    n, m, size = len(Q), len(R), data.size
    policy = PolicyIteration(np.zeros((n, n)), np.zeros((n, m)), Q, R)
    H0 = np.diag((prior * data.spread) ** 2)
    return Diagram(
        {
            "x": Replay(rows[:, :n]),
            "u": Replay(rows[:, n:size]),  # the constant term is an input that is always 1
            "x_next": Replay(rows[:, size:]),
            "estimator": RLS(np.zeros((n, n)), np.zeros((n, size - n)), H0),
            "dynamics": Dynamics(n + m),
            "policy": Every(period, policy) if period > 1 else policy,
        },
        {
            "x.value": "estimator.x",
            "u.value": "estimator.u",
            "x_next.value": "estimator.x_next",
            "estimator.theta": "dynamics.estimate",
            "dynamics.theta": "policy.theta",
        },
    )
