"""Three-dimensional elasticity: how the work grows, and the time beside NGSolve and PyAMG on one thread.

A block is clamped on one side and sags under its weight, with ν = 0.3. Times run from the mesh to the solution,
assembly included; a peer's clock leaves out making the mesh.
Peers cut the error in the energy norm by 1e-8, and mlopt's error is measured.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

import mlopt
from mlopt.grids.domain import Domain

LAMBDA = 1.5  # for μ = 1
REDUCTION = 1e-8  # of the error in the energy norm, for the peers
TOLERANCE = 2e-7  # on the criticality, which leaves less
Timed = tuple[float, float]  # seconds, and the energy


def ours(domain: Domain, degree: int, side: str = "left", **options) -> mlopt.Result:
    u = mlopt.Field(domain, components=3, degree=degree, boundary={side: 0})
    strain = mlopt.sym(mlopt.grad(u))
    energy = mlopt.integral(mlopt.inner(strain, strain) + LAMBDA / 2 * mlopt.div(u) ** 2 + u[2])
    return mlopt.minimize(energy, threads=1, **options)


def lug(size: float) -> mlopt.Mesh:
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(str(Path(__file__).parents[1] / "grids" / "lug.geo"))
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(3)
    with TemporaryDirectory() as folder:
        gmsh.write(path := f"{folder}/lug.msh")
        gmsh.finalize()
        return mlopt.read_mesh(path)


def growth() -> None:
    rows: dict[str, list[tuple[Domain, int, str]]] = {}
    for degree in (1, 2):
        for kind in ("tetrahedron", "hexahedron"):
            grids = (mlopt.Grid([(0, 1)] * 3, cells // degree, cell_type=kind) for cells in (12, 24, 48))
            rows[f"Box, {kind}, degree {degree}"] = [(grid, degree, "left") for grid in grids]
        rows[f"Gmsh part, degree {degree}"] = [(lug(degree * size), degree, "base") for size in (4.4, 2.2, 1.1)]
    for name, cases in rows.items():
        results = [ours(*case) for case in cases]
        assert all(result.converged for result in results)
        print(
            f"| {name} |",
            *(f"{r.work.smoothing:.0f} ({r.unknowns:,}; {r.linear_solver}, {r.seconds:.1f} s) |" for r in results),
            f"{results[-1].work.smoothing / results[0].work.smoothing:.2f} |",
            flush=True,
        )


def _ngsolve_mesh(cells: int):
    import ngsolve
    from netgen import meshing

    grid, mesh = mlopt.Grid([(0, 1)] * 3, cells), meshing.Mesh(dim=3)
    mesh.AddPoints(grid.points)
    mesh.AddElements(3, mesh.AddRegion("solid", dim=3), grid.simplices[:, [1, 0, 2, 3]].astype(np.int32).copy(), base=0)
    for side in ("left", "right", "bottom", "top", "front", "back"):
        mesh.AddElements(2, mesh.AddRegion(side, dim=2), grid.part(side).astype(np.int32), base=0)
    return ngsolve.Mesh(mesh)


def _ngsolve_forms(mesh, degree: int, halved: bool = False):
    """Blocks of 3 x 3 and a compiled integrand, which are its fastest."""
    import ngsolve as ng

    space = ng.H1(mesh, order=degree, dim=3, dirichlet="left")
    form, load = ng.BilinearForm(space, symmetric=True, symmetric_storage=halved), ng.LinearForm(space)
    trial, test = (ng.Sym(ng.Grad(function)) for function in space.TnT())
    form += (2 * ng.InnerProduct(trial, test) + LAMBDA * ng.Trace(trial) * ng.Trace(test)).Compile() * ng.dx
    load += -space.TestFunction()[2] * ng.dx
    return space, form, load


def _ngsolve_cg(form, load, preconditioner, began: float) -> Timed:
    import ngsolve as ng

    solution = load.vec.CreateVector()
    solution.data = ng.CGSolver(form.mat, preconditioner, tol=REDUCTION, maxiter=2000) * load.vec
    return perf_counter() - began, -ng.InnerProduct(solution, load.vec) / 2


def ngsolve_multigrid(cells: int, degree: int, halved: bool = False, **flags) -> Timed:
    """Geometric, from a mesh of 6 or 7 cells a side, which it bisects."""
    import ngsolve as ng

    times = int(np.log2(cells // 6))
    mesh = _ngsolve_mesh(cells // 2**times)
    began = perf_counter()
    space, form, load = _ngsolve_forms(mesh, degree, halved)
    preconditioner = ng.Preconditioner(form, "multigrid", inverse="sparsecholesky", **flags)
    form.Assemble()
    for _ in range(times):
        before = perf_counter()
        mesh.Refine()
        began += perf_counter() - before
        space.Update()
        form.Assemble()
    load.Assemble()
    return _ngsolve_cg(form, load, preconditioner.mat, began)


def ngsolve_with(kind: str, cells: int, degree: int, **flags) -> Timed:
    import ngsolve as ng

    mesh, began = _ngsolve_mesh(cells), perf_counter()
    _, form, load = _ngsolve_forms(mesh, degree)
    preconditioner = ng.Preconditioner(form, kind, **flags)
    form.Assemble()
    load.Assemble()
    return _ngsolve_cg(form, load, preconditioner.mat, began)


def smoothed_aggregation(cells: int, degree: int, **flags) -> Timed:
    """On NGSolve's assembly, which is many times faster than scikit-fem's, with the rigid-body modes."""
    import pyamg
    import scipy.sparse

    mesh, began = _ngsolve_mesh(cells), perf_counter()
    space, form, load = _ngsolve_forms(mesh, degree)
    values, columns, starts = (np.asarray(array) for array in form.Assemble().mat.CSR())
    free = np.fromiter(space.FreeDofs(), bool)
    blocks, rows = values.reshape(-1, 3, 3), np.repeat(np.arange(free.size), np.diff(starts).astype(int))
    blocks[(rows != columns) & ~(free[rows] & free[columns])] = 0
    matrix = scipy.sparse.bsr_matrix((blocks, columns.astype(np.int32), starts.astype(np.int32)))
    force = load.Assemble().vec.FV().NumPy().ravel() * free.repeat(3)
    modes, points = np.zeros((free.size, 3, 6)), mesh.ngmesh.Coordinates() - 0.5
    for axis in range(3):  # its basis is hierarchical, so they are zero on the edges
        modes[: len(points), axis, axis], modes[: len(points), :, 3 + axis] = 1, np.cross(np.eye(3)[axis], points)
    modes *= free[:, None, None]
    if degree == 1:
        cycle = pyamg.smoothed_aggregation_solver(matrix, modes.reshape(-1, 6), max_coarse=100, **flags)
    else:
        cycle = _through_degree_1(matrix, modes, len(points), flags)
    solution = _cg(matrix, force, cycle.aspreconditioner())
    return perf_counter() - began, -force @ solution / 2


def _through_degree_1(matrix, modes: np.ndarray, vertices: int, flags: dict):
    """Aggregating quadratic elements directly is far slower than going to the vertices first."""
    import pyamg
    import scipy.sparse
    from pyamg.relaxation.smoothing import change_smoothers

    top, numbers = pyamg.MultilevelSolver.Level(), np.arange(vertices, dtype=np.int32)
    top.R = scipy.sparse.bsr_matrix(
        (np.tile(np.eye(3), (vertices, 1, 1)), numbers, np.arange(vertices + 1)), (3 * vertices, matrix.shape[0])
    )
    top.A, top.P = matrix, top.R.T
    below = pyamg.smoothed_aggregation_solver(
        top.R @ matrix @ top.P, modes[:vertices].reshape(-1, 6), max_coarse=100, **flags
    )
    cycle = pyamg.MultilevelSolver([top, *below.levels])
    change_smoothers(cycle, flags["presmoother"], flags["postsmoother"])
    return cycle


def _cg(matrix, force: np.ndarray, preconditioner) -> np.ndarray:
    """With NGSolve's stop, by the preconditioned residual."""
    solution, residual, direction, last, first = np.zeros_like(force), force.copy(), 0.0, np.inf, 0.0
    while (square := residual @ (smoothed := preconditioner @ residual)) > REDUCTION**2 * (first := first or square):
        direction, last = smoothed + square / last * direction, square
        length = square / (direction @ (product := matrix @ direction))
        solution, residual = solution + length * direction, residual - length * product
    return solution


