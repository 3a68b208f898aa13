"""How many cores this process may use."""

import os


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_threads() -> int:
    """All usable cores, unless OMP_NUM_THREADS gives fewer: batch systems, Dask and `--workers` set that."""
    setting = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(usable_cores(), int(setting)) if setting.isdecimal() and int(setting) else usable_cores()


def share_of_cores(workers: int) -> int:
    return max(usable_cores() // workers, 1)
