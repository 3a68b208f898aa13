"""mlopt as a guest in its user's process: it can be pickled, keeps nothing, and leaves settings as they were."""

import gc
import multiprocessing
import os
import pickle
import subprocess
import sys
import warnings
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from mesh_files import bar, ramp, volume
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import mlopt
from mlopt import dot, grad, integral
from mlopt.linalg.structured.axis import Axis

EXAMPLES = Path(__file__).parents[2] / "problems"


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


def heated_bar(load=1):
    """With regions, parts and data."""
    mesh = bar(2).refined(1)
    source = mlopt.data(mesh, load * np.arange(5.0), points=[[0, 0], [3, 0], [0, 1], [3, 1], [1, 0.5]])
    u = mlopt.Field(mesh, boundary={"wall": 0}, upper=20)
    return integral(mlopt.by_region(mesh, {"steel": 5}, 1) * dot(grad(u), grad(u)) / 2 - source * u)


@pytest.mark.parametrize("name", ["dept", "aca-bc", "membr", str(EXAMPLES / "heating.toml")], ids=os.path.basename)
def test_a_pickled_objective_has_the_same_solution(name):
    objective = mlopt.problem(name, cells=4)
    result, other = mlopt.minimize(objective), copied(mlopt.minimize(copied(objective)))
    assert other.converged and other.value == result.value
    np.testing.assert_equal(other.fields, result.fields)


def test_fields_and_data_pickled_together_stay_one():
    grid = mlopt.Grid([(0, 1)], 4)
    u, k = mlopt.Field(grid), mlopt.data(grid, np.array([0.0, 4.0]))
    u, k, square = copied((u, k, (u - k) ** 2))
    assert mlopt.minimize(integral(square + 2 * u)).fields["u"] == pytest.approx([-1, 0, 1, 2, 3])


def test_errors_and_black_boxes_pickle(tmp_path):
    search = mlopt.dfo(lambda x: x @ x, [1.0, 1.0])
    assert_array_equal(copied(mlopt.Interrupted(search)).result.x, search.x)
    assert_array_equal(copied(mlopt.problem("shape")).start, mlopt.problem("shape").start)
    (tmp_path / "p.toml").write_text('[domain]\nbox = [[0, 1]]\ncells = 2\n[fields.u]\n[objective]\ndensity = "u +"\n')
    for fail in (lambda: mlopt.Mesh(np.zeros((3, 2)), [[0, 1, 2]]), lambda: mlopt.problem(tmp_path / "p.toml")):
        with pytest.raises(mlopt.InputError) as caught:
            fail()
        for error in filter(None, (caught.value, caught.value.__cause__, caught.value.__context__)):
            assert repr(copied(error)) == repr(error)


@pytest.mark.parametrize("kind", ["pool", "dask"])
def test_an_executor_maps_minimize_over_problems(kind):
    problems = [heated_bar(1), heated_bar(2)]
    expected = [mlopt.minimize(problem).value for problem in problems]
    if kind == "pool":
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
            results = list(executor.map(mlopt.minimize, problems))
    else:
        settings = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
        with pytest.importorskip("distributed").Client(**settings) as client:
            results = list(client.get_executor().map(mlopt.minimize, problems))
    assert [result.value for result in results] == expected and expected[0] != expected[1]


@pytest.mark.parametrize("run", [mlopt.minimize, mlopt.check_gradient])
@pytest.mark.parametrize("make", [heated_bar, lambda: mlopt.problem(EXAMPLES / "heating.toml", cells=4)])
def test_nothing_outlives_a_solve(make, run):
    objective = make()
    domain = weakref.ref(objective.domain)
    run(objective)
    del objective
    gc.collect()
    assert domain() is None


def test_the_maps_of_a_long_axis_are_not_kept():
    ramp(mlopt.Grid([(0, 1)], 20_000))
    gc.collect()
    assert not [axis for axis in gc.get_objects() if type(axis) is Axis and axis.nodes > 10_000]


def test_threads_leave_the_filters_and_streams_alone(tmp_path, capsys):
    result = ramp(bar(2))

    def round_trip(name):
        result.export(tmp_path / name)
        return volume(mlopt.read_mesh(tmp_path / name))

    names = [f"{n}{ending}" for n in range(6) for ending in (".msh", ".vtu", ".vtk", ".med", ".inp")]
    list(map(round_trip, names[:5]))  # importing a library may add filters
    before = list(warnings.filters), warnings.showwarning, sys.stdout, sys.stderr
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(round_trip, names)) == pytest.approx([3] * len(names))
    assert (warnings.filters, warnings.showwarning, sys.stdout, sys.stderr) == before
    assert capsys.readouterr() == ("", "")


def test_blas_has_one_thread_during_a_solve_and_its_own_after_it():
    def counts():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    seen = set()
    mlopt.minimize(mlopt.problem("dept", 4))  # so that every library is loaded
    with threadpool_limits(2, "blas"):
        before = counts()
        mlopt.minimize(mlopt.problem("dept", 4), callback=lambda _: seen.update(counts()))
        assert seen <= {1} and counts() == before


def test_the_command_draws_whatever_the_backend_of_a_notebook(tmp_path):
    ramp(bar(2)).save(tmp_path / "r.h5")
    command = [sys.executable, "-m", "mlopt", "plot", tmp_path / "r.h5", "-o", tmp_path / "r.png"]
    done = subprocess.run(command, env=os.environ | {"MPLBACKEND": "absent"}, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "") and (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("method", ["rmtr", "dfo", "trfd"])
def test_limits_and_tolerances_as_scipy_takes_them(method):
    def solve(**settings):
        gradient = scipy.optimize.rosen_der if method == "rmtr" else None
        return scipy.optimize.minimize(
            scipy.optimize.rosen, [0.5, 0.5], jac=gradient, method=getattr(mlopt, method), **settings
        )

    assert solve(tol=0, options={"maxiter": 1e3}).x == pytest.approx([1, 1], abs=1e-7)
    assert solve(options={"maxiter": np.inf}).success
    assert solve(options={"maxiter": 2.5}).nit == 3


def test_integrals_are_summed_and_divided():
    u = mlopt.Field(mlopt.Grid([(0, 2)], 4))
    result = mlopt.minimize(sum(integral((u - target) ** 2) for target in (1, 2, 6)) / 4)
    assert result.fields["u"] == pytest.approx(3) and result.value == pytest.approx(2 * (4 + 1 + 9) / 4)
    with pytest.raises(TypeError):
        "1" + integral(u)
    with pytest.raises(ZeroDivisionError):
        integral(u) / 0
