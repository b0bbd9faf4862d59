"""Build exported code, for this computer or for an emulated Cortex-M, and call it."""

import ctypes
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]
STARTUP = Path(__file__).with_name("startup.c")
BOARDS = {
    "Cortex-M4F": ("mps2-an386", "-mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16"),
    "Cortex-M7": ("mps2-an500", "-mcpu=cortex-m7 -mfloat-abi=hard -mfpu=fpv5-d16"),
}
_TYPES = {"double": ctypes.c_double, "float": ctypes.c_float, "int64_t": ctypes.c_int64}
_TYPES |= {"bool": ctypes.c_bool, "char": ctypes.c_char}


def needs(*programs):
    """A mark that skips a test unless these programs are installed."""
    absent = [name for name in programs if not shutil.which(name)]
    return pytest.mark.skipif(bool(absent), reason=f"{' and '.join(absent)} must be installed")


def run(*command):
    """The output of a command, which must succeed."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, input="")
    assert done.returncode == 0, (done.stdout + done.stderr)[:3000]
    return done.stdout


def self_test(files, *flags, compiler=("cc", "-std=c99")):
    """Build the self-test with no warning, run it, and return the finished process."""
    program = files.source.with_suffix(".exe")
    run(*compiler, *STRICT, *flags, files.source, files.self_test, "-lm", "-o", program)
    return subprocess.run([program], capture_output=True, text=True, timeout=600)


def cross_compile(board, *arguments):
    """Call the compiler for a board."""
    flags = ["-std=c99", *STRICT, "-mthumb", *BOARDS[board][1].split()]
    return run("arm-none-eabi-gcc", *flags, *arguments)


def emulate(board, program, *sources):
    """Link for a board, and return what the program prints there. Each instruction takes 128 ns."""
    linking = ["--specs=rdimon.specs", "-Wl,--section-start=.vectors=0", "-lm", "-o", program]
    cross_compile(board, "-Os", STARTUP, *sources, *linking)
    machine = ["-M", BOARDS[board][0], "-icount", "shift=7", "-semihosting", "-nic", "none"]
    return run("qemu-system-arm", *machine, "-display", "none", "-kernel", program)


class Library:
    """Exported code as a shared library, with the structs as its header declares them."""

    def __init__(self, files):
        self.name, path = files.header.stem, files.source.with_suffix(".so")
        run("cc", "-std=c99", *STRICT, "-shared", "-fPIC", files.source, "-lm", "-o", path)
        self._library = ctypes.CDLL(str(path))
        text = re.sub(r"/\*.*?\*/", "", files.header.read_text(), flags=re.DOTALL)
        self.Inputs, self.Outputs, self.State = map(
            _structure, re.findall(r"struct {(.*?)}", text, re.DOTALL)
        )
        self.init()

    def _call(self, function, *structs):
        return getattr(self._library, f"{self.name}_{function}")(*map(ctypes.byref, structs))

    def init(self):
        self.state, self.outputs = self.State(), self.Outputs()
        ctypes.memset(ctypes.byref(self.state), 0x7F, ctypes.sizeof(self.state))
        self._call("init", self.state)

    def reset(self):
        self._call("reset", self.state)

    def step(self, /, **given):
        """The code of a step. An input that has a flag `has_NAME` sets it."""
        inputs = self.Inputs()
        for name, value in given.items():
            getattr(inputs, name)[:] = np.ravel(value).tolist()
            setattr(inputs, f"has_{name}", True)
        return self._call("step", self.state, inputs, self.outputs)

    def run(self, /, **columns):
        """The rows of each output, from the start. Every step must succeed."""
        self.init()
        outputs = {name: [] for name, _ in self.Outputs._fields_}
        for row in zip(*columns.values(), strict=True):
            assert self.step(**dict(zip(columns, row, strict=True))) == 0
            for name, rows in outputs.items():
                rows.append(self[name])
        return {name: np.array(rows) for name, rows in outputs.items()}

    def __getitem__(self, output):
        return np.array(getattr(self.outputs, output))

    def learned(self):
        """The state, but for its work space."""
        members = (name for name, _ in self.State._fields_ if name != "work")
        return {name: np.array(getattr(self.state, name)).tolist() for name in members}


def _structure(text):
    members = re.findall(r"(\w+) (\w+)(?:\[(\d+)\])?;", text)
    fields = [(name, _TYPES[kind] * int(n) if n else _TYPES[kind]) for kind, name, n in members]
    return type("Struct", (ctypes.Structure,), {"_fields_": fields})
