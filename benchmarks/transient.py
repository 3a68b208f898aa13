"""Control of the heat equation by a bounded source in space and time. One thread.

passes   Passes through time, in finest equivalents, as cells and steps double together.
speed    Beside one SuperLU factorization with mass-scaled L-BFGS-B, on the finest grid alone and from grid to grid.
         All are timed from the statement on, until the objective is within 1e-6, and 1e-10, of its least value.
memory   With a tenth of the memory that one trajectory needs, beside all that it wants.
"""

import argparse
import tracemalloc
from time import perf_counter

import numpy as np
import scipy.optimize
import scipy.sparse as sparse
import sympy
from by_hand import Reached, Solver, Square
from threadpoolctl import threadpool_limits

import mlopt
from mlopt import Field, Variable, dot, dt, grad, integral, test

ERRORS, THETAS = (1e-6, 1e-10), {"implicit-euler": 1.0, "crank-nicolson": 0.5}
t = mlopt.Time(1, 1).t
# What is wanted, the regularization weight, the bounds and the scheme. The method was tuned on the first alone.
CASES = {
    "wave": (lambda x, y, t, of: x * of.sin(2 * of.pi * (y - t)), 1e-4, (-10, 15), "implicit-euler"),
    "spot": (
        lambda x, y, t, of: of.exp(-30 * ((x - 0.5 - of.cos(6 * t) / 4) ** 2 + (y - 0.5 - of.sin(6 * t) / 4) ** 2)),
        1e-5,
        (0, 60),
        "crank-nicolson",
    ),
    "ramp": (lambda x, y, t, of: 16 * t * x * (1 - x) * y * (1 - y) + 0 * x, 1e-3, (0, 10), "implicit-euler"),
}


def heat(T):
    return dt(T) * test(T) + dot(grad(T), grad(test(T)))


def stated(case, cells, steps, scheme=None):
    wanted, alpha, (lower, upper), own = CASES[case]
    grid = mlopt.Grid([(0, 1), (0, 1)], cells)
    T, q = Field(grid, "T", boundary=0, initial=0), Field(grid, "q", lower=lower, upper=upper, time_dependent=True)
    objective = integral((T - wanted(*grid.coordinates, t, sympy)) ** 2 / 2 + alpha * q**2 / 2)
    return objective.subject_to(state=integral(heat(T) - q * test(T)), time=mlopt.Time(1, steps, scheme or own))


def by_hand(case, cells, steps):
    """The value and gradient in the variables √mass × control, and that root."""
    wanted, alpha, _, scheme = CASES[case]
    s, theta, tau = Square(cells), THETAS[scheme], 1 / steps
    mass, stiffness = sparse.diags_array(s.mass / tau), s.stiffness()
    solve, old = Solver((mass + theta * stiffness).tocsr(), s.inside("all")), (mass - (1 - theta) * stiffness).tocsr()
    old.eliminate_zeros()
    targets, root = np.array([wanted(s.x, s.y, (n + theta) * tau, np) for n in range(steps)]), np.sqrt(tau * s.mass)
    misfits = np.empty_like(targets)

    def reduced(scaled):
        scaled, state, value = scaled.reshape(steps, -1), np.zeros(s.size), alpha * (scaled @ scaled) / 2
        for n in range(steps):
            before, state = state, solve(old @ state + s.mass / root * scaled[n])
            misfits[n] = theta * state + (1 - theta) * before - targets[n]
            value += tau * s.mass @ misfits[n] ** 2 / 2
        gradient, carried = alpha * scaled, 0.0
        for n in reversed(range(steps)):
            adjoint = solve(theta * (load := tau * s.mass * misfits[n]) + carried, "T")
            carried = old @ adjoint + (1 - theta) * load
            gradient[n] += s.mass / root * adjoint
        return value, gradient.ravel()

    return reduced, root


def descend(case, cells, point, memory, is_done):
    """L-BFGS-B from a control as [step, x, y], until a test on the value and the projected gradient holds."""
    reduced, root = by_hand(case, cells, len(point))
    root = root.reshape(point.shape[1:])
    lower, upper = (np.broadcast_to(side * root, point.shape).ravel() for side in CASES[case][2])

    def watched(scaled):
        value, gradient = reduced(scaled)
        if is_done(value, lambda: np.linalg.norm(np.clip(scaled - gradient, lower, upper) - scaled)):
            raise Reached(scaled.copy())
        return value, gradient

    options, bounds = {"maxcor": memory, "ftol": 0, "gtol": 0, "maxfun": 500}, scipy.optimize.Bounds(lower, upper)
    try:
        found = scipy.optimize.minimize(
            watched, (point * root).ravel(), (), "L-BFGS-B", True, bounds=bounds, options=options
        ).x
    except Reached as reached:
        found = reached.args[0]
    return found.reshape(point.shape) / root


