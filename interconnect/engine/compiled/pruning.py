"""Drop what a graph does not need, and let variables that are never live together share memory."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from interconnect.engine.compiled.graph import Graph, Node, walk


def written_by(node: Node) -> list[Node]:
    """The variables that a statement writes."""
    if node.op == "call":
        pairs = zip(node.args[::2], node.value.arguments, strict=True)
        return [given for given, argument in pairs if argument.value.role == "result"]
    return [node.args[0]] if node.op == "store" else []


def prune(graph: Graph, roles: tuple[str, ...] = ("state", "output", "result")) -> None:
    """Keep only what can fail, or can reach a variable with one of these roles."""
    needs: dict[Node, list[Node]] = defaultdict(list)
    pending = []
    for node in walk(graph.body):
        for inner in node.body:
            needs[inner].append(node)
        if node.op == "exit":
            needs[node.value].append(node)
        for variable in written_by(node):
            needs[variable].append(node)
            pending += [variable] * (variable.value.role in roles)
        if node.op == "fail":
            pending.append(node)
    live = set()
    while pending:
        if (node := pending.pop()) not in live:
            live.add(node)
            pending += (*node.args, *needs[node])

    def sweep(body: list[Node]) -> None:
        body[:] = [node for node in body if node in live]
        for node in body:
            sweep(node.body)

    sweep(graph.body)


def store_early(graph: Graph, outputs: Iterable[Node]) -> None:
    """Write each number of the outputs as soon as it is known, so that it need not be held.

    They then mean nothing after a step that failed.
    """
    by_kernels = {v for node in walk(graph.body) if node.op == "call" for v in written_by(node)}
    outputs = set(outputs) - by_kernels  # a store may be meant to overwrite what a kernel wrote
    known = {node: place for place, top in enumerate(graph.body) for node in walk([top])}

    def place(node: Node) -> float:
        early = node.op == "store" and node.args[0] in outputs and node.args[2] in known
        return known[node.args[2]] + 0.5 if early else known[node]

    graph.body.sort(key=place)


def variables(graph: Graph) -> list[Node]:
    """The variables that a graph uses."""
    return list({a: 0 for node in walk(graph.body) for a in node.args if a.op == "variable"})


def callees(graph: Graph) -> list[Graph]:
    """All the kernels that a graph needs, each after those that it calls."""
    called = {node.value: 0 for node in walk(graph.body) if node.op == "call"}
    return list({kernel: 0 for one in called for kernel in (*callees(one), one)})


def in_registers(graph: Graph) -> set[Node]:
    """The local variables that are only ever loaded and stored at constant positions."""
    addressed = {
        a
        for node in walk(graph.body)
        for a in node.args
        if a.op == "variable" and (node.op == "call" or node.args[1].op != "const")
    }
    return {v for v in variables(graph) if v.value.role == "local"} - addressed


def share_memory(graph: Graph, size_of: Callable[[Node], int]) -> tuple[dict[Node, int], int]:
    """Lay out a work space, and return the offsets in it and its size.

    `size_of` tells how much a variable needs there, or a call for the work space of its kernel.
    """
    lives: dict[Node, list[int]] = {}
    clock = 0

    def visit(body: list[Node]) -> Iterator[tuple[int, int]]:
        nonlocal clock
        for node in body:
            start = clock = clock + 1
            for user in (
                *(a for a in node.args if a.op == "variable"),
                *[node] * (node.op == "call"),
            ):
                lives.setdefault(user, [clock, clock])[1] = clock
            yield from visit(node.body)
            if node.op in ("loop", "for"):
                yield start, clock

    loops = list(visit(graph.body))
    sizes = {node: size for node in lives if (size := size_of(node))}
    for start, stop in loops:  # what enters or leaves a loop is live in all of it
        for life in map(lives.__getitem__, sizes):
            if (start <= life[0] <= stop) != (start <= life[1] <= stop):
                life[:] = min(life[0], start), max(life[1], stop)

    offsets: dict[Node, int] = {}
    taken: list[Node] = []
    for node in sorted(sizes, key=lambda node: lives[node][0]):
        taken = sorted((n for n in taken if lives[n][1] >= lives[node][0]), key=offsets.__getitem__)
        offset = 0
        for other in taken:
            if offset + sizes[node] <= offsets[other]:
                break
            offset = offsets[other] + sizes[other]
        offsets[node] = offset
        taken.append(node)
    return offsets, max((offsets[node] + sizes[node] for node in offsets), default=0)
