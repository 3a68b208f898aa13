"""The Rushton tank on OpenFOAM: its three levels, and MDFO's optimum and cost beside warm-started COBYQA's.

Costs are in finest evaluations, until all but 1e-3 of the gap is closed. COBYQA has one setting, as a run is long.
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
    tank = mlopt.problem(Path(__file__).parents[1] / "problems" / "rushton.toml", **vars(parser.parse_args()))

    @cache
    def outputs(level: int, *point: float) -> dict[str, float]:
        found = tank.levels[level](np.array(point))
        print(" ", level, np.round(point, 4), found, flush=True)
        return found

    levels = [partial(lambda level, x: outputs(level, *x)["newton"], level) for level in range(len(tank.levels))]
    standard = [level(tank.start) for level in levels][-1]
    result = mlopt.mdfo(levels, tank.start, tank.bounds, tank.costs, tol=1e-3)
    target = result.fun + 1e-3 * (standard - result.fun)
    print(f"{result}: {1 - result.fun / standard:.1%} below the standard; {cost_to(target, result):.1f} to the target")
    print(result.levels, flush=True)
    peer = by_cobyqa(Simulator(levels, list(tank.costs), tank.start, tank.bounds), target, 0.3, 0.01, 1e-3)
    print(f"Warm-started COBYQA: {peer:.1f} to the target")


if __name__ == "__main__":
    main()