def peer(case, cells, steps, goals, coarsest, memory):
    """The seconds to each goal. Coarse grids end once the projected gradient has fallen a thousandfold."""
    began, control, seconds, slopes = (
        perf_counter(),
        np.zeros((steps * coarsest // cells, coarsest + 1, coarsest + 1)),
        {},
        [],
    )

    def has_fallen(_, slope):
        slopes.append(slope())
        return slopes[-1] <= 1e-3 * slopes[0]

    def has_arrived(value, _):
        seconds.update({goal: perf_counter() - began for goal in goals if value <= goal and goal not in seconds})
        return len(seconds) == len(goals)

    while (count := control.shape[1] - 1) < cells:
        slopes.clear()
        control = descend(case, count, control, memory, has_fallen)
        for axis in (1, 2):
            middles = (control.take(range(count), axis) + control.take(range(1, count + 1), axis)) / 2
            control = np.insert(control, range(1, count + 1), middles, axis)
        control = control.repeat(2, axis=0)
    descend(case, cells, control, memory, has_arrived)
    return [seconds.get(goal, np.inf) for goal in goals]


def own_solve(case, cells, steps):
    """The goals, the seconds to each, and those of the whole solve with its stopping test and result."""
    mlopt.minimize(stated(case, 48, 16))  # compiles
    began, rows = perf_counter(), []
    result = mlopt.minimize(
        stated(case, cells, steps), threads=1, callback=lambda row: rows.append((row, perf_counter() - began))
    )
    whole, goals = perf_counter() - began, [result.value * (1 + error) for error in ERRORS]
    assert result.converged
    finest = [(row.value, seconds) for row, seconds in rows if row.unknowns == result.unknowns]
    return goals, [min(seconds for value, seconds in finest if value <= goal) for goal in goals], whole


def speed(arguments):
    print("| Case | Error | mlopt | Its whole solve | Peer | Ratio | Grid-sequenced | Ratio |\n" + "|---" * 8 + "|")
    for case in arguments.cases:
        goals, ours, whole = own_solve(case, arguments.cells, arguments.steps)
        peers = [
            np.min([peer(case, arguments.cells, arguments.steps, goals, coarsest, m) for m in arguments.memories], 0)
            for coarsest in (arguments.cells, 16)
        ]
        for error, own, *others in zip(ERRORS, ours, *peers, strict=True):
            columns = " | ".join(f"{other:.1f} s | {other / own:.1f}" for other in others)
            print(f"| {case} | {error:g} | {own:.1f} s | {whole:.1f} s | {columns} |", flush=True)


def passes(arguments):
    sizes = [32 << level for level in range((arguments.cells // 32).bit_length())]
    print(f"| Case | {' | '.join(map(str, sizes))} |\n" + "|---" * (1 + len(sizes)) + "|")
    for case in arguments.cases:
        columns = []
        for size in sizes:
            result = mlopt.minimize(stated(case, size, size), threads=1)
            assert result.converged
            columns.append(f"{result.work.solves:.0f} ({result.levels[-1].solves / size:.0f})")
            del result
        print(f"| {case} | {' | '.join(columns)} |", flush=True)


def long_runs(cells, steps):
    grid, time = mlopt.Grid([(0, 1), (0, 1)], cells), mlopt.Time(1, steps)
    (x, y), T = grid.coordinates, Field(grid, "T", initial=0)
    misfit = integral((T - t * sympy.sin(3 * x + 2 * y * t)) ** 2 / 2)
    power, q = Variable(grid, "power", lower=-3, upper=3, time_dependent=True), Field(grid, "q", lower=0)
    schedule = misfit + integral(1e-3 * power**2 / 2)
    return {
        "schedule": schedule.subject_to(state=integral(heat(T)) - integral(power * test(T), "right"), time=time),
        "source": (misfit + integral(1e-4 * q**2 / 2)).subject_to(state=integral(heat(T) - q * test(T)), time=time),
        "radiating": schedule.subject_to(
            state=integral(heat(T)) + integral((T**3 - power) * test(T), "right"), time=time
        ),
    }


def memory(arguments):
    cells, steps = arguments.cells, arguments.steps
    allowed = 8 * (cells + 1) ** 2 * steps / 10
    print("| Case | All kept | A tenth | Ratio | Difference in value | Peaks |\n" + "|---" * 6 + "|")
    for (case, problem), small in zip(long_runs(cells, steps).items(), long_runs(32, 16).values(), strict=True):
        mlopt.minimize(small)
        found = []
        for limit in (None, allowed):
            began, result = perf_counter(), mlopt.minimize(problem, threads=1, memory=limit)
            assert result.converged
            found.append([perf_counter() - began, result.value])
            del result
            if arguments.peaks:  # tracing is slow, so it gets a run of its own
                tracemalloc.start()
                mlopt.minimize(problem, threads=1, memory=limit)
                found[-1].append(f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
                tracemalloc.stop()
        (whole, value, *peak), (short, other, *its_peak) = found
        numbers = f"{whole:.1f} s | {short:.1f} s | {short / whole:.2f} | {abs(other / value - 1):.0e}"
        print(f"| {case} | {numbers} | {', '.join(peak + its_peak)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=("passes", "speed", "memory"))
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--cells", type=int, help="default: 256; for memory 96")
    parser.add_argument("--steps", type=int, help="default: 128; for memory 1000")
    parser.add_argument("--memories", type=int, nargs="+", default=[5], help="of L-BFGS-B; the best counts")
    parser.add_argument("--peaks", action="store_true", help="trace the memory too")
    given = parser.parse_args()
    given.cells = given.cells or (96 if given.what == "memory" else 256)
    given.steps = given.steps or (1000 if given.what == "memory" else 128)
    with threadpool_limits(1):
        {"passes": passes, "speed": speed, "memory": memory}[given.what](given)


if __name__ == "__main__":
    main()
