"""Each run is a process of its own, as a user's is."""

import os
import subprocess
import sys

import pytest

MODULE = """
from mlopt.runtime.compiled import kernel

@kernel
def twice(x):
    return x + x
"""
USE = "import numpy as np, doubling as d; print(d.twice({}), sum(d.twice.stats.cache_misses.values()))"


@pytest.fixture
def start(tmp_path):
    (tmp_path / "doubling.py").write_text(MODULE)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
    return lambda code: subprocess.Popen(
        [sys.executable, "-c", code], env=environment, stdout=subprocess.PIPE, text=True
    )


def printed(process):
    return process.communicate()[0].strip()


def test_processes_that_fill_it_at_once_and_damage(start, tmp_path):
    cases = {"2": "4", "2.5": "5.0", "1j": "2j"}
    for misses in "10":
        running = [start(USE.format(argument)) for argument in cases]
        assert list(map(printed, running)) == [f"{result} {misses}" for result in cases.values()]
    one, two, three = files = list((tmp_path / "cache").rglob("*.kernel"))
    contents = [bytearray(file.read_bytes()) for file in files]
    contents[1][len(contents[1]) // 2] ^= 1
    for file, content in ((one, contents[0][:100]), (two, contents[1]), (three, contents[0])):
        file.write_bytes(content)
    for misses in "10":
        running = [start(USE.format(argument)) for argument in cases]
        assert list(map(printed, running)) == [f"{result} {misses}" for result in cases.values()]


def test_a_cache_that_cannot_be_written(start):
    refuse = "import os, errno\ndef full(_): raise OSError(errno.ENOSPC, 'full')\nos.fsync = full\n"
    assert printed(start(refuse + USE.format(2))) == "4 1"


def test_another_size_or_parameter_compiles_nothing():
    from numba.core import event

    import mlopt

    mlopt.minimize(mlopt.problem("dpjb", 64))
    with event.install_recorder("numba:compile") as recorder:
        mlopt.minimize(mlopt.problem("dpjb", (700, 531), ecc=0.3, b=4))
    assert not recorder.buffer
