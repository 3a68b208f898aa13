"""Ten kinds of control and inversion, each stated for mlopt and by hand; see by_hand.py. One thread.

Both are timed from the statement on, until the objective is within 1e-6 of its least value. The peer gets the best of
several settings, and no stopping test of its own; the last column has mlopt's whole solve, with its test and result.
"""

import argparse
from time import perf_counter

import numpy as np
import scipy.sparse as sparse
import sympy
from by_hand import Solver, Square, seconds_to
from threadpoolctl import threadpool_limits

import mlopt
from mlopt import Field, dot, grad, integral, test

ERROR, FREE = 1e-6, (-np.inf, np.inf)
SETTINGS = [(1e-2, 10), (1e-3, 10), (1e-2, 30), (1e-4, 30), (1e-1, 5)]  # reduction on coarse grids, and memory
SENSORS = np.stack(np.meshgrid(*[np.arange(2, 15, 3) / 16] * 2), axis=-1).reshape(-1, 2)
KINDS = {}


def kind(ours):
    """Pairs the statement for mlopt with the one by hand."""
    return lambda theirs: KINDS.setdefault(theirs.__name__.replace("_", " "), (ours, theirs))


def diffusion(T):
    return dot(grad(T), grad(test(T)))


def wave(x, y, of=np):
    return of.sin(2 * of.pi * x) * of.sin(of.pi * y) * of.exp(x) / 4


def tracked(s: Square, solve, wanted, weights, alpha, observed=None):
    """½‖T − wanted‖² + ½α‖q‖², where q is a load with these weights."""
    observed = s.mass if observed is None else observed

    def reduced(q):
        misfit = solve(weights * q) - wanted
        value = (observed @ misfit**2 + alpha * weights @ q**2) / 2
        return value, weights * (solve(observed * misfit, "T") + alpha * q)

    return reduced


def _source(grid, x, y):
    T, q = Field(grid, "T", boundary=0), Field(grid, "q", lower=-20, upper=15)
    objective = integral((T - wave(x, y, sympy)) ** 2 / 2 + 1e-5 * q**2 / 2)
    return objective.subject_to(state=integral(diffusion(T) - q * test(T)))


@kind(_source)
def bounded_source(s):
    return tracked(s, Solver(s.stiffness(), s.inside("all")), wave(s.x, s.y), s.mass, 1e-5), s.mass, (-20, 15), 0.0


def _sparse(grid, x, y):
    T, q = Field(grid, "T", boundary=0), Field(grid, "q")
    objective = integral((T - wave(x, y, sympy)) ** 2 / 2 + 1e-5 * q**2 / 2 + 1e-3 * abs(q))
    return objective.subject_to(state=integral(diffusion(T) - q * test(T)))


@kind(_sparse)
def sparse_source(s):
    smooth = tracked(s, Solver(s.stiffness(), s.inside("all")), wave(s.x, s.y), s.mass, 1e-5)
    weights = np.tile(s.mass, 2)

    def reduced(parts):
        value, gradient = smooth(parts[: s.size] - parts[s.size :])
        return value + 1e-3 * weights @ parts, np.append(gradient, -gradient) + 1e-3 * weights

    return reduced, weights, (0, np.inf), 0.0


def _convected(grid, x, y):
    T, q = Field(grid, "T", boundary={"left": 0}), Field(grid, "q", lower=0)
    form = 0.05 * diffusion(T) + (grad(T)[0] + grad(T)[1] / 2 - q) * test(T)
    return integral((T - x * sympy.sin(4 * y)) ** 2 / 2 + 1e-3 * q**2 / 2).subject_to(state=integral(form))


@kind(_convected)
def convection(s):
    solve = Solver(0.05 * s.stiffness() + s.area * s.mean.T @ (s.dx + s.dy / 2), s.inside("left"))
    return tracked(s, solve, s.x * np.sin(4 * s.y), s.mass, 1e-3), s.mass, (0, np.inf), 0.0


def _flux(grid, x, y):
    T, q = Field(grid, "T", boundary={"left": 0}), Field(grid, "q", lower=-2, upper=3)
    objective = integral((T - x * sympy.sin(5 * y)) ** 2 / 2) + integral(1e-4 * q**2 / 2, "right")
    return objective.subject_to(state=integral(diffusion(T)) - integral(q * test(T), "right"))


