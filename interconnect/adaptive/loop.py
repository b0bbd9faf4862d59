"""The paper's Figure 2, wired with the public methods of `Diagram` alone."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from blocks import Block, Constant, Controller
from blocks.arguments import as_matrix
from blocks.every import unwrap
from interconnect.graph.diagram import Diagram
from interconnect.graph.errors import WiringError
from interconnect.graph.wiring import input_ports, output_ports

MEASURED = {"x": "plant.x", "x_next": "plant.x_next", "u": "controller.u"}


def adaptive_loop(
    plant: Block,
    estimator: Block | None = None,
    policy: Block | None = None,
    dither: Block | None = None,
    noise: Block | None = None,
    *,
    off_policy_gain: ArrayLike | None = None,
) -> Diagram:
    """A plant under state feedback, whose gain a policy learns from data or from estimates.

    The blocks are named as the arguments, with a `controller` between policy and plant. All but
    the plant are wired by the names of their inputs: `x`, `u`, `x_next`, or any output of the
    estimator, such as `theta` and `information`.

    Parameters
    ----------
    plant
        Reads `u` and `w`, and gives `x` and `x_next`.
    estimator
        Gives the model `theta`. None, if no block reads a model.
    policy
        Gives `K`. It must be given.
    dither, noise
        They give `value`, which is added to the input and to the state. By default, zero.
    off_policy_gain
        A fixed gain that drives the plant while the policy learns. Its block is `behaviour`.
    """
    if policy is None:
        raise TypeError("adaptive_loop needs a policy: adaptive_loop(plant, estimator, policy)")
    sized = [unwrap(block)[0] for block in (plant, estimator, policy) if isinstance(block, Block)]
    readers = {} if estimator is None else {"estimator": estimator}
    readers |= {
        "policy": policy,
        "dither": Constant(np.zeros(_size("u", sized))) if dither is None else dither,
        "noise": Constant(np.zeros(_size("w", sized))) if noise is None else noise,
    }
    wires = {"plant.x": ["controller.x"], "plant.x_next": [], "controller.u": ["plant.u"]}
    for name, block in readers.items():
        for port in _inputs(block):
            wires.setdefault(_source(name, port, estimator), []).append(f"{name}.{port}")
    wires = {source: targets for source, targets in wires.items() if targets}
    wires |= {"policy.K": ["controller.K"], "dither.value": ["controller.e"]}
    wires |= {"noise.value": ["plant.w"]}
    loop = Diagram({"plant": plant, "controller": Controller()} | readers, wires)
    if off_policy_gain is None:
        return loop
    inputs, states = (_size(port, sized) for port in "uw")
    gain = Constant(as_matrix("off_policy_gain", off_policy_gain, inputs, states))
    return loop.add({"behaviour": gain}, {"behaviour.value": ["controller.K"]})


def need_estimator(*blocks: Block | None) -> bool:
    """Whether any of the blocks reads more than what is measured."""
    return any(port not in MEASURED for block in blocks for port in _inputs(block))


def _inputs(block: Block | None) -> tuple[str, ...]:
    return input_ports(block) if isinstance(block, Block) else ()  # `Diagram` refuses the rest


def _source(name: str, port: str, estimator: Block | None) -> str:
    """The output that feeds the input `port` of the block `name`."""
    is_block = isinstance(estimator, Block)
    estimated = output_ports(estimator) if estimator is not None and is_block else {}
    if port in MEASURED:
        if port in estimated and name != "estimator":
            warnings.warn(
                f"{name}.{port} is wired to {MEASURED[port]}, not to estimator.{port}. For the "
                f"other, use .rewire({{'estimator.{port}': '{name}.{port}'}})",
                stacklevel=3,
            )
        return MEASURED[port]
    if port in estimated or not (is_block or estimator is None):
        return f"estimator.{port}"
    offered = ", ".join([*MEASURED, *estimated])
    fix = "Give an estimator with that output" if estimator is None else "Rename the input"
    raise WiringError(
        f"Nothing is wired to {name}.{port}: this loop offers only {offered}. {fix}, or build "
        "the loop with another block and swap this one in with .replace(wires, ...)"
    )


def _size(port: str, blocks: list[Block]) -> int:
    """The size of the plant's input `u` or `w`, from whichever block declares it."""
    places = [("u", 0), ("K", 0)] if port == "u" else [("w", 0), ("x", 0), ("K", 1)]
    for shapes in (block.shapes() for block in blocks):
        for declared, axis in places:
            for size in shapes.get(declared, ())[axis : axis + 1]:
                if isinstance(size, int):
                    return size
    raise ValueError(
        f"Neither the plant, the estimator nor the policy declares the size of {port}. Give one "
        "of them a method `shapes`, or pass both dither and noise"
    )
