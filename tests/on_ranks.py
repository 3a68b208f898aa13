"""What the tests run under mpiexec: `on_ranks.py FOLDER CHECK...`. Each is held against the same call on one rank."""

import os
import signal
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import sympy
from mpi4py import MPI
from split_problems import ENERGIES, LAYOUTS, cantilever, obstacle

import mlopt
from mlopt import Field, Grid, InputError, dot, grad, integral
from mlopt.api.discretization import Discretization
from mlopt.core import tuning
from mlopt.core.bounds import Bounds
from mlopt.core.world import joined

WORLD = MPI.COMM_WORLD
IS_LAST = WORLD.rank == WORLD.size - 1
PROBLEMS = Path(__file__).parents[1] / "problems"
FOLDER = Path(sys.argv[1])
alone = partial(mlopt.minimize, comm=MPI.COMM_SELF)
tuning.MOST_GATHERED = 300  # so that small problems have several distributed levels


def on_first(function):
    """The others sleep meanwhile, where MPI's own wait would take the cores."""
    found = None if WORLD.rank else function()
    request = WORLD.Ibarrier()
    while not request.Test():
        time.sleep(0.002)
    return WORLD.bcast(found)


def assert_near(ours, theirs, share=1e-6, name=""):
    assert np.shape(ours) == np.shape(theirs), name
    size = np.abs(theirs[np.isfinite(theirs)]).max(initial=0)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=share * size, err_msg=name)


def assert_same_files(ours, theirs, share):
    assert ours.with_suffix(".xdmf").read_text() == theirs.with_suffix(".xdmf").read_text()
    with h5py.File(ours) as one, h5py.File(theirs) as other:
        names, expected = [], []
        one.visit(names.append), other.visit(expected.append)
        assert names == expected and set(one.attrs) == set(other.attrs)
        for name in (name for name in names if "/" in name and isinstance(one[name], h5py.Dataset)):
            assert one[name].dtype == other[name].dtype, name
            if "contact/" in name:  # where a bound exerts no force, rounding decides whether a node touches it
                assert np.equal(one[name], other[name]).mean() > 0.95, name
            elif not name.startswith("contact_forces"):
                assert one[name].id.get_storage_size() == other[name].id.get_storage_size(), name
                assert_near(one[name][...], other[name][...], 0 if name.startswith("mesh") else share, name)
    results = mlopt.load(ours), mlopt.load(theirs)
    for name in results[1].contact_forces:
        assert_near(*(own.bound_multiplier(name) for own in results), 10 * share, name)


def answer(name, problem, share=1e-5, **options):
    """The serial result, in about its work, and the same files."""
    paths = [FOLDER / own / f"{name}.h5" for own in ("ranks", "alone")]

    def serial():
        for path in paths:
            path.parent.mkdir(exist_ok=True)
        (result := alone(problem, **options)).save(paths[1])
        return result.message, result.unknowns, result.value, result.work, result.multipliers

    (*outcome, value, work, multipliers), result = on_first(serial), mlopt.minimize(problem, **options)
    assert [result.message, result.unknowns] == outcome and result.ranks == WORLD.size
    assert result.converged or options
    assert result.value == pytest.approx(value, rel=10 * share**2)
    assert result.multipliers == pytest.approx(multipliers, rel=share)
    assert (result.work.solves or result.work.smoothing) <= 1.3 * (work.solves or work.smoothing), (result.work, work)
    result.save(paths[0])
    on_first(lambda: assert_same_files(*paths, share))


def layout(name, problem):
    """The first steps are the serial ones. Later the paths part, and one rank checks the last design's value."""
    answer(name, problem, 2e-3, max_iterations=3)
    (result := mlopt.minimize(problem)).save(path := FOLDER / "layout.h5")
    checked = on_first(lambda: alone(problem, start=mlopt.load(path), max_iterations=1).history[0])
    assert result.converged and checked["value"] == pytest.approx(result.value, rel=1e-5)
    assert result.value == pytest.approx(on_first(lambda: alone(problem).value), rel=0.02)
    assert result.constraints[0].violation < 1e-6


