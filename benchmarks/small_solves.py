"""A loop of small solves with new data each time, beside PETSc's loop on the same problems; one thread.

PETSc's time leaves out stating the problem, and all values, gradients, Hessians and transfers. Ours leaves out nothing.
"""

import argparse
from statistics import geometric_mean, median
from time import perf_counter

import numpy as np
from speed import CELLS, PETSC, REDUCTIONS, SCRIPT, petsc_python, report_of

import mlopt

TOL = 1e-8


def own_seconds(name: str, cells: int, solves: int) -> tuple[float, float]:
    """Medians, of stating the problem anew with other parameters, and of `minimize`."""
    rng, defaults, times = np.random.default_rng(0), mlopt.problem(name, cells).parameters, []
    for _ in range(solves):
        began = perf_counter()
        objective = mlopt.problem(name, cells, **{key: own * rng.uniform(0.99, 1.01) for key, own in defaults.items()})
        stated = perf_counter()
        if not mlopt.minimize(objective, tol=TOL, threads=1).converged:
            raise SystemExit(f"{name} did not converge")
        times.append((stated - began, perf_counter() - stated))
    return median(time for time, _ in times), median(time for _, time in times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(CELLS))
    parser.add_argument("--cells", type=int, default=64, help="16 times a power of two")
    parser.add_argument("--rounds", type=int, default=5, help="in which the two take turns")
    arguments, petsc, ratios = parser.parse_args(), petsc_python(), []
    if petsc is None:
        raise SystemExit("there is no petsc4py; on Debian, install python3-petsc4py and python3-scipy")

    def peer_seconds(name: str, peer: str, reduction: float, solves: int) -> float:
        report = report_of(
            [petsc[0], SCRIPT, *map(str, (peer, name, arguments.cells, TOL, reduction, solves))], petsc[1]
        )
        return report["seconds"] if report["converged"] else np.inf

    print(
        "| Problem | Stating (ms) | `minimize` (ms) | PETSc (ms) | Over `minimize` | Over both |\n" + "|---" * 6 + "|"
    )
    for name in arguments.problems:
        best = min(((peer, own) for peer in PETSC for own in REDUCTIONS), key=lambda run: peer_seconds(name, *run, 3))
        rounds = [
            (*own_seconds(name, arguments.cells, 15), peer_seconds(name, *best, 7)) for _ in range(arguments.rounds)
        ]
        stating, solving, peer = np.array(rounds).T
        ratios.append(np.median([peer / solving, peer / (stating + solving)], axis=1))
        numbers = [*(1e3 * np.median(rounds, axis=0)), *ratios[-1]]
        print(f"| {name} |", " | ".join(f"{number:.1f}" for number in numbers), "|", flush=True)
    print("\nGeometric means:", *(f"{geometric_mean(column):.2f}" for column in np.transpose(ratios)))


if __name__ == "__main__":
    main()
