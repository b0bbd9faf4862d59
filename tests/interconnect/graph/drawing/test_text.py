import html
import re

import pytest

from blocks import Every, Gain
from blocks.composite import Composite, Parts
from interconnect import Diagram, problems
from tests.interconnect.graph.drawing.diagrams import AWKWARD_NAMES, ring


def read_mermaid(text):
    """The boxes as {id: name}, and the edges as (start, end, label, dashed)."""

    def decode(label):
        assert not re.search(r"""[][<>"'`*$&%|\\:{}()]|direction """, label)
        label = re.sub(r"#(\d+);", lambda match: chr(int(match[1])), label)
        assert not re.search(r"\$\$|\\n|fa:fa-", label)  # Mermaid finds these in entities too
        return label.replace("\u200b", "")

    boxes = re.findall(r'^ +(b\d+)\(?\["(.*?)(?:<br/>.*)?"\]\)?$', text, re.MULTILINE)
    edges = re.findall(r'^ +(b\d+) -(\.?)->\|"(.*)"\| (b\d+)$', text, re.MULTILINE)
    return {i: decode(n) for i, n in boxes}, [(a, b, decode(s), bool(d)) for a, d, s, b in edges]


def read_dot(text):
    def decode(label):
        escapes = {"n": "\n", "\\": "\\", '"': '"'}
        return html.unescape(re.sub(r"\\(.)", lambda match: escapes[match[1]], label))

    string = r'"((?:[^"\\]|\\.)*)"'
    boxes = re.findall(rf"^ +(b\d+) \[label={string}(?:, shape=oval)?\];$", text, re.MULTILINE)
    edges = re.findall(rf"(b\d+) -> (b\d+) \[label={string}(, style=dashed)?\];", text)
    names = {i: decode(label).split("\n")[0] for i, label in boxes}
    return names, [(a, b, decode(label), bool(dashed)) for a, b, label, dashed in edges]


@pytest.fixture(params=[(Diagram.to_mermaid, read_mermaid), (Diagram.to_dot, read_dot)])
def edges_of(request):
    def edges_of(diagram):
        write, read = request.param
        names, edges = read(write(diagram))
        return sorted((names[a], names[b], *rest) for a, b, *rest in edges)

    return edges_of


def test_figure_2_has_its_wires_and_the_algorithms_are_dashed(edges_of):
    assert edges_of(problems.laplacian().loop()) == [
        ("controller", "estimator", "u", True),
        ("controller", "plant", "u", False),
        ("dither", "controller", "value to e", False),
        ("estimator", "policy", "theta", True),
        ("noise", "plant", "value to w", False),
        ("plant", "controller", "x", False),
        ("plant", "estimator", "x", True),
        ("plant", "estimator", "x_next", True),
        ("policy", "controller", "K", True),
    ]


def test_names_stay_text(edges_of):
    names = [start for start, *_ in edges_of(ring([*AWKWARD_NAMES, "two\nlines"]))]
    assert names == sorted([*AWKWARD_NAMES, "two lines"])


def test_nested_diagrams_open_inputs_and_named_outputs(edges_of):
    inner = Diagram(ring(["wait"]).blocks, inputs={"x": "wait.x"})
    outer = Diagram({"slow": Every(3, inner)}, inputs={"r": "slow.x"}, outputs={"y": "slow.wait.y"})
    assert edges_of(outer) == [("r", "wait", "x", False), ("wait", "y", "y", False)]
    assert re.search(r'subgraph \w+\["slow, every 3 steps"\]\n.*wait.*\n +end', outer.to_mermaid())
    assert re.search(r'cluster\d \{ label="slow, every 3 steps";\n.*wait.*\n +\}', outer.to_dot())


def test_a_block_that_is_made_of_parts_is_drawn_as_their_diagram():
    parts = Parts({"a": Gain(1), "b": Gain(2)}, {"a.y": ("b.x",)}, {"y": "b.y"})

    class Twice(Composite):
        def parts(self):
            return parts

    nested = Diagram(parts.blocks, parts.wires, {"x": "a.x"}, parts.outputs)
    one, other = (Diagram({"inner": block}, inputs=["inner.x"]) for block in (Twice(), nested))
    assert one.to_dot() == other.to_dot()