def matrices():
    """Products, sweeps and Galerkin products against the whole matrix, with SciPy."""
    for problem in (obstacle((23, 17)), obstacle((9, 8, 11)), cantilever((17, 10)), cantilever((17, 10), whole=False)):
        whole, rng = Discretization(problem).finest, np.random.default_rng(0)
        matrix = whole.hessian(whole.start()).sparse()[0]
        vector, load = rng.normal(size=(2, matrix.shape[0])) * (matrix.diagonal() != 0)
        with joined(str) as ranks:
            level = (split := Discretization(problem)).finest
            block, hessian = split.domain, level.hessian(level.start())
            numbers = np.arange(vector.size).reshape(whole.shape)[:, *block.partition.window].ravel()
            is_own = ~np.isin(np.arange(numbers.size), level.spaces.halo.ghosts)

            def own(values, numbers=numbers, is_own=is_own):
                return values[numbers] * is_own

            def gathered(values, numbers=numbers, size=vector.size):
                return ranks.total(np.bincount(numbers, values, size))

            hessian.add_product(own(vector), product := own(load))
            assert_near(gathered(product), matrix @ vector + load, 1e-13)
            assert_near(gathered(hessian.diagonal), matrix.diagonal(), 1e-13)
            for backward, radius in ((False, 1e3), (True, 0.05)):
                step, gradient = np.zeros(numbers.size), own(load)
                decrease = hessian.sweep(step, gradient, Bounds.ball(radius), backward)
                step = gathered(step)
                assert np.abs(step).max() <= radius and np.count_nonzero(step) == whole.unknowns
                assert_near(gathered(gradient), load + matrix @ step, 1e-12)
                assert decrease == pytest.approx(-step @ (load + matrix @ step / 2)) and decrease > 0
            transfer = level.transfer(hessian, True)
            coarse, active = transfer.galerkin(hessian, own(load) > 1), own(load) > 1
            step = transfer.restrict(own(vector))
            coarse.add_product(step, product := np.zeros(step.size))
            fine = ~active * own(matrix @ gathered(~active * transfer.prolong(step)))
            assert_near(product, transfer.restrict(fine), 1e-12)


def outputs():
    problem = cantilever((24, 13), degree=2, floor=-0.02)
    (x, y), u = problem.domain.coordinates, sympy.Matrix(problem.fields)
    points, strain = [(1.0, 0.5), (0.0, 0.0), (0.5, 1.0), (1.23, 0.31)], mlopt.sym(grad(u))

    def asked(result):
        found = result.evaluate(strain, at=points), result.evaluate(strain), result.integrate(mlopt.div(u) * x)
        found += result.integrate(u, over="right"), result.integrate(u, over=y > 0.6), result.reaction("left")
        found += result.bound_multiplier(over="bottom"), result.with_fields(size=dot(u, u)).fields["size"]
        field = result.fields["u"]
        found += field[3, -1], field[2:20:3, ::-2, 1], field[..., 0], 2 * field, field.min(), field.mean(axis=0)
        return [np.array(own) for own in found]

    expected, result = on_first(lambda: asked(alone(problem))), mlopt.minimize(problem)
    for ours, theirs in zip(asked(result), expected, strict=True):
        assert_near(ours, theirs, 1e-5)
    field = result.fields["u"]
    assert (
        np.array_equal(field.local, np.asarray(field)[field.window]) and WORLD.allreduce(field.local.size) == field.size
    )
    with pytest.raises(InputError, match=r"point \(2.5, 0.5\) lies outside"):
        result.evaluate(u, at=(2.5, 0.5))
    with pytest.raises(InputError, match="no boundary value on right"):
        result.reaction("right")
    with pytest.raises(InputError, match="run mlopt export"):
        result.export(FOLDER / "u.vtu")
    assert (result.plot(FOLDER / "u.png") is None) == (WORLD.rank > 0) and (FOLDER / "u.png").exists()


