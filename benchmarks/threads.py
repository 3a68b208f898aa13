"""What a second thread gains on vector fields, state equations and layouts of about a million unknowns.

Each figure is the time of a whole solve on one thread over that on two, and the median of several rounds. Beside it,
what two threads gain on a plain sum of arrays shows what the machine has to give just then. The bits must agree.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np
from sympy import exp, pi, sin

import mlopt
from mlopt import Field, Grid, div, dot, grad, inner, integral, minimize, simulate, sym, test

PROBLEMS = Path(__file__).parents[1] / "problems"

Solve = Callable[[float, int], mlopt.Result]  # of a factor on the cells along each axis, and of the threads


def box(dimension: int, cells: float, **keywords) -> Grid:
    return Grid([(0, 1)] * dimension, 2 * round(cells / 2), **keywords)


def diffusion(T):
    return dot(grad(T), grad(test(T)))


def sagging(u) -> mlopt.Integral:
    return integral(inner(sym(grad(u)), sym(grad(u))) + 0.75 * div(u) ** 2 + u[1])


def solid(dimension: int, cells: int, degree: int = 1, **keywords) -> Solve:
    def solve(scale: float, threads: int) -> mlopt.Result:
        u = Field(box(dimension, scale * cells, **keywords), components=dimension, degree=degree, boundary={"left": 0})
        return minimize(sagging(u), threads=threads)

    return solve


def lug(scale: float, threads: int) -> mlopt.Result:
    """On a mesh from Gmsh, numbered as it came."""
    mesh = mlopt.read_mesh(PROBLEMS.parent / "grids" / "lug.msh").refined(max(2 + round(np.log2(scale)), 0))
    return minimize(sagging(Field(mesh, components=3, degree=2, boundary={"base": 0})), threads=threads)


def quadratic_surface(scale: float, threads: int) -> mlopt.Result:
    x, y = (grid := box(2, scale * 512)).coordinates
    u = Field(grid, degree=2, boundary=x * (1 - x) + y * y / 2)
    return minimize(integral((1 + dot(grad(u), grad(u))) ** 0.5), threads=threads)


def source(dimension: int, cells: int, cubic: float = 0) -> Solve:
    def solve(scale: float, threads: int) -> mlopt.Result:
        x, y, *_ = (grid := box(dimension, scale * cells)).coordinates
        T, q = Field(grid, "T", boundary=0), Field(grid, "q", lower=-30, upper=30)
        misfit = T - sin(2 * pi * x) * sin(2 * pi * y) * exp(2 * x) / 6
        state = integral(diffusion(T) + (cubic * T**3 - q) * test(T))
        return minimize(integral(misfit**2 / 2 + 1e-6 * q**2 / 2).subject_to(state=state), threads=threads)

    return solve


def conductivity(scale: float, threads: int) -> mlopt.Result:
    x, y = (grid := box(2, scale * 768)).coordinates
    T, m = Field(grid, "T", boundary=0), Field(grid, "m")
    misfit = T - sin(pi * x) * sin(pi * y) * (1 + x) / 3
    state = integral(exp(m) * diffusion(T) - 10 * test(T))
    objective = integral(misfit**2 / 2 + 1e-5 * (dot(grad(m), grad(m)) + m**2) / 2)
    return minimize(objective.subject_to(state=state), threads=threads)


def convection(scale: float, threads: int) -> mlopt.Result:
    T = Field(box(2, scale * 1024), "T", boundary=0)
    return simulate(integral((1 + T**2) * diffusion(T) + (5 * grad(T)[0] - 20) * test(T)), threads=threads)


def cavity(scale: float, threads: int) -> mlopt.Result:
    x, _ = (grid := box(2, scale * 320)).coordinates
    v, p = Field(grid, "v", components=2, degree=2, boundary={"all": 0, "top": [4 * x * (1 - x), 0]}), Field(grid, "p")
    return simulate(integral(inner(grad(v), grad(test(v))) - p * div(test(v)) - div(v) * test(p)), threads=threads)


def heating(scale: float, threads: int) -> mlopt.Result:
    T = Field(box(2, scale * 1024), "T", boundary=0, initial=0)
    form = integral(mlopt.dt(T) * test(T) + diffusion(T) - test(T))
    return simulate(form, time=mlopt.Time(0.1, 8), threads=threads)


def layout(name: str, cells: tuple[int, ...], radius: float) -> Solve:
    def solve(scale: float, threads: int) -> mlopt.Result:
        problem = mlopt.problem(PROBLEMS / f"{name}.toml", [round(scale * n) for n in cells], radius=radius / scale)
        return minimize(problem, threads=threads)

    return solve


CASES: dict[str, Solve] = {
    "plate": solid(2, 768, cell_type="quadrilateral"),
    "block": solid(3, 72, cell_type="hexahedron"),
    "quadratic-block": solid(3, 34, degree=2),
    "lug": lug,
    "quadratic-surface": quadratic_surface,
    "source": source(2, 768),
    "cubic-source": source(2, 768, cubic=100),
    "source-3d": source(3, 80),
    "conductivity": conductivity,
    "convection": convection,
    "cavity": cavity,
    "heating": heating,
    "beam": layout("mbb", (1008, 336), 0.3),
    "cantilever": layout("cantilever", (96, 48, 48), 1.5),
}


def timed(solve: Solve, scale: float, threads: int) -> tuple[float, bytes, int]:
    """The seconds, a digest of the answer, and the unknowns."""
    began = perf_counter()
    result = solve(scale, threads)
    seconds = perf_counter() - began
    if not result.converged:
        raise SystemExit(result.message)
    return seconds, sha256(b"".join(own.tobytes() for own in result.fields.values())).digest(), result.unknowns


def plain_gain() -> float:
    halves, times = np.ones((2, 2, 2**24)), []
    for count in (1, 2):
        with ThreadPoolExecutor(count) as pool:
            began = perf_counter()
            list(pool.map(lambda pair: [np.add(*pair, out=pair[0]) for _ in range(8)], halves))
            times.append(perf_counter() - began)
    return times[0] / times[1]


def row(name: str, scale: float, rounds: int) -> None:
    """The first run is dropped: it loads the kernels, and on a virtual machine pays for memory that was taken back."""
    (_, bits, unknowns), ones, twos, plain = timed(CASES[name], scale, 2), [], [], []
    for _ in range(rounds):
        runs = [timed(CASES[name], scale, threads) for threads in (2, 1, 1, 2)]
        if any(own != bits for _, own, _ in runs):
            raise SystemExit(f"{name}: the threads changed the answer")
        ones.append((runs[1][0] + runs[2][0]) / 2)
        twos.append((runs[0][0] + runs[3][0]) / 2)
        plain.append(plain_gain())
    gain = median(one / two for one, two in zip(ones, twos, strict=True))
    figures = f"{median(ones):.2f} s | {median(twos):.2f} s | {gain:.2f} | {median(plain):.2f}"
    print(f"| {name} | {unknowns:,} | {figures} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=list(CASES), choices=list(CASES))
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the cells along each axis")
    parser.add_argument("--rounds", type=int, default=3, help="of four solves each")
    arguments = parser.parse_args()
    print("| Problem | Unknowns | One thread | Two | Gain | That of a plain sum |\n|---|---|---|---|---|---|")
    for name in arguments.only:
        row(name, arguments.scale, arguments.rounds)


if __name__ == "__main__":
    main()
