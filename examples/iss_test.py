"""Test that your own interconnection is input-to-state stable: a lag under saturated feedback."""

from hypothesis import given, settings
from hypothesis import strategies as st

from blocks import Gain, GaussianNoise, Plant, Saturation
from interconnect import Diagram
from interconnect.testing import check_iss

WIRES = {"plant.x": "gain.x", "gain.y": "limit.x", "limit.y": "plant.u", "noise.value": "plant.w"}


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(a=st.floats(0.1, 0.9), limit=st.floats(0.1, 2), x0=st.floats(-5, 5))
def test_the_feedback_does_no_harm(a, limit, x0):
    blocks = {"plant": Plant(a, 1, [x0]), "gain": Gain(-a), "limit": Saturation(-limit, limit)}
    check_iss(
        Diagram(blocks | {"noise": GaussianNoise(1, 1)}, WIRES),
        source="noise",
        error="plant.x",
        beta=lambda size, t: size * a**t,
        gamma=lambda r: r / (1 - a),
        bound=[0.1, 10],
    )


if __name__ == "__main__":
    test_the_feedback_does_no_harm()
    print("No disturbance that was found refutes the bound.")
