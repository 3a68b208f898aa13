"""Layouts of least compliance beside pyMOTO with multigrid, on one thread; and the largest one, on two.

pyMOTO takes steps by optimality criteria. Its clock stops once it is within 1% of its last compliance, and ours at the
end of the run. Both begin in a new process, after the imports. pyMOTO's elements also judge our design.
"""

import argparse
import resource
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter
from types import SimpleNamespace

import numpy as np
from layout_steps import optimality_criteria
from threadpoolctl import threadpool_limits

import mlopt
from mlopt import Constraint, Field, div, eye, grad, inner, integral, minimize, sym, test
from mlopt.api.discretization import Discretization

PROBLEMS = Path(__file__).parents[1] / "problems"
SETTINGS = (
    (1e-4, 3),
    (0.1, 2),
)  # of the peer's solves, a tolerance and sweeps: usual ones, and the fastest that we found


def block(cells: tuple[int, ...], radius: float, volume: float, supports, loaded) -> mlopt.Integral:
    """Of unit cells. Supports and the loaded part are conditions on the coordinates; the load points along −y."""
    grid = mlopt.Grid([(0, n) for n in cells], cells, cell_type="quadrilateral" if len(cells) == 2 else "hexahedron")
    u = Field(grid, components=len(cells), boundary={supports(*grid.coordinates): 0})
    rho = Field(grid, "rho", degree=0, lower=0, upper=1, start=volume, filter=radius)
    stress = (1e-9 + rho**3) / 1.3 * (sym(grad(u)) + (3 / 7 if len(cells) == 2 else 0.75) * div(u) * eye(len(cells)))
    part = loaded(*grid.coordinates)
    form = integral(inner(stress, grad(test(u)))) + integral(test(u)[1], part)
    limit = Constraint(integral(rho / np.prod(cells)), upper=volume)
    return integral(-u[1], part).subject_to(state=form, constraints=[limit])


CASES = {  # with the peer's iterations. Nothing was tuned on the last two.
    "beam": (lambda: mlopt.problem(PROBLEMS / "mbb.toml", (384, 128), radius=6 * 60 / 384), 150),
    "cantilever": (lambda: mlopt.problem(PROBLEMS / "cantilever.toml", (48, 24, 24), radius=2), 100),
    "hook": (
        lambda: block((256, 256), 6, 0.25, lambda x, y: (y >= 256) & (x <= 96), lambda x, y: (x >= 256) & (y <= 8)),
        150,
    ),
    "shelf": (lambda: block((48, 24, 32), 3, 0.25, lambda x, y, z: x <= 0, lambda x, y, z: (y >= 24) & (x >= 40)), 100),
}


def ours(name: str) -> tuple[float, float, np.ndarray]:
    began = perf_counter()
    result = minimize(CASES[name][0](), threads=1)
    assert result.converged
    return perf_counter() - began, result.value, result.fields["rho"]


def theirs(name: str, our_density: np.ndarray, accuracy: float, sweeps: int) -> tuple[float, float, float]:
    """Seconds, the last compliance, and that of our density."""
    import pymoto

    problem, iterations = CASES[name][0](), CASES[name][1]
    grid, equation = problem.domain, Discretization(problem).equation
    states, (density,) = equation.states, equation.controls.fields
    load = -equation.residual(equation.controls.start(), np.zeros(states.size))
    order = np.arange(load.size).reshape(-1, *grid.shape).T.ravel()  # pyMOTO counts components first, then x
    load, fixed = load[order], np.flatnonzero(np.isin(order, states.fixed))
    load[fixed], volume, began = 0, problem.constraints[0].upper, perf_counter()

    voxels = pymoto.VoxelDomain(*grid.cells)
    cycle = level = pymoto.solvers.GeometricMultigrid(voxels, smooth_steps=sweeps)
    while min(level.sub_domain.size[: grid.dimension]) >= 8 and not np.any(level.sub_domain.size % 2):
        level.inner_level = pymoto.solvers.GeometricMultigrid(level.sub_domain, smooth_steps=sweeps)
        level = level.inner_level
    solver = pymoto.solvers.CG(preconditioner=cycle, tol=accuracy)
    design = pymoto.Signal("design", np.full(voxels.nel, volume))
    with pymoto.Network() as filtering:
        filtered = pymoto.DensityFilter(voxels, radius=density._filter * grid.cells[0] / grid.box[0][1])(design)
    with pymoto.Network() as analysis:
        young = pymoto.MathExpression("1e-9 + inp0^3")(filtered)
        stiffness = pymoto.AssembleStiffness(voxels, bc=fixed, plane="stress")(young)
        compliance = pymoto.EinSum("i,i->")(pymoto.LinSolve(hermitian=True, solver=solver)(stiffness, load), load)
    network, history = pymoto.Network(filtering, analysis), []

    def gradient_of(signal, seed) -> np.ndarray:
        network.reset()
        signal.sensitivity = seed
        network.sensitivity()
        return design.sensitivity.copy()

    def evaluate(point: np.ndarray) -> SimpleNamespace:
        if history:
            design.state = point
            network.response()
        history.append((perf_counter() - began, float(compliance.state)))
        return SimpleNamespace(gradient=gradient_of(compliance, 1.0))

    weights = gradient_of(filtered, np.full(voxels.nel, 1 / voxels.nel))
    for _ in zip(range(iterations), optimality_criteria(evaluate, design.state, weights, volume), strict=False):
        pass
    filtered.state, solver.tol = our_density.T.ravel(), 1e-7
    analysis.response()
    last = history[-1][1]
    return next(seconds for seconds, value in history if value <= 1.01 * last), last, float(compliance.state)


def largest() -> None:
    print("| Cells | Compliance | Solves on each level | Seconds | GB |")
    for n in (24, 48, 96):
        began = perf_counter()
        result = minimize(mlopt.problem(PROBLEMS / "cantilever.toml", (2 * n, n, n), radius=2), threads=2)
        assert result.converged
        seconds, memory = perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
        solves = ", ".join(str(level.solves) for level in result.levels)
        print(f"| {2 * n} × {n} × {n} | {result.value:.4g} | {solves} | {seconds:.0f} | {memory:.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"{', '.join(CASES)}; or largest")
    if (cases := parser.parse_args().cases) == ["largest"]:
        return largest()
    print("| Problem | Our compliance | By pyMOTO's elements | pyMOTO's | Our seconds | Ratio, usual | fastest |")
    with ProcessPoolExecutor(1, initializer=threadpool_limits, initargs=(1,), max_tasks_per_child=1) as pool:
        for name in cases:
            runs = [pool.submit(ours, name).result() for _ in range(3)]
            seconds, value, density = sorted(runs, key=lambda run: run[0])[1]
            (usual, last, judged), (fastest, *_) = (
                pool.submit(theirs, name, density, *own).result() for own in SETTINGS
            )
            values = (f"{own:.6g} |" for own in (value, judged, last))
            print(
                f"| {name} |", *values, f"{seconds:.1f} | {usual / seconds:.1f} | {fastest / seconds:.1f} |", flush=True
            )


if __name__ == "__main__":
    main()
