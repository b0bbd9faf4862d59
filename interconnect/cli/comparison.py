"""What `algoloop compare` measures of each learner, and its table and picture."""

import time
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from blocks import Delay, GaussianNoise, Sum
from blocks.arguments import Array
from interconnect import measures
from interconnect.cli.output import new_figure, table
from interconnect.engine.errors import RunError
from interconnect.graph.diagram import Diagram
from interconnect.problems import Problem
from interconnect.running.ensemble import ensemble
from interconnect.running.simulate import simulate
from interconnect.running.trace import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RECORD = ("plant.x", "controller.u", "policy.K", "policy.refuted")
_BAND = (0.1, 0.5, 0.9)


class Score(NamedTuple):
    """One learner's runs, each a row, at the times `t`. A failed run is as bad as can be."""

    t: Array
    gap: Array
    regret: Array
    destabilised: np.ndarray  # whether any gain so far destabilised the plant
    failures: list[str]
    refuted: int  # runs in which a gate found the noise to be larger than it was told
    seconds: float  # for one step of the whole loop
    engine: str


def with_sensor(loop: Diagram, std: float) -> Diagram:
    """The loop with Gaussian noise on the state that all but the plant and its noise read."""
    states = loop["plant"].shapes()["x"][0]
    assert isinstance(states, int)
    blocks = {
        "next_error": GaussianNoise(states, std),
        "error": Delay(np.zeros(states)),  # so one step's x_next is the next step's x
        "sensor": Sum(),
        "next_sensor": Sum(),
    }
    wires = {"next_error.value": ["error.x", "next_sensor.b"], "error.y": ["sensor.b"]}
    for state, sensor in (("plant.x", "sensor"), ("plant.x_next", "next_sensor")):
        wires[state] = [f"{sensor}.a"]
        wires[f"{sensor}.y"] = [port for port in loop.wires[state] if not port.startswith("noise.")]
    return loop.add(blocks, wires)


def score(
    loop: Diagram, problem: Problem, runs: int, seed: int, engine: str, workers: int | None = None
) -> Score:
    """Run one learner's loop, and judge it by the true plant."""
    t = np.unique(np.geomspace(1, problem.steps, 120).round().astype(int))
    judge = partial(_judge, problem, t - 1)
    found = ensemble(
        *(loop, problem.steps, runs, seed),
        engine=engine,
        record=[name for name in _RECORD if name in loop.signals],
        measure=judge,
        workers=workers,
    )
    gap, regret, radius = (np.full((runs, len(t)), np.inf) for _ in range(3))
    seconds, refuted = np.nan, 0
    if found.ok.any():
        refuted = int(found["refuted"][found.ok].sum())
        for name, array in (("gap", gap), ("regret", regret), ("radius", radius)):
            array[found.ok] = found[name][found.ok]
        with suppress(RunError):
            seconds = _seconds(loop, problem.steps, seed, int(found.ok.argmax()), found.engine)
    failures = [failure.reason for failure in found.failures.values()]
    return Score(t, gap, regret, ~(radius < 1), failures, refuted, seconds, found.engine)


def _judge(problem: Problem, rows: np.ndarray, trace: Trace) -> dict[str, Any]:
    # Without its diagram a trace is judged by A + B K at once, and a sensor does not change that.
    trace = Trace(dict(trace), trace.t, 0, 0, trace.engine, None)
    gains = Trace({"policy.K": trace["policy.K"][rows]}, trace.t[rows], 0, 0, trace.engine, None)
    try:
        gap = measures.cost_gap(gains, problem)
    except measures.ZeroReferenceError:
        gap = measures.cost_gap(gains, problem, relative=False)
    radius = np.maximum.accumulate(measures.spectral_radius(trace, problem))
    regret, refuted = measures.regret(trace, problem), np.any(trace.get("policy.refuted", False))
    return {"gap": gap, "regret": regret[rows], "radius": radius[rows], "refuted": refuted}


def _seconds(loop: Diagram, steps: int, seed: int, run: int, engine: str) -> float:
    """The time of one step, less what it takes to start a run. Each is the best of three."""

    def timed(steps: int) -> float:
        start = time.perf_counter()
        simulate(loop, steps, seed, run=run, engine=engine, record="policy.K")
        return time.perf_counter() - start

    steps = min(max(steps, 200), 1000) * (10 if engine == "compiled" else 1)
    short, long = (min(timed(count) for _ in range(3)) for count in (1, steps + 1))
    return (long - short) / steps


