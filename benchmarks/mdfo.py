"""The cost, in finest evaluations, to close all but 1e-6 of the initial gap: MDFO beside SciPy's COBYQA.

COBYQA runs on the finest level alone, and warm-started level by level. On each problem it is given the best of several
first radii and coarse tolerances, while MDFO has its defaults. Coarse calls count at their cost.
"""

import argparse
from contextlib import suppress
from functools import cache
from itertools import product

import numpy as np
from discretizations import DISCRETIZATIONS
from scipy.optimize import minimize
from scipy.stats import gmean
from simulators import SIMULATORS, Simulator
from threadpoolctl import threadpool_limits

import mlopt

GAP = 1e-6
FIRST_RADII, WARM_RADII, COARSE_TOLERANCES = (1, 0.3, 0.1), (0.1, 0.01, 0.001), (1e-3, 1e-4)
SETTINGS = list(product(FIRST_RADII, WARM_RADII, COARSE_TOLERANCES))
VERSIONS = ("1", "2", "3a", "3b", "4a", "4b")


class Closed(Exception):
    pass


def built_in(name: str, **parameters: float) -> Simulator:
    box = mlopt.problem(name, **parameters)
    return Simulator(list(box.levels), list(box.costs), box.start, box.bounds)


def public_pairs(half: str, starts: int = 3) -> dict[str, Simulator]:
    """Every other two-level function of the package mf2, from seeded starts. A coarse call is taken to cost a tenth."""
    import mf2

    random, problems = np.random.default_rng(0), {}
    adjustable = [[pair(a) for a in (0.2, 0.8)] for pair in mf2.adjustable.bi_fidelity_functions]
    for place, family in enumerate([*([pair] for pair in mf2.bi_fidelity_functions), *adjustable]):
        for pair, number in product(family, range(starts)):
            sign = -1 if pair.name == "Currin" else 1  # its optimum is a maximum
            levels = [lambda x, own=own, sign=sign: sign * own(x).item() for own in (pair.low, pair.high)]
            start = pair.l_bound + random.uniform(0.2, 0.8, pair.ndim) * (pair.u_bound - pair.l_bound)
            bounds = list(zip(pair.l_bound, pair.u_bound, strict=True))
            if half in ("both", ("development", "test")[place % 2]):
                problems[f"{pair.name}, start {number}"] = Simulator(levels, [0.1, 1], start, bounds)
    return problems


def remembered(problem: Simulator) -> Simulator:
    """The runs share many points, which need not be computed twice."""
    caches = [cache(lambda point, level=level: level(np.array(point))) for level in problem.levels]
    return Simulator([lambda x, own=own: own(tuple(x)) for own in caches], problem.costs, problem.start, problem.bounds)


def by_cobyqa(
    problem: Simulator, target: float, radius: float, warm: float | None = None, coarse: float = 0, most: float = np.inf
) -> float:
    """The cost to reach the target on the finest level; infinite if the run ends first, or spends `most`."""
    cost, point, finest = 0.0, problem.start, len(problem.levels) - 1

    def fun(x: np.ndarray, level: int) -> float:
        nonlocal cost
        cost += problem.costs[level] / problem.costs[-1]
        if cost > most or ((value := problem.levels[level](x)) <= target and level == finest):
            raise Closed
        return value

    with suppress(Closed):
        for level in range(0 if warm else finest, finest + 1):
            options = {
                "scale": True,
                "initial_tr_radius": radius,
                "final_tr_radius": coarse if level < finest else 1e-9,
            }
            point, radius = minimize(fun, point, (level,), "COBYQA", bounds=problem.bounds, options=options).x, warm
        return np.inf
    return cost if cost <= most else np.inf


def cost_to(target: float, result: mlopt.SearchResult) -> float:
    table = result.evaluations
    costs = np.cumsum([result.levels[level]["cost"] for level in table["level"]])
    return costs[(table["level"] == len(result.levels) - 1) & (table["value"] <= target)].min(initial=np.inf)


