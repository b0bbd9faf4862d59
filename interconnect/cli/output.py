"""Tables on the terminal, and files that are checked before the work and written whole."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from interconnect.saving.atomic import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


def table(rows: Iterable[Sequence[str]]) -> str:
    """Indented lines, with the cells of each column lined up on the left."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)) for row in rows)
    return "\n".join(f"  {line}".rstrip() for line in lines)


def writable(option: str, given: str, suffixes: Sequence[str]) -> Path:
    """The path that an option names, or an error if writing there is sure to fail."""
    path = Path(given).expanduser()
    if path.is_dir():
        raise ValueError(f"{option} {given!r} is a folder; give the name of a file")
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{option} {given!r} must end in one of {', '.join(suffixes)}")
    if not path.parent.is_dir():
        raise ValueError(f"{option} {given!r}: there is no folder {path.parent}")
    return path


def new_figure(title: str, width: float, height: float) -> "Figure":
    """An empty figure, in inches, that needs no window system."""
    from matplotlib.figure import Figure

    from interconnect.graph.drawing.style import plain

    figure = Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(plain(title))
    return figure


def save_picture(figure: "Figure", path: Path) -> None:
    """Write a figure in the format of the path's suffix."""
    from interconnect.graph.drawing.style import ignoring_missing_glyphs

    with atomic_write(path) as file, ignoring_missing_glyphs():
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)
