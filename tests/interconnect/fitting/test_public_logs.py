import pytest
from scipy import signal

from interconnect.fitting import fit
from tests.interconnect.fitting.plants import loop_radius
from tests.interconnect.fitting.public_logs import free_run, halves, public_log


@pytest.mark.parametrize(
    ("name", "least"),
    [("dryer.mat", 83), ("cascaded-tanks.csv", 62), ("emps.mat", 55), ("glass-furnace.mat", 35)],
)
def test_the_first_half_simulates_the_second(name, least):
    result, y, u = halves(name)
    assert min(free_run(result, y, u, known) for known in (1, result.lags, 20)) >= least


@pytest.mark.parametrize("name", ["dryer.mat", "ball-and-beam.csv"])
def test_the_output_alone_is_not_the_state(name):
    with pytest.warns(UserWarning, match="(?i)states are missing.*--outputs y --inputs"):
        fit(public_log(name))


def test_the_controller_stabilises_a_subspace_model_of_the_dryer():
    """The model is that of the library nfoursid 1.0.2, with 15 block rows and 4 states."""
    numerator = [-0.00014531, 0.00143612, 0.07102898, -0.06779635]
    model = signal.dlti(numerator, [1, -2.64194573, 2.58320608, -1.12656914, 0.19008153]).to_ss()
    assert loop_radius(model, fit(public_log("dryer.mat"), outputs=True, R=0.01).controller) < 0.95
