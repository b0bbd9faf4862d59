"""Run a diagram once."""

from collections.abc import Iterable, Mapping
from threading import Event

import numpy as np
from numpy.typing import ArrayLike

from blocks.arguments import as_integer
from interconnect.engine.choice import as_engine, choose_programs
from interconnect.engine.errors import Interrupted, RunError
from interconnect.engine.interpreter import Interpreter
from interconnect.engine.recording import Arrays, Recording, allocate, require_memory
from interconnect.engine.streams import as_seed
from interconnect.graph.diagram import Diagram, schedule_of
from interconnect.running.trace import Trace


def simulate(
    diagram: Diagram,
    steps: int,
    seed: int | None = 0,
    *,
    engine: str = "auto",
    inputs: Mapping[str, ArrayLike] | None = None,
    record: str | Iterable[str] | None = None,
    every: int = 1,
    last: bool = False,
    run: int = 0,
) -> Trace:
    """Run a diagram for t = 1, ..., `steps`.

    Parameters
    ----------
    seed
        It selects the random streams. None takes a fresh one, which the trace keeps.
    engine
        "numpy", "compiled", or "auto", which compiles only when that pays.
    inputs
        For each open input, one row a step.
    record
        The signals to keep. By default, all.
    every, last
        Keep only the steps t = 1, 1 + every, ..., or only the last one.
    run
        Which run of an ensemble with this seed to repeat.

    Raises
    ------
    RunError, Interrupted
        With the step, the block and the trace up to there.
    """
    engine, seed, run = as_engine(engine), as_seed(seed), as_integer("run", run, least=0)
    recording = Recording.of(schedule_of(diagram), steps, record, every, last)
    schedule = schedule_of(diagram).fed(inputs or {}, recording.steps)
    arrays: Arrays = {name: np.empty((1, 0)) for name in recording.signals}
    interpreter = program = None

    def trace(rows: int) -> Trace:
        kept = {name: array[0, :rows] for name, array in arrays.items()}
        used = "compiled" if program else "numpy"
        return Trace(kept, recording.t()[:rows], seed, run, used, diagram)

    try:
        interpreter = Interpreter(schedule, seed, run)
        with np.errstate(all="ignore"):
            interpreter.advance({})  # it shows all the shapes, and checks them
        require_memory(recording.layouts(interpreter.layouts), runs=1)
        arrays = allocate(recording.layouts(interpreter.layouts), runs=1)
        recording.record(interpreter.values, arrays, 0)
        if programs := choose_programs(engine, [interpreter], recording.steps):
            [program] = programs
            for failure in program.run(range(run, run + 1), recording, arrays).values():
                raise failure
        else:
            finish(interpreter, recording, arrays, 0)
    except (RunError, Interrupted) as error:
        error.trace = trace(recording.rows_before(error.step or 1))
        raise
    except KeyboardInterrupt:  # it came between two blocks
        t = interpreter.values["t"] - 1 if interpreter else 1  # that step may not be recorded yet
        stopped = Interrupted("interrupted", max(t, 1))
        stopped.trace = trace(recording.rows_before(t))
        raise stopped from None
    return trace(len(recording.times))


def finish(
    interpreter: Interpreter,
    recording: Recording,
    arrays: Arrays,
    index: int,
    stop: Event | None = None,
) -> None:
    """Run on to the last step in the NumPy engine, and record into row `index` of the arrays."""
    with np.errstate(all="ignore"):
        while interpreter.values["t"] <= recording.steps and not (stop and stop.is_set()):
            recording.record(interpreter.advance({}), arrays, index)