def row(problem: Simulator, versions: bool) -> tuple[list[float], list[float]]:
    """The table's row, and warm-started COBYQA's cost with each setting."""
    arguments = problem.levels, problem.start, problem.bounds, problem.costs
    results = [mlopt.mdfo(*arguments, version=version) for version in ("default", *VERSIONS * versions)]
    options = {"scale": True, "initial_tr_radius": 0.3, "final_tr_radius": 1e-7}
    peer = minimize(problem.levels[-1], problem.start, method="COBYQA", bounds=problem.bounds, options=options)
    least = min(peer.fun, *(result.fun for result in results))
    target = least + GAP * (problem.levels[-1](problem.start) - least)
    print(f"  MDFO: {results[0].fun:.10g} at {results[0].x}, whole run {results[0].cost:.1f}, {results[0].message}")
    print(f"  COBYQA: {peer.fun:.10g} at {peer.x}, whole run {peer.nfev}")
    alone = min(by_cobyqa(problem, target, radius) for radius in FIRST_RADII)
    warm = [by_cobyqa(problem, target, *setting) for setting in SETTINGS]
    ours = [cost_to(target, result) for result in results]
    return [ours[0], alone, min(warm), results[0].cost, *ours[1:]], warm


def compare(ours: np.ndarray, theirs: np.ndarray, peer: str) -> None:
    ratios = (ours / np.where(np.isinf(theirs), np.nan, theirs))[np.isfinite(ours + theirs)]
    print(
        f"MDFO over {peer}: {gmean(ratios):.2f}, from {ratios.min():.2f} to {ratios.max():.2f}, in the {len(ratios)}",
        f"runs that both close. MDFO misses {np.isinf(ours).sum()}, the peer {np.isinf(theirs).sum()}",
    )


def main() -> None:
    parser, halves = argparse.ArgumentParser(description=__doc__), ("development", "test", "both")
    parser.add_argument("--stirrer", action="store_true", help="the stirrer at Re = 100 and 1000, and nothing else")
    parser.add_argument("--mf2", choices=halves, help="the public pairs of mf2, and nothing else")
    parser.add_argument("--discretizations", choices=halves, help="those from the literature, and nothing else")
    parser.add_argument("--versions", action="store_true", help="the published versions too")
    arguments = parser.parse_args()
    problems = {"shape": built_in("shape"), **SIMULATORS}
    if arguments.stirrer:
        problems = {f"stirrer, Re = {number}": built_in("stirrer", reynolds=number) for number in (100, 1000)}
    if arguments.mf2:
        problems = public_pairs(arguments.mf2)
    if half := arguments.discretizations:
        problems = dict(list(DISCRETIZATIONS.items())[half == "test" :: 1 + (half != "both")])
    with threadpool_limits(1):
        found = [row(remembered(problem), arguments.versions) for problem in problems.values()]
    rows, warm = (np.array(part) for part in zip(*found, strict=True))
    print(
        "| problem | MDFO | COBYQA | warm-started | MDFO's whole run |",
        *(f"{v} |" for v in VERSIONS * arguments.versions),
    )
    means = gmean(rows[np.isfinite(rows[:, :3]).all(axis=1)])
    for name, costs in zip([*problems, "geometric mean where all close"], [*rows, means], strict=True):
        print(f"| {name} |", *(f"{cost:.1f} |" for cost in costs))
    compare(rows[:, 0], rows[:, 1], "COBYQA")
    compare(rows[:, 0], rows[:, 2], "warm-started COBYQA, at its best on each run")
    best = gmean(np.where(np.isinf(warm), 2 * np.nan_to_num(rows[:, 2:3], posinf=1), warm)).argmin()  # a miss is double
    compare(rows[:, 0], warm[:, best], f"warm-started COBYQA with its best single setting {SETTINGS[best]}")


if __name__ == "__main__":
    main()
