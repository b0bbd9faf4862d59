"""Turn blocks and wires into a schedule, and report each mistake in the user's own names."""

from collections.abc import Collection, Mapping

from blocks import Block
from blocks.composite import Composite
from blocks.every import unwrap
from interconnect.graph.errors import WiringError, suggest
from interconnect.graph.schedule import Node, Schedule, order_calls

Wires = Mapping[str, tuple[str, ...]]


def inner_schedule(block: Block) -> Schedule | None:
    """The schedule of a block that is a diagram, or is made of parts."""
    if not isinstance(block, Composite):
        return vars(block).get("_schedule")
    blocks, wires, outputs = block.parts()
    wired = {target for targets in wires.values() for target in targets}
    inputs: dict[str, tuple[str, ...]] = {}
    for name, part in blocks.items():
        for port in input_ports(part):
            if f"{name}.{port}" not in wired:
                inputs[port] = (*inputs.get(port, ()), f"{name}.{port}")
    return wire_up(blocks, wires, inputs, outputs)


def input_ports(block: Block) -> tuple[str, ...]:
    """The input ports of any block, diagrams and wrapped blocks included."""
    block, _ = unwrap(block)
    inner = inner_schedule(block)
    return inner.inputs if inner else block._ports.inputs


def output_ports(block: Block) -> Mapping[str, str]:
    """The output ports of any block, each with the signal inside the block that it stands for."""
    block, _ = unwrap(block)
    if inner := inner_schedule(block):
        ports = {name: signal for name, signal in inner.signals.items() if name not in inner.inputs}
        return ports | {signal: signal for signal in inner.idle}
    methods = (*block._ports.sources, *block._ports.outputs)
    return {port: port for port in methods if not port.startswith("_")}


def wire_up(
    blocks: Mapping[str, Block], wires: Wires, inputs: Wires, outputs: Mapping[str, str]
) -> Schedule:
    """Check a diagram, and lay it flat."""
    _check_blocks(blocks)
    signals = {
        f"{name}.{port}": f"{name}.{signal}"
        for name, block in blocks.items()
        for port, signal in output_ports(block).items()
    }
    ports = dict.fromkeys(
        f"{name}.{port}" for name, block in blocks.items() for port in input_ports(block)
    )
    for name in (*inputs, *outputs):
        free = str(name).isidentifier() and name not in ("t", "rng", "state")
        if not (free or inputs.get(name) == (name,)) or (name in inputs and name in outputs):
            raise WiringError(
                f"{name!r} cannot name an input or output of a diagram. Use a word without dots "
                "that names no other one, and not t, rng or state"
            )
    for source in (*wires, *outputs.values()):
        _check_port(source, "output", signals, ports)
    fed_by = _feeders(wires, inputs, ports, signals)
    signals |= {name: signals[source] for name, source in outputs.items()}
    signals |= {name: name for name in inputs}

    nodes, feeds = {}, {}
    for name, wrapped in blocks.items():
        block, period = unwrap(wrapped)
        outside = {port: signals[fed_by[f"{name}.{port}"]] for port in input_ports(block)}
        if inner := inner_schedule(block):
            for path, node in inner.nodes.items():
                nodes[f"{name}.{path}"] = Node(node.block, node.period * period)
            for port, signal in inner.feeds.items():
                feeds[f"{name}.{port}"] = outside.get(signal, f"{name}.{signal}")
        else:
            nodes[name] = Node(block, period)
            feeds |= {f"{name}.{port}": signal for port, signal in outside.items()}
    schedule = Schedule(nodes, feeds, tuple(inputs), signals, order_calls(nodes, feeds))
    schedule.shape_check()
    return schedule.without_idle_outputs()


def _check_blocks(blocks: Mapping[str, Block]) -> None:
    if not blocks:
        raise WiringError("A diagram needs at least one block")
    for name, block in blocks.items():
        if not isinstance(name, str) or not name or "." in name:
            raise WiringError(f"{name!r} cannot name a block; use text without dots")
        if isinstance(block, type) and issubclass(block, Block):
            raise WiringError(f"{name!r} is the class {block.__name__}; call it to make a block")
        if not isinstance(block, Block):
            raise WiringError(
                f"{name!r} must be a Block, but is a {type(block).__name__}. "
                "For a fixed value use Constant, and for recorded rows Replay"
            )


def _check_port(port: str, kind: str, known: Collection[str], opposite: Collection[str]) -> None:
    if isinstance(port, str) and port in known:
        return
    block = str(port).partition(".")[0]
    nearby = [other for other in known if other.startswith(f"{block}.")] or known
    if str(port) in opposite:
        raise WiringError(
            f"{port!r} is not an {kind}: wires run from an output to inputs. "
            f"The {kind}s to choose from are {', '.join(nearby) or 'none'}."
        )
    raise WiringError(f"There is no {kind} {port!r}. {suggest(port, nearby)}")


def _feeders(
    wires: Wires, inputs: Wires, ports: Collection[str], signals: Collection[str]
) -> dict[str, str]:
    """For each input port, the one output or open input that is wired to it."""
    fed_by: dict[str, str] = {}
    for source, targets in (*wires.items(), *inputs.items()):
        for target in targets:
            _check_port(target, "input", ports, signals)
            if target in fed_by:
                raise WiringError(
                    f"The input {target} is wired twice, from {fed_by[target]} and from {source}. "
                    "Remove one wire, or add the two signals with a Sum"
                )
            fed_by[target] = source
    if unwired := [port for port in ports if port not in fed_by]:
        raise WiringError(
            f"Nothing is wired to {', '.join(unwired)}. Wire an output to each, or leave it open "
            f"on purpose with inputs={unwired} and feed it at each step"
        )
    return fed_by
