"""`algoloop run`: learn the gain for one problem, and say how good it is."""

import textwrap
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from interconnect.cli import experiment, learners, outputs, run_options
from interconnect.cli.output import PICTURE_SUFFIXES, save_picture, table, writable
from interconnect.cli.summary import bounds, convergence, summarise
from interconnect.engine.errors import Interrupted, RunError
from interconnect.graph.diagram import Diagram
from interconnect.problems import CATALOGUE
from interconnect.running.simulate import simulate
from interconnect.running.trace import Trace

_Drawing = Callable[[Trace, str], Any]
_SAVERS = {".npz": Trace.save, ".csv": Trace.to_csv, ".mat": Trace.to_mat}


def add_parser(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = subparsers.add_parser(
        "run",
        help="learn the LQR gain of a plant while it runs",
        usage="%(prog)s [PROBLEM] [options]",
        description="Run the adaptive loop on a discrete-time plant, print the learned gain with "
        "its errors, and draw how it converged.",
    )
    parser.set_defaults(handler=_run)
    parser.add_argument("--list", action="store_true", help="show the catalogue of problems")
    experiment.add_options(parser)
    outputs.add_options(parser)
    group = parser.add_argument_group("the run")
    run_options.add_seed_and_engine(group)
    run_options.add_picture(group, "algoloop-run.png")
    add = group.add_argument
    add("--save", metavar="FILE", help="write all signals to an .npz, .csv or .mat file")
    add(
        "--report",
        action="store_true",
        help="check the paper's statements on the run, and draw their bounds in a second "
        "picture, whose name ends in -bounds",
    )


def _run(options: Namespace) -> None:
    if options.list:
        print(_catalogue())
        return
    picture, record = _destinations(options)
    learners.require_use(options, [options.policy], options.gate)
    problem = experiment.choose_problem(options)
    draw: _Drawing
    sum_up: Callable[[Trace], str]
    if measured := outputs.measured_problem(problem, options):
        judge = outputs.Experiment.of(measured, options)
        loop, words, signals = judge.loop, judge.words, outputs.RECORD
        draw, sum_up = judge.picture, judge.summarise
    else:
        (loop, words), signals = experiment.build_loop(problem, options), None
        draw, sum_up = convergence, partial(summarise, problem)
    title = f"{problem.name}: {words['policy']}, seed {options.seed}"
    try:
        trace = simulate(loop, problem.steps, options.seed, record=signals, engine=options.engine)
    except (RunError, Interrupted) as error:
        if error.trace is not None and len(error.trace.t):
            drawn = picture if isinstance(error, RunError) else None
            _write(error.trace, title, draw, drawn, record)
        raise
    except MemoryError:
        raise MemoryError(
            f"{problem.steps:.3g} steps do not fit in memory; lower --steps"
        ) from None
    states, inputs = problem.B.shape
    facts = {
        "problem": f"{problem.name}, with {_count(states, 'state')} and {_count(inputs, 'input')}",
        **words,
        "run": f"{_count(problem.steps, 'step')}, seed {options.seed}",
    }
    print(table(facts.items()), sum_up(trace), sep="\n\n")
    _write(trace, title, draw, picture, record)
    if options.report:
        _report(loop, trace, title, picture)


def _report(loop: Diagram, trace: Trace, title: str, picture: Path | None) -> None:
    from interconnect.analysis import report

    findings = report(loop, trace)
    print(f"\n{findings}")
    if picture:
        path = picture.with_stem(f"{picture.stem}-bounds")
        save_picture(bounds(findings, title), path)
        print(f"Drew the bounds in {path}")


def _destinations(options: Namespace) -> tuple[Path | None, Path | None]:
    picture = record = None
    if options.picture is not None:
        picture = writable("--picture", options.picture, PICTURE_SUFFIXES)
    if options.save is not None:
        record = writable("--save", options.save, tuple(_SAVERS))
    source = Path(options.problem or "").expanduser()
    for path in (picture, record):
        if path and path.exists() and source.exists() and path.samefile(source):
            raise ValueError(f"Writing {path} would overwrite the problem; choose another name")
    return picture, record


def _write(
    trace: Trace, title: str, draw: _Drawing, picture: Path | None, record: Path | None
) -> None:
    if record:
        _SAVERS[record.suffix.lower()](trace, record)
        print(f"Wrote the signals of {_count(len(trace.t), 'step')} to {record}")
    if picture:
        save_picture(draw(trace, title), picture)
        print(f"Drew {_count(len(trace.t), 'step')} in {picture}")


def _catalogue() -> str:
    entries = []
    for name, make in CATALOGUE.items():
        problem = make()
        states, inputs = problem.B.shape
        sizes = (_count(states, "state"), _count(inputs, "input"), _count(problem.steps, "step"))
        source = textwrap.indent(textwrap.fill(problem.source, 76), "    ")
        entries.append(f"{name}: {', '.join(sizes)}\n{source}")
    return "\n".join(entries)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
