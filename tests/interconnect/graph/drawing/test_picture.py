import html
import io
from itertools import combinations, pairwise

import numpy as np
import pytest
from hypothesis import given
from matplotlib import pyplot
from matplotlib.figure import Figure

from blocks import Every, GreedyAdversary, Saturation
from interconnect import Diagram, problems
from interconnect.graph.drawing.layout import lay_out
from interconnect.graph.drawing.sketch import sketch
from tests.interconnect.graph.drawing.diagrams import AWKWARD_NAMES, diagrams, ring

LOOP = problems.laplacian().loop()
OFF_POLICY = problems.laplacian().loop(off_policy_gain=-0.5 * np.eye(3))
VARIANTS = [
    LOOP,
    OFF_POLICY,
    LOOP.replace(noise=GreedyAdversary(LOOP["plant"], LOOP["estimator"], 1)),
    LOOP.replace(policy=Every(5, LOOP["policy"])),
    LOOP.add({"limit": Saturation(-1, 1)}, {"controller.u": "limit.x", "limit.y": "plant.u"}),
    Diagram({"inner": LOOP}, outputs={"gain": "inner.policy.K"}),
]


def overlap(a, b):
    """How far two rectangles or segments, as (left, top, right, bottom), overlap in x and in y."""
    return np.minimum(a[2:], b[2:]) - np.maximum(a[:2], b[:2])


def check_legible(diagram):
    drawn = sketch(diagram)
    layout = lay_out(drawn)
    assert len(layout.boxes) == len(drawn.boxes)
    for a, b in combinations(layout.boxes.values(), 2):
        assert overlap(a, b).min() < 0
    for frame, edges in layout.frames.items():
        for box, inner in layout.boxes.items():
            if not frame.shade and frame in drawn.boxes[box].frames:
                assert np.allclose(overlap(edges, inner), overlap(inner, inner))
            elif not frame.shade:
                assert overlap(edges, inner).min() < 0
    segments = []
    for wire, lines in zip(drawn.wires, layout.wires, strict=True):
        for target, (points, _) in zip(wire.targets, lines, strict=True):
            for end, point in ((wire.source, points[0]), (target, points[-1])):
                assert overlap(layout.boxes[end.box], 2 * point).min() > -1e-9
            for a, b in pairwise(points):
                assert min(abs(np.subtract(a, b))) < 1e-9
                segments.append((wire, np.r_[np.minimum(a, b), np.maximum(a, b)]))
    for _, segment in segments:
        for box in layout.boxes.values():
            assert overlap(np.add(box, [1, 1, -1, -1]), segment).min() < 0
    for (one, a), (other, b) in combinations(segments, 2):
        shared = overlap(a, b)
        assert one == other or shared.min() < -1 or shared.max() < 1e-9  # they cross at most


@given(diagrams())
def test_in_any_diagram_no_box_or_wire_hides_another(diagram):
    check_legible(diagram)


@pytest.mark.parametrize("loop", VARIANTS)
def test_the_variants_of_figure_2_are_legible(loop):
    check_legible(loop)
    ax = loop.draw()
    pyplot.close(ax.figure)
    words = [text.get_window_extent() for text in ax.texts]
    assert all(ax.figure.bbox.contains(*corner) for box in words for corner in box.corners())
    assert not any(a.padded(-1).overlaps(b.padded(-1)) for a, b in combinations(words, 2))


def test_the_adaptive_loop_is_arranged_as_figure_2():
    ax = Figure().subplots()
    assert LOOP.draw(ax) is ax
    height = {text.get_text(): text.get_window_extent().y0 for text in ax.texts}
    column = "Closed-loop system", "plant", "controller", "policy", "estimator"
    assert all(height[a] > height[b] for a, b in pairwise([*column, "Algorithmic dynamics"]))
    assert {"$w_t$", "$u_t$", "$x_{t+1}$", r"$\hat\theta_t$", r"$\hat K_t$"} < set(height)


def test_an_off_policy_controller_is_not_shown_to_use_the_learned_gain():
    for loop, learned in ((LOOP, True), (OFF_POLICY, False)):
        words = [text.get_text() for text in loop.draw(Figure().subplots()).texts]
        assert (r"$u_t = \hat K_t x_t + e_t$" in words) == learned


def test_names_stay_text():
    ax = ring([*AWKWARD_NAMES, "two\nlines"]).draw(Figure().subplots())
    with pyplot.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(text := io.StringIO(), format="svg")
    for name in (*AWKWARD_NAMES, "two lines"):
        assert f">{html.escape(name, quote=False)}</text>" in text.getvalue()
