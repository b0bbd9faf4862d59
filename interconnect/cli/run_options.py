"""The options that say how to run a simulation and where to draw it, for all that simulate."""

from typing import Any

from interconnect.cli import values
from interconnect.engine.choice import ENGINES


def add_seed_and_engine(group: Any) -> None:
    """Add --seed and --engine to a parser or a group."""
    add = group.add_argument
    add("--seed", type=values.whole_number(0), default=0, metavar="N", help="default: 0")
    add(
        "--engine",
        choices=ENGINES,
        default="auto",
        help="default: auto, which compiles only if there are enough steps to repay it",
    )


def add_ensemble(group: Any, runs_help: str) -> None:
    """Add --runs, --seed, --engine and --workers."""
    add, count = group.add_argument, values.whole_number(1)
    add("--runs", type=count, default=100, metavar="N", help=f"{runs_help} (default: 100)")
    add_seed_and_engine(group)
    add("--workers", type=count, metavar="N", help="how many cores to use (default: all)")


def add_picture(group: Any, default: str) -> None:
    """Add --picture, and --no-picture, which sets it to None."""
    add, kinds = group.add_argument, "a .png, .pdf or .svg file"
    add("--picture", default=default, metavar="FILE", help=f"{kinds} (default: {default})")
    add("--no-picture", dest="picture", action="store_const", const=None, help="draw nothing")
