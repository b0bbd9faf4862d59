"""Hypothesis writes the bodies of blocks, and both engines run them."""

import linecache
import math
import warnings
from contextlib import suppress
from itertools import count

import numpy as np
from hypothesis import strategies as st

from blocks import Block, GaussianNoise, output
from interconnect import Diagram, RunError, ensemble, simulate
from interconnect.engine.compiled import program

STEPS = 70
_TEMPLATE = """
class Generated(Block):
    gain: float = 0.5
    count: int = 3

    def initial_state(self):
        return {a}, 1, np.array([0.5, -1.0, 2.0]), np.arange(3), False

    @output
    def _next(self, state, t, x):
        a, i, v, k, flag = state
        v, k, b, j, w, M = v.copy(), k + 0, x[0], t, x * 0.5, np.outer(x, v)
{body}
        return a, i, v, k, flag, b, j, w, M

    @output
    def y(self, _next):
        return np.hstack([np.ravel(part) for part in _next])

    def update(self, _next):
        return _next[:5]
"""
# In a pattern, F stands for a float, I an integer, B a flag, V a vector, K a vector of integers,
# N an index that is mostly in range, and T a time. Each kind's first entries are its leaves.
_LEAVES = {
    "F": ["a", "b", "x[1]", "self.gain", "0.25", "-1.5", "t * 0.005", "v[0]", "M[1, 2]"],
    "I": ["i", "j", "t", "2", "-3", "self.count", "k[1]", "7"],
    "B": ["flag", "t > {T}", "t % 3 == 0", "t == {T}", "x[2] > 1.5", "t <= {T}"],
    "V": ["v", "w", "x", "M[0]", "M[:, 1]", "v[::-1]"],
    "K": ["k", "np.arange(3)", "k[::-1]"],
    "N": ["0", "-1", "t % 3", "-(t % 3)", "2", "t // {T}", "j % 3"],
}
_PATTERNS = {
    "F": """{F} + {F} | {F} - {I} | {F} * {F} | {F} / (1 + abs({F})) | {F} / {I} | {I} / {I} | -{F}
        | min({F}, {F}) | max({F}, {I}) | {F} if {B} else {F} | {F} if {B} else {I} | {V}[{N}]
        | M[{N}, {N}] | {V} @ {V} | {V}.sum() | np.max({V}) | math.sqrt({T} - t) | np.tanh({F})
        | round(t * 0.005, 2) | {F} ** 2 | 2 ** -{N} | float({I}) | {F} / (1 << t) | {F} * {B}
        | np.clip({F}, -2, 2) | np.linalg.norm({V}) | math.sin({F}) | t * 0.25 % 1.5
        | (t - {T}) * 0.5 // 0.75 | (0.5, {F}, 2.0)[{N}] | np.sqrt(abs({F})) | np.mean({K})""",
    "I": """{I} + {I} | {I} - {I} | {I} * {I} % 1000 | {I} // {I} | {I} % 5 | abs({I}) | {I} >> 1
        | {I} & {I} | {I} ^ 5 | ~{I} | 1 << t % 9 | {I} if {B} else {I} | {K}[{N}] | {K}.sum()
        | int(t * 0.37) | round(t / 4) | min({I}, {I}) | {B} + {I} | np.argmax({V}) | {K} @ {K} % 9
        | math.floor(-t / 8) | (-1) ** t | len({V}) | int({B}) | ({V} > 0.1).sum()""",
    "B": """{F} > {F} + 0.0123 | {I} <= {I} | {I} != {I} | not {B} | {B} and {B} | {B} or {B}
        | 0 < {I} < {T} | ({V} > 0.7123).any() | {B} & {B} | {I} in (2, 3, {T}) | bool({I})""",
    "V": """{V} + {V} | {V} * {F} | {V} - {K} | M @ {V} / 9 | np.tanh({V}) | np.roll({V}, 1)
        | np.where({V} > 0.1, {V}, {F}) | {V} if {B} else {V} | np.array([{F}, {F}, 1.0])
        | M[{N}] | np.maximum({V}, {F}) | {V}[{K} % 3] | {K} / 2 | np.append({V}[1:], {F})""",
    "K": """{K} + {I} | {K} * {K} % 11 | {K} // 2 | -{K} | np.array([{I}, {I}, t])
        | {K} + ({V} > 0.1)""",
    "N": "{I} % 3",
}
_SIMPLE = """a = {F} | b = {F} | i = {I} | j = {I} | flag = {B} | v = {V} * 1.0 | w = {V} + 0
    | k = {K} + 0 | a += {F} | b *= {F} | i *= 3 | j += {I} | i -= {I} | v += {V} | w *= {F}
    | k += {I} | v[{N}] = {F} | w[{N}] += {F} | k[{N}] = {I} | M[{N}] = {V} | M[{N}, {N}] -= {F}
    | M += M.T | v[1:] += v[:-1] | w[w > 0.3] = {F} | v.flat[{N}] = {F} | a, b = b, a | w = v
    | v, w = w, v | np.fill_diagonal(M, {F}) | M[:, {N}] *= 0.5 | w = M[1] | c = {F}
    | k[0] = t / 4"""
