"""How much more memory this process may take."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_PROCESS = Path("/proc/self")
_FILES = {  # the limit, the use, and the prefix of the statistics that count all groups below
    "cgroup2": ("memory.max", "memory.current", ""),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def free_memory() -> int:
    """The bytes that are available on the machine, and within the limits of a container or a job.

    Linux sets those limits on a control group, or as Slurm does, on any group above it.
    """
    rooms = [psutil.virtual_memory().available]
    with suppress(OSError, ValueError):  # not Linux
        for kind, group in _control_groups():
            with suppress(OSError, ValueError):  # this group has no limit
                rooms.append(_room(group, *_FILES[kind]))
    return max(min(rooms), 0)


def _control_groups() -> Iterator[tuple[str, Path]]:
    """The folder of each group that holds this process, as far up as it can see."""
    own = {}
    for line in (_PROCESS / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (_PROCESS / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = line.partition(" - ")
        if (kind := system.partition(" ")[0]) in own:
            top, folder = map(_unescaped, mount.split()[3:5])
            below = own[kind].relative_to(top).parts if own[kind].is_relative_to(top) else ()
            for depth in range(len(below) + 1):
                yield kind, Path(folder, *below[:depth])


def _room(group: Path, limit: str, use: str, prefix: str) -> int:
    room = int((group / limit).read_text())
    with suppress(OSError):
        room -= int((group / use).read_text())
        sizes = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        # Cached files count as used, but the kernel drops them to make room.
        room += sum(int(sizes.get(prefix + name, 0)) for name in ("active_file", "inactive_file"))
    return room


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)
