"""Several experiments: as a list, in a column of labels, or in an iddata object."""

import numpy as np
import pytest
from scipy.io import matlab, savemat

from interconnect.io import read_log
from tests.interconnect.io.logs.samples import (
    INPUTS,
    STATES,
    assert_holds,
    cells,
    joined,
    read,
    table,
)

DATA = table()
ARRAYS = {"t": DATA[:, 0], "x": DATA[:, 1:3], "u": DATA[:, 3]}


def test_several_files(tmp_path):
    header, *rows = cells()
    rows[9][1] = ""
    for name, some in (("a.csv", rows[:5]), ("b.csv", rows[5:])):
        (tmp_path / name).write_text(joined([header, *some]), encoding="utf-8")
    log = read_log([tmp_path / "a.csv", tmp_path / "b.csv"], STATES, INPUTS)
    assert_holds(log, dropped=[4, 8, 9])
    assert (log.starts, log.where(6)) == ((0, 5), f"line 3 of {tmp_path / 'b.csv'}")
    assert "b.csv: Dropped 2 transitions" in log.notes[0]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (
            ARRAYS | {"t": 2 * DATA[:, 0]},
            "advances by 1 a step in experiment 2.*0.5 in experiment 1",
        ),
        (ARRAYS | {"x": DATA[:, 1]}, "the same signals"),
        ({"x": DATA[:, 1:3]}, "experiment 2: nothing is named 'u'"),
    ],
)
def test_experiments_that_do_not_go_together(second, message):
    with pytest.raises(ValueError, match=message):
        read_log([ARRAYS, second], "x", "u")


@pytest.mark.parametrize("labels", ["000011111222", "aaaabbbbbaaa", "a   b    c  "])
@pytest.mark.parametrize(("name", "run"), [("Run", True), ("trial_id", True), ("who", "who")])
def test_a_column_of_labels(tmp_path, labels, name, run):
    text = joined([[label, *row] for label, row in zip([name, *labels], cells(), strict=True)])
    log = read(tmp_path, text, run=run)
    assert_holds(log, dropped=[3, 8])
    assert len(log.notes) == (run is True)
    assert_holds(read(tmp_path, text, run=False))


def test_a_clock_that_restarts_with_each_run_has_no_gap():
    log = read_log(ARRAYS | {"t": np.arange(12) % 6, "n": np.arange(12) // 6}, "x", "u", run="n")
    assert_holds(log, dropped=[5])
    assert log.notes == ()


def test_labels_that_change_in_every_row_are_not_runs():
    source = ARRAYS | {"run": np.arange(12)}
    assert_holds(read_log(source, "x", "u"))
    with pytest.raises(ValueError, match="changes in most rows"):
        read_log(source, "x", "u", run="run")


def test_data_frames_that_pandas_has_joined():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(DATA[:, 1:], columns=["a", "b", "u"])
    both = pandas.concat({"first": frame[:5], "second": frame[5:]})
    assert_holds(read_log(both, ["a", "b"], "u"), dropped=[4])


def test_shifted_inputs_stay_within_their_run():
    late = ARRAYS | {"u": np.roll(DATA[:, 3], 1), "run": np.arange(12) // 6}
    assert_holds(read_log(late, "x", "u", shift_inputs=True), dropped=[5])


def cell(*entries):
    array = np.empty((1, len(entries)), object)
    for place, entry in enumerate(entries):
        array[0, place] = entry
    return array


def iddata(**fields):
    record = np.empty((1, 1), [(name, object) for name in fields])
    for name, value in fields.items():
        record[name][0, 0] = value
    return matlab.MatlabObject(record, "iddata")


@pytest.mark.parametrize(
    "names",
    [
        ("OutputData", "InputData", "OutputName", "InputName", "Ts"),
        ("y", "u", "outname", "inname", "tsam"),
    ],
)
def test_an_iddata_object_of_matlab_or_octave(tmp_path, names):
    y, u = (cell(*np.split(signals, [5])) for signals in (DATA[:, 1:3], DATA[:, 3:]))
    values = y, u, cell("level", "heat"), cell("valve"), cell(0.25, 0.25)
    other = cell(DATA[:, 1:2]), cell(DATA[:, 3:]), cell("y1"), cell("u1"), cell(2.0)
    objects = {
        n: iddata(**dict(zip(names, v, strict=True))) for n, v in (("a", other), ("z", values))
    }
    savemat(path := tmp_path / "log.mat", objects)
    for outputs, inputs in (("z.y", "z.u"), (["level", "heat"], "valve")):
        log = read_log(path, outputs, inputs)
        assert_holds(log, dropped=[4])
        assert log.sample_time == 0.25
    assert read_log(path, "y1", "u1").usable.all()


def test_an_iddata_object_of_spectra_is_refused(tmp_path):
    spectra = iddata(Domain="Frequency", OutputData=cell(DATA[:, 1:2]), InputData=cell(DATA[:, 3:]))
    savemat(path := tmp_path / "log.mat", {"z": spectra})
    with pytest.raises(ValueError, match="frequency domain"):
        read_log(path, "y", "u")