_RARE = """b = c | raise ValueError | assert {B} | x[0] = 1.0 | k += 0.5 | b = v[{I}]
    | return a, i, v, k, flag, b, j, w, M"""
_HEADS = {
    "if": "if {B}:",
    "for": "for n in range(3): | for n in range(t % 4): | for n in range(t // {T} + 9): "
    "| for n in k: | for n in range(40): | for n in range(self.count, 0, -1):",
    "while": "while (m := m + 1) < t % 7: | while (m := m + 1) < 12 and {B}:",
}


def _choices(text):
    return [" ".join(one.split()) for one in text.split("|")]


@st.composite
def bodies(draw):
    """The source of a class of blocks."""

    def filled(pattern, depth):
        class Holes(dict):
            def __missing__(self, kind):
                if kind == "T":
                    return draw(st.integers(18, 75))
                if depth and draw(st.booleans()):
                    inner = filled(draw(st.sampled_from(_choices(_PATTERNS[kind]))), depth - 1)
                    return f"({inner})"
                return f"({filled(draw(st.sampled_from(_LEAVES[kind])), 0)})"

        return pattern.format_map(Holes())

    def pick(text):
        return filled(draw(st.sampled_from(_choices(text))), 2)

    def indented(lines):
        return [f"    {line}" for line in lines]

    def statements(depth, in_loop):
        lines = []
        for _ in range(draw(st.integers(1, 3 if depth else 6))):
            kinds = ["simple"] * 6 + ["if", "if", "for", "while", "late"] * (depth < 2)
            kind = draw(st.sampled_from(kinds + ["jump", "counter"] * in_loop))
            if kind == "simple":
                lines.append(pick(_SIMPLE))
            elif kind == "late":
                lines += [filled("if t > {T}:", 0), f"    {pick(_RARE)}"]
            elif kind == "jump":
                lines += [pick("if {B}:"), f"    {pick('break | continue')}"]
            elif kind == "counter":
                lines.append(pick("j += n | v[n % 3] += 0.125 | b += n * {F}"))
            else:
                lines += ["m = n = 0"] * (kind == "while" and not in_loop)
                lines.append(pick(_HEADS["for" if in_loop and kind == "while" else kind]))
                lines += indented(statements(depth + 1, in_loop or kind != "if"))
                if kind == "if" and draw(st.booleans()):
                    lines += ["else:", *indented(statements(depth + 1, in_loop))]
        return lines

    body = "\n".join(indented(indented(statements(0, False))))
    return _TEMPLATE.format(a=draw(st.sampled_from(["0.5", "0"])), body=body)


_numbers = count()


def diagram_of(source, keep_source=True):
    """The block of that class, with noise on its input."""
    name, scope = f"<generated {next(_numbers)}>", {"np": np, "math": math, "Block": Block}
    if keep_source:
        linecache.cache[name] = len(source), None, source.splitlines(keepends=True), name
    exec(compile(source, name, "exec"), scope := scope | {"output": output})
    blocks = {"noise": GaussianNoise(3), "mine": scope["Generated"]()}
    return Diagram(blocks, {"noise.value": "mine.x"})


def _gist(error):
    """The step and the reason, without any value that it quotes, which holds round-off."""
    return error.step, error.reason.partition(", but is ")[0]


def outcome(diagram, engine):
    """The rows of the output, and the error that ended them."""
    try:
        return simulate(diagram, STEPS, engine=engine)["mine.y"], None
    except RunError as error:
        return error.trace["mine.y"], _gist(error)


def compare(source, keep_source=True):
    """Assert that the engines agree, and return the good steps after the first that NumPy took."""
    diagram, left = diagram_of(source, keep_source), []
    advance = program.Interpreter.advance

    def spy(interpreter, inputs):
        values = advance(interpreter, inputs)
        left.append(values["t"] - 1)
        return values

    expected, failure = outcome(diagram, "numpy")
    program.Interpreter.advance = spy
    try:
        with warnings.catch_warnings(action="ignore"):
            rows, error = outcome(diagram, "compiled")
    finally:
        program.Interpreter.advance = advance
    assert error == failure, source
    assert not len(expected) or _are_close(rows, expected), source
    return [t for t in left if t > 1]


def compare_lanes(source):
    """Assert that five runs side by side fail where they do in NumPy, and agree until then."""
    diagram = diagram_of(source)
    with warnings.catch_warnings(action="ignore"), suppress(RunError):  # if no run gets started
        expected = ensemble(diagram, STEPS, 5, engine="numpy", workers=1)
        runs = ensemble(diagram, STEPS, 5, engine="compiled", workers=1)
        failures = [{k: _gist(f) for k, f in one.failures.items()} for one in (runs, expected)]
        assert failures[0] == failures[1], source
        for pair in zip(runs["mine.y"], expected["mine.y"], strict=True):
            assert _are_close(*map(np.nan_to_num, pair)), source


def _are_close(rows, expected):
    scale = np.maximum.accumulate(np.abs(expected).max(axis=1, keepdims=True))
    return (np.abs(rows - expected) <= 1e-7 * scale).all()
