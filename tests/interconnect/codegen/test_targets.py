"""Other compilers, the sanitizers, a Cortex-M, and single precision."""

import math
from pathlib import Path

import numpy as np
import pytest

from blocks import RLS, Block, PolicyIteration, UniformDither, output
from interconnect import OnlineController, export_c
from tests.interconnect.codegen.building import (
    STRICT,
    Library,
    cross_compile,
    emulate,
    needs,
    run,
    self_test,
)
from tests.support import RECORDED_SIGNALS, reference, relative_error, replayed_loop

pytestmark = needs("cc")
A0, B0 = 0.5 * np.eye(2), np.array([[0.1], [0.6]])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    blocks = RLS(A0, B0), PolicyIteration(A0, B0, np.eye(2), 1), UniformDither(1)
    controller = OnlineController(*blocks, integral=True, u_min=-5, u_max=5)
    return export_c(controller, tmp_path_factory.mktemp("c"))


@needs("c++")
def test_it_builds_as_cpp_and_links_with_c(files, tmp_path):
    run("c++", "-x", "c++", *STRICT, "-c", files.source, "-o", tmp_path / "loop.o")
    run(
        "cc", "-std=c99", *STRICT, files.self_test, tmp_path / "loop.o", "-lm", "-o", tmp_path / "a"
    )
    assert "passed 100 steps" in run(tmp_path / "a")


def test_100000_steps_with_bad_values_pass_the_sanitizers(files, tmp_path):
    checks = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    sources = [files.source, Path(__file__).with_name("abuse.c"), f"-I{files.header.parent}"]
    run("cc", "-std=c99", *STRICT, *checks, *sources, "-lm", "-o", tmp_path / "a")
    ok, bad_input, failed, *others = map(int, run(tmp_path / "a").split())
    assert ok + bad_input + failed + sum(others) == 100_000
    assert (ok > 75_000, bad_input > 500, failed > 0) == (True, True, True)


@needs("arm-none-eabi-gcc", "qemu-system-arm")
def test_the_self_test_passes_on_a_cortex_m_with_only_libm_and_no_variables(files, tmp_path):
    cross_compile("Cortex-M4F", "-Os", "-c", files.source, "-o", compiled := tmp_path / "loop.o")
    symbols = [line.split()[-2:] for line in run("arm-none-eabi-nm", compiled).splitlines()]
    assert {name for kind, name in symbols if kind == "T"} == {
        "loop_init",
        "loop_step",
        "loop_reset",
    }
    assert {kind for kind, _ in symbols} <= set("TtrU")
    needed = {name for kind, name in symbols if kind == "U" and not name.startswith("__aeabi_")}
    assert needed <= {*dir(math), "memcpy", "memset", "memmove"}  # compilers add calls of those
    assert "passed 100 steps" in emulate(
        "Cortex-M4F", tmp_path / "a.elf", compiled, files.self_test
    )


def test_single_precision_states_its_error(tmp_path):
    loop = replayed_loop("laplacian_pi_pb1").expose(outputs=RECORDED_SIGNALS)
    data, files = reference("laplacian_pi_pb1"), export_c(loop, tmp_path, precision="single")
    found = Library(files).run(dither_value=data["e"], noise_value=data["w"])
    errors = [relative_error(rows.ravel(), data[n].ravel()) for n, rows in found.items()]
    assert 1e-8 < files.error < 1e-4
    assert files.error == pytest.approx(max(errors), rel=0.3)
    assert f"{files.error:.1e}" in files.header.read_text()
    assert self_test(files, "-Wdouble-promotion", "-Wfloat-conversion").returncode == 0


class Hilbert(Block):
    def shapes(self):
        return {"b": (6,)}

    @output
    def x(self, b):
        return np.linalg.solve(1 / (np.arange(6.0) + np.arange(1, 7.0)[:, None] + 0 * b[0]), b)


def test_single_precision_warns_of_an_ill_conditioned_problem(tmp_path):
    with pytest.warns(UserWarning, match="too ill-conditioned for single precision"):
        assert export_c(Hilbert(), tmp_path, precision="single").error > 1e-3


def test_without_a_compiler_it_says_that_the_error_is_not_measured(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    with pytest.warns(UserWarning, match="not measured.*no C compiler.*estimated"):
        files = export_c(Hilbert(), tmp_path, precision="single")
    assert (files.error, files.source.exists()) == (None, True)
