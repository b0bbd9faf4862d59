from types import SimpleNamespace

import psutil
import pytest

from blocks import Constant
from interconnect import Diagram, WiringError, ensemble, simulate
from interconnect.engine import free_memory
from tests.support import laplacian_loop

GB = 10**9


def test_patterns_choose_the_signals():
    trace = simulate(laplacian_loop(), 2, record=["plant.*", "policy.[KP]", "plant.x"])
    assert list(trace) == ["plant.x", "plant.x_next", "policy.K", "policy.P"]
    runs = ensemble(laplacian_loop(), 2, 2, record="*.value")
    assert set(runs) == {"dither.value", "noise.value"}
    with pytest.raises(WiringError, match=r"No signal matches 'plnt\.\*'. Did you mean 'plant"):
        simulate(laplacian_loop(), 2, record="plnt.*")


def test_a_name_that_looks_like_a_pattern_means_itself():
    diagram = Diagram({"c[0]": Constant(1), "c0": Constant(2)})
    assert list(simulate(diagram, 1, record="c[0].value")) == ["c[0].value"]


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Write the files of a Linux that has 64 GB available."""
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=64 * GB))
    monkeypatch.setattr(free_memory, "_PROCESS", tmp_path)

    def write(groups, top, kind, files):
        folder = (tmp_path / "c g").as_posix().replace(" ", r"\040")
        mounts = (
            f"1 0 8:1 / / rw - ext4 /dev/a rw\n2 1 0:9 {top} {folder} rw shared:9 - {kind} x rw"
        )
        files = {f"c g/{name}": text for name, text in files.items()}
        for name, text in (files | {"cgroup": groups, "mountinfo": mounts}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


def test_without_control_groups_the_machine_decides(machine):
    assert free_memory.free_memory() == 64 * GB


def test_the_limit_of_a_job_above_the_process_counts_less_what_is_in_use(machine):
    files = {
        "slurm/memory.max": 32 * GB,
        "slurm/memory.current": 5 * GB,
        "slurm/job/memory.max": 4 * GB,
        "slurm/job/memory.current": 4 * GB,
        "slurm/job/memory.stat": f"anon {3 * GB}\nactive_file {GB // 2}\ninactive_file {GB // 2}",
        "slurm/job/task/memory.max": "max",
        "slurm/other/memory.max": 1,
    }
    machine("0::/slurm/job/task", "/", "cgroup2", files)
    assert free_memory.free_memory() == GB
    with pytest.raises(MemoryError, match=r"needs 1\.6 GB, but 1\.0 GB are free"):
        simulate(Diagram({"c": Constant(1)}), 2 * 10**8)


def test_a_container_sees_only_its_own_part_of_the_first_version_of_control_groups(machine):
    files = {
        "memory.limit_in_bytes": 8 * GB,
        "memory.usage_in_bytes": 3 * GB,
        "inner/memory.limit_in_bytes": 4 * GB,
        "inner/memory.usage_in_bytes": 3 * GB,
        "inner/memory.stat": f"inactive_file 7\ntotal_inactive_file {GB}",
    }
    machine("5:cpu:/\n4:memory:/docker/abc/inner\n0::/", "/docker/abc", "cgroup", files)
    assert free_memory.free_memory() == 2 * GB
