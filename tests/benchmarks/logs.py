"""Time and memory of `algoloop fit` on long logs: python -m tests.benchmarks.logs [--stepwise]

The peer is the script that one would write for a clean file: pandas' C parser, batch least squares
and SciPy's Riccati solver. It checks nothing and reports only A, B and K. Each figure is that of a
whole process on one thread, with its imports. The time is processor time, the best of two at most.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import signal

A = np.array([[0.8, 0.3, 0.0], [-0.2, 0.7, 0.1], [0.0, 0.1, 0.5]])
B = np.array([[1.0, 0.0], [0.3, -0.5], [0.0, 0.8]])
SIZES = (250_000, 500_000, 1_000_000, 2_000_000)
PEER = """
import json, sys
import numpy as np, pandas
from scipy import linalg
data = pandas.read_csv(sys.argv[1], usecols=["x1", "x2", "x3", "u1", "u2"]).to_numpy()
theta = np.linalg.lstsq(np.c_[data[:-1], np.ones(len(data) - 1)], data[1:, :3])[0].T
A, B = theta[:, :3], theta[:, 3:5]
P = linalg.solve_discrete_are(A, B, np.eye(3), np.eye(2))
K = -np.linalg.solve(np.eye(2) + B.T @ P @ B, B.T @ P @ A)
print(json.dumps({"A": A.tolist(), "B": B.tolist(), "K": K.tolist()}))
"""


def write_logs(folder):
    """The first rows of one record, for each size."""
    rng, rows = np.random.default_rng(0), max(SIZES)
    u = rng.uniform(-1, 1, (rows, 2))
    drive = u @ B.T + rng.uniform(-0.01, 0.01, (rows, 3))
    poles, modes = np.linalg.eig(A)
    modal = np.linalg.solve(modes, drive.T)
    x = modes @ [signal.lfilter([0, 1], [1, -p], d) for p, d in zip(poles, modal, strict=True)]
    table = np.column_stack([0.01 * np.arange(rows), 20 + x.real.T, u])
    for size in SIZES:
        header = "time,x1,x2,x3,u1,u2"
        np.savetxt(
            Path(folder, f"{size}.csv"), table[:size], "%.6f", ",", "\n", header, comments=""
        )


def measure(command, repeats=2):
    """The seconds, the megabytes at the peak, and the printed result."""
    best = np.inf
    for _ in range(repeats):
        with subprocess.Popen(
            [sys.executable, *map(str, command)], stdout=subprocess.PIPE
        ) as child:
            printed = child.stdout.read()
            usage = os.wait4(child.pid, 0)[2]
        best = min(best, usage.ru_utime + usage.ru_stime)
    return best, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3), json.loads(printed)


def compare(label, path, options=(), repeats=2):
    columns = ["--states", "x1", "x2", "x3", "--inputs", "u1", "u2"]
    command = ["-m", "interconnect.cli", "fit", path, *columns, "--json", *options]
    seconds, memory, ours = measure(command, repeats)
    peer_seconds, peer_memory, theirs = measure(["-c", PEER, path])
    difference = max(np.abs(np.subtract(ours[key], theirs[key])).max() for key in theirs)
    print(
        f"{label:<34}{seconds:6.1f} s {memory:5.0f} MB   peer {peer_seconds:4.1f} s "
        f"{peer_memory:4.0f} MB   ratios {seconds / peer_seconds:4.1f} {memory / peer_memory:3.1f}"
        f"   A, B and K differ by {difference:.0e}",
        flush=True,
    )


def compare_outputs(size, path):
    """Two of the three states as outputs. The peer fits another model, and only sets the scale."""
    columns = ["--outputs", "x1", "x2", "--inputs", "u1", "u2"]
    picture = ["--picture", path.with_suffix(".png")]
    command = ["-m", "interconnect.cli", "fit", path, *columns, "--json", *picture]
    seconds, memory, result = measure(command, 1)
    peer_seconds, peer_memory, _ = measure(["-c", PEER, path], 1)
    print(
        f"{f'{size:,} rows, --outputs':<34}{seconds:6.1f} s {memory:5.0f} MB   ratios "
        f"{seconds / peer_seconds:4.1f} {memory / peer_memory:3.1f}   {result['lags']} lags",
        flush=True,
    )


def main():
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(OMP_NUM_THREADS="1")
        # In a process of its own, because a child's peak memory starts from its parent's.
        write = f"from tests.benchmarks.logs import write_logs; write_logs({folder!r})"
        subprocess.run([sys.executable, "-c", write], check=True)
        for size in SIZES:
            compare(f"{size:,} rows", Path(folder, f"{size}.csv"))
        million = Path(folder, "1000000.csv")
        extras = ["--noise-bound", "0.02", "--picture", Path(folder, "fit.png")]
        compare("1,000,000, certificate and picture", million, extras)
        if "--stepwise" in sys.argv:
            compare("1,000,000, --stepwise", million, ["--stepwise"], repeats=1)
        for size in SIZES:
            compare_outputs(size, Path(folder, f"{size}.csv"))


if __name__ == "__main__":
    main()
