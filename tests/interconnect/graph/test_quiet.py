import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest

from interconnect.graph.quiet import ignoring
from tests.support import ROOT


def test_only_the_chosen_warnings_are_dropped_and_only_inside(recwarn):
    with ignoring(UserWarning, "Glyph"):
        warnings.warn("Glyph 1", stacklevel=1)
        warnings.warn("other text", stacklevel=1)
        warnings.warn("Glyph 2", RuntimeWarning, stacklevel=1)
    warnings.warn("Glyph 3", stacklevel=1)
    assert [str(w.message) for w in recwarn] == ["other text", "Glyph 2", "Glyph 3"]


@pytest.mark.filterwarnings("error")
def test_threads_that_overlap_silence_nobody_else_and_leave_warnings_on():
    def work(entered, leave):
        with ignoring():
            entered.set()
            leave.wait(60)
            warnings.warn("dropped", stacklevel=1)

    with ThreadPoolExecutor(2) as pool:
        threads = []
        for entered, leave in [(Event(), Event()), (Event(), Event())]:
            threads.append((pool.submit(work, entered, leave), leave))
            entered.wait(60)
        for thread, leave in threads:  # the first in is the first out
            with pytest.raises(UserWarning):
                warnings.warn("meanwhile", stacklevel=1)
            leave.set()
            thread.result()
    with pytest.raises(UserWarning):
        warnings.warn("afterwards", stacklevel=1)


def test_a_filter_that_is_added_later_does_not_get_in_front():
    for _ in range(2):
        with ignoring():
            warnings.warn("dropped", stacklevel=1)
        warnings.simplefilter("error")


def test_nothing_else_in_the_source_touches_the_filters_of_the_process():
    changes = re.compile(r"\b(catch_warnings|simplefilter|filterwarnings|resetwarnings)\b")
    files = [path for name in ("blocks", "interconnect") for path in (ROOT / name).rglob("*.py")]
    found = {path.name for path in files if changes.search(path.read_text(encoding="utf-8"))}
    assert found == {"quiet.py"}
