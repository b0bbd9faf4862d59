import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from blocks import DeePO
from interconnect import measures, problems, simulate
from interconnect.analysis import report
from interconnect.plot import plot_bounds
from tests.interconnect.analysis.loops import GOOD, InverseForm


def curves(ax):
    return {line.get_label(): line for line in ax.lines}


def test_errors_lie_under_their_bounds_and_estimates_are_marked():
    trace = simulate(GOOD.loop(), 30, engine="numpy")
    model, kernel, state = plot_bounds(report(GOOD, trace))
    model.figure.canvas.draw()
    pyplot.close(model.figure)
    errors = measures.model_error(trace, relative=False)
    assert curves(model)["This run"].get_ydata() == pytest.approx(errors)
    assert (curves(model)["Tight bound"].get_ydata() >= errors).all()
    assert curves(model)["Theorem 3"].get_linestyle() == "-"
    assert curves(kernel)["Theorem 5 (estimate)"].get_linestyle() == "--"
    assert list(curves(state)) == ["This run", "Lemma 1"]


def test_a_violation_gets_a_cross_and_an_empty_panel_says_so():
    problem = problems.laplacian()
    loop = problem.loop(estimator=InverseForm(problem.A0, problem.B0, 0.1, stop=3))
    found = report(loop, simulate(loop, 30, engine="numpy"), only="Tight bound", force=True)
    model, kernel, _ = plot_bounds(found, axes=Figure().subplots(3))
    (cross,) = (line for line in model.lines if line.get_marker() == "x")
    assert np.ravel(cross.get_xdata()) == found["Tight bound"].step
    assert kernel.get_legend().get_title().get_text() == "No bound applies"
    with pytest.raises(ValueError, match="axes must be 3"):
        plot_bounds(found, axes=Figure().subplots(2))
    with pytest.raises(TypeError, match="takes a report"):
        plot_bounds(loop)


def test_after_a_search_the_worst_run_lies_under_its_own_bound():
    loop = problems.laplacian().loop()
    found = report(loop, simulate(loop, 12), only="Tight bound", search=True, iterations=2)
    lines = curves(plot_bounds(found, axes=Figure().subplots(3))[0])
    [case] = found.worst_cases.values()
    given, worst, bound = (
        lines[n].get_ydata() for n in ("This run", "Worst run found", "Tight bound")
    )
    assert worst == pytest.approx(measures.model_error(case.trace, relative=False))
    assert given[-1] < worst[-1] == pytest.approx(case.value)
    assert list(bound) == list(found["Tight bound"].worst.inequalities[0].bound)


def test_a_panel_without_data_says_so():
    loop = problems.laplacian().loop(DeePO)
    model, _, state = plot_bounds(report(loop, simulate(loop, 5)))
    assert [text.get_text() for text in model.texts] == ["Not known in this run"]
    assert not state.texts