@kind(_flux)
def boundary_flux(s):
    solve, weights = Solver(s.stiffness(), s.inside("left")), s.side["right"]
    return tracked(s, solve, s.x * np.sin(5 * s.y), weights, 1e-4), weights, (-2, 3), 0.0


def _dirichlet(grid, x, y):
    T = Field(grid, "T", boundary=(q := Field(grid, "q", lower=-0.3, upper=0.5)))
    objective = integral((T - sympy.sin(3 * x * y + 4 * y)) ** 2 / 2) + integral(1e-3 * q**2 / 2, "all")
    return objective.subject_to(state=integral(diffusion(T)))


@kind(_dirichlet)
def boundary_value(s):
    matrix, weights, wanted = s.stiffness(), s.side["all"], np.sin(3 * s.x * s.y + 4 * s.y)
    solve = Solver(matrix, s.inside("all"))

    def reduced(q):
        q = q * (weights > 0)
        load = s.mass * (misfit := q - solve(matrix @ q) - wanted)
        return (load @ misfit + 1e-3 * weights @ q**2) / 2, load - matrix @ solve(load) + 1e-3 * weights * q

    return reduced, weights, (-0.3, 0.5), 0.0


def _sensors(grid, x, y):
    T, q = Field(grid, "T", boundary=0), Field(grid, "q", lower=0)
    at = mlopt.observations(grid, SENSORS, reading=np.prod(np.sin(np.pi * SENSORS) ** 2, axis=1))
    objective = integral((T - at["reading"]) ** 2 / 2, at=at) + integral(1e-5 * q**2 / 2)
    return objective.subject_to(state=integral(diffusion(T) - q * test(T)))


@kind(_sensors)
def source_from_sensors(s):
    observed, wanted = (
        np.bincount(s.sampling(SENSORS), minlength=s.size),
        (np.sin(np.pi * s.x) * np.sin(np.pi * s.y)) ** 2,
    )
    return tracked(s, Solver(s.stiffness(), s.inside("all")), wanted, s.mass, 1e-5, observed), s.mass, (0, np.inf), 0.0


def _semilinear(grid, x, y):
    T, q = Field(grid, "T", boundary=0), Field(grid, "q", upper=30)
    objective = integral((T - 3 * wave(x, y, sympy)) ** 2 / 2 + 1e-4 * q**2 / 2)
    return objective.subject_to(state=integral(diffusion(T) + (20 * T**3 - q) * test(T)))


@kind(_semilinear)
def semilinear(s):
    matrix, free, wanted, T = s.stiffness(), s.inside("all"), 3 * wave(s.x, s.y), np.zeros(s.size)

    def reduced(q):
        step = np.inf
        while np.max(np.abs(step)) > 1e-4:  # which leaves an error of its square
            solve = Solver(matrix + sparse.diags_array(60 * s.mass * T**2), free)
            T[:] -= (step := solve(matrix @ T + s.mass * (20 * T**3 - q)))
        return s.mass @ ((T - wanted) ** 2 + 1e-4 * q**2) / 2, s.mass * (solve(s.mass * (T - wanted)) + 1e-4 * q)

    return reduced, s.mass, (-np.inf, 30), 0.0


def _robin(grid, x, y):
    T, h = Field(grid, "T", boundary={"left": 0}), Field(grid, "h", lower=0.1, start=1)
    objective = integral((T - x * (1 + sympy.cos(3 * y) / 3)) ** 2 / 2) + integral(1e-4 * h**2 / 2, "right")
    return objective.subject_to(state=integral(diffusion(T) - 4 * test(T)) + integral(h * T * test(T), "right"))


@kind(_robin)
def heat_transfer_coefficient(s):
    matrix, free, weights, wanted = s.stiffness(), s.inside("left"), s.side["right"], s.x * (1 + np.cos(3 * s.y) / 3)

    def reduced(h):
        solve = Solver(matrix + sparse.diags_array(weights * h), free)
        load = s.mass * (misfit := (T := solve(4 * s.mass)) - wanted)
        return (load @ misfit + 1e-4 * weights @ h**2) / 2, weights * (1e-4 * h - T * solve(load))

    return reduced, weights, (0.1, np.inf), 1.0


