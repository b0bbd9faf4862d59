import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx  # noqa: PT013

from blocks import Constant, FunctionPlant, PolicyIteration, StateSpace
from interconnect import Diagram
from interconnect.analysis import iss_gain
from interconnect.plot import plot_gain
from tests.interconnect.systems.linear import driven, peak_gain
from tests.support import scipy_optimum

SYSTEM = np.array([[0.5, 0.6], [-0.6, 0.5]]), np.array([[0], [1]]), np.array([[1, 0]])


def test_a_linear_system_has_its_peak_gain_from_any_start():
    curve = iss_gain(driven(*SYSTEM, x0=[9, 9]), "noise", "system.y", [2, 0.1], steps=20)
    assert curve.values == approx(np.array([0.1, 2]) * peak_gain(*SYSTEM, 20), rel=1e-6)
    assert "lower estimate of the ISS gain from noise to system.y" in repr(curve)
    assert "<td" in curve._repr_html_()


def test_a_nonlinear_gain_and_where_it_ends():
    # x⁺ = x² + w settles at (1 - √(1 - 4 w)) / 2, and escapes if w > 1/4.
    blocks = {"plant": FunctionPlant(lambda x, u: x * x, [0], 1), "none": Constant([0])}
    diagram = Diagram(blocks, {"none.value": "plant.u"}, {"w": "plant.w"})
    curve = iss_gain(diagram, "w", "plant.x", [0.01, 0.09, 0.16, 1], steps=25)
    assert curve.values == approx([(1 - 0.96**0.5) / 2, 0.1, 0.2, np.inf])
    ax = plot_gain({"square": curve}, lambda r: 2 * r, ax=Figure().subplots())
    estimate, escaped, claimed = ax.lines
    assert estimate.get_ydata()[:3] == approx(curve.values[:3])
    assert (list(escaped.get_xdata()), escaped.get_marker()) == ([1], "^")
    assert claimed.get_ydata() == approx(2 * claimed.get_xdata())


def test_a_block_alone_around_a_given_input():
    # Held at its worst model, policy iteration reaches that model's optimal kernel.
    angles = np.linspace(0, 2 * np.pi, 200)
    kernels = [scipy_optimum(0.5 + 0.01 * np.cos(a), 1 + 0.01 * np.sin(a), 1, 1)[1] for a in angles]
    worst = abs(np.ravel(kernels) - scipy_optimum(0.5, 1, 1, 1)[1].item()).max()
    policy, inputs = PolicyIteration(0.5, 1, 1, 1), {"theta": [[[0.5, 1]]] * 6}
    curve = iss_gain(policy, "theta", "P", 0.01, steps=6, after=3, inputs=inputs)
    assert curve.values == approx([worst], rel=0.01)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"bounds": [0, 1]}, ValueError, "must be positive"),
        ({"after": 5}, ValueError, "less than the 5 steps"),
        ({"error": "z"}, KeyError, "no signal 'z'"),
        ({"error": 3}, TypeError, "name a signal"),
        ({"error": lambda trace: 1}, ValueError, "one row for each"),
        ({"system": StateSpace}, TypeError, "a Diagram or a Block"),
    ],
)
def test_bad_input(changes, error, message):
    good = {"system": StateSpace(0.5, 1), "source": "u", "error": "y", "bounds": 1, "steps": 5}
    with pytest.raises(error, match=message):
        iss_gain(**good | changes)
