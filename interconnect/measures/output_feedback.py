"""Judge the laws of a loop that learns from outputs, on its true plant."""

from collections.abc import Callable

import numpy as np

from blocks import BoundedNoise, Constant, Gain, GaussianNoise, Plant, StateSpace, Sum
from blocks.arguments import Array, Matrix
from blocks.lqr.lqg import Law, closed_loop, lqg_law, stationary_cost
from blocks.lqr.stacks import spectral_radii
from blocks.lqr.tracking import tracking_law
from interconnect.graph.diagram import Diagram, schedule_of
from interconnect.measures.recorded_loop import RecordedLoop
from interconnect.problems.problem import output_weight


def output_radii(record: RecordedLoop) -> Array:
    """The spectral radius of the plant under the law of each step."""
    system = _system(record)
    return _each_law(record, lambda law: spectral_radii(closed_loop(*system, law)[None])[0])


def output_costs(record: RecordedLoop) -> tuple[Array, Array]:
    """The stationary cost of the law of each step, and that of LQG, under the loop's own noise."""
    (A, B, C), loop = _system(record), _loop(record)
    W, V = _covariance(loop, "plant.w", len(A)), _covariance(loop, "sensor.b", len(C))
    if not W.any():
        raise ValueError(
            "The cost of a loop on outputs is that under its own noise, but no noise acts on this "
            "plant's state. Give output_loop a Plant and GaussianNoise, or use spectral_radius"
        )
    stirred = np.diag(C @ W @ C.T)  # a Kalman filter needs a trace of noise on each output
    V = np.maximum(V, 1e-12 * np.diag(np.where(stirred > 0, stirred, stirred.max())))
    if record.problem:
        Q, R = output_weight(record.problem.Q, C), record.problem.R
    else:
        weighing = record.block("policy")
        Q, R = (getattr(weighing, name, getattr(loop["target"], name)) for name in "QR")
    setting = A, B, C, C.T @ Q[: len(C), : len(C)] @ C, R, W, V
    optimum = stationary_cost(*setting, lqg_law(*setting))
    return _each_law(record, lambda law: stationary_cost(*setting, law)), np.array(optimum)


def _loop(record: RecordedLoop) -> Diagram:
    if record.loop is None:
        raise ValueError(
            "This loop learned from outputs, and a Problem does not tell how. Pass the loop as the "
            "second argument, or to load"
        )
    return record.loop


def _system(record: RecordedLoop) -> tuple[Matrix, Matrix, Matrix]:
    """A, B and C, if the loop around them is still the one that `output_loop` built."""
    loop = _loop(record)
    feeds, plant = record.feeds, loop["plant"]
    wires = {"plant.u": "controller.u", "history.sample": "sensor.y", "controller.K": "policy.K"}
    source, C = feeds.get("sensor.a"), None
    if source == "output.y" and isinstance(loop["output"], Gain):
        source, C = feeds.get("output.x"), loop["output"].gain
    if not (
        wires.items() <= feeds.items()
        and loop["sensor"] == Sum()
        and source in ("plant.x", "plant.y")
        and (isinstance(plant, Plant | StateSpace) or record.problem)
    ):
        raise ValueError(
            "A loop on outputs is judged only as output_loop wired it, around a Plant or a "
            "StateSpace. Put delays and filters into that plant, or pass a Problem with its "
            "linearisation. output_law(loop, trace) gives the feedback from y to u"
        )
    truth = record.problem or plant
    if record.problem and truth.C is not None:
        return truth.A, truth.B, truth.C
    shown = plant.C if source == "plant.y" else np.eye(len(truth.A))
    return truth.A, truth.B, shown if C is None else np.dot(C, shown)


def _covariance(loop: Diagram, port: str, size: int) -> Matrix:
    """That of the white noise which feeds a port."""
    name = schedule_of(loop).feeds.get(port, "").rpartition(".")[0]
    if not name or isinstance(block := loop[name], Constant):
        return np.zeros((size, size))
    if isinstance(block, GaussianNoise) and not callable(block.std):
        return np.diag(np.broadcast_to(block.std, size) ** 2.0)
    if isinstance(block, BoundedNoise) and not callable(block.magnitude):
        return np.square(block.magnitude) / size * np.eye(size)
    raise ValueError(
        f"The cost of a loop on outputs is that under white noise of one size, but {name!r} is no "
        "GaussianNoise or BoundedNoise of a constant level. spectral_radius needs none"
    )


def _each_law(record: RecordedLoop, judge: Callable[[Law], float]) -> Array:
    """One number for each run and time. NaN where the run has failed."""
    loop, gains = _loop(record), record.recorded("policy.K")
    target, rate = loop["target"], loop["centring"].rate
    if rate:
        models, cautions = record.recorded("estimator.theta"), record.recorded("target.caution")
    values = np.full(gains.shape[:2], np.nan)
    for at in zip(*np.nonzero(np.isfinite(gains).all(axis=(2, 3))), strict=True):
        if rate:
            model, R = models[at][: len(target.Q)], cautions[at] * target.R
            law = tracking_law(target.layout, model, gains[at], target.Q, R, rate)
        else:
            law = target.layout.law(gains[at])
        values[at] = judge(law)
    return values
