"""An obstacle problem on a mesh: mlopt against active-set Newton with PyAMG, and against L-BFGS-B. Needs scikit-fem.

Everything runs on one thread, to the same criticality. The peers' times leave out meshing and assembly; mlopt's leave
out SymPy and the loading of kernels. A sequenced peer starts from its solutions on all coarser meshes, which algebraic
levels do without, and gets the fastest of several coarse tolerances.

With --ratios: meshes of a million unknowns against boxes, and one thread against two. Every run refines and sets up its
domain anew. The runs of a case take turns, and each ratio is the median over the rounds.
"""

import argparse
import gc
import time
from pathlib import Path

import numpy as np
import pyamg
import scipy.optimize
import skfem
import sympy
from skfem.models import laplace, unit_load
from threadpoolctl import threadpool_limits

import mlopt
from mlopt import dot, grad

MESH = mlopt.read_mesh(Path(__file__).parents[1] / "grids" / "plate.msh")
REDUCTIONS = (0.0, 0.01, 0.1)  # of χ on a coarse mesh; 0 stands for χ ≤ 1e-4


def obstacle(x):
    return -0.06 * (1 - 0.3 * (x - 1.3) ** 2)


def membrane(domain):
    u = mlopt.Field(domain, "u", boundary=0, lower=obstacle(domain.coordinates[0]))
    return mlopt.integral(dot(grad(u), grad(u)) / 2 + 2 * u)


def surface(domain):
    x = domain.coordinates[0]
    u = mlopt.Field(domain, "u", boundary=sympy.sin(3 * x) / 4)
    return mlopt.integral((1 + x) * sympy.sqrt(1 + dot(grad(u), grad(u))) + u**4)


def two_fields(domain):
    u, v = (mlopt.Field(domain, name, boundary=0) for name in "uv")
    (ux, uy), (vx, vy) = grad(u), grad(v)
    return mlopt.integral(ux**2 + vy**2 + (uy + vx) ** 2 / 2 + (ux + vy) ** 2 / 2 + v)


def solve(domain, tol, energy=membrane, threads=1):
    result = mlopt.minimize(energy(domain), tol=tol, threads=threads)
    assert result.converged
    return result


def rectangle(cells):
    return mlopt.Grid([(0, 2), (0, 1)], cells)


def brick(times):
    return mlopt.Grid([(0, 2), (0, 1), (0, 1)], [count << times for count in (8, 6, 5)])


def solid(times):
    grid = brick(0)
    return mlopt.Mesh(grid.points + 0.01 * np.sin(37 * grid.points[:, ::-1]), grid.simplices).refined(times)


def as_given(mesh, is_shuffled=False):
    if not is_shuffled:
        return mlopt.Mesh(mesh.points, mesh.simplices)
    rng = np.random.default_rng(0)
    order = rng.permutation(mesh.size)
    return mlopt.Mesh(mesh.points[order], rng.permutation(np.argsort(order)[mesh.simplices]))


# The energy and its tolerance; the mesh and the box, with so many levels fewer.
CASES = {
    "obstacle": (membrane, 1e-8, lambda less: MESH.refined(6 - less), lambda less: rectangle(1024 >> less)),
    "surface": (surface, None, lambda less: MESH.refined(6 - less), lambda less: rectangle(1024 >> less)),
    "two-fields": (two_fields, None, lambda less: MESH.refined(5 - less), lambda less: rectangle(512 >> less)),
    "tetrahedra": (membrane, 1e-8, lambda less: solid(4 - less), lambda less: brick(4 - less)),
    "given": (membrane, 1e-8, lambda less: as_given(MESH.refined(6 - less)), None),
    "shuffled": (membrane, 1e-8, lambda less: as_given(MESH.refined(6 - less), is_shuffled=True), None),
}


def ratios(name, rounds):
    energy, tol, mesh, box = CASES[name]

    def run(domain, threads, less=0):
        gc.collect()
        result = solve(domain(less), tol, energy, threads)
        return result.seconds, result.unknowns

    turns = [(mesh, 1), (mesh, 2), *[(box, 1)] * bool(box)]
    for turn in turns:
        run(*turn, less=1)  # load the kernels
    seconds, unknowns = np.array([[run(*turn) for turn in turns] for _ in range(rounds)]).T
    each = seconds / unknowns
    against = f"{np.median(seconds[2]):.2f} | {np.median(each[0] / each[2]):.1f}" if box else "|"
    threaded = f"{np.median(seconds[0]):.2f} | {np.median(seconds[1]):.2f} | {np.median(seconds[0] / seconds[1]):.2f}"
    print(f"| {name} | {unknowns[0, 0]:,.0f} | {threaded} | {against} |", flush=True)


class Matrices:
    """The same problem over the inner nodes, assembled by scikit-fem."""

    def __init__(self, mesh):
        self.mesh = mesh
        basis = skfem.Basis(skfem.MeshTri(mesh.points.T.copy(), mesh.simplices.T.copy()), skfem.ElementTriP1())
        self.inner = basis.mesh.interior_nodes()
        self.matrix = laplace.assemble(basis)[self.inner][:, self.inner].tocsr()
        self.load, self.lower = 2 * unit_load.assemble(basis)[self.inner], obstacle(mesh.points[self.inner, 0])

    def value_and_gradient(self, x):
        product = self.matrix @ x
        return x @ (product / 2 + self.load), product + self.load

    def criticality(self, x, gradient):
        return np.abs(gradient) @ np.where(gradient > 0, np.minimum(x - self.lower, 1), 1)


