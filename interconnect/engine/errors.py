"""What can stop a run."""

from typing import Any


class CompileError(RuntimeError):
    """A diagram that the compiled engine cannot run."""


class _Stopped(BaseException):
    def __init__(self, reason: str, step: int | None = None, block: str | None = None) -> None:
        super().__init__(reason, step, block)
        self.reason, self.step, self.block = reason, step, block
        self.signals: dict[str, Any] = {}
        self.trace: Any = None

    def __str__(self) -> str:
        where = f" in block {self.block!r}" if self.block else ""
        return f"At step {self.step}{where}: {self.reason}" if self.step else self.reason


class RunError(_Stopped, RuntimeError):
    """A step failed: a block raised an exception, or a signal is not finite.

    Attributes
    ----------
    step, block, reason
        The time t of the step, the name of the block, and what went wrong.
    signals
        The signals of that step that were computed before it failed.
    trace
        From `simulate`: the steps before it.
    """


class Interrupted(_Stopped, KeyboardInterrupt):
    """Ctrl-C stopped the work. It has the attributes of `RunError`.

    From `ensemble`, the attribute `ensemble` holds the runs that had finished.
    """

    ensemble: Any = None
