"""Linear problems that defeat point smoothing: mlopt's whole solve against one well-ordered SuperLU solve.

SuperLU gets mlopt's matrix for nothing, in reverse Cuthill–McKee order, with the minimum degree order on top and no
pivoting. Each problem is solved as an energy, and as the state equation of a control that scales its load.
"""

import argparse
from time import perf_counter

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import mlopt
from mlopt import Field, Grid, Mesh, dot, grad, integral
from mlopt.api.discretization import Discretization


def elasticity(mu, lam):
    def form(trial, test):
        (a, b), (c, d), (p, q), (r, s) = (grad(field) for field in (*trial, *test))
        return mu * (2 * a * p + 2 * d * s + (b + c) * (q + r)) + lam * (a + d) * (p + s)

    return form


def diffusion(k=1):
    return lambda trial, test: k * dot(grad(trial[0]), grad(test[0]))


def refined(points, nodes):
    """The unit square under a map, with about so many nodes, in as many refinements as fit that number."""
    side = np.sqrt(nodes)
    times = max(
        range(3, 7), key=lambda times: (abs(side / 2**times - round(side / 2**times)) < 0.03 * side / 2**times, times)
    )
    grid = Grid([(0, 1), (0, 1)], max(round(side / 2**times), 1))
    return Mesh(points(*grid.points.T).T, grid.simplices).refined(times)


def beam(unknowns):
    depth = round(np.sqrt(unknowns / 200))
    grid = Grid([(0, 1), (0, 0.01)], [100 * depth, depth])
    return [Field(grid, name, boundary={"left": 0}) for name in "uv"], elasticity(8e10, 1.2e11), -77e3


def rubber(unknowns):
    """Cook's membrane with ν = 0.4999."""
    mesh = refined(lambda s, t: np.array([48 * s, 44 * s + t * (44 - 28 * s)]), unknowns / 2)
    return (
        [Field(mesh, name, boundary={mesh.coordinates[0] < 1e-9: 0}) for name in "uv"],
        elasticity(83, 83 * 4999),
        0.1,
    )


def composite(unknowns):
    """A random pattern of 32 x 32 blocks, with a contrast of 1e6."""
    grid = Grid([(0, 1), (0, 1)], round(np.sqrt(unknowns)))
    block = (grid.axes[0] * 31.999).astype(int)
    k = np.where(np.random.default_rng(1).random((32, 32)) < 0.35, 1e6, 1.0)[np.ix_(block, block)]
    return [Field(grid, boundary={"left": 0, "right": 0})], diffusion(mlopt.data(grid, k)), 1


def layer(unknowns):
    grid = Grid([(0, 1), (0, 1)], 20 * round(np.sqrt(unknowns) / 20))
    k = mlopt.where(abs(grid.coordinates[0] - 0.5) < 0.05, 0.04, 50)
    return [Field(grid, boundary={"left": 0, "right": 0})], diffusion(k), 1


def flat_refined(unknowns):
    """Cells a hundred times as long as they are high."""
    mesh = refined(lambda s, t: np.array([100 * s, t]), unknowns)
    return [Field(mesh, boundary={mesh.coordinates[0] < 1e-9: 0})], diffusion(), mesh.coordinates[1]


def flat(unknowns):
    """The same without its refinement levels."""
    fine = flat_refined(unknowns)[0][0]._domain
    mesh = Mesh(fine.points, fine.simplices)
    return [Field(mesh, boundary={mesh.coordinates[0] < 1e-9: 0})], diffusion(), mesh.coordinates[1]


PROBLEMS = {problem.__name__: problem for problem in (beam, rubber, composite, layer, flat_refined, flat)}


def as_energy(fields, form, load):
    return integral(form(fields, fields) / 2 - load * fields[-1])


def as_state(fields, form, load):
    """The least of (s − 1)² is at s = 1, so this is one solve of the state."""
    tests, s = [mlopt.test(field) for field in fields], mlopt.Variable(fields[0]._domain, "s", start=1)
    return integral((s - 1) ** 2).subject_to(state=integral(form(fields, tests) - s * load * tests[-1]))


def superlu(energy):
    level = Discretization(energy).finest
    gradient, matrix = level.evaluate(start := level.start()).gradient, level.hessian(start).sparse()[0]
    free = np.flatnonzero(matrix.diagonal())
    matrix, began = matrix[free][:, free], perf_counter()
    matrix.eliminate_zeros()
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    factors = splu(matrix[order][:, order].tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    start[free[order]] -= factors.solve(gradient[free[order]])
    seconds = perf_counter() - began
    for _ in range(5):  # iterative refinement, for the comparison of the answers
        start[free[order]] -= factors.solve(level.evaluate(start).gradient[free[order]])
    return start, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS))
    parser.add_argument("--unknowns", nargs="+", type=float, default=[1e4, 1e5, 1e6])
    parser.add_argument("--forms", nargs="+", default=["energy", "state"])
    arguments = parser.parse_args()
    print("| Problem | Unknowns | As | Seconds | SuperLU | Ratio | Difference | Linear solver |\n" + "|---" * 8 + "|")
    for name in arguments.problems:
        forms = {form: globals()[f"as_{form}"] for form in arguments.forms}
        for state in forms.values():
            mlopt.minimize(state(*PROBLEMS[name](5000)), threads=1)  # loads the kernels
        for unknowns in arguments.unknowns:
            exact, peer = superlu(as_energy(*(parts := PROBLEMS[name](unknowns))))
            for form, state in forms.items():
                result = mlopt.minimize(state(*PROBLEMS[name](unknowns)), threads=1, max_seconds=5 * peer + 10)
                ours = np.concatenate([result.fields[field.name].ravel() for field in parts[0]])
                error = np.abs(ours - exact).max() / np.abs(exact).max()
                numbers = f"{result.seconds:.2f} | {peer:.2f} | {result.seconds / peer:.2f} | {error:.0e}"
                solver = result.linear_solver if result.converged else result.message
                print(f"| {name} | {exact.size:,} | {form} | {numbers} | {solver} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
