"""`algoloop paper`: the two figures of the paper's simulation section, over many seeds."""

from argparse import Namespace
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from blocks import PolicyGradient, PolicyIteration
from interconnect import measures
from interconnect.cli import run_options
from interconnect.cli.output import PICTURE_SUFFIXES, new_figure, save_picture, table
from interconnect.cli.values import PAPER_NOISES
from interconnect.problems import Problem, laplacian, three_by_two
from interconnect.running.ensemble import ensemble
from interconnect.running.ensemble_result import Ensemble

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"PB1": "#0072B2", "PB2": "#D62728", "EB": "#C71FC7"}  # blue, red, magenta: the paper's
_POLICIES = {"ORLS+PI": PolicyIteration, "ORLS+PG": PolicyGradient}
_MEASURES = (measures.kernel_error, measures.gain_error)

_Study = Mapping[str, Mapping[str, Ensemble]]  # by policy, then by noise


def add_parser(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = subparsers.add_parser(
        "paper",
        help="redraw the paper's two simulation figures over many seeds",
        description="Redraw Figure 3 (three kinds of noise) and Figure 4 (policy iteration against "
        "policy gradient) of Song and Iannelli, as medians with a band, and print their numbers.",
    )
    parser.set_defaults(handler=_redraw)
    add = parser.add_argument
    add(
        "--settings",
        choices=("scripts", "text"),
        default="scripts",
        help="follow the authors' scripts or the paper's text, which differ in B and H0 of "
        "Figure 4 (default: scripts)",
    )
    add(
        "--guard",
        choices=("restart", "off"),
        default="restart",
        help="off is the algorithms as printed (default: restart)",
    )
    run_options.add_ensemble(parser, "for each curve")
    add("--folder", default="algoloop-paper", help="for the pictures (default: %(default)s)")
    formats = [suffix[1:] for suffix in PICTURE_SUFFIXES]
    add("--format", choices=formats, default="png", help="default: png")


def _redraw(options: Namespace) -> None:
    folder = Path(options.folder).expanduser()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--folder {options.folder!r} is a file; give the name of a folder")
    folder.mkdir(parents=True, exist_ok=True)
    second = f"3x2 plant, settings of the {options.settings}"
    for number, subject, problem, policies, draw in (
        (3, "Laplacian plant", laplacian(), ["ORLS+PI"], _compare_noises),
        (4, second, three_by_two(options.settings), _POLICIES, _compare_policies),
    ):
        title = f"Figure {number}: {subject}, guard {options.guard}, {options.runs:,} runs a curve"
        try:
            study = _study(problem, policies, options)
        except (MemoryError, OverflowError):
            raise MemoryError(
                f"{options.runs:.3g} runs do not fit in memory; lower --runs"
            ) from None
        print(f"{title}\n{_numbers(study, problem.steps)}")
        path = folder / f"figure-{number}.{options.format}"
        save_picture(draw(study, title), path)
        print(f"Drew {path}\n", flush=True)
    print(
        "The errors are medians of relative errors, over the runs that did not fail.\n"
        "Unstable runs finished on a gain that destabilises the true plant."
    )


def _study(problem: Problem, policies: Iterable[str], options: Namespace) -> _Study:
    """Run r meets the same dither and the same directions of noise in every loop."""
    study = {}
    for policy in policies:
        loops = [
            problem.loop(_POLICIES[policy], noise=noise(len(problem.A)), guard=options.guard)
            for noise, _ in PAPER_NOISES.values()
        ]
        sweep = ensemble(
            *(loops, problem.steps, options.runs, options.seed),
            engine=options.engine,
            record=["policy.K", "policy.P"],
            workers=options.workers,
        )
        study[policy] = dict(zip(PAPER_NOISES, sweep.split(), strict=True))
    return study


def _numbers(study: _Study, steps: int, early: int = 30) -> str:
    errors = (f"P at t = {early}", f"P at t = {steps}", f"K at t = {steps}")
    rows: list[tuple[str, ...]] = [("policy", "noise", *errors, "unstable", "failed")]
    for policy, ensembles in study.items():
        for noise, runs in ensembles.items():
            P, K = (measure(runs)[runs.ok] for measure in _MEASURES)
            columns = (P[:, early - 1], P[:, -1], K[:, -1])
            medians = [f"{np.median(one):.3g}" if len(one) else "-" for one in columns]
            unstable = np.count_nonzero(measures.spectral_radius(runs)[runs.ok, -1] >= 1)
            rows.append((policy, noise, *medians, str(unstable), str(len(runs.failures))))
    return table(rows)


def _compare_noises(study: _Study, title: str) -> "Figure":
    from interconnect.plot import plot_measure

    figure = new_figure(title, 11, 4.4)
    for ax, measure in zip(figure.subplots(1, 2), _MEASURES, strict=True):
        for noise, runs in study["ORLS+PI"].items():
            plot_measure({noise: runs}, measure, ax=ax, color=_COLOURS[noise])
    return figure


def _compare_policies(study: _Study, title: str) -> "Figure":
    from interconnect.plot import plot_measure

    figure = new_figure(title, 12, 6.8)
    grid = figure.subplots(2, len(PAPER_NOISES), sharex=True, sharey="row")
    for column, noise in zip(grid.T, PAPER_NOISES, strict=True):
        for ax, measure in zip(column, _MEASURES, strict=True):
            plot_measure({policy: study[policy][noise] for policy in study}, measure, ax=ax)
            ax.label_outer()
        column[0].set_title(f"{noise}: $|w_t| = {PAPER_NOISES[noise][1]}$")
        column[1].get_legend().remove()
    return figure
