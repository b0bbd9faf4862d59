"""Diagrams to draw."""

from hypothesis import strategies as st

from blocks import Block, Constant, Delay, Every, output
from interconnect import Diagram

AWKWARD_NAMES = [
    *("$x^$", "$$x$$", 'say "hi"', "<b>a</b> &amp; [c]{d}|e", "end", "a\\nb\\", "`m` *x* #35; %%c"),
    *("fa:fa-car", "direction LR", "__init__", "- a --> b", "θ̂ é", "\\N"),
]


class Mixer(Block):
    def initial_state(self):
        return 0.0

    @output
    def y(self, state):
        return state

    @output
    def z(self, state):
        return -state

    def update(self, a, b):
        return a + b


def ring(names):
    wires = {f"{a}.y": f"{b}.x" for a, b in zip(names, names[1:] + names[:1], strict=True)}
    return Diagram({name: Delay(0.0) for name in names}, wires)


_NESTED = Diagram(
    {"mix": Mixer(), "wait": Delay(0.0)},
    {"mix.y": "wait.x", "wait.y": "mix.b"},
    inputs={"x": "mix.a"},
    outputs={"y": "mix.z"},
)
_KINDS = [  # each with its inputs and outputs
    (Constant(1.0), "", ["value"]),
    (Delay(0.0), "x", "y"),
    (Mixer(), "ab", "yz"),
    (Every(2, Mixer()), "ab", "yz"),
    (_NESTED, "x", "y"),
]


@st.composite
def diagrams(draw):
    """Up to seven blocks, wired in any way, with open inputs and a named output."""
    kinds = dict(enumerate(draw(st.lists(st.sampled_from(_KINDS), min_size=1, max_size=7))))
    sources = [f"n{i}.{port}" for i, (_, _, outputs) in kinds.items() for port in outputs]
    wires = {}
    for i, (_, inputs, _) in kinds.items():
        for port in inputs:
            wires.setdefault(draw(st.sampled_from([*sources, "r"])), []).append(f"n{i}.{port}")
    inputs = {"r": wires.pop("r")} if "r" in wires else {}
    outputs = {"out": draw(st.sampled_from(sources))} if draw(st.booleans()) else {}
    return Diagram({f"n{i}": kind[0] for i, kind in kinds.items()}, wires, inputs, outputs)
