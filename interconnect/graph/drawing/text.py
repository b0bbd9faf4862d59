"""A diagram as text for Mermaid and for Graphviz. Names appear only as escaped labels."""

import re
from collections.abc import Callable, Iterator
from itertools import count, groupby

from interconnect.graph.drawing.sketch import Box, Drawable, Sketch, sketch
from interconnect.graph.drawing.style import one_line

# Mermaid finds $$mathematics$$, \n and fa:fa-icons even in entities. A zero-width space hides them.
_SPLIT = re.compile(r"(?<=\$)(?=\$)|(?<=\\)(?=[n\\])|(?<=:)(?=fa-)")
# Inside a word, _ and - are safe. "direction LR" is a command even between quotes.
_UNSAFE = re.compile(r"[^\w ,-]|^ | $|(?<![^\W_])[_-]|[_-](?![^\W_])|(?<=direction) ")


def to_mermaid(diagram: Drawable) -> str:
    """A Mermaid flowchart."""

    def node(i: int, box: Box) -> str:
        if box.block is None:
            return f'b{i}(["{_mermaid(box.name)}"])'
        return f'b{i}["{_mermaid(box.name)}<br/>{_mermaid(box.kind)}"]'

    drawn = sketch(diagram)
    lines = list(_nodes(drawn, node, lambda i, title: f'subgraph f{i}["{_mermaid(title)}"]', "end"))
    for start, end, label, dashed in _edges(drawn):
        lines.append(f'b{start} {"-.->" if dashed else "-->"}|"{_mermaid(label)}"| b{end}')
    return "flowchart TB\n" + "".join(f"  {line}\n" for line in lines)


def to_dot(diagram: Drawable) -> str:
    """A Graphviz digraph."""

    def node(i: int, box: Box) -> str:
        if box.block is None:
            return f'b{i} [label="{_dot(box.name)}", shape=oval];'
        return f'b{i} [label="{_dot(box.name)}\\n{_dot(box.kind)}"];'

    drawn = sketch(diagram)
    lines = ["node [shape=box, style=rounded];"]
    lines += _nodes(drawn, node, lambda i, t: f'subgraph cluster{i} {{ label="{_dot(t)}";', "}")
    for start, end, label, dashed in _edges(drawn):
        lines.append(f'b{start} -> b{end} [label="{_dot(label)}"{", style=dashed" * dashed}];')
    return "digraph {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def _nodes(
    drawn: Sketch, node: Callable[[int, Box], str], opening: Callable[[int, str], str], closing: str
) -> Iterator[str]:
    numbers = count()

    def level(boxes: list[tuple[int, Box]], depth: int) -> Iterator[str]:
        for frames, members in groupby(boxes, lambda item: item[1].frames[depth : depth + 1]):
            if frames:
                yield opening(next(numbers), frames[0].title)
                yield from (f"  {line}" for line in level(list(members), depth + 1))
                yield closing
            else:
                yield from (node(i, box) for i, box in members)

    return level(list(enumerate(drawn.boxes)), 0)


def _edges(drawn: Sketch) -> Iterator[tuple[int, int, str, bool]]:
    for source, targets in drawn.wires:
        for target in targets:
            label = " to ".join(dict.fromkeys(filter(None, (source.port, target.port))))
            yield source.box, target.box, one_line(label), drawn.is_algorithmic(source, target)


def _mermaid(text: str) -> str:
    """Write as an entity all that Mermaid could read as syntax, HTML or Markdown."""
    return _UNSAFE.sub(lambda match: f"#{ord(match[0])};", _SPLIT.sub("\u200b", text))


def _dot(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
