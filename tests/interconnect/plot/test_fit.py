import dataclasses
import io

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from interconnect.fitting import Fit, fit
from interconnect.plot import plot_fit
from tests.interconnect.fitting.plants import FLYWHEEL, LAG, logged
from tests.interconnect.fitting.records import record


def draw(result):
    return plot_fit(result, axes=Figure().subplots(2, 3))


def test_the_picture_shows_the_data_and_the_poles():
    result = fit(data := record(50), "x", "u")
    states, inputs, _, poles, _, gain = plot_fit(result)
    pyplot.close(states.figure)
    np.testing.assert_array_equal(states.lines[2].get_ydata(), data["x"][:, 2])
    np.testing.assert_array_equal(inputs.lines[1].get_ydata(), data["u"][:, 1])
    drawn = np.sort_complex(poles.lines[0].get_xydata() @ [1, 1j])
    np.testing.assert_allclose(drawn, np.sort_complex(np.linalg.eigvals(result.A)))
    assert len(gain.lines) == 6


def test_a_long_record_is_thinned_and_keeps_its_spike():
    data = record(8000)
    data["u"][4321, 0] = 9
    drawn = draw(fit(data, "x", "u"))[1].lines[0].get_ydata()
    assert len(drawn) <= 3000
    assert (np.nanmin(drawn), np.nanmax(drawn)) == (data["u"][:, 0].min(), 9)


def test_names_stay_text():
    data, names = record(30), [r"$\nonsense{$", "_hidden", "<b>&"]
    source = dict(zip(names, data["x"].T, strict=True)) | {"u": data["u"], "$t$": np.arange(30)}
    axes, file = draw(fit(source, names, "u", time="$t$")), io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        axes[0].figure.savefig(file, format="svg")
    for text in (names[0], names[1], "&lt;b&gt;&amp;", "$t$"):
        assert f"{text}</text>" in file.getvalue()


def test_no_gain_is_drawn_without_excitation():
    with pytest.warns(UserWarning, match="too little excitation|not the least-squares fit"):
        *_, excitation, gain = draw(fit(record(30, dither=0), "x", "u"))
    assert (excitation.get_title(), gain.get_title()) == ("Excitation: too little", "No gain")
    assert not gain.lines


def test_the_simulation_is_drawn_over_the_outputs_beside_the_step_response():
    result = fit(data := logged(LAG, 200, noise=0.01), outputs="y", inputs="u")
    outputs, *_, correlation, step = draw(result)
    measured, simulated = (line.get_ydata() for line in outputs.lines)
    np.testing.assert_array_equal(measured, data["y"][:, 0])
    assert 0 < np.nanmax(np.abs(simulated - measured)) < 0.1
    assert "Fit 100% to data left out" in outputs.get_title()
    assert np.abs(correlation.lines[0].get_ydata()).max() < 0.3
    assert step.lines[0].get_ydata()[[0, -1]] == pytest.approx([0, 1], abs=0.01)


def test_the_picture_warns_of_a_late_input():
    with pytest.warns(UserWarning, match="acts late"):
        *_, gain = draw(fit(logged(FLYWHEEL, hold=25, noise=0.002), "y", "u"))
    assert "acts late" in gain.get_title()


def test_a_fit_that_is_built_without_a_validation_prints_and_draws():
    result = fit(record(50), "x", "u")
    bare = Fit(*(getattr(result, field.name) for field in dataclasses.fields(Fit)[:-2]))
    assert "not validated" in str(bare)
    assert "simulated" not in str(draw(bare)[0].get_legend().get_texts())
