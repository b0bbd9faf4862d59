import errno
import os
import sys

import pytest

from interconnect.saving.atomic import atomic_write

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
