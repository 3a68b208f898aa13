import gc
import os
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# Tests run side by side, and idle BLAS threads would spin on the other worker's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # for python and mpiexec
gc.set_threshold(100_000)  # compiling makes many objects, and collecting after every 700 takes a tenth of its time
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's `&` ignores it, and children would inherit that

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name == "test_ranks.py")  # last, or each rank would compile every kernel


def pytest_sessionfinish():
    gc.freeze()  # pytest's last collections would go through all that was compiled, until xdist interrupts them


@pytest.fixture(scope="session")
def shared():
    """Reference material that is not part of the project; tests that need it skip without it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("no reference folder beside the checkout")
    return folder