def peers(cells: int, degree: int) -> dict[str, Callable[[], Timed]]:
    def sweeps(kind: str, first: str, second: str) -> dict:
        pair = {"presmoother": (kind, {"sweep": first}), "postsmoother": (kind, {"sweep": second})}
        return pair | {"improve_candidates": None}

    plain = sweeps("block_gauss_seidel", "forward", "backward")
    local = {"smooth": ("jacobi", {"weighting": "local"})}
    return {
        "NGSolve multigrid, point smoother": lambda: ngsolve_multigrid(cells, degree, smoother="point"),
        "NGSolve multigrid, block smoother": lambda: ngsolve_multigrid(cells, degree, smoother="block"),
        "NGSolve multigrid, block smoother, symmetric storage": lambda: ngsolve_multigrid(
            cells, degree, True, smoother="block"
        ),
        "NGSolve Jacobi": lambda: ngsolve_with("local", cells, degree),
        "PyAMG, one sweep": lambda: smoothed_aggregation(cells, degree, **plain, **local),
        "PyAMG, symmetric sweeps": lambda: smoothed_aggregation(
            cells, degree, **sweeps("block_gauss_seidel", "symmetric", "symmetric")
        ),
    }


def _error(result: mlopt.Result, best: mlopt.Result) -> float:
    """Relative, in the energy norm."""
    gap = {
        group: {n: own - getattr(best, group)[n] for n, own in getattr(result, group).items()}
        for group in ("fields", "quadratic")
    }
    density = f"inner(sym(grad(u)), sym(grad(u))) + {LAMBDA / 2}*div(u)^2"
    return (
        replace(result, **gap).integrate(density, quadrature=2 * result.degrees.get("u", 1) - 2) / -best.value
    ) ** 0.5


