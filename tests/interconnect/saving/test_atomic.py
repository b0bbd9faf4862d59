import errno
import os
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from scipy.io import loadmat

from blocks import Constant
from interconnect import Diagram, Trace, simulate
from interconnect.saving.atomic import atomic_write
from tests.support import ROOT

posix = pytest.mark.skipif(sys.platform == "win32", reason="it needs links, modes and pipes")


def write(path, content=b"new", then=None):
    with atomic_write(path) as file:
        file.write(content)
        if then:
            raise then


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, error):
    write(tmp_path / "file", b"old")
    with pytest.raises(type(error)) as caught:
        write(tmp_path / "file", then=error)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
    assert getattr(caught.value, "filename", str(tmp_path / "file")) == str(tmp_path / "file")


def test_the_content_is_on_the_disk_before_it_takes_the_name(tmp_path, monkeypatch):
    path, synced = tmp_path / "file", []
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(
        os, "fsync", lambda fd: synced.append((os.fstat(fd).st_size, path.exists()))
    )
    write(path)
    assert synced[0] == (3, False)


def test_of_two_writers_at_once_the_last_wins_whole(tmp_path):
    with atomic_write(tmp_path / "file") as file:
        file.write(b"first ")
        write(tmp_path / "file", b"a longer second")
        file.write(b"half")
    assert (tmp_path / "file").read_bytes() == b"first half"


def test_a_missing_folder_is_named_and_a_long_name_works(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"there is no folder .*absent"):
        write(tmp_path / "absent" / "file")
    write(tmp_path / ("n" * 250))
    assert (tmp_path / ("n" * 250)).read_bytes() == b"new"


@posix
def test_a_link_is_followed_and_the_permissions_stay(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    write(link)
    assert link.is_symlink()
    assert (target.read_bytes(), target.stat().st_mode & 0o777) == (b"new", 0o600)


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(pipe)
        assert reader.read() == b"new"
    assert pipe.is_fifo()


@posix
@pytest.mark.parametrize(("mode", "kept"), [("ab", "old\n"), ("wb", "")], ids=[">>", ">"])
def test_standard_output_is_continued_where_it_is_a_file(tmp_path, mode, kept):
    script = """
from blocks import Constant
from interconnect import Diagram, simulate
print("before")
simulate(Diagram({"c": Constant(2)}), 1).to_csv("/dev/stdout")
print("after")
"""
    (log := tmp_path / "log").write_text("old\n")
    with log.open(mode) as file:
        subprocess.run([sys.executable, "-c", script], stdout=file, cwd=ROOT, check=True)
    assert log.read_text() == kept + 'before\n"t","c.value"\n1,2.0\nafter\n'


@posix
def test_formats_that_seek_come_whole_through_a_descriptor_that_appends(tmp_path):
    trace = simulate(Diagram({"c": Constant(2)}), 3)
    with (tmp_path / "a.npz").open("ab") as npz, (tmp_path / "a.mat").open("ab") as mat:
        (tmp_path / "link").symlink_to(f"/dev/fd/{npz.fileno()}")
        trace.save(tmp_path / "link")
        trace.to_mat(f"/dev/fd/{mat.fileno()}")
        assert os.fstat(npz.fileno()).st_nlink == os.fstat(mat.fileno()).st_nlink == 1
    assert Trace.load(tmp_path / "a.npz")["c.value"].tolist() == [2, 2, 2]
    assert loadmat(tmp_path / "a.mat")["c_value"].ravel().tolist() == [2, 2, 2]


@pytest.mark.parametrize("offered", [True, False])
def test_on_macos_the_drive_is_told_to_empty_its_cache(tmp_path, monkeypatch, offered):
    path, calls = tmp_path / "file", []

    def fcntl(descriptor, command):
        if not offered:
            raise OSError(errno.ENOTSUP, "not supported")
        calls.append((command, path.exists()))

    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setitem(sys.modules, "fcntl", SimpleNamespace(fcntl=fcntl, F_FULLFSYNC=51))
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append(("fsync", path.exists())))
    write(path)
    assert calls[0] == (51 if offered else "fsync", False)


def test_on_windows_a_reader_is_waited_for_but_not_for_ever(tmp_path, monkeypatch):
    path, waited, replace = tmp_path / "file", [], os.replace

    def held(source, target):
        if sum(waited) < seconds:
            error = PermissionError(errno.EACCES, "Access is denied")
            error.winerror = 5
            raise error
        replace(source, target)

    monkeypatch.setattr(os, "replace", held)
    monkeypatch.setattr(time, "sleep", waited.append)
    seconds = 1
    write(path, b"first")
    seconds = 60
    with pytest.raises(PermissionError, match=r"keeps the file open.*file"):
        write(path, b"second")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"first"]
