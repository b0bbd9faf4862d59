"""The error of a diagram that cannot run, and help with wording any error."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType

_MOST_LISTED = 100


class WiringError(ValueError):
    """A diagram that cannot run as it is wired."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    known = list(known)
    lower = str(name).lower()
    nearest = (
        [other for other in known if other.lower() == lower]
        or [other for other in known if other.lower().endswith(f".{lower}")]
        or difflib.get_close_matches(str(name), known, n=1)
    )
    if nearest:
        return f"Did you mean {' or '.join(map(repr, nearest))}?"
    more = f" and {len(known) - _MOST_LISTED:,} more" * (len(known) > _MOST_LISTED)
    return f"Choose from: {', '.join(known[:_MOST_LISTED])}{more}." if known else "There are none."


def optional_import(module: str, extra: str) -> ModuleType:
    """Import a library that is not required, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f'Install it from your copy of algoloop with: pip install ".[{extra}]"'
        ) from error
