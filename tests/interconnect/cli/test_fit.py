import ctypes
import json
import shlex
import shutil
import subprocess

import numpy as np
import pytest
from scipy import signal

from interconnect.cli import main
from tests.interconnect.fitting.plants import FLYWHEEL, logged, loop_radius
from tests.interconnect.fitting.records import batch, lqr, record, transitions
from tests.support import output_of, public_file, relative_error, start_python

COMMAND = ["fit", "log.csv", "--states", "a", "b", "c", "--inputs", "p", "q"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(data):
    np.savetxt("log.csv", np.hstack([data["x"], data["u"]]), delimiter=",", header="a,b,c,p,q")
    return data


def test_the_lab_board(capsys, tmp_path):
    states, inputs = ["Temperature 1 (degC)", "Temperature 2 (degC)"], ["Heater 1", "Heater 2"]
    log = str(public_file("tclab.csv"))
    assert main(["fit", log, "--states", *states, "--inputs", *inputs]) == 0
    assert "Poles: 0.99727, 0.99457" in capsys.readouterr().out
    assert (tmp_path / "algoloop-fit.png").read_bytes().startswith(b"\x89PNG")


def test_json_is_all_that_a_program_reads(capsys, tmp_path):
    data = record()
    data["u"][7, 0] = np.nan
    write(data)
    assert main([*COMMAND, "--json", "--Q", "[1, 2, 3]", "--R", "4", "--noise-bound", "0.01"]) == 0
    out, err = capsys.readouterr()
    result, theta = json.loads(out), batch(*(np.delete(a, 7, 0) for a in transitions(data)))
    K, _ = lqr(theta[:, :3], theta[:, 3:5], np.diag([1, 2, 3]), 4 * np.eye(2))
    assert relative_error(np.column_stack([result[name] for name in ("A", "B", "c")]), theta) < 1e-9
    assert relative_error(result["K"], K) < 1e-8
    assert (result["dropped"], result["certificate"]["verdict"]) == (1, "certified")
    assert "line 9 (p)" in err
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


def test_a_picture_beside_json(capsys, tmp_path):
    write(record(40))
    assert main([*COMMAND, "--json", "--picture", "fit.svg"]) == 0
    assert json.loads(capsys.readouterr().out)["transitions"] == 39
    assert "<svg" in (tmp_path / "fit.svg").read_text(encoding="utf-8")


def test_too_little_excitation_is_a_failure_that_says_so(capsys):
    write(record(dither=0))
    assert main([*COMMAND, "--json"]) == 1
    out, err = capsys.readouterr()
    assert json.loads(out)["K"] is None
    assert "too little excitation" in err
    assert main([*COMMAND, "--no-picture"]) == 1
    out = capsys.readouterr().out
    assert "No gain: too little excitation" in out
    assert "u_op" not in out


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (["--inputs", "r"], 1, "log.csv: in line 1, nothing is named 'r'"),
        (["--time", "clock"], 1, "nothing is named 'clock'"),
        (["--sheet", "one"], 1, "not a workbook"),
        (["--Q", "[1, 2]"], 1, "--Q as a diagonal needs 3 entries"),
        (["--R", "0"], 1, "R must be positive definite"),
        (["--picture", "log.csv"], 1, "must end in"),
        (["--noise-bound", "1", "--noise-std", "1"], 1, "noise_std"),
        (["--outputs", "a"], 2, "not allowed with"),
        (["--integral"], 1, "goes only with --outputs"),
        (["--u-max", "1"], 1, "Add --export-c"),
        (["--export-c", "log.csv/c"], 1, "is not a folder"),
        (["--noise-bound", "-1"], 2, "is negative"),
    ],
)
def test_an_error_is_one_line(capsys, options, status, message):
    write(record(20))
    assert main([*COMMAND, *options]) == status
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_it_needs_no_optional_library(monkeypatch):
    write(record(5000))
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['pandas', 'llvmlite', 'openpyxl']));"
        "from interconnect.cli import main; sys.exit(main())"
    )
    out, _ = output_of(start_python("-W", "error", "-c", script, *COMMAND, "--json"))
    assert json.loads(out)["transitions"] == 4999


