"""Ignore a warning in one thread, and in no other.

`warnings.catch_warnings` saves and restores the filters of the whole process. Two threads that
overlap in it restore each other's, and can leave every warning switched off for good. The filters
here stay in place, and match nothing outside the `with` block that asks for them.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import takewhile
from threading import Lock
from typing import Any, cast

_active: ContextVar[tuple[type, ...]] = ContextVar("ignored", default=())
_adding = Lock()


@contextmanager
def ignoring(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Drop this thread's warnings of a category, or only those that start with a pattern."""
    with _adding:
        rule = _rule(cast(type, category), message)
        categories = [entry[2] for entry in warnings.filters]
        if rule not in takewhile(lambda other: isinstance(other, _Rule), categories):
            warnings.filterwarnings("ignore", message, rule)
    token = _active.set((*_active.get(), rule))
    try:
        yield
    finally:
        _active.reset(token)


class _Rule(type):
    """A category that stands for its base while it is active, and otherwise for nothing."""

    def __subclasscheck__(cls, category: type) -> bool:
        return cls in _active.get() and issubclass(category, cls.__bases__)


@cache
def _rule(category: type, message: str) -> Any:
    return _Rule("IgnoredByAlgoloop", (category,), {})
