import pytest

from blocks import Constant, Delay, Gain
from interconnect import Diagram, WiringError, simulate

LENGTH = 5000


def chain(order=1, **more):
    blocks = {"g0": Constant([1, -2])} | {f"g{i}": Gain(1.001) for i in range(1, LENGTH + 1)} | more
    wires = {f"g{i}.y" if i else "g0.value": f"g{i + 1}.x" for i in range(len(blocks) - 1)}
    return Diagram(dict(list(blocks.items())[::order]), wires)


@pytest.mark.parametrize("order", [1, -1])
def test_a_long_chain_builds_runs_and_draws_to_text(order):
    diagram = chain(order)
    end = simulate(diagram, 2, record=f"g{LENGTH}.y")[f"g{LENGTH}.y"][-1]
    assert end == pytest.approx([1.001**LENGTH, -2 * 1.001**LENGTH], rel=1e-11)
    assert diagram.to_mermaid().count("-->") == diagram.to_dot().count(" -> ") == LENGTH


def test_a_shape_is_checked_at_the_far_end():
    with pytest.raises(WiringError, match=rf"g{LENGTH}.y has shape \(2,\), but .* needs \(3,\)"):
        chain(**{f"g{LENGTH + 1}": Delay([0, 0, 0])})
