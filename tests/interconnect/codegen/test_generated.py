import tempfile
import warnings

import numpy as np
from hypothesis import assume, given, settings

from interconnect import CompileError, RunError, Stepper, export_c
from tests.interconnect.codegen.building import STRICT, Library, needs, run
from tests.interconnect.engine.compiled.bodies import STEPS, bodies, diagram_of


@needs("cc", "c++")
@settings(max_examples=settings().max_examples // 10)  # each example is two builds
@given(bodies())
def test_any_block_builds_clean_and_gives_numpys_numbers_or_a_code(source):
    diagram = diagram_of(source).expose(outputs={"y": "mine.y"})
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        try:
            files = export_c(diagram, folder)
        except (RunError, CompileError):
            assume(False)
        run("c++", "-x", "c++", "-O2", *STRICT, "-c", files.source, "-o", f"{folder}/loop.o")
        code, stepper, scale = Library(files), Stepper(diagram), 0.0
        for _ in range(STEPS):
            if code.step(noise_value=stepper.peek("noise.value")):
                break
            expected = stepper.step()["y"]
            scale = max(scale, np.abs(expected).max())
            assert np.abs(code["y"] - expected).max() <= 1e-7 * scale, source