def summarise(scores: Mapping[str, Score]) -> str:
    """One row for each learner, and why any runs failed."""
    rows = [("learner", "cost gap", "(10% to 90%)", "regret", "destabilised", "time a step")]
    notes = []
    for name, one in scores.items():
        low, gap, high = _quantiles(one.gap[:, -1])
        count, runs = int(one.destabilised[:, -1].sum()), len(one.gap)
        rows.append(
            (
                name,
                f"{gap:.2g}",
                f"({low:.2g} to {high:.2g})",
                _figure(_quantiles(one.regret[:, -1])[1]),
                f"{100 * count / runs:.3g}% ({count:,})",
                f"{_figure(1e6 * one.seconds)} µs, {one.engine}"
                if one.seconds > 0
                else "not measured",
            )
        )
        if one.failures:
            notes.append(
                f"{name}: {len(one.failures):,} of {runs:,} runs failed, and count as destabilised "
                f"at an infinite cost. The first: {one.failures[0]}"
            )
        if one.refuted:
            notes.append(
                f"{name}: in {one.refuted:,} of {runs:,} runs the data refuted the noise that the "
                "gate was told, and it went back to its first gain."
            )
    legend = (
        "The cost gap (J(K) - J*) / J* and the regret are medians at the last step. A run counts "
        "as\ndestabilised if any of its gains made the true plant unstable."
    )
    return "\n\n".join([table(rows), legend, *notes])


def draw(scores: Mapping[str, Score], title: str) -> "Figure":
    """The table's four measures, the first three against time."""
    from interconnect.graph.drawing.style import COLOURS, DASHES, against_steps, tidy

    figure = new_figure(title, 10, 7)
    gaps, regrets, shares, times = figure.subplots(2, 2).flat
    shown = np.concatenate([_quantiles(one.gap).ravel() for one in scores.values()])
    ceiling = 3 * shown[shown < 1e100].max(initial=0) or 1.0  # an infinite band reaches the top
    for i, (name, one) in enumerate(scores.items()):
        colour = COLOURS[i % len(COLOURS)]
        line = {"color": colour, "linestyle": DASHES[i % len(DASHES)]}
        for ax, rows in ((gaps, one.gap), (regrets, one.regret)):
            low, median, high = (np.where(q < 1e100, q, np.nan) for q in _quantiles(rows))
            ax.plot(one.t, median, **line)
            if ax is gaps:
                high = np.nan_to_num(high, nan=ceiling)
                ax.fill_between(one.t, low, high, color=colour, alpha=0.12, linewidth=0)
        shares.plot(one.t, 100 * one.destabilised.mean(axis=0), label=name, **line)
        if one.seconds > 0:
            times.bar_label(
                times.barh(name, 1e6 * one.seconds, color=colour), fmt=_figure, padding=3
            )
    against_steps(gaps, "Cost gap: median, and 10% to 90%")
    against_steps(regrets, "Regret: median")
    against_steps(shares, "Runs with a destabilising gain so far, %")
    for ax in (gaps, regrets, shares):
        ax.set_xscale("log")
    for ax in (gaps, regrets):
        if any((np.asarray(drawn.get_ydata()) > 0).any() for drawn in ax.lines):
            ax.set_yscale("log", nonpositive="mask")
    gaps.set_ylim(top=ceiling)
    top = max(shares.get_ylim()[1], 1)
    shares.set_ylim(-0.03 * top, top)
    engines = " and ".join(sorted({one.engine for one in scores.values()}))
    times.set_xlabel(f"Time a step of the whole loop, µs ({engines})")
    times.margins(x=0.15)
    times.invert_yaxis()
    tidy(times)
    figure.legend(loc="outside lower center", ncols=min(len(scores), 8), frameon=False)
    return figure


def _quantiles(rows: Array) -> Array:
    """Over the runs. Each is one run's value, so infinite ones do no harm."""
    return np.quantile(np.where(np.isnan(rows), np.inf, rows), _BAND, axis=0, method="inverted_cdf")


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
