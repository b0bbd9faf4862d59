"""What exported C needs on a Cortex-M, and what single precision costs: docs/c-export.md.

python -m tests.benchmarks.embedded
"""

import tempfile
from pathlib import Path

import numpy as np

from blocks import RLS, PolicyIteration, UniformDither
from interconnect import OnlineController, export_c
from tests.benchmarks.timing import print_table
from tests.interconnect.codegen.building import Library, cross_compile, emulate, run
from tests.support import radius_of, relative_error, scipy_optimum

TARGETS = [("Cortex-M4F", "single"), ("Cortex-M7", "double"), ("Cortex-M4F", "double")]


def problem(n, m, lags=None):
    """An unstable plant, and a controller whose first model is so poor that the guard restarts."""
    rng = np.random.default_rng(n)
    A, B = rng.standard_normal((n, n)), rng.standard_normal((n, m))
    A *= 1.1 / radius_of(A)
    Q, R, dither = np.eye(n), np.eye(m), UniformDither(m)
    if lags:
        return A, B, OnlineController.from_outputs(Q, R, dither, lags, integral=True)
    model = 0.5 * np.eye(n), rng.standard_normal((n, m))
    return A, B, OnlineController(RLS(*model), PolicyIteration(*model, Q, R), dither)


def on_a_board(n, m, lags, board, precision, folder):
    A, B, controller = problem(n, m, lags)
    files, compiled = export_c(controller, folder, precision=precision), folder / "loop.o"
    cross_compile(board, "-Os", "-c", files.source, "-o", compiled)
    assert "passed" in emulate(board, folder / "test.elf", compiled, files.self_test)
    alone = ["-nostartfiles", "--specs=nano.specs", "-Wl,-e,loop_step", compiled, "-lm"]
    cross_compile(board, *alone, "-o", folder / "alone.elf")
    text, data = map(int, run("arm-none-eabi-size", folder / "alone.elf").split()[6:8])

    numbers = [", ".join(map(repr, M.ravel().tolist())) for M in (A, B)]
    (folder / "plant.h").write_text(
        f"enum {{ N = {n}, M = {m}, EPISODES = {2 if lags else 20} }};\n"
        f"#define MEASURED {'y' if lags else 'x'}\n"
        f"static const double A[] = {{{numbers[0]}}}, B[] = {{{numbers[1]}}};\n"
    )
    sources = Path(__file__).with_suffix(".c"), compiled, f"-I{folder}"
    printed = emulate(board, folder / "count.elf", *sources)
    codes, instructions, stack, restarted = np.loadtxt(printed.splitlines()).T
    assert not codes.any()
    assert lags or restarted.any()
    return [
        f"{n} outputs, {m} inputs, {lags} lags"
        if lags
        else f"{n} states, {m} input{'s' * (m > 1)}",
        f"{board}, {precision}",
        *(f"{size / 1000:.1f}" for size in (text + data, files.state_bytes, stack.max())),
        *(
            f"{float(f'{count:.2g}'):,.0f}"
            for count in (np.median(instructions), instructions.max())
        ),
        int(restarted.sum()),
        f"{files.error:.0e}" if files.error else "",
    ]


def long_run(precision, folder, marks):
    """The gain's distance from the optimum, in a run of the 4-state controller on this computer."""
    A, B, controller = problem(4, 2)
    code = Library(export_c(controller, folder, precision, precision=precision))
    K, x, rng = scipy_optimum(A, B, np.eye(4), np.eye(2))[0], np.zeros(4), np.random.default_rng(0)
    for t in range(1, marks[-1] + 1):
        assert code.step(x=x) == 0
        x = A @ x + B @ code["u"] + rng.uniform(-0.1, 0.1, 4)
        if t in marks:
            yield f"{relative_error(np.array(code.state.policy_K), K.ravel()):.1e}"


def main():
    print(run("arm-none-eabi-gcc", "--version").splitlines()[0])
    print(run("qemu-system-arm", "--version").splitlines()[0])
    jobs = [(n, m, None, *target) for target in TARGETS for n, m in ((2, 1), (4, 2), (8, 2))]
    jobs += [(2, 2, lags, *TARGETS[1]) for lags in (4, 12)]
    header = ["Controller", "Target", "Flash, kB", "State, kB", "Stack, kB", "Median step"]
    header += ["Worst step", "Restarts", "Error"]
    marks = [10**k for k in range(3, 7)]
    with tempfile.TemporaryDirectory() as name:
        print_table("On a board, in 20 runs of 100 steps (2 with lags)", header, [])
        for job in jobs:
            print("|", " | ".join(map(str, on_a_board(*job, Path(name)))), "|", flush=True)
        rows = [[p, *long_run(p, Path(name), marks)] for p in ("double", "single")]
        print_table("Error of the gain", ["Precision", *(f"t = {t:,}" for t in marks)], rows)


if __name__ == "__main__":
    main()
