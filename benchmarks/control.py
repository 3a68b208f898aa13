"""Optimal control: PDE solves against the size of the grid, and time against L-BFGS-B on the same adjoint gradients."""

import argparse
from time import perf_counter

import numpy as np
import scipy.optimize
from sympy import exp, pi, sin
from threadpoolctl import threadpool_limits

import mlopt
from mlopt import dot, grad, integral, test
from mlopt.api.discretization import Discretization
from mlopt.trust_region.stopping.measures import linearized_decrease

CELLS = (64, 128, 256, 512, 1024)
REDUCTIONS = (0.0, 0.01)  # of χ on a coarse grid; the peer gets the faster


def tracking(cells: int, alpha: float = 1e-6, cubic: float = 0) -> mlopt.Integral:
    """At α = 1e-6, about two fifths of the controls end on one bound or the other."""
    grid = mlopt.Grid([(0, 1), (0, 1)], cells)
    x, y = grid.coordinates
    T, q = mlopt.Field(grid, "T", boundary=0), mlopt.Field(grid, "q", lower=-30, upper=30)
    wanted = sin(2 * pi * x) * sin(2 * pi * y) * exp(2 * x) / 6
    state = integral(dot(grad(T), grad(test(T))) + (cubic * T**3 - q) * test(T))
    return integral((T - wanted) ** 2 / 2 + alpha * q**2 / 2).subject_to(state=state)


def solves() -> None:
    print("| State | α | Strategy |", " | ".join(map(str, CELLS)), "|")
    print("|---" * (len(CELLS) + 3) + "|")
    for alpha, cubic, strategy in (
        (1e-2, 0, "fm"),
        (1e-6, 0, "fm"),
        (1e-6, 0, "mf"),
        (1e-8, 0, "fm"),
        (1e-6, 100, "fm"),
    ):
        cells = []
        for count in CELLS:
            result = mlopt.minimize(tracking(count, alpha, cubic), strategy=strategy)
            if not result.converged:
                raise SystemExit(f"no convergence at {count} cells: {result.message}")
            cells.append(f"{result.work.solves:.0f} ({result.levels[-1].solves})")
        state = "−ΔT + 100T³" if cubic else "−ΔT"
        print(f"| {state} | {alpha:.0e} | {strategy.upper()} |", " | ".join(cells), "|", flush=True)


def quasi_newton(level, start: np.ndarray, tolerances: list[float], memory: int) -> tuple[np.ndarray, dict]:
    """L-BFGS-B in the variables √mass × control. For each tolerance: when it was first met, and the value there."""
    root, met = np.sqrt(level.equation.controls.mass), {}

    class Done(Exception):
        pass

    def value_and_gradient(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        iterate = level.evaluate(level.bounds.project(scaled / root))
        criticality = linearized_decrease(iterate, level.bounds)
        met.update(
            {tol: (perf_counter(), iterate.value) for tol in tolerances if criticality <= tol and tol not in met}
        )
        if len(met) == len(tolerances):
            raise Done(iterate.point)
        return iterate.value, iterate.gradient / root

    bounds = scipy.optimize.Bounds(level.bounds.lower * root, level.bounds.upper * root)
    options = {"maxcor": memory, "ftol": 0, "gtol": 0, "maxiter": 2000}
    try:
        found = scipy.optimize.minimize(value_and_gradient, start * root, jac=True, bounds=bounds, options=options)
    except Done as done:
        return done.args[0], met
    return level.bounds.project(found.x / root), met


def peer(cells: int, tolerances: list[float], memory: int, reduction: float | None = None) -> dict:
    """Seconds and value by tolerance.

    With a `reduction`, each grid from 32 cells up starts at the last one's answer, and a coarse one is left once χ has
    fallen by that factor or meets the tolerance.
    """
    problem = Discretization(tracking(cells))
    began, levels = perf_counter(), [problem.finest]
    while reduction is not None and levels[0].equation.domain.cells[0] > 32:
        levels.insert(0, levels[0].coarser())
    point = levels[0].start()
    for place, level in enumerate(levels):
        point = level.interpolate(levels[place - 1], point) if place else point
        own = tolerances
        if reduction and level is not levels[-1]:
            own = [max(*tolerances, reduction * linearized_decrease(level.evaluate(point), level.bounds))]
        point, met = quasi_newton(level, point, own, memory)
    return {tol: (moment - began, value) for tol, (moment, value) in met.items()}


def times(cells: int, tolerances: list[float], memory: int) -> None:
    mlopt.minimize(tracking(128))  # compiles
    cold = peer(cells, tolerances, memory)
    print("| χ | FM (s) | L-BFGS-B (s) | Share | Sequenced L-BFGS-B (s) | Share |")
    print("|---" * 6 + "|")
    for tol in tolerances:
        ours, row = mlopt.minimize(tracking(cells), tol=tol), ""
        sequenced = [peer(cells, [tol], memory, reduction) for reduction in REDUCTIONS]
        for found in (cold, min(sequenced, key=lambda met: met.get(tol, (np.inf,)))):
            seconds, value = found.get(tol, (np.nan, ours.value))
            if not (ours.converged and abs(value - ours.value) <= 60 * tol):  # χ × the width of the box bounds the gap
                raise SystemExit(f"the values differ: {ours.value} and {value}")
            row += f" {seconds:.1f} | {ours.seconds / seconds:.2f} |"
        print(f"| {tol:.0e} | {ours.seconds:.1f} |{row}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["solves", "times"])
    parser.add_argument("--cells", type=int, default=1024)
    parser.add_argument("--tol", type=float, nargs="+", default=[1e-6, 1e-8, 1e-10])
    parser.add_argument("--memory", type=int, default=30, help="the pairs that L-BFGS-B keeps")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        solves() if arguments.table == "solves" else times(arguments.cells, arguments.tol, arguments.memory)


if __name__ == "__main__":
    main()
