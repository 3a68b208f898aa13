"""One peer on one problem: `peers.py PEER PROBLEM CELLS TOL REDUCTION [RUNS]` prints JSON.

It has grid sequencing with cubic starts, and leaves a coarse grid once χ has fallen by REDUCTION or is below TOL/4.
The time leaves out values, gradients, Hessians, transfers and starts. This file needs NumPy, SciPy and the peer's
library alone, so that the system's Python can run it for PETSc.
"""

import json
import sys
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from time import perf_counter

import numpy as np
import scipy.optimize
import scipy.sparse as sparse
from energies import Energy

COARSEST = 16  # cells
FORCING = 1e-3  # of each linear solve


class Stopwatch:
    def __init__(self):
        self.origin = perf_counter()

    @contextmanager
    def paused(self):
        began = perf_counter()
        yield
        self.origin += perf_counter() - began

    def untimed(self, function, *arguments):
        with self.paused():
            return function(*arguments)


class Timed:
    """An energy whose functions stop the watch. `is_solved` is about the last point evaluated."""

    def __init__(self, energy, tol, watch):
        self.energy, self.watch, self._tol, self.is_solved = energy, watch, tol, False
        self.hessian = partial(watch.untimed, energy.hessian)

    def evaluate(self, point):
        with self.watch.paused():
            value, gradient = self.energy.value_and_gradient(point)
            self.point, self.is_solved = point.copy(), self.energy.criticality(point, gradient) <= self._tol
        return value, gradient


def newton(solve, problem, point):
    """In the space of the variables that no bound holds, with a projected backtracking search."""
    lower, upper = problem.energy.lower, problem.energy.upper
    value, gradient = problem.evaluate(point)
    for _ in range(300):
        if problem.is_solved:
            return
        free = np.where(gradient > 0, point > lower, point < upper) | (gradient == 0)
        hessian, step = problem.hessian(point), np.zeros_like(point)
        step[free] = solve(problem, hessian if free.all() else hessian[free][:, free], -gradient[free], free)
        for length in 0.5 ** np.arange(30):
            trial = np.clip(point + length * step, lower, upper)
            found = problem.evaluate(trial)
            if found[0] - value <= 1e-4 * gradient @ (trial - point) + 1e-13 * abs(value):
                break
        point, (value, gradient) = trial, found


def by_pyamg(problem, matrix, load, free):
    import pyamg

    return pyamg.ruge_stuben_solver(matrix).solve(load, tol=FORCING, accel="cg")


def as_petsc(matrix):
    from petsc4py import PETSc

    return PETSc.Mat().createAIJ(matrix.shape, csr=(matrix.indptr, matrix.indices, matrix.data))


def prolongations(cells, free):
    """Bilinear, between the free nodes of each grid; the coarsest first."""
    found = []
    while cells > COARSEST:
        line = sparse.diags([0.5, 1, 0.5], [-1, 0, 1], (cells - 1,) * 2, format="csr")[:, 1::2]
        below = free.reshape(cells - 1, -1)[1::2, 1::2].ravel()
        found.insert(0, as_petsc(sparse.kron(line, line, format="csr")[free][:, below].sorted_indices()))
        cells, free = cells // 2, below
    return found


def by_petsc_multigrid(problem, matrix, load, free):
    from petsc4py import PETSc

    transfers, options = problem.watch.untimed(prolongations, problem.energy.cells, free), PETSc.Options()
    for name, value in (("pc_mg_galerkin", "both"), ("mg_levels_ksp_type", "richardson"), ("mg_levels_ksp_max_it", 1)):
        options[name] = value
    solver, solution = PETSc.KSP().create(), np.zeros_like(load)
    solver.setOperators(as_petsc(matrix))
    solver.setType("cg")
    solver.setTolerances(rtol=FORCING)
    solver.pc.setType("mg")
    solver.pc.setMGLevels(len(transfers) + 1)
    for level, transfer in enumerate(transfers, 1):
        solver.pc.setMGInterpolation(level, transfer)
    solver.setFromOptions()
    solver.solve(PETSc.Vec().createWithArray(load), PETSc.Vec().createWithArray(solution))
    return solution


