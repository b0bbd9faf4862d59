"""Check all the paper's statements on one run."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from blocks import Block
from blocks.arguments import Array, as_integer
from blocks.lqr.stacks import norms
from interconnect.analysis.assumptions import AssumptionError
from interconnect.analysis.paper.constants import Constants, as_constants
from interconnect.analysis.paper.findings import KERNEL, MODEL, STATE, Finding, Report
from interconnect.analysis.paper.run_facts import Run
from interconnect.analysis.paper.statements import STATEMENTS
from interconnect.analysis.paper.worst_runs import SEARCHED, worst_run
from interconnect.graph.diagram import Diagram
from interconnect.graph.errors import suggest
from interconnect.measures.recorded_loop import records
from interconnect.problems import Problem
from interconnect.running.trace import Trace


def report(
    loop: Diagram | Problem,
    trace: Trace,
    *,
    only: str | Iterable[str] | None = None,
    constants: Constants | None = None,
    force: bool = False,
    search: bool = False,
    iterations: int = 20,
) -> Report:
    """Say of each statement whether it holds in a run, is violated, or does not apply.

    Parameters
    ----------
    loop
        The loop that was run. For a plant without matrices, a `Problem` that holds the true ones.
    trace
        Its trace, with every step recorded.
    only
        The names of the statements to check, such as "Theorem 3". By default, all.
    constants
        From `estimate_constants`. By default they are estimated for the true plant, the cost and
        the error of the initial model, and never from the trace.
    force
        Hold blocks of your own to the statements, as if they were `RLS` and `PolicyIteration`.
        Subclasses of those always are.
    search
        Also check each bound on the worst run that `worst_case` finds for its quantity, under
        noise that is at no step larger than this run's.
    iterations
        Those of each search.
    """
    run = Run(records(_checked(loop, trace), loop)[0], constants, force)
    names = list(STATEMENTS) if only is None else [only] if isinstance(only, str) else list(only)
    for name in names:
        if name not in STATEMENTS:
            raise ValueError(f"There is no statement {name!r}. {suggest(name, STATEMENTS)}")
    iterations = as_integer("iterations", iterations, least=0)
    if constants is not None:
        _require_same_problem(constants, run)
    with np.errstate(all="ignore"):
        findings = {name: _finding(name, run) for name in names}
        found = Report(findings, _heading(run), _measured(run))
        return _with_worst_runs(found, run, trace, iterations) if search else found


def _with_worst_runs(found: Report, run: Run, trace: Trace, iterations: int) -> Report:
    loop, findings, cases, measured = run.record.loop, dict(found), {}, {}
    for quantity in SEARCHED:
        names = [
            n for n, f in found.items() if f.inequalities and f.inequalities[0].quantity == quantity
        ]
        if names and loop is not None:
            cases[quantity] = worst_run(run, loop, trace, quantity, iterations)
            [record] = records(cases[quantity].trace, run.record.problem)
            worst = Run(record, vars(run).get("constants"), run.force)
            findings |= {name: replace(found[name], worst=_finding(name, worst)) for name in names}
            measured[quantity] = _measured(worst).get(quantity, np.empty(0))
    return replace(found, _findings=findings, worst_cases=cases, _measured_at_worst=measured)


def _measured(run: Run) -> dict[str, Array]:
    """What the plot shows of the run, also where no statement bounds it."""
    measured = {}
    with suppress(AssumptionError):
        measured[STATE] = norms(run.signal("plant", "x"))
    with suppress(AssumptionError):
        measured[MODEL] = run.model_errors
    with suppress(AssumptionError):
        measured[KERNEL] = norms(run.signal("policy", "P") - run.optimum[1])
    return measured


def _finding(name: str, run: Run) -> Finding:
    topic, check = STATEMENTS[name]
    if run.record.on_outputs:
        return Finding(name, topic, reason="the loop learns from outputs, not from the state")
    try:
        return Finding(name, topic, tuple(claim for claim in check(run) if len(claim.t)))
    except AssumptionError as error:
        return Finding(name, topic, reason=str(error))


def _heading(run: Run) -> str:
    heading = f"The paper's statements, in a run of {len(run.t)} steps."
    if found := vars(run).get("excitation"):  # only if a statement needed it
        heading += (
            f" The data are persistent with N = {found.window}, M = {found.interval}, "
            f"α = {found.alpha:.3g}, and within d̄ = {found.data_bound:.3g}."
        )
    return heading


def _checked(loop: object, trace: object) -> Trace:
    if not isinstance(loop, Diagram | Problem) or not isinstance(trace, Trace):
        raise TypeError(
            f"report takes a loop and then one Trace, but got a {type(loop).__name__} and a "
            f"{type(trace).__name__}. Repeat a run of an ensemble with simulate(..., run=i)"
        )
    if len(trace.t) == 0 or not np.array_equal(trace.t, np.arange(1, len(trace.t) + 1)):
        raise ValueError("A report needs every step from t = 1; record without every= or last=")
    if isinstance(loop, Problem) and trace.diagram is None:
        raise ValueError("This trace was loaded without its diagram; pass the loop that was run")
    if isinstance(loop, Diagram) and trace.diagram is not None and loop is not trace.diagram:
        for name, block in loop.blocks.items():
            if name in trace.diagram and _differ(block, trace.diagram[name]):
                raise ValueError(
                    f"This is not the loop that was run: its {name} differs. Pass trace.diagram"
                )
    return trace


def _differ(block: Block, other: Block) -> bool:
    """Whether two blocks differ in their kind or their matrices. Equal lambdas compare unequal."""
    fields = [name for name in ("A", "B", "Q", "R", "A0", "B0", "H0") if name in block._fields]
    pairs = [(getattr(block, name), getattr(other, name, ())) for name in fields]
    return type(block).__name__ != type(other).__name__ or any(
        not callable(one) and not np.array_equal(one, two) for one, two in pairs
    )


def _require_same_problem(constants: object, run: Run) -> None:
    constants = as_constants(constants)
    for name, matrix in zip("ABQR", run.problem, strict=True):
        if not np.array_equal(getattr(constants, name), matrix):
            raise ValueError(f"The constants were estimated for another {name} than the loop's")
