"""The Rushton tank on OpenFOAM: its three levels, and MDFO's optimum and cost beside warm-started COBYQA's.

Costs are in finest evaluations, until all but --gap of the way to MDFO's best value is done.
COBYQA has one setting, as a run is long.
"""

import argparse
from functools import cache, partial
from pathlib import Path

import numpy as np
from mdfo import by_cobyqa, cost_to
from simulators import Simulator

import mlopt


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
    peer = by_cobyqa(Simulator(levels, list(tank.costs), tank.start, tank.bounds), target, 0.3, 0.01, 1e-3, given.most)
    print(f"Warm-started COBYQA: {peer:.1f} to the target")


if __name__ == "__main__":
    main()