def tao(problem, point):
    """Bounded Newton with a line search, preconditioned by BoomerAMG."""
    from petsc4py import PETSc

    def evaluate(_, x, gradient):
        value, gradient.array[:] = problem.evaluate(x.array_r)
        return value

    def fill(_, x, matrix, __):
        with problem.watch.paused():
            hessian = problem.energy.hessian(x.array_r)
            matrix.zeroEntries()
            matrix.setValuesCSR(hessian.indptr, hessian.indices, hessian.data)
            matrix.assemble()

    def test(solver):
        if problem.is_solved or solver.getIterationNumber() >= 300:
            solver.setConvergedReason(PETSc.TAO.Reason.CONVERGED_USER)

    options, solver = PETSc.Options(), PETSc.TAO().create()
    for name, value in (("pc_type", "hypre"), ("ksp_rtol", FORCING), ("init_type", "constant")):
        options[f"tao_bnk_{name}"] = value
    given = point, problem.energy.lower, problem.energy.upper
    x, lower, upper = (PETSc.Vec().createWithArray(np.clip(values, -1e20, 1e20)) for values in given)
    matrix = PETSc.Mat().createAIJ((point.size,) * 2, nnz=9)
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    solver.setType("bnls")
    solver.setObjectiveGradient(evaluate, x.duplicate())
    solver.setHessian(fill, matrix)
    solver.setVariableBounds(lower, upper)
    solver.setTolerances(0, 0, 0)  # or its own test would end the run first
    solver.setConvergenceTest(test)
    solver.setFromOptions()
    solver.solve(x)


def lbfgsb(problem, point):
    def check(intermediate_result):
        if problem.is_solved:
            raise StopIteration

    bounds = problem.watch.untimed(scipy.optimize.Bounds, problem.energy.lower, problem.energy.upper)
    options = {"ftol": 0, "gtol": 0, "maxiter": 10**6, "maxfun": 10**6}
    scipy.optimize.minimize(problem.evaluate, point, jac=True, bounds=bounds, callback=check, options=options)


PEERS = {
    "petsc-mg": (partial(newton, by_petsc_multigrid), "petsc4py.PETSc"),
    "tao": (tao, "petsc4py.PETSc"),
    "pyamg": (partial(newton, by_pyamg), "pyamg"),
    "lbfgsb": (lbfgsb, "scipy.optimize"),
}


def start_on(energy, field):
    """By local cubics. A spline rings around an obstacle's edge, which costs the peers many steps."""
    for _ in range(2 if len(field) <= energy.cells else 0):
        beyond = [3 * (rows[0] - rows[1]) + rows[2] for rows in (field, field[::-1])]
        padded = np.vstack([beyond[0], field, beyond[1]])
        between = np.lib.stride_tricks.sliding_window_view(padded, 4, axis=0) @ np.array([-1, 9, 9, -1]) / 16
        field = np.insert(field, range(1, len(field)), between, axis=0).T
    return np.clip(field[1:-1, 1:-1].ravel(), energy.lower, energy.upper)


def coarse_tolerance(energy, point, tol, reduction):
    return max(tol / 4, reduction * energy.criticality(point, energy.value_and_gradient(point)[1]))


def run(peer, name, cells, tol, reduction):
    minimize, library = PEERS[peer]
    import_module(library)
    watch, field = Stopwatch(), np.zeros((COARSEST + 1,) * 2)
    for size in (COARSEST << doublings for doublings in range((cells // COARSEST).bit_length())):
        energy = watch.untimed(Energy, name, size)
        point = watch.untimed(start_on, energy, field)
        own_tol = tol if size == cells else watch.untimed(coarse_tolerance, energy, point, tol, reduction)
        minimize(problem := Timed(energy, own_tol, watch), point)
        field = watch.untimed(energy.full, problem.point)
    if size != cells:
        raise SystemExit(f"the peers need {COARSEST} times a power of two cells")
    seconds = perf_counter() - watch.origin
    return {
        "seconds": seconds,
        "converged": bool(problem.is_solved),
        "value": energy.value_and_gradient(problem.point)[0],
    }


if __name__ == "__main__":
    given = sys.argv[1], sys.argv[2], int(sys.argv[3]), *map(float, sys.argv[4:6])
    runs = sorted((run(*given) for _ in range(int([*sys.argv, 1][6]))), key=lambda report: report["seconds"])
    print(json.dumps(runs[len(runs) // 2]))