def inverted(s: Square, free, loads, wanted, observed, smoothing, alpha):
    """For the logarithm of the conductivity. Loads and what is wanted have a column for each experiment."""
    penalty = smoothing * s.stiffness() + sparse.diags_array(alpha * s.mass)

    def reduced(m):
        solve = Solver(s.stiffness(np.exp(m)), free)
        load = observed[:, None] * (misfit := (T := solve(loads)) - wanted)
        return ((load * misfit).sum() + m @ (penalty @ m)) / 2, penalty @ m - np.exp(m) * s.pairing(T, solve(load))

    return reduced, s.mass, FREE, 0.0


def _conductivity(grid, x, y):
    T, m = Field(grid, "T", boundary=0), Field(grid, "m")
    wanted = sympy.sin(sympy.pi * x) * sympy.sin(sympy.pi * y) * (1 + x) / 2
    objective = integral((T - wanted) ** 2 / 2 + 1e-5 * dot(grad(m), grad(m)) / 2)
    return objective.subject_to(state=integral(sympy.exp(m) * diffusion(T) - 10 * test(T)))


@kind(_conductivity)
def conductivity(s):
    wanted = np.sin(np.pi * s.x) * np.sin(np.pi * s.y) * (1 + s.x) / 2
    return inverted(s, s.inside("all"), 10 * s.mass[:, None], wanted[:, None], s.mass, 1e-5, 0.0)


def _experiments(grid, x, y):
    m, form, objective = Field(grid, "m"), 0, 0
    for k in range(1, 5):
        T, pattern = Field(grid, f"T{k}", boundary={"bottom": 0}), sympy.cos(k * sympy.pi * x)
        form += integral(sympy.exp(m) * diffusion(T)) - integral(k * pattern * test(T), "top")
        objective += integral((T - pattern * (1 + x) / 4) ** 2 / 2, "top")
    return (objective + integral(1e-3 * m**2 / 2 + 1e-4 * dot(grad(m), grad(m)) / 2)).subject_to(state=form)


@kind(_experiments)
def four_experiments(s):
    patterns, top = np.cos(np.pi * np.outer(s.x, orders := np.arange(1, 5))), s.side["top"]
    return inverted(
        s, s.inside("bottom"), orders * patterns * top[:, None], patterns * (1 + s.x[:, None]) / 4, top, 1e-4, 1e-3
    )


def timed(ours, cells: int) -> tuple[float, float, float]:
    """The least value; seconds until near it; seconds in all."""
    began, rows = perf_counter(), []
    grid = mlopt.Grid([(0, 1), (0, 1)], cells)
    result = mlopt.minimize(
        ours(grid, *grid.coordinates), threads=1, callback=lambda row: rows.append((row, perf_counter()))
    )
    whole = perf_counter() - began
    assert result.converged, result.message
    near = (at for row, at in rows if row.unknowns == result.unknowns and row.value <= (1 + ERROR) * result.value)
    return result.value, next(near) - began, whole


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", type=int, choices=[32, 64, 128, 256, 512])
    parser.add_argument("--only", default="", help="a part of a kind's name")
    parser.add_argument("--limit", type=float, default=30, help="seconds, at which the peer is stopped")
    arguments, ratios = parser.parse_args(), []
    print("| Kind | mlopt (s) | By hand (s) | Times as fast | Whole solve (s) |\n" + "|---" * 5 + "|")
    with threadpool_limits(1):
        for name, (ours, theirs) in ((name, pair) for name, pair in KINDS.items() if arguments.only in name):
            least = timed(ours, 16)[0]  # which compiles; and the two statements must have one minimum
            if (
                not seconds_to(least * (1 + ERROR), theirs, 16, 0, 30, 30)
                < seconds_to(least * (1 - ERROR), theirs, 16, 0, 30, 1)
                == np.inf
            ):
                raise SystemExit(f"{name}: the statements differ")
            (least, seconds, whole), peer = (
                min((timed(ours, arguments.cells) for _ in range(2)), key=lambda own: own[1]),
                arguments.limit,
            )
            for reduction, memory in SETTINGS:
                peer = min(peer, seconds_to(least * (1 + ERROR), theirs, arguments.cells, reduction, memory, peer))
            ratios.append(peer / seconds)
            over = "over " * (peer == arguments.limit)
            print(f"| {name} | {seconds:.2f} | {over}{peer:.2f} | {over}{ratios[-1]:.1f} | {whole:.2f} |", flush=True)
    print(f"Geometric mean: {np.exp(np.mean(np.log(ratios))):.1f}")


if __name__ == "__main__":
    main()