def data_and_starts():
    grid, rng = Grid([(0, 1), (0, 2)], (30, 45)), np.random.default_rng(1)
    nodal, by_cell = rng.uniform(1, 2, (31, 46)), rng.integers(1, 4, (7, 9))
    on_first(lambda: (np.save(FOLDER / "nodal.npy", nodal), np.save(FOLDER / "cells.npy", by_cell)))

    def stated(lift=0.0, cells=grid):
        u = Field(cells, boundary=lift * cells.coordinates[0], upper=lambda x, y: 0.05 + lift + 0.1 * x * y)
        load, k = mlopt.data(cells, FOLDER / "nodal.npy"), mlopt.data(cells, FOLDER / "cells.npy", by_cell=True)
        return integral(k * dot(grad(u), grad(u)) / 2 - 3 * load * u)

    first, other = mlopt.minimize(stated()), stated(0.3, Grid(grid.box, (41, 40)))
    first.save(FOLDER / "first.h5")
    assert first.value == pytest.approx(on_first(lambda: alone(stated()).value), rel=1e-10)
    expected = on_first(lambda: alone(other, start=mlopt.load(FOLDER / "first.h5")).history["value"][[0, -1]])
    for start in (first, mlopt.load(FOLDER / "first.h5")):
        assert_near(mlopt.minimize(other, start=start).history["value"][[0, -1]], expected, 1e-7)
    u = Field(grid, start=nodal)
    copied = mlopt.minimize(integral((u - mlopt.data(grid, FOLDER / "first.h5")) ** 2))
    assert_near(np.asarray(copied.fields["u"]), np.asarray(first.fields["u"]), 1e-12)
    with pytest.raises(InputError, match="save it"):
        mlopt.data(grid, first)
    nodal[29, 44] = np.nan
    on_first(lambda: np.save(FOLDER / "nodal.npy", nodal))
    with pytest.raises(InputError, match=r"entry \[29, 44\] is nan"):
        mlopt.minimize(stated())


def memory():
    """Nothing of the whole grid's size is allocated for data, a start, a checkpoint or a file."""
    grid = Grid([(0, 1), (0, 1)], 700)
    on_first(lambda: np.save(FOLDER / "load.npy", np.ones(grid.shape)))

    def run(**options):
        u = Field(grid, boundary=0, upper=0.05)
        problem = integral(dot(grad(u), grad(u)) / 2 - mlopt.data(grid, FOLDER / "load.npy") * u)
        result = mlopt.minimize(problem, max_iterations=1, checkpoint=FOLDER / "large.checkpoint", **options)
        result.save(FOLDER / "large.h5")

    largest = [0]

    def watch(frame, event, returned):
        if event == "return" and type(returned) is np.ndarray and all(returned.strides):
            largest[0] = max(largest[0], returned.nbytes)

    run()
    sys.setprofile(watch)
    run(resume=True)
    run(start=mlopt.load(FOLDER / "large.h5"))
    sys.setprofile(None)
    assert 8 * grid.size / WORLD.size < largest[0] < 8 * grid.size


def failures():
    """Whatever happens on one rank happens on all, and the next solve is sound."""
    grid = Grid([(0, 1), (0, 1)], (40, 37))
    (x, y), u = grid.coordinates, Field(grid, boundary=0)
    energy, problem = dot(grad(u), grad(u)) / 2 + u**4, obstacle((40, 37))
    value = mlopt.minimize(problem).value
    with pytest.raises(InputError, match="is not a number at x = "):
        mlopt.minimize(integral(energy - sympy.sqrt(1.9 - x - y) * u))
    with pytest.raises(InputError, match="the objective is nan at the start"):
        mlopt.minimize(integral(energy + sympy.log(u + 1.9 - x - y)))
    with pytest.raises(InputError, match="the bounds of v cross"):
        mlopt.minimize(integral(Field(grid, "v", lower=x + y, upper=1.9) ** 2))
    with pytest.raises(InputError, match="no node of the boundary meets"):
        mlopt.minimize(integral(Field(grid, "v", boundary={x > 2: 0}) ** 2))
    for row in (0, 3):
        rows = []

        def fail(progress, rows=rows, row=row):
            rows.append(progress)
            if IS_LAST and len(rows) > row:
                raise ZeroDivisionError("in the callback")

        with pytest.raises(ZeroDivisionError, match="in the callback"):
            mlopt.minimize(problem, callback=fail)
        assert mlopt.minimize(problem).value == value
    with pytest.raises(mlopt.Interrupted) as caught:
        mlopt.minimize(problem, callback=lambda _: IS_LAST and os.kill(os.getpid(), signal.SIGINT))
    assert caught.value.result.message.startswith("interrupted") and caught.value.result.fields["u"].shape == grid.shape
    late = mlopt.minimize(problem, max_seconds=0.2, callback=lambda _: IS_LAST and time.sleep(0.25))
    assert late.message.startswith("the time limit") and len(set(WORLD.allgather((late.value, late.seconds)))) == 1
    with pytest.raises(InputError, match="there is no folder"):
        late.save(FOLDER / "missing" / "late.h5")
    assert "unbounded" in mlopt.minimize(integral(energy - 3 * u**4 - 50 * u)).message
    singular = integral(energy - u / sympy.sqrt(abs(x - 0.95) + abs(y - 18 / 19)))  # at a node of a coarser grid only
    assert mlopt.minimize(singular).value == pytest.approx(on_first(lambda: alone(singular).value), rel=1e-10)
    assert mlopt.minimize(problem).value == value


