"""Write a diagram or a live controller as C."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from numpy.typing import ArrayLike

from blocks import Block
from blocks.arguments import as_choice, as_integer
from interconnect.adaptive.online import OnlineController
from interconnect.codegen.dialect import Dialect
from interconnect.codegen.names import prefix_of
from interconnect.running.stepper import Stepper
from interconnect.saving.atomic import atomic_write
from interconnect.saving.files import FilePath


class Exported(NamedTuple):
    """The three files, the size of the state, and the `error` of single precision, if measured."""

    header: Path
    source: Path
    self_test: Path
    state_bytes: int
    error: float | None


def export_c(
    diagram: Block | Stepper | OnlineController,
    folder: FilePath,
    name: str = "loop",
    *,
    precision: str = "double",
    inputs: Mapping[str, ArrayLike] | None = None,
    max_passes: int = 1000,
) -> Exported:
    """Write C99 that takes one step a call: NAME.h, NAME.c, and the self-test NAME_test.c.

    ::

        void loop_init(loop_state *);
        int loop_step(loop_state *, const loop_inputs *, loop_outputs *);    // 0 means success

    Parameters
    ----------
    diagram
        A diagram or a block. Its open inputs and its sources become the inputs, and its named
        outputs the outputs. A `Stepper` or an `OnlineController` is exported as it stands now.
    folder
        It is made if need be. Files of the same names are replaced.
    name
        What the files, types and functions are called.
    precision
        "double" or "single". For single precision it builds the code with this computer's C
        compiler, measures the error, and warns if that is large.
    inputs
        Rows for the open inputs, on which to record the self-test and measure that error. By
        default they are standard normal, and a controller runs against its own model.
    max_passes
        The most passes of a loop whose length depends on the data.

    Raises
    ------
    CompileError
        With the block and the cause, for what cannot be written as C. No file is written then.
    """
    from interconnect.codegen.translation import translate  # the tracer loads only when used

    single = as_choice("precision", precision, ("double", "single")) == "single"
    dialect, passes = Dialect(prefix_of(name), single), as_integer("max_passes", max_passes, 1)
    if not isinstance(diagram, Block | Stepper | OnlineController):
        raise TypeError(
            f"Expected a Diagram, a Block, a Stepper or an OnlineController, not {diagram!r:.60}. "
            "For a fit, pass result.diagram(); for a linear model, blocks.StateSpace(model)"
        )
    if not isinstance(inputs, Mapping | None):
        raise TypeError(f'inputs must be a mapping such as {{"x": rows}}, but is {inputs!r:.60}')
    folder = Path(folder).expanduser()
    code = translate(diagram, dialect, inputs or {}, passes)
    for doubt in code.doubts:
        warnings.warn(doubt, stacklevel=2)
    folder.mkdir(parents=True, exist_ok=True)
    header, source, test = (folder / (dialect.prefix + end) for end in (".h", ".c", "_test.c"))
    for path, text in ((header, code.header), (source, code.source), (test, code.self_test)):
        with atomic_write(path) as file:
            file.write(text.encode("ascii"))
    return Exported(header, source, test, code.state_bytes, code.error)
