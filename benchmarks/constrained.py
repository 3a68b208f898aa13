"""`dfo` beside COBYQA on S2MPJ's small constrained problems, in 100(n + 1) calls. It needs the extra `benchmarks`.

A run has solved a problem once it has tried a point that misses no constraint by more than 1e-6, and lies within
τ·max(|f*|, 1) of the least such value f* of any run.
"""

import argparse
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from optiprofiler.problem_libs.s2mpj import s2mpj_load, s2mpj_select
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from threadpoolctl import threadpool_limits

import mlopt

GRADIENTS, FEASIBLE, TOLERANCES = 100, 1e-6, (1e-3, 1e-5)
SOLVERS = ("dfo", "COBYQA", "COBYQA scaled")


class Spent(BaseException):
    """The budget is used up."""


def names(most: int) -> list[str]:
    """With at most so many variables and 20 constraints."""
    return sorted(s2mpj_select({"ptype": "ln", "mindim": 2, "maxdim": most, "maxcon": 20}))


def run(solver: str, name: str) -> dict[str, np.ndarray]:
    problem, rows, claims = s2mpj_load(name), [], np.nan
    start, budget = np.clip(problem.x0, problem.xl, problem.xu), GRADIENTS * (problem.n + 1)
    sizes = np.ones(problem.n)
    if solver == "COBYQA scaled":  # with the sizes that mlopt takes from the start and the bounds
        ranges = np.where(problem.xu > problem.xl, problem.xu - problem.xl, 1)
        sizes = np.minimum(np.where(start == 0, 1, np.abs(start)), ranges)

    @cache
    def everything(point: tuple[float, ...]) -> tuple[float, np.ndarray, np.ndarray]:
        if len(rows) == budget:
            raise Spent
        x = (np.array(point) * sizes).clip(problem.xl, problem.xu)
        value, below, equal = problem.fun(x), problem.cub(x), problem.ceq(x)
        misses = [below, np.abs(equal), problem.aub @ x - problem.bub, np.abs(problem.aeq @ x - problem.beq)]
        rows.append((value, np.concatenate(misses).max(initial=0)))
        return value, below, equal

    kinds = [
        (problem.m_linear_ub, lambda: LinearConstraint(problem.aub * sizes, -np.inf, problem.bub)),
        (problem.m_linear_eq, lambda: LinearConstraint(problem.aeq * sizes, problem.beq, problem.beq)),
        (problem.m_nonlinear_ub, lambda: NonlinearConstraint(lambda y: everything(tuple(y))[1], -np.inf, 0)),
        (problem.m_nonlinear_eq, lambda: NonlinearConstraint(lambda y: everything(tuple(y))[2], 0, 0)),
    ]
    options = {"maxfev": budget, "maxiter": 10**6}
    options |= {"tol": 1e-8} if solver == "dfo" else {"final_tr_radius": 1e-8, "feasibility_tol": FEASIBLE}
    options |= {"initial_tr_radius": 0.3} if solver == "COBYQA scaled" else {}
    with warnings.catch_warnings(action="ignore"), suppress(Spent):
        try:
            result = minimize(
                lambda y: everything(tuple(y))[0],
                start / sizes,
                method=mlopt.dfo if solver == "dfo" else "COBYQA",
                bounds=Bounds(problem.xl / sizes, problem.xu / sizes),
                constraints=[make() for count, make in kinds if count],
                options=options,
            )
            claims = result.status
        except Exception as error:  # a solver that gives up is judged by what it had found
            print(f"{solver}, {name}: {error!r}")
    values, violations = np.reshape(rows, (-1, 2)).T
    return {
        "values": np.where(violations <= FEASIBLE, values, np.inf),
        "size": problem.n,
        "status": claims,
    }


def stored_run(store: Path, solver: str, name: str) -> dict[str, np.ndarray]:
    if not (path := store / solver / f"{name}.npz").exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, **run(solver, name))
    return dict(np.load(path))


def needed(runs: list[dict[str, np.ndarray]], tolerance: float) -> list[float]:
    """For each run on one problem, the evaluations to solve it over n + 1."""
    least = min(np.nanmin(one["values"], initial=np.inf) for one in runs)
    gap = max(abs(least), 1)
    closed = [np.flatnonzero(np.isfinite(one["values"]) & (one["values"] <= least + tolerance * gap)) for one in runs]
    return [(rows[0] + 1) / (runs[0]["size"] + 1) if len(rows) else np.inf for rows in closed]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", type=Path, required=True, help="a folder for the runs")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--variables", type=int, default=5, help="the most that a problem may have")
    parser.add_argument("--half", choices=("development", "test"), default="test", help="every other problem")
    arguments = parser.parse_args()
    chosen = names(arguments.variables)[arguments.half == "test" :: 2]
    with threadpool_limits(1), np.errstate(all="ignore"):
        runs = [[stored_run(arguments.store, solver, name) for solver in arguments.solvers] for name in chosen]
        counts = [np.array([needed(own, tolerance) for own in runs]) for tolerance in TOLERANCES]
    print(f"| Solved of {len(chosen)} |", *(f"{t:g}, {b}(n + 1) |" for t in TOLERANCES for b in (25, GRADIENTS)))
    for column, solver in enumerate(arguments.solvers):
        print(f"| {solver} |", *(f"{(own[:, column] <= b).sum()} |" for own in counts for b in (25, GRADIENTS)))


if __name__ == "__main__":
    main()
