"""Choose the signal for a new input by its name, and warn if another could be meant."""

import warnings
from collections import defaultdict
from collections.abc import Mapping

from blocks import Block
from interconnect.graph.wiring import input_ports, output_ports


class WiringByName:
    """The wires of a diagram, indexed by the names of their ports.

    Parameters
    ----------
    blocks
        The blocks by name.
    feeders
        For each input port, the output or open input that feeds it.
    """

    def __init__(self, blocks: Mapping[str, Block], feeders: Mapping[str, str]) -> None:
        self._blocks, self._feeders = blocks, feeders
        self._readers: dict[str, dict[str, list[str]]] = {}  # by port, then by source
        self._onward: dict[str, list[str]] = defaultdict(list)  # the blocks that a source feeds
        self._choices: dict[str, tuple[str | None, list[str]]] = {}
        for target, source in feeders.items():
            block, port = target.split(".", 1)
            self._readers.setdefault(port, {}).setdefault(source, []).append(block)
            self._onward[source].append(block)

    def source(self, block: str, port: str) -> str | None:
        """What should feed the new input `port` of `block`, if its name tells."""
        if port not in self._readers:
            return self._from_a_neighbour(block, port)
        if port not in self._choices:
            self._choices[port] = self._like_the_others(port)
        chosen, rivals = self._choices[port]
        if chosen and rivals:
            warnings.warn(
                f"The new input {block}.{port} is wired to {chosen}, but {' or '.join(rivals)} "
                f"could be meant. Say which: .replace({{{rivals[0]!r}: '{block}.{port}'}}, "
                f"{block}=...)",
                stacklevel=3,
            )
        return chosen

    def _from_a_neighbour(self, block: str, port: str) -> str | None:
        """The output called `port`, if just one of the blocks that feed `block` has one."""
        sources = (self._feeders[f"{block}.{old}"] for old in input_ports(self._blocks[block]))
        neighbours = {source.partition(".")[0] for source in sources} & self._blocks.keys()
        found = [name for name in neighbours if port in output_ports(self._blocks[name])]
        return f"{found[0]}.{port}" if len(found) == 1 else None

    def _like_the_others(self, port: str) -> tuple[str | None, list[str]]:
        """The source of the inputs called `port`, and the other signals that could be meant."""
        readers = self._readers[port]
        alike = [source for source in readers if source.endswith(f".{port}")] or list(readers)
        if len(alike) > 1:
            return None, []
        # A block with one input, such as a Gain, calls it x whatever it is fed.
        rivals = {
            source
            for source, blocks in readers.items()
            if any(len(input_ports(self._blocks[block])) > 1 for block in blocks)
        }
        if not rivals:
            rivals = {f"{n}.{port}" for n, b in self._blocks.items() if port in output_ports(b)}
        rivals |= self._copies(alike[0]) & readers.keys()
        return alike[0], sorted(rivals - {alike[0]})

    def _copies(self, signal: str) -> set[str]:
        """The signals made from this one, as by a sensor, up to those that inputs are named for."""
        found, pending = set(), [signal]
        while pending:
            for block in self._onward[pending.pop()]:
                for port in output_ports(self._blocks[block]):
                    if port not in self._readers and f"{block}.{port}" not in found:
                        found.add(f"{block}.{port}")
                        pending.append(f"{block}.{port}")
        return found
