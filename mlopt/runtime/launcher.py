"""Whether mpiexec or srun has started this process. Asking MPI itself would initialize it, and slow every other run."""

import os
import sys
from importlib.util import find_spec

SWITCH = "MLOPT_MPI"  # 0 leaves each process to itself
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK", "PALS_RANKID")
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def launched_rank() -> int | None:
    """None unless this may be one of several ranks."""
    if os.environ.get(SWITCH) == "0" or launched_size() == 1 or _is_child_of_rank():
        return None
    return _first_number(_RANKS)


def launched_size() -> int | None:
    """Not every launcher tells it."""
    return _first_number(_SIZES)


def may_use_mpi() -> bool:
    if "mpi4py.MPI" in sys.modules:
        return os.environ.get(SWITCH) != "0"
    return launched_rank() is not None and find_spec("mpi4py") is not None


def is_rank() -> bool:
    """Whether this process is one of several MPI ranks, without initializing MPI."""
    return launched_rank() is not None and may_use_mpi()


def _is_child_of_rank() -> bool:
    """It has inherited the variables, but not the connection to the launcher."""
    if (descriptor := _first_number(("PMI_FD",))) is None:
        return False
    try:
        os.fstat(descriptor)
    except OSError:
        return True
    return False


def _first_number(names: tuple[str, ...]) -> int | None:
    return next((int(text) for name in names if (text := os.environ.get(name, "")).isdecimal()), None)
