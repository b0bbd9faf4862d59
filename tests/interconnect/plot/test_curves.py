import io

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from blocks import PolicyGradient, PolicyIteration
from interconnect import Ensemble, ensemble, measures, problems, simulate, sweep
from interconnect.plot import plot_errors, plot_measure, plot_signal, plot_sweep
from tests.interconnect.adaptive.learners import FromData, Patient

pytestmark = pytest.mark.filterwarnings("error")
PROBLEM = problems.three_by_two()


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def trace():
    return simulate(PROBLEM.loop(), 10)


@pytest.fixture(scope="module")
def runs():
    return ensemble(PROBLEM.loop(guard="raise"), 10, 12, engine="numpy", workers=1)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def svg(ax):
    with pyplot.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(text := io.StringIO(), format="svg")
    return text.getvalue()


def test_a_trace_is_one_line_in_the_given_axes(trace, ax):
    assert plot_measure(trace, measures.gain_error, ax=ax, color="red", label="mine") is ax
    (line,) = ax.lines
    assert np.array_equal(line.get_data(), [trace.t, measures.gain_error(trace)])
    assert (line.get_color(), ax.get_yscale(), legend(ax)) == ("red", "log", ["mine"])


def test_an_ensemble_is_a_median_and_a_band_of_its_finished_runs(runs, ax):
    plot_measure(runs, ax=ax, band=(0.25, 0.8), label="PI")
    low, median, high = np.quantile(measures.kernel_error(runs)[runs.ok], (0.25, 0.5, 0.8), axis=0)
    assert np.allclose(ax.lines[0].get_ydata(), median)
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert np.allclose([(y[x == t].min(), y[x == t].max()) for t in runs.t], np.c_[low, high])
    assert legend(ax) == [f"PI ({len(runs.failures)} of 12 runs failed and are left out)"]
    assert "0.25 to 0.8" in ax.get_legend().get_title().get_text()


def test_several_loops_look_different_also_over_several_calls(trace, ax):
    plot_measure({"a": trace, "b": trace}, ax=ax)
    plot_measure({"c": trace}, ax=ax)
    assert legend(ax) == ["a", "b", "c"]
    assert len({line.get_color() for line in ax.lines}) == 3
    assert len({line.get_linestyle() for line in ax.lines}) == 3


def test_the_loops_of_a_sweep_are_never_pooled(tmp_path, ax):
    loops = [PROBLEM.loop(), PROBLEM.loop(PolicyGradient)]
    ensemble(loops, 10, engine="numpy", workers=1).save(tmp_path / "sweep.npz")
    plot_measure(Ensemble.load(tmp_path / "sweep.npz"), truth=PROBLEM, ax=ax)
    for line, loop in zip(ax.lines, loops, strict=True):
        assert np.allclose(line.get_ydata(), measures.kernel_error(simulate(loop, 10)))


def test_labels_stay_text(trace, ax):
    plot_measure({"$x^$ costs": trace, "_hidden": trace}, ax=ax)
    assert ">$x^$ costs<" in svg(ax)
    assert "_hidden<" in svg(ax)


@pytest.mark.parametrize("enormous", [np.inf, 1e308])
def test_values_off_the_scale_are_marked_and_leave_the_limits_alone(runs, enormous, ax):
    values = np.geomspace(1e-3, 1, 12)[:, None] * np.ones(10)
    values[6:, 2:] = values[:, 7] = enormous
    plot_measure(runs, lambda _: values, ax=ax, log=True, band=(0, 1))
    svg(ax)
    assert 8 in ax.lines[1].get_xdata()
    assert 1 not in ax.lines[1].get_xdata()
    assert 1e-4 < ax.get_ylim()[0] <= values[runs.ok].min()
    assert ax.get_ylim()[1] < 10
    assert ax.collections[0].get_paths()[0].contains_point((4, 50))


def test_absolute_errors_on_request_and_where_the_truth_is_zero(trace):
    nilpotent = simulate(problems.Problem([[0, 1], [0, 0]], [[0], [1]], np.eye(2), 1).loop(), 5)
    for one, relative in ((trace, False), (nilpotent, True)):
        ax = plot_measure(one, measures.gain_error, ax=Figure().subplots(), relative=relative)
        assert np.array_equal(ax.lines[0].get_ydata(), measures.gain_error(one, relative=False))
        assert "/" not in ax.get_ylabel()


def test_a_signal_and_the_spectral_radius_are_on_a_linear_scale(trace, ax):
    plot_measure(trace, "policy.restarted", ax=ax)
    plot_measure(trace, measures.spectral_radius, ax=ax)
    assert np.array_equal(ax.lines[0].get_ydata(), trace["policy.restarted"])
    assert list(ax.lines[2].get_ydata()) == [1, 1]
    assert ax.get_yscale() == "linear"


