"""Hold the compiled form of users' own code against NumPy, before it is trusted with a job.

Numba reads a few corners of Python and NumPy differently, such as small integer types. So each of
the first steps is taken in both engines, from the same state, and any difference that is far
beyond round-off refuses the block. The shipped blocks are covered by the tests instead.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from blocks import Block
from interconnect.engine.compiled.program import Program
from interconnect.engine.errors import RunError
from interconnect.engine.interpreter import Interpreter

_STEPS = 16
_TOLERANCE = 1e-5  # of the largest number that a block reads or writes


def audit(program: Program) -> None:
    """Raise `CompileError` if the engines disagree on a block that is not shipped."""
    schedule, probe = program.probe.schedule, program.probe
    calls = [call for call in schedule.calls if call.kind != "source" and _is_own(call.block)]
    with suppress(RunError), np.errstate(all="ignore"):  # the run itself will report it
        machine = Interpreter(schedule, probe.seed, probe.run)
        for t in range(1, _STEPS + 1) if calls else ():
            before = machine.values
            expected, found = machine.advance({}), program.step(probe.run, before)
            for call in (call for call in calls if call.writes in found):
                seen = [before.get(name) for name in call.reads if name != "t"]
                seen += [expected[name] for name in (*call.reads, call.writes) if name != "t"]
                allowed = _TOLERANCE * max(np.abs(part).max(initial=0) for part in _parts(seen))
                pairs = zip(_parts(found[call.writes]), _parts(expected[call.writes]), strict=True)
                if any((np.abs(one - other) > allowed).any() for one, other in pairs):
                    raise program.kernel.refusal(
                        call.node,
                        f"at step {t}, Numba and NumPy give different values for {call.writes}. "
                        "Compute with plain floats, and let no choice hang on round-off",
                    )


def _is_own(block: Block) -> bool:
    """Whether the user wrote a block's class, or a function in a field that is not for a source."""
    shipped = type(block).__module__.startswith("blocks.")
    has_function = any(map(callable, block._parameters().values()))
    return not shipped or (has_function and not block._ports.sources)


def _parts(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, tuple | list):
        for part in value:
            yield from _parts(part)
    elif np.asarray(value).dtype.kind in "biufc":
        yield np.asarray(value, complex)
