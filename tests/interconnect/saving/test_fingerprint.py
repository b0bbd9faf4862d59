import itertools
import json
import runpy
import sys
import textwrap
import types
import zipfile

import numpy as np
import pytest

from blocks import RLS, Block, Constant, Every, GaussianDither, Plant, UniformDither, output
from interconnect import Diagram, Stepper, Trace, simulate
from tests.support import laplacian_loop

pytestmark = pytest.mark.filterwarnings("error")
LOOP = laplacian_loop()


class Holder(Block):
    held: object

    @output
    def y(self):
        return 0.0


def holding(value):
    return Stepper(Diagram({"b": Holder(value)}))


@pytest.fixture
def file(tmp_path):
    return tmp_path / "file.npz"


@pytest.fixture
def script(tmp_path):
    """Run text as a new script, and give its `f`."""
    numbers = itertools.count()

    def run(text):
        path = tmp_path / f"script{next(numbers)}.py"
        path.write_text(textwrap.dedent(text), encoding="utf-8")
        scope = {"__name__": "__main__", "np": np}
        exec(compile(path.read_bytes(), path, "exec"), scope)
        return scope["f"]

    return run


def edit_marks(path, edit):
    with zipfile.ZipFile(path) as archive:
        header = json.loads(archive.read("header.json"))
    marks = header["diagram"]["fingerprint"]
    edit(marks)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps(header))


def as_from_another_python(marks):
    for key, mark in marks.items():
        if len(words := mark.split()) == 5 and words[0] == "function":
            marks[key] = " ".join([*words[:3], "cpython-3.99.0", "0" * 24])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (LOOP.replace(dither=UniformDither(3, 5)), "dither.amplitude is 5, but 10 in the file"),
        (LOOP.replace(dither=UniformDither(3, abs)), "amplitude is a function, but 10 in the file"),
        (LOOP.replace(dither=GaussianDither(3)), "dither is block GaussianDither, but block Unif"),
        (LOOP.replace(policy=Every(2, LOOP["policy"])), "policy is block .* every 2 steps, but"),
        (LOOP.replace(plant=LOOP["plant"].replace(A=np.eye(3))), "plant.A has another value"),
        (LOOP.replace(noise=LOOP["noise"].pb2(3)), "noise.magnitude is another function"),
        (LOOP.rewire({"dither.value": "plant.w"}), "plant.w.wire is wired from dither.value, but"),
        (LOOP.add({"extra": Constant(1)}), "extra is not in the file"),
    ],
)
def test_another_diagram_is_refused_by_name_and_the_advice_works(file, other, message):
    Stepper(LOOP, seed=4).save(file)
    with pytest.raises(ValueError, match=f"file.npz: .*diagram:\n.*{message}.*\nBuild") as refusal:
        Stepper(other).restore(file)
    advice = json.loads(str(refusal.value).partition("allow=")[2].replace("'", '"'))
    assert Stepper(other).restore(file, allow=advice).seed == 4


def test_a_missing_block_is_refused(file):
    Stepper(LOOP.add({"extra": Constant(1)})).save(file)
    with pytest.raises(ValueError, match="extra is only in the file"):
        Stepper(LOOP).restore(file, allow="ext")


def test_the_order_of_blocks_and_the_spelling_of_numbers_do_not_count(file):
    ports = ["p.u", "p.w", "e.x", "e.u", "e.x_next"]
    Stepper(Diagram({"p": Plant(1, 2), "e": RLS(1, 2, 3)}, inputs=ports), seed=4).save(file)
    blocks = {"e": RLS([[1.0]], [2], np.array([[3]]), 1), "p": Plant(np.eye(1), 2.0, [0])}
    assert Stepper(Diagram(blocks, inputs=ports[::-1])).restore(file).seed == 4


def test_a_later_release_may_add_a_field_or_look_deeper(file):
    class Holder(globals()["Holder"]):
        new: float = 2.0

    holding(1).save(file)
    edit_marks(file, lambda marks: marks.update({"b.held.unknown": "3"}))
    Stepper(Diagram({"b": Holder(1)})).restore(file)
    with pytest.raises(ValueError, match=r"b\.new is not in the file"):
        Stepper(Diagram({"b": Holder(1, new=3)})).restore(file)


ORIGINAL = """
    GAIN = 2
    def f(t, offset=1):
        def inner(s):
            return s + offset
        return GAIN * inner(np.sin(t))
"""


@pytest.mark.parametrize("another_python", [False, True])
@pytest.mark.parametrize(
    "edited",
    [
        '''
        """A script."""

        GAIN = 2.0  # ünïcode
        UNUSED = 5

        def renamed(
            t: float,
            offset: int = 1,
        ) -> float:
            """Now with a docstring."""

            # and a comment
            def inner(s: float) -> float:
                "Here too."
                return (s
                    + offset)

            return (GAIN * inner(np.sin(t)))

        f = renamed
        ''',
        """
        def main(GAIN):
            def f(t, offset=1):
                def inner(s):
                    return s + offset
                return GAIN * inner(np.sin(t))
            return f
        f = main(2)
        """,
    ],
    ids=["comments", "moved"],
)
def test_edits_that_change_no_code_do_not_count(file, script, edited, another_python):
    Stepper(holding(script(ORIGINAL)).diagram, seed=4).save(file)
    if another_python:
        edit_marks(file, as_from_another_python)
    assert holding(script(edited)).restore(file).seed == 4


