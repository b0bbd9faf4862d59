import io
import json
import pickle
import zipfile

import numpy as np
import pytest

from blocks import Constant
from interconnect import Diagram, Ensemble, Stepper, Trace, simulate
from tests.interconnect.io.saving import version_1
from tests.interconnect.io.saving.version_1 import FOLDER

READERS = {
    "trace": Trace.load,
    "ensemble": Ensemble.load,
    "stepper": Stepper(version_1.every_block()).restore,
    "controller": version_1.controller().restore,
}


def repacked(kind, path, header=(), members=(), compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(FOLDER / f"{kind}.npz") as old:
        contents = {name: old.read(name) for name in old.namelist()}
    contents["header.json"] = json.dumps(json.loads(contents["header.json"]) | dict(header))
    with zipfile.ZipFile(path, "w", compression) as new:
        for name, content in (contents | dict(members)).items():
            new.writestr(name, content)
    return path


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


@pytest.mark.parametrize("kind", READERS)
def test_a_truncated_file_is_refused_by_name(tmp_path, kind):
    whole = (FOLDER / f"{kind}.npz").read_bytes()
    for size in [*range(0, len(whole), len(whole) // 40), len(whole) - 1]:
        (tmp_path / "cut.npz").write_bytes(whole[:size])
        with pytest.raises(ValueError, match=r"cut\.npz: it is damaged, cut short"):
            READERS[kind](tmp_path / "cut.npz")


def test_no_flipped_bit_gives_a_wrong_number(tmp_path):
    path, refused = tmp_path / "file", 0
    simulate(Diagram({"c": Constant([0.1, 0.2])}), 2, seed=5).save(path)
    whole = path.read_bytes()
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])
        try:
            trace = Trace.load(path)
        except ValueError:
            refused += 1
            continue
        assert (trace.seed, trace.t.tolist()) == (5, [1, 2])  # the bit was one of a date, say
        assert trace["c.value"].tolist() == [[0.1, 0.2]] * 2
    assert refused > len(whole) / 2


def test_a_file_of_another_kind_names_its_reader():
    with pytest.raises(ValueError, match=r"not an algoloop trace.*read it with Ensemble\.load"):
        Trace.load(FOLDER / "ensemble.npz")
    with pytest.raises(ValueError, match=r"read it with OnlineController\.restore"):
        READERS["stepper"](FOLDER / "controller.npz")
    for export in ("ensemble.csv", "ensemble.mat"):
        with pytest.raises(ValueError, match="not an algoloop ensemble"):
            Ensemble.load(FOLDER / export)


@pytest.mark.parametrize("kind", READERS)
def test_a_later_version_is_refused(tmp_path, kind):
    with pytest.raises(ValueError, match=r"format version 2.*Upgrade"):
        READERS[kind](repacked(kind, tmp_path / "file", {"version": 2}))


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.parametrize("kind", READERS)
def test_nothing_is_unpickled(tmp_path, kind):
    payload = Touches(tmp_path / "touched")
    (tmp_path / "pickle").write_bytes(pickle.dumps(payload))
    inside = repacked(kind, tmp_path / "file", members={"t.npy": npy(np.array([payload]))})
    for path in (tmp_path / "pickle", inside):
        with pytest.raises(ValueError, match="not an algoloop"):
            READERS[kind](path)
    assert not payload.path.exists()


@pytest.mark.parametrize(
    ("header", "members"),
    [
        ({"runs": 5}, {}),
        ({"seed": None}, {}),
        ({"signals": {"x": "absent"}}, {}),
        ({"failures": [[4, 1, "tape", "beyond the last run"]]}, {}),
        ({}, {"t.npy": npy([1, 2])}),
        ({}, {"signals/tape.value.npy": npy(np.full((4, 3), "text"))}),
    ],
)
def test_contents_that_disagree_are_refused(tmp_path, header, members):
    with pytest.raises(ValueError, match="damaged"):
        Ensemble.load(repacked("ensemble", tmp_path / "file", header, members))


def test_a_compressed_copy_with_unknown_entries_opens(tmp_path):
    path = repacked("ensemble", tmp_path / "f", {"new": 1}, {"notes.txt": ""}, zipfile.ZIP_DEFLATED)
    assert Ensemble.load(path)["delay.y"][0].tolist() == [[1, -3], [2, -6], [4, -12]]


def test_a_file_that_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("interconnect.saving.archive.MOST_BYTES", 1000)
    assert Ensemble.load(FOLDER / "ensemble.npz").runs == 4  # as it was written, any size loads
    with pytest.raises(ValueError, match="it unpacks to"):
        Ensemble.load(repacked("ensemble", tmp_path / "f", compression=zipfile.ZIP_DEFLATED))


def test_numpy_and_json_alone_read_a_file():
    with np.load(FOLDER / "ensemble.npz") as file:
        header = json.loads(file["header.json"])
        assert (header["format"], header["version"]) == ("algoloop ensemble", 1)
        assert file[header["signals"]["delay.y"]][0, 2].tolist() == [4, -12]
