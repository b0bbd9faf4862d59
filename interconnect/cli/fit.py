"""`algoloop fit`: a model and a controller from recorded logs."""

import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from blocks.arguments import Matrix, as_array
from blocks.signals.saturation import as_limits
from interconnect.cli import values
from interconnect.cli.output import PICTURE_SUFFIXES, new_figure, save_picture, writable
from interconnect.graph.quiet import ignoring
from interconnect.io import read_log

if TYPE_CHECKING:
    from interconnect.fitting import Fit, OutputFit

_PICTURE = "algoloop-fit.png"
_READING = "time", "run", "sheet", "decimal", "shift_inputs"
_FITTING = (
    "lags",
    "delay",
    "integral",
    "noise_bound",
    "noise_std",
    "confidence",
    "constant",
    "stepwise",
)


def add_parser(subparsers: Any) -> None:
    """Add the subcommand."""
    parser = subparsers.add_parser(
        "fit",
        help="learn a model and its optimal controller from a recorded log",
        usage="%(prog)s LOG [LOG ...] (--outputs | --states) NAME ... --inputs NAME ... [options]",
        description="Fit a linear model to a log, check it on data that were left out, and design "
        "its optimal controller. Use --outputs unless the columns are the plant's whole state. The "
        "exit status is 1 if the data support no controller.",
    )
    parser.set_defaults(handler=_fit)
    group = parser.add_argument_group("the log")
    add = group.add_argument
    add(
        "logs",
        nargs="+",
        metavar="LOG",
        help="a text, .xlsx, .npz or .mat file for each experiment",
    )
    columns: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "NAME"}
    measured = group.add_mutually_exclusive_group(required=True).add_argument
    measured("--outputs", help="the columns or arrays that were measured, y", **columns)
    measured("--states", help="or those that make up the whole state x", **columns)
    add("--inputs", required=True, help="those that make up u", **columns)
    add("--time", default=True, metavar="NAME", help="the time column (default: by name or dates)")
    add("--no-time", dest="time", action="store_false", help="take all rows as consecutive")
    add("--run", default=True, metavar="NAME", help="the column of experiments (default: by name)")
    add("--no-run", dest="run", action="store_false", help="take all rows as one experiment")
    add("--shift-inputs", action="store_true", help="each row holds the input that led to it")
    add("--sheet", metavar="NAME", help="the sheet, if several have the columns")
    add("--decimal", choices=(".", ","), metavar="MARK", help=". or , if the file leaves it open")

    add = parser.add_argument_group("the fit").add_argument
    for name, of in (("Q", "outputs or states"), ("R", "inputs")):
        text = f"the weight of the {of}: a number, a diagonal [1, 2] or a matrix (default: 1)"
        add(f"--{name}", type=values.array, default=1.0, metavar="WEIGHT", help=text)
    add("--no-constant", dest="constant", action="store_false", help="fit with c = 0")

    add = parser.add_argument_group("with --outputs").add_argument
    add("--lags", type=int, metavar="N", help="past samples in the model (default: from the data)")
    add("--delay", type=int, metavar="N", help="samples by which u acts late (default: likewise)")
    add("--integral", action="store_true", help="give the controller integral action")

    add = parser.add_argument_group("with --states").add_argument
    add(
        "--noise-bound",
        type=values.level,
        metavar="W",
        help="certify the gain, given that the noise of each step has a norm of at most W",
    )
    add(
        "--noise-std",
        type=values.array,
        metavar="S",
        help="or given Gaussian noise of this standard deviation: a number, or a list [1, 2]",
    )
    add(
        "--confidence",
        type=float,
        default=0.99,
        metavar="P",
        help="for --noise-std (default: 0.99)",
    )
    add("--stepwise", action="store_true", help="do not condense a long log: one step a row")

    add = parser.add_argument_group("the result").add_argument
    add("--json", action="store_true", help="print it for programs")
    add(
        "--picture",
        metavar="FILE",
        help=f"a .png, .pdf or .svg file (default: {_PICTURE}, and none with --json)",
    )
    add("--no-picture", dest="picture", action="store_false", default=None, help="draw nothing")
    add("--export-c", metavar="FOLDER", help="write the controller as C: controller.h and .c")
    for name, end in (("min", "least"), ("max", "greatest")):
        add(f"--u-{name}", type=values.array, metavar="U", help=f"the {end} input that the C gives")


def _fit(options: Namespace) -> int:
    from interconnect.fitting import Fit, fit

    name = _PICTURE if options.picture is None and not options.json else options.picture
    picture = writable("--picture", name, PICTURE_SUFFIXES) if isinstance(name, str) else None
    folder = _folder(options)
    paths = [Path(path).expanduser() for path in options.logs]
    reading = {name: getattr(options, name) for name in _READING}
    log = read_log(paths, options.states or options.outputs, options.inputs, **reading)
    arguments = {name: getattr(options, name) for name in _FITTING}
    arguments["Q"] = _weight("--Q", options.Q, len(log.states))
    arguments["R"] = _weight("--R", options.R, len(log.inputs))
    limits = as_limits(options.u_min, options.u_max, len(log.inputs), ("--u-min", "--u-max"))
    arguments["integral"] &= not (options.states and folder)  # it is then only the export's
    with ignoring(UserWarning):  # they are printed below
        result = fit(log, outputs=True, **arguments) if options.outputs else fit(log, **arguments)
    if options.json:
        print(json.dumps(result.to_dict(), allow_nan=False))
        for note in result.notes:
            print(f"algoloop: note: {note}", file=sys.stderr)
    else:
        print(result)
    if picture:
        _draw(
            result, ", ".join(path.name for path in paths[:3]) + ", …" * (len(paths) > 3), picture
        )
        print(f"Drew the fit in {picture}", file=sys.stderr if options.json else sys.stdout)
    what, reason = (
        ("gain", result.no_gain)
        if isinstance(result, Fit)
        else ("controller", result.no_controller)
    )
    if folder and not reason:
        from interconnect.cli.fit_export import export

        export(result, folder, limits, options)
    if reason:
        sys.stdout.flush()
        print(f"algoloop: no {what}: {reason}", file=sys.stderr)
    return 1 if reason else 0


def _folder(options: Namespace) -> Path | None:
    """Where the C goes, checked before the work."""
    if options.export_c is None:
        if options.u_min is not None or options.u_max is not None:
            raise ValueError("--u-min and --u-max limit the exported controller. Add --export-c")
        return None
    folder = Path(options.export_c).expanduser()
    if any(path.exists() and not path.is_dir() for path in (folder, *folder.parents)):
        raise ValueError(f"--export-c {options.export_c!r} is not a folder; give the name of one")
    return folder


def _weight(option: str, given: Any, size: int) -> Matrix:
    weight = as_array(option, given)
    if weight.ndim == 1 and len(weight) != size:
        raise ValueError(f"{option} as a diagonal needs {size} entries, but has {len(weight)}")
    return weight if weight.ndim > 1 else weight * np.eye(size)


def _draw(result: "Fit | OutputFit", title: str, path: Path) -> None:
    from interconnect.plot.fit import FIGURE_SIZE, plot_fit

    figure = new_figure(title, *FIGURE_SIZE)
    plot_fit(result, axes=figure.subplots(2, 3))
    save_picture(figure, path)