@pytest.mark.parametrize("another_python", [False, True])
@pytest.mark.parametrize(
    ("template", "key"),
    [
        ("f = lambda t: @ / t", "held has other code"),
        ("g, f = lambda t: t, lambda t: t if t > @ else 0", "held has other code"),
        ("f = (lambda s: lambda t: s * t + @)(1)", "held has other code"),
        ("f = (lambda s: lambda t: s * t)(@)", "held.s is 3, but 2"),
        ("A = np.eye(@)\nf = lambda t: [A for _ in t]", "held.A has another value"),
        ("def f(t, a=@, *, b=1): return a", "held.a is 3"),
        ("def f(t, a=1, *, b=@): return b", "held.b is 3"),
        ("def g(t): return g(t - @)\nf = lambda t: g(t)", "held.g has other code"),
        ("P = {'m': [1, @]}\nf = lambda t: P['m']", "held.P.m.1 is 3"),
        ("P = [1] * 99 + [@]\nf = lambda t: P[t]", "held.P has another value"),
        ("f = {'k@': 1}", "held has another value"),
        ("import functools\nf = functools.partial(pow, exp=@)", "held.keywords.exp is 3"),
        ("import functools\nf = functools.cache(lambda t: @)", "held has other code"),
        ("f = np.vectorize(lambda t: t + @)", r"held\S* has other code"),
        ("f = [np.sin, np.cos][@ - 2]", "held is another function"),
        ("f = np.polynomial.Polynomial([1, @])", "held.coef has another value"),
        ("class P:\n m = @\nf = lambda t: P.m", "held.P.m is 3"),
        ("class P:\n def __call__(s, t): return s.m\nf = P(); f.m = @", "held.m is 3"),
        ("class P:\n def g(s): return s.m\np = P(); p.m = @; f = p.g", "held.self.m is 3"),
    ],
)
def test_other_code_or_other_variables_are_refused(file, script, template, key, another_python):
    holding(script(template.replace("@", "2"))).save(file)
    if another_python:
        edit_marks(file, as_from_another_python)
    holding(script(template.replace("@", "2"))).restore(file)
    with pytest.raises(ValueError, match=rf"\n  b\.{key}"):
        holding(script(template.replace("@", "3"))).restore(file)


def test_a_function_without_source_is_compared_where_that_is_possible(file):
    holding(eval("lambda t: 2 / t")).save(file)
    holding(lambda t: 2 / t).restore(file)
    with pytest.raises(ValueError, match="has other code"):
        holding(eval("lambda t: 3 / t")).restore(file)
    edit_marks(file, as_from_another_python)
    with pytest.warns(UserWarning, match=r"b\.held .* cannot be checked"):
        holding(lambda t: 2 / t).restore(file)


@pytest.mark.parametrize("edited_before_the_stepper", [False, True])
def test_editing_a_script_while_it_runs_does_not_mislead(file, tmp_path, edited_before_the_stepper):
    path = tmp_path / "running.py"
    path.write_text("f = lambda t: 2 / t")
    running = runpy.run_path(str(path))["f"]
    stepper = None if edited_before_the_stepper else holding(running)
    path.write_text("f = lambda t: 30 / t")
    (stepper or holding(running)).save(file)
    holding(lambda t: 2 / t).restore(file)
    with pytest.raises(ValueError, match="has other code"):
        holding(runpy.run_path(str(path))["f"]).restore(file)


def test_an_upgrade_of_an_installed_package_does_not_count(file, monkeypatch):
    def installed(source):
        module = types.ModuleType("simulator")
        module.__file__ = "lib/site-packages/simulator.py"
        exec(source, vars(module))
        monkeypatch.setitem(sys.modules, "simulator", module)
        return module

    holding(installed("def step(x): return x").step).save(file)
    upgraded = installed("def step(x): return +x\ndef jump(x): return x")
    holding(upgraded.step).restore(file)
    with pytest.raises(ValueError, match="is another function"):
        holding(upgraded.jump).restore(file)


def test_working_memory_is_no_parameter_and_nothing_is_called(file, script):
    text = """
        log, buffer, count, MASS = [], np.zeros(2), 0, @
        def f():
            global count
            count += 1
            log.append(log)
            buffer[:] = MASS
            return count
    """
    function = script(text.replace("@", "2"))
    stepper = holding(function)
    function()
    stepper.save(file)
    assert function() == 2
    holding(script(text.replace("@", "2"))).restore(file)
    with pytest.raises(ValueError, match=r"allow=\['b.held.MASS'\]"):
        holding(script(text.replace("@", "3"))).restore(file)


def test_a_text_that_a_function_reads_is_not_written(file, script):
    holding(script("PASSWORD = 'open sesame'\nf = lambda t: len(PASSWORD)")).save(file)
    assert b"lambda t: len(PASSWORD)" in file.read_bytes()
    assert b"sesame" not in file.read_bytes()


def test_a_trace_refuses_another_diagram(file):
    simulate(LOOP, 2).save(file)
    other = LOOP.replace(dither=UniformDither(3, 5))
    with pytest.raises(ValueError, match=r"dither\.amplitude is 5"):
        Trace.load(file, other)
    assert Trace.load(file, other, allow="dither.amplitude").diagram is other
