"""The paper's Figure 2, wired with the public methods of `Diagram` alone."""

import numpy as np
from numpy.typing import ArrayLike

from blocks import Block, Constant, Controller
from blocks.arguments import as_matrix
from blocks.every import unwrap
from interconnect.graph.diagram import Diagram
from interconnect.graph.wiring import input_ports


def adaptive_loop(
    plant: Block,
    estimator: Block,
    policy: Block,
    dither: Block | None = None,
    noise: Block | None = None,
    *,
    off_policy_gain: ArrayLike | None = None,
) -> Diagram:
    """A plant under state feedback, whose gain a policy learns from an estimator's models.

    The blocks are named as the arguments, with a `controller` between policy and plant.

    Parameters
    ----------
    plant
        Reads `u` and `w`, and gives `x` and `x_next`.
    estimator
        Reads `x`, `u` and `x_next`, and gives `theta`.
    policy
        Reads `theta`, and gives `K`.
    dither, noise
        They give `value`, which is added to the input and to the state. By default, zero. They
        may watch the loop through inputs named `x`, `u` and `theta`.
    off_policy_gain
        A fixed gain that drives the plant while the policy learns. Its block is `behaviour`.
    """
    blocks = {"plant": plant, "controller": Controller(), "estimator": estimator, "policy": policy}
    wires = {
        "plant.x": ["controller.x", "estimator.x"],
        "plant.x_next": ["estimator.x_next"],
        "controller.u": ["plant.u", "estimator.u"],
        "estimator.theta": ["policy.theta"],
        "policy.K": ["controller.K"],
        "dither.value": ["controller.e"],
        "noise.value": ["plant.w"],
    }
    for name, block, port in (("dither", dither, "u"), ("noise", noise, "w")):
        blocks[name] = Constant(np.zeros(_size(port, plant, estimator))) if block is None else block
        for watched in input_ports(blocks[name]) if isinstance(block, Block) else ():
            if watched in _WATCHED:
                wires[_WATCHED[watched]].append(f"{name}.{watched}")
    loop = Diagram(blocks, wires)
    if off_policy_gain is None:
        return loop
    inputs, states = (_size(port, plant, estimator) for port in "uw")
    gain = Constant(as_matrix("off_policy_gain", off_policy_gain, inputs, states))
    return loop.add({"behaviour": gain}, {"behaviour.value": ["controller.K"]})


_WATCHED = {"x": "plant.x", "u": "controller.u", "theta": "estimator.theta"}


def _size(port: str, plant: Block, estimator: Block) -> int:
    """The size of the plant's input `u` or `w`, from whichever block declares it."""
    for block in (plant, estimator):
        shapes = unwrap(block)[0].shapes() if isinstance(block, Block) else {}
        for size in shapes.get(port) or shapes.get("x" if port == "w" else port, ()):
            if isinstance(size, int):
                return size
    raise ValueError(
        f"Neither the plant nor the estimator declares the size of {port}. Give one of them a "
        "method `shapes`, or pass both dither and noise"
    )