def speed(nodes: int, degrees: list[int], only: str) -> None:
    for degree in degrees:
        ours(grid := mlopt.Grid([(0, 1)] * 3, 16), degree)  # compiles
        ours(mlopt.Mesh(grid.points, grid.simplices, {"left": grid.part("left")}), degree)
        results, times = [], []
        for tol in (TOLERANCE, None, TOLERANCE / 1000):
            began = perf_counter()
            results.append(ours(mlopt.Grid([(0, 1)] * 3, nodes // degree), degree, tol=tol))
            times.append(perf_counter() - began)
        own, best = times[0], results[-1]
        print(f"Degree {degree}, {best.unknowns:,} unknowns, energy {best.value:.12f}")
        for label, result, seconds in zip((f"tol {TOLERANCE:g}", "default"), results, times, strict=False):
            print(f"  mlopt, {label}: {seconds:.2f} s, error {_error(result, best):.1e}", flush=True)
        del results, result, best
        grid = mlopt.Grid([(0, 1)] * 3, nodes // degree)
        mesh, began = mlopt.Mesh(grid.points, grid.simplices, {"left": grid.part("left")}), perf_counter()
        value = ours(mesh, degree, tol=TOLERANCE).value
        print(f"  mlopt, as a mesh with algebraic levels: {perf_counter() - began:.2f} s, energy {value:.12f}")
        del grid, mesh
        for name, peer in peers(nodes // degree, degree).items():
            if only in name:
                seconds, energy = peer()
                print(f"  {name}: {seconds:.2f} s, {seconds / own:.2f} times ours, energy {energy:.12f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("growth", "speed"))
    parser.add_argument("--cells", type=int, default=56, help="along each side at degree 1; degree 2 has half")
    parser.add_argument("--degrees", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--only", default="", help="the peers whose names hold this")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        growth() if arguments.what == "growth" else speed(arguments.cells, arguments.degrees, arguments.only)


if __name__ == "__main__":
    main()
