"""Each run is a process of its own, as a user's is."""

import importlib
import os
import pkgutil
import subprocess
import sys
from inspect import isfunction, ismodule

import numba
import pytest

import mlopt
from mlopt.runtime import kernel_cache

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

    mlopt.minimize(mlopt.problem("dpjb", 64))
    with event.install_recorder("numba:compile") as recorder:
        mlopt.minimize(mlopt.problem("dpjb", (700, 531), ecc=0.3, b=4))
    assert not recorder.buffer


CHANGES = {
    "a class is renamed": "import numba.core.caching as c; del c.CompileResultCacheImpl",
    "a cache needs another method": "import numba.core.caching as c; c._Cache.__abstractmethods__ |= {'new'}",
    "a key needs another argument": "import numba.core.caching as c; c.Cache._index_key = lambda self, a, b, new: 0",
    "the helpers have moved": "import numba.core.runtime as r; del r._nrt_python",
    "the options have moved": "import numba; numba.njit(lambda: 0); del numba.core.registry",
}
ALLOCATING = """
import numpy as np
from mlopt.runtime import lanes
from mlopt.runtime.compiled import inlined, kernel

@inlined
def doubled(x):
    return x + x

@kernel
def twice(x):
    return lanes.total(doubled(lanes.load(np.full(3, x), 0, 3)))
"""


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_in_the_private_parts_of_numba_costs_only_time(change, start, tmp_path):
    (tmp_path / "doubling.py").write_text(ALLOCATING)
    first, second = (printed(start(f"{CHANGES[change]}\n{USE.format(2.0)}")) for _ in range(2))
    assert first == "12.0 1"
    assert second == ("12.0 1" if "key" in change else "12.0 0")
    assert bool(list(tmp_path.rglob("*.nbi"))) == ("class" in change or "method" in change)  # Numba's own cache


def test_a_small_solve_waits_for_nothing_that_it_does_not_need():
    unneeded = "h5py rich skfem pyamg meshio scipy.optimize numba.np.arrayobj mlopt.control mlopt.api.black_box"
    code = "import sys; from mlopt.cli.main import main; main(['solve', 'dept', '--cells=64']); print(*sys.modules)"
    for _ in range(2):  # the first may compile
        loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "converged" in loaded and set(unneeded.split()) & set(loaded) == set()


def test_every_file_whose_kernels_end_up_in_another_is_watched():
    def names(code):
        return {*code.co_names}.union(*(names(inner) for inner in code.co_consts if hasattr(inner, "co_names")))

    called = set()
    for found in pkgutil.walk_packages(mlopt.__path__, "mlopt."):
        module = importlib.import_module(found.name) if not found.name.endswith("__main__") else mlopt
        for function in filter(None, map(compiled_function, list(vars(module).values()))):
            used = names(function.__code__)
            scopes = [function.__globals__, *(vars(m) for n in used if ismodule(m := function.__globals__.get(n)))]
            others = filter(None, (compiled_function(scope.get(name)) for scope in scopes for name in used))
            called |= {other.__module__ for other in others if other.__module__ != function.__module__}
    files = {name.removeprefix("mlopt.").replace(".", "/") for name in called}
    assert "linalg/coordinate" in files and files - set(kernel_cache._SHARED.split()) == set()


def compiled_function(value):
    inner = vars(value).get("__wrapped__") if isfunction(value) else value
    return inner.py_func if isinstance(inner, numba.core.dispatcher.Dispatcher) else None