def newton_amg(problem, x, tol):
    _, gradient = problem.value_and_gradient(x)
    while problem.criticality(x, gradient) > tol:
        free = (x > problem.lower) | (gradient < 0)
        solver = pyamg.ruge_stuben_solver(problem.matrix[free][:, free])
        needed = 0.3 * tol / problem.criticality(x, gradient)
        x[free] -= solver.solve(gradient[free], tol=max(1e-4, needed), accel="cg")
        x = np.maximum(x, problem.lower)
        _, gradient = problem.value_and_gradient(x)
    return x


def lbfgsb(problem, x, tol):
    latest = {}

    def function(x):
        value, latest["gradient"] = problem.value_and_gradient(x)
        return value, latest["gradient"]

    def stop(intermediate_result):
        if problem.criticality(intermediate_result.x, latest["gradient"]) <= tol:
            raise StopIteration

    options = {"ftol": 0, "gtol": 0, "maxiter": 10**5, "maxfun": 10**6, "maxcor": 5}
    bounds = scipy.optimize.Bounds(problem.lower)
    return scipy.optimize.minimize(
        function, x, jac=True, bounds=bounds, method="L-BFGS-B", callback=stop, options=options
    ).x


def sequenced(peer, problems, tol):
    """The peer's seconds, value and criticality, each mesh starting from the one before."""
    return min(_sequenced(peer, problems, tol, reduction) for reduction in REDUCTIONS[: len(problems)])


def _sequenced(peer, problems, tol, reduction):
    start, nodal = time.perf_counter(), np.zeros(problems[0].mesh.size)
    for problem in problems:
        if problem is not problems[0]:
            nodal = problem.mesh.refinement.prolongation @ nodal
        x = np.maximum(nodal[problem.inner], problem.lower)
        coarse = max(tol, reduction * problem.criticality(x, problem.value_and_gradient(x)[1]) if reduction else 1e-4)
        nodal[problem.inner] = x = peer(problem, x, tol if problem is problems[-1] else coarse)
    value, gradient = problem.value_and_gradient(x)
    return time.perf_counter() - start, value, problem.criticality(x, gradient)


def solve_by_callbacks(problem, tol):
    start = time.perf_counter()
    found = scipy.optimize.minimize(
        problem.value_and_gradient,
        np.zeros(problem.inner.size),
        jac=True,
        hess=lambda _: problem.matrix,
        bounds=scipy.optimize.Bounds(problem.lower),
        method=mlopt.rmtr,
        tol=tol,
    )
    assert found.success
    return time.perf_counter() - start, found.work["smoothing"], found.fun


def report(case, unknowns, tol, seconds, work, value, peer):
    assert abs(peer[1] - value) < max(tol**2, 1e-10), "the values differ"
    against = f"{peer[0]:.1f}{'' if peer[2] <= tol else f' (stopped at χ = {peer[2]:.0e})'} | {peer[0] / seconds:.1f}"
    print(f"| {case} | {unknowns:,} | {tol:g} | {work:.1f} | {seconds:.2f} | {against} |", flush=True)


def against_peers():
    print("| Case | Unknowns | χ | Work | mlopt (s) | Peer (s) | Ratio |\n|---|---|---|---|---|---|---|")
    solve(MESH.refined(2), 1e-8)  # load the kernels
    problems = [Matrices(MESH.refined(times)) for times in range(7)]
    for times in (4, 6):
        result = solve(MESH.refined(times), 1e-8)
        peer = sequenced(newton_amg, problems[: times + 1], 1e-8)
        report(
            "Refined mesh; sequenced Newton with PyAMG",
            result.unknowns,
            1e-8,
            result.seconds,
            result.work.smoothing,
            result.value,
            peer,
        )

    fine = problems[5]
    for tol in (1e-3, 1e-5):
        on_mesh = solve(mlopt.Mesh(fine.mesh.points, fine.mesh.simplices), tol)
        by_callbacks = solve_by_callbacks(fine, tol)
        alone, from_below = sequenced(lbfgsb, [fine], tol), sequenced(lbfgsb, problems[:6], tol)
        mesh_figures = on_mesh.seconds, on_mesh.work.smoothing, on_mesh.value
        report("Fine mesh, algebraic levels; L-BFGS-B", on_mesh.unknowns, tol, *mesh_figures, alone)
        report("Callbacks, algebraic levels; L-BFGS-B", on_mesh.unknowns, tol, *by_callbacks, alone)
        report("Callbacks, algebraic levels; sequenced L-BFGS-B", on_mesh.unknowns, tol, *by_callbacks, from_below)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ratios", nargs="*", choices=CASES, help="these cases, or all")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    if arguments.ratios is None:
        return against_peers()
    print("| Case | Unknowns | One thread (s) | Two (s) | Speed-up | Box (s) | Mesh over box, per unknown |")
    print("|---" * 7 + "|")
    for name in arguments.ratios or CASES:
        ratios(name, arguments.rounds)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