def write_flywheel(name="wheel.csv", **options):
    data = logged(FLYWHEEL, 400, hold=25, noise=0.002, **options)
    np.savetxt(name, np.hstack([data["y"], data["u"]]), delimiter=",", header="speed (rpm),volts")


def test_the_command_that_a_warning_gives_stabilises_the_plant(capsys):
    write_flywheel("run 1.csv")
    write_flywheel("run 2.csv", seed=1)
    columns = ["--states", "speed (rpm)", "--inputs", "volts", "--no-time"]
    assert main(["fit", "run 1.csv", "run 2.csv", *columns, "--no-picture"]) == 0
    warning = capsys.readouterr().out.split("\n\n")[0]
    assert warning.startswith("Warning: The input acts late, by 2 samples")
    command = shlex.split(warning.splitlines()[-1])
    assert "--no-time" in command
    assert main([*command[1:], "--json", "--picture", "fit.svg"]) == 0
    result = json.loads(capsys.readouterr().out)
    law = signal.StateSpace(*(result["controller"][key] for key in "ABCD"), dt=1)
    assert (result["delay"], result["transitions"]) == (2, 798)
    assert loop_radius(FLYWHEEL, law) < 0.5


def test_a_certificate_from_a_noise_level(capsys):
    write(record())
    for level, verdict in (("0.01", "certified"), ("[0.001, 0.001, 0.001]", "noise bound refuted")):
        assert main([*COMMAND, "--json", "--noise-std", level, "--confidence", "0.999"]) == 0
        certificate = json.loads(capsys.readouterr().out)["certificate"]
        assert certificate["verdict"] == verdict
        assert verdict != "certified" or "99.9%" in certificate["reason"]


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_exported_controller_holds_the_true_plant_at_its_set_point(tmp_path):
    write_flywheel()
    command = ["fit", "wheel.csv", "--outputs", "speed", "--inputs", "volts", "--no-picture"]
    assert main([*command, "--integral", "--export-c", "c", "--u-max", "9"]) == 0
    build = ["cc", "-shared", "-fPIC", "c/controller.c", "-lm", "-o", "controller.so"]
    subprocess.run(build, check=True)
    code, state = ctypes.CDLL(str(tmp_path / "controller.so")), (ctypes.c_double * 100)()
    code.controller_init(state)
    x, u, inputs = np.zeros(3), (ctypes.c_double * 1)(), []
    for _ in range(600):
        y = (FLYWHEEL.C @ x).item() + 20
        assert code.controller_step(state, (ctypes.c_double * 2)(y, 150), u) == 0
        x = FLYWHEEL.A @ x + FLYWHEEL.B[:, 0] * (u[0] - 5 - 0.5)
        inputs.append(u[0])
    assert y == pytest.approx(150, abs=1e-3)
    assert max(inputs) == 9


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        (["--outputs", "speed", "--R", "1e3", "--lags", "1", "--delay", "1"], "may be unstable"),
        (["--states", "speed", "--R", "1e5"], "input acts late"),
        (["--outputs", "speed"], None),
    ],
)
def test_a_warning_is_repeated_at_the_export_and_opens_the_header(
    capsys, tmp_path, columns, warning
):
    write_flywheel()
    command = ["fit", "wheel.csv", *columns, "--inputs", "volts", "--no-picture"]
    assert main([*command, "--export-c", "c"]) == 0
    err, header = capsys.readouterr().err, (tmp_path / "c" / "controller.h").read_text()
    opening = header.split("*/")[0]
    assert (warning in err and warning in opening) if warning else not err
    assert opening.startswith("/* WARNING") == bool(warning)
    assert "holds speed (rpm), and u holds volts" in opening
    assert "controller_step" in header


def test_a_gain_that_is_known_to_be_wrong_is_not_exported(capsys, tmp_path):
    write_flywheel()
    command = ["fit", "wheel.csv", "--states", "speed", "--inputs", "volts", "--no-picture"]
    assert main([*command, "--export-c", "c"]) == 1
    assert "not exported" in capsys.readouterr().err
    assert not (tmp_path / "c").exists()
    write(record(50))
    assert main([*COMMAND, "--no-picture", "--integral", "--export-c", "c"]) == 0
    assert "double x[3];" in (tmp_path / "c" / "controller.h").read_text()
