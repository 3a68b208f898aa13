"""How often `success` is claimed far from a minimum, on the S2MPJ problems. It needs the extra `benchmarks`.

From each answer, `dfo` goes on with a tolerance of 1e-10 and L-BFGS-B after it. The claim was false if they move a
variable by more than 30·tol of its size or value, and lower the objective by 1% of itself and 1e-8 of its fall.
"""

import argparse
import warnings
from collections import Counter

import numpy as np
import s2mpj
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits

import mlopt


def outcome(name: str, tol: float, most: int) -> tuple[str, int]:
    problem = s2mpj.load(name)
    if problem.start.size > most:
        return "", 0
    bounds, budget = Bounds(problem.lower, problem.upper), 100 * (problem.start.size + 1)
    result = mlopt.dfo(problem.fun, problem.start, bounds=bounds, tol=tol, maxfev=2 * budget)
    if not result.success:
        return "at the limit" if result.status == 1 else "no success", result.nfev
    closer = mlopt.dfo(problem.fun, result.x, bounds=bounds, tol=1e-10, maxfev=budget, radius=_radii(result.x, tol))
    last = minimize(problem.fun, closer.x, method="L-BFGS-B", bounds=bounds, options={"maxfun": budget, "ftol": 0})
    best = last if last.fun < closer.fun else closer
    units = np.maximum(np.abs(result.x), np.where(problem.start == 0, 1, np.abs(problem.start)))
    has_moved = (np.abs(best.x - result.x) > 30 * tol * units).any()
    least = max(0.01 * abs(result.fun), 1e-8 * (problem.fun(problem.start) - result.fun))
    return "false" if has_moved and result.fun - best.fun > least else "right", result.nfev


def _radii(point: np.ndarray, tol: float) -> np.ndarray:
    """Short, so that the check stays in the same basin."""
    return tol * np.where(point == 0, 1, np.abs(point)).clip(1e-6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tol", type=float, default=1e-3)
    parser.add_argument("--variables", type=int, default=4, help="the most that a problem may have")
    arguments = parser.parse_args()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        found = {name: outcome(name, arguments.tol, arguments.variables) for name in s2mpj.names()}
    found = {name: pair for name, pair in found.items() if pair[0]}
    print(dict(Counter(kind for kind, _ in found.values())))
    print("False:", *(name for name, (kind, _) in found.items() if kind == "false"))
    print("No success:", *(name for name, (kind, _) in found.items() if kind == "no success"))
    print(f"Evaluations, in the geometric mean: {np.exp(np.mean([np.log(n) for _, n in found.values()])):.0f}")


if __name__ == "__main__":
    main()
