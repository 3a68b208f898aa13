"""The Rushton tank on OpenFOAM: its three levels, and MDFO's optimum and cost beside warm-started COBYQA's.

Costs are in finest evaluations, until all but --gap of the way to MDFO's best value is done.
Warm-started COBYQA gets the first radius that does best on the coarsest level; trying them is not counted.
"""

import argparse
from functools import cache, partial
from pathlib import Path

import numpy as np
from mdfo import FIRST_RADII, by_cobyqa, cost_to
from scipy.optimize import minimize
from simulators import Simulator

import mlopt


def peer(tank: Simulator, target: float, most: float) -> None:
    def coarse_value(radius: float) -> float:
        options = {"scale": True, "initial_tr_radius": radius, "final_tr_radius": 1e-3}
        return minimize(tank.levels[0], tank.start, method="COBYQA", bounds=tank.bounds, options=options).fun

    radius = min(FIRST_RADII, key=coarse_value)
    print(f"COBYQA from a radius of {radius}: {by_cobyqa(tank, target, radius, 0.01, 1e-3, most):.1f} to the target")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reynolds", type=float, default=100)
    parser.add_argument("--iterations", type=int, default=2000, help="the most of one flow solve")
    parser.add_argument("--gap", type=float, default=1e-3)
    parser.add_argument("--most", type=float, default=25, help="the cost that each method may spend")
    given = parser.parse_args()
    path = Path(__file__).parents[1] / "problems" / "rushton.toml"
    tank = mlopt.problem(path, reynolds=given.reynolds, iterations=given.iterations)

    @cache
    def outputs(level: int, *point: float) -> dict[str, float]:
        found = tank.levels[level](np.array(point))
        print(" ", level, np.round(point, 4), found, flush=True)
        return found

    levels = [partial(lambda level, x: outputs(level, *x)["newton"], level) for level in range(len(tank.levels))]
    standard = [level(tank.start) for level in levels][-1]
    result = mlopt.mdfo(levels, tank.start, tank.bounds, tank.costs, tol=1e-3, max_cost=given.most)
    target = result.fun + given.gap * (standard - result.fun)
    print(f"{result}: {1 - result.fun / standard:.1%} below the standard; {cost_to(target, result):.1f} to the target")
    print(result.levels, flush=True)
    peer(Simulator(levels, list(tank.costs), tank.start, tank.bounds), target, given.most)


if __name__ == "__main__":
    main()