def unconfirmed():
    """A stiff body that floats in a soft one: χ cannot tell where it is, and cycles need not find out."""
    grid = Grid([(0, 1), (0, 1)], 40)
    (x, y), u = grid.coordinates, Field(grid, boundary={"left": 0})
    k = sympy.Piecewise((1e13, (x - 0.5) ** 2 + (y - 0.45) ** 2 < 0.06), (1, True))
    result = mlopt.minimize(integral(k * dot(grad(u), grad(u)) / 2 - u))
    assert not result.converged and "rounding" in result.message


def refusals():
    square, line = Grid([(0, 1), (0, 1)], 16), Grid([(0, 1)], 64)
    u, ring = Field(square, boundary=0), Field(Grid(square.box, 16, periodic=["x"]))
    named = {
        "on a mesh": integral(Field(mlopt.Mesh(square.points, square.simplices)) ** 2),
        "one dimension": integral(Field(line) ** 2),
        "periodic": integral(ring**2),
        "laplace": mlopt.problem("bratu", 16),
        "Python functions": mlopt.problem("aca-bc", 16),
        "different degrees": integral(u**2 + Field(square, "p", degree=0) ** 2),
        "without a filtered density": mlopt.problem(PROBLEMS / "heating.toml", 16),
        "with a time": mlopt.problem(PROBLEMS / "rod.toml"),
        "black box": mlopt.problem("sir"),
        "cannot be split": integral(Field(Grid(square.box, 2)) ** 2),
    }
    for words, problem in named.items():
        with pytest.raises(InputError, match=words):
            mlopt.minimize(problem, callback=pytest.fail)
    with pytest.raises(InputError, match="preset paper"):
        mlopt.minimize(integral(u**2), preset="paper")
    with pytest.raises(InputError, match="without an objective"):
        mlopt.simulate(integral(dot(grad(u), grad(mlopt.test(u))) - mlopt.test(u)))
    with pytest.raises(InputError, match="different problems"):
        mlopt.minimize(integral((u - WORLD.rank) ** 2), comm=WORLD)


def strategies():
    problem = obstacle((33, 28))
    value = on_first(lambda: alone(problem).value)
    for options in ({"strategy": "mf"}, {"strategy": "mr"}, {"cycle": "w"}, {"criticality": "inner", "tol": 1e-10}):
        result = mlopt.minimize(problem, **options)
        assert result.converged and result.value == pytest.approx(value, rel=1e-10)
    half = WORLD.Split(WORLD.rank % 2)
    result = mlopt.minimize(problem, comm=half)
    assert result.ranks == half.size and result.value == pytest.approx(value, rel=1e-10)


def own_problems():
    """As before there was MPI in mlopt, ranks with different data each solve their own. This must come last."""
    u = Field(grid := Grid([(0, 1), (0, 1)], 12))
    (target := np.zeros(grid.shape))[3, 4] = WORLD.rank
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = mlopt.minimize(integral((u - mlopt.data(grid, target)) ** 2))
    assert result.ranks == 1 and result.fields["u"][3, 4] == pytest.approx(WORLD.rank)
    assert ["each rank solves its own" in str(own.message) for own in caught] == [True] * (WORLD.rank == 0)
    for _ in range(WORLD.rank):
        assert mlopt.minimize(integral((u - 1) ** 2)).ranks == 1


if __name__ == "__main__":
    for check in sys.argv[2:]:
        began = time.perf_counter()
        if make := (ENERGIES | LAYOUTS).get(check):
            (answer if check in ENERGIES else layout)(check, make())
        else:
            globals()[check]()
        if not WORLD.rank:
            print(f"passed {check} in {time.perf_counter() - began:.1f} s", flush=True)