def test_plot_errors_makes_three_axes_and_changes_no_setting(trace):
    pyplot.get_backend()
    before = dict(pyplot.rcParams)
    axes = plot_errors(trace)
    pyplot.close(axes[0].figure)
    errors = measures.model_error, measures.kernel_error, measures.gain_error
    for ax, measure in zip(axes, errors, strict=True):
        assert np.array_equal(ax.lines[0].get_ydata(), measure(trace))
    assert dict(pyplot.rcParams) == before


def test_mistakes_are_named(trace, runs, ax):
    with pytest.raises(TypeError, match="a mapping such as"):
        plot_measure([trace], ax=ax)
    with pytest.raises(TypeError, match="measure must be a function"):
        plot_measure(trace, measures.regret(trace), ax=ax)
    with pytest.raises(ValueError, match="one number for each recorded step"):
        plot_measure(trace, "plant.x", ax=ax)
    with pytest.raises(ValueError, match="rising quantiles"):
        plot_measure(runs, ax=ax, band=(10, 90))
    with pytest.raises(ValueError, match="must be 3"):
        plot_errors(trace, axes=[ax])


@pytest.mark.parametrize(("policy", "panels"), [(FromData, 1), (Patient, 2)])
def test_a_loop_is_plotted_by_what_it_has(policy, panels, trace, ax):
    own = simulate(problems.laplacian().loop(policy), 12, engine="numpy")
    assert np.array_equal(plot_measure(own, ax=ax).lines[0].get_ydata(), measures.gain_error(own))
    axes = plot_errors(own)
    pyplot.close(axes[0].figure)
    assert len(axes) == panels
    assert sum(ax.get_visible() for ax in plot_errors(own, axes=Figure().subplots(3))) == panels
    _, kernel, gain = plot_errors({"own": own, "PI": trace}, axes=Figure().subplots(3))
    assert kernel.lines[1].get_color() == gain.lines[1].get_color()
    assert [len(line.get_xdata()) for line in kernel.lines] == [0, 10]
    with pytest.raises(KeyError, match=r"'policy\.P' is needed, but this loop has no such signal"):
        measures.kernel_error(own)
    with pytest.raises(KeyError, match=r"There is no signal 'policy\.P'"):
        own["policy.P"]


def test_each_entry_of_a_signal_is_a_line(trace, runs, ax):
    plot_signal(trace, "controller.u", "policy.restarted", ax=ax)
    assert legend(ax) == ["controller.u[0]", "controller.u[1]", "policy.restarted"]
    assert np.array_equal(ax.lines[1].get_ydata(), trace["controller.u"][:, 1])
    ax = plot_signal({"PI": runs}, "policy.K", ax=Figure().subplots())
    assert legend(ax)[5].startswith("PI: policy.K[1,2] (")
    assert np.allclose(
        ax.lines[5].get_ydata(), np.median(runs["policy.K"][runs.ok, :, 1, 2], axis=0)
    )
    with pytest.raises(TypeError, match="Name the signals"):
        plot_signal(trace, ax=ax)


def test_a_measure_against_each_parameter_of_a_sweep(ax):
    def loop(H0, policy):
        return PROBLEM.replace(H0=H0).loop(policy)

    grid = {"H0": [10, 0.1, 1], "policy": [PolicyIteration, PolicyGradient]}
    result = sweep(loop, grid, 8, runs=3, engine="numpy", workers=1)
    medians = np.median(measures.gain_error(result)[:, -1].reshape(3, 2, 3), axis=2)
    plot_sweep(result, measures.gain_error, ax=ax)
    assert legend(ax) == ["policy = PolicyIteration", "policy = PolicyGradient"]
    assert np.allclose(ax.lines[1].get_data(), [[0.1, 1, 10], medians[[1, 2, 0], 1]])
    assert (ax.get_xlabel(), ax.get_xscale()) == ("H0", "log")
    ax = plot_sweep(result, measures.gain_error, "policy", ax=Figure().subplots())
    assert np.allclose([line.get_ydata() for line in ax.lines], medians)
    assert ">PolicyGradient<" in svg(ax)
    ax = plot_measure(result.select(H0=1), ax=Figure().subplots())
    assert legend(ax) == ["policy = PolicyIteration", "policy = PolicyGradient"]
    with pytest.raises(KeyError, match="Did you mean 'H0'"):
        plot_sweep(result, measures.gain_error, "h0")
    with pytest.raises(TypeError, match="the result of sweep"):
        plot_sweep(simulate(PROBLEM.loop(), 2))
