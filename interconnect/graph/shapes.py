"""Check that the shapes at the two ends of each wire agree."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from blocks.block import Shapes
from interconnect.graph.errors import WiringError

Shape = tuple[int, ...]


class ShapeCheck:
    """The shapes known so far, grown by inference from what the blocks declare.

    Parameters
    ----------
    declared
        For each block's name, the result of its `shapes`.
    feeds
        For each input port, the signal that feeds it.
    """

    def __init__(self, declared: Mapping[str, Shapes], feeds: Mapping[str, str]) -> None:
        self.known: dict[str, Shape] = {}
        self._declared, self._feeds = declared, feeds
        self._letters: dict[str, dict[str, tuple[Any, str]]] = {node: {} for node in declared}
        self._ends: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for node, ports in declared.items():
            for port in ports:
                self._ends[feeds.get(f"{node}.{port}", f"{node}.{port}")].append((node, port))
        self._infer(declared)

    def learn(self, signal: str, shape: Shape) -> None:
        """Take note of a signal's shape, and raise `WiringError` if some port cannot take it."""
        if self.known.get(signal) != shape:
            self._infer(self._note(signal, shape))

    def expected(self, signal: str) -> Shape | None:
        """The shape of a signal, if it is known or a port that reads it calls for one."""
        shapes = (self._needed(node, port) for node, port in self._ends[signal])
        return self.known.get(signal, next((s for s in shapes if not _letters_in(s)), None))

    def _note(self, signal: str, shape: Shape) -> Iterator[str]:
        """Match a shape with each port of its signal. Yield the blocks that learn a letter."""
        self.known[signal] = shape
        for node, port in self._ends[signal]:
            letters = len(self._letters[node])
            self._match(node, port, signal, shape)
            if len(self._letters[node]) > letters:
                yield node

    def _infer(self, nodes: Iterable[str]) -> None:
        """Work out the outputs of these blocks, and of all those to which that spreads."""
        pending = list(nodes)[::-1]
        while pending:
            node = pending.pop()
            for port in self._declared[node]:
                signal, shape = f"{node}.{port}", self._needed(node, port)
                is_new_output = signal not in self._feeds and signal not in self.known
                if is_new_output and not _letters_in(shape):
                    pending += self._note(signal, shape)

    def _needed(self, node: str, port: str) -> Any:
        """The declared shape, with the letters filled in that are bound."""
        bound, pattern = self._letters[node], self._declared[node][port]
        if isinstance(pattern, str):
            return bound.get(pattern, (pattern,))[0]
        return tuple(bound[size][0] if size in bound else size for size in pattern)

    def _match(self, node: str, port: str, signal: str, shape: Shape) -> None:
        bound, pattern = self._letters[node], self._declared[node][port]
        end = f"{node}.{port}"
        pairs: Iterable[Any] = (
            [(pattern, shape)] if isinstance(pattern, str) else zip(pattern, shape, strict=False)
        )
        if isinstance(pattern, str) or len(pattern) == len(shape):
            for letter, size in pairs:
                if isinstance(letter, str):
                    bound.setdefault(letter, (size, signal))
        needed = self._needed(node, port)
        if needed == shape:
            return
        if signal == end and end not in self._feeds:
            raise WiringError(f"{signal} has shape {shape}, but its block declares {needed}")
        others = {bound[letter][1] for letter in _letters_in(pattern) if letter in bound} - {signal}
        because = "".join(f", to fit {other} of shape {self.known[other]}" for other in others)
        raise WiringError(
            f"Shapes do not fit on the wire {signal} -> {end}: {signal} has shape {shape}, but "
            f"{end} needs {needed}{because}. Nothing is broadcast or reshaped on a wire, so "
            "change the size at one end"
        )


def _letters_in(pattern: Any) -> list[str]:
    return [pattern] if isinstance(pattern, str) else [s for s in pattern if isinstance(s, str)]
