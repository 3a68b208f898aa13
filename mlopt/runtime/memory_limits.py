"""How much more memory this process may take: of the machine's, of its control group's, and of its own limits."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

# For versions 2 and 1 of control groups: the files of the limit and the use, and the prefix of the statistics.
_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def available_bytes() -> tuple[int, str]:
    """With the limit that sets it, in words; "" for the machine's memory."""
    return min([(psutil.virtual_memory().available, ""), *left_in_groups(Path("/")), *_left_in_own_limits()])


def left_in_groups(root: Path) -> Iterator[tuple[int, str]]:
    """A batch system limits a job, which is some levels above the process's own group; a container limits the top."""
    groups = dict.fromkeys(_FILES, "/")
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text(encoding="utf-8").splitlines():
            _, controllers, group = line.split(":", 2)
            groups |= {name: group for name in controllers.split(",") if name in _FILES}
    for name, group in groups.items():
        own = PurePosixPath(group.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / name / level for level in (own, *own.parents)):
            with suppress(OSError, ValueError):  # absent, or "max"
                limit = int((folder / _FILES[name][0]).read_bytes())
                yield max(limit - _used(folder, *_FILES[name][1:]), 0), "the job's or container's limit"


def _used(folder: Path, file: str, prefix: str) -> int:
    """Without cached files, which give way."""
    try:
        words = (folder / "memory.stat").read_text(encoding="ascii").split()
        statistics = dict(zip(words[::2], map(int, words[1::2]), strict=True))
        cached = sum(statistics.get(f"{prefix}{kind}_file", 0) for kind in ("active", "inactive"))
        return int((folder / file).read_bytes()) - cached
    except (OSError, ValueError):
        return 0


def _left_in_own_limits() -> Iterator[tuple[int, str]]:
    if sys.platform == "linux":  # elsewhere these are absent, or not enforced
        import resource

        used = psutil.Process().memory_info()
        for kind, taken, flag in ((resource.RLIMIT_AS, used.vms, "-v"), (resource.RLIMIT_DATA, used.data, "-d")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield max(limit - taken, 0), f"ulimit {flag}"
