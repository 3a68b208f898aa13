"""Generated problems against an independent Newton method: how many are wrong in silence, unsolved, or slow.

An answer is right if Newton's method, started from it, finds no negative curvature and moves no field by more than
1e-4 of its range. The reference's time is that of its own solve from the problem's start, with its assembly.
"""

import argparse
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass
from time import perf_counter

import numpy as np
from generated_controls import CONTROLS
from generator import FAMILIES, Generated
from threadpoolctl import threadpool_limits

import mlopt

WRONG = 1e-4


@dataclass
class Finding:
    name: str
    outcome: str  # "right", "false", "unsolved", or "unjudged" where the reference fails
    error: float
    seconds: float
    reference_seconds: float  # infinite if it fails from the start
    note: str


def judge(generated: Generated, timed: bool = True, **options) -> Finding:
    result = mlopt.minimize(generated.objective, threads=1, **options)
    outcome, ours = "unsolved", generated.answer(result)
    (problem, start), error, seconds = generated.for_reference(ours), np.nan, np.inf
    with np.errstate(all="ignore"):
        if result.converged:
            solution, is_saddle = problem.solve(ours, most=40)
            error = np.nan if solution is None else problem.distance(ours, solution)
            is_saddle = is_saddle and not generated.case.is_convex
            outcome = "false" if error > WRONG or is_saddle else "unjudged" if solution is None else "right"
        if timed:
            began = perf_counter()
            seconds = np.inf if problem.solve(start, most=100)[0] is None else perf_counter() - began
    note = f"{result.linear_solver}; {result.levels[-1].iterations} iterations; {result.message[:40]}"
    return Finding(generated.name, outcome, error, result.seconds, seconds, note)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=100_000, help="seed; those below 10,000 are for debugging")
    parser.add_argument("--count", type=int, default=1001)
    parser.add_argument("--families", nargs="+")
    parser.add_argument("--controls", action="store_true", help="the families of generated_controls.py, untimed")
    parser.add_argument("--max-seconds", type=float, default=10)
    parser.add_argument("--elements", action="store_true", help="degree 2, quadrilaterals and vector fields")
    parser.add_argument("--untimed", action="store_true", help="leave out the reference's own solve")
    arguments, counts = parser.parse_args(), defaultdict(Counter)
    warnings.simplefilter("ignore")
    families, is_timed = CONTROLS if arguments.controls else FAMILIES, not (arguments.untimed or arguments.controls)
    for seed in range(arguments.first, arguments.first + arguments.count):
        if (family := families[seed % len(families)].__name__) not in (arguments.families or [family]):
            continue
        with threadpool_limits(1):
            found = judge(
                Generated(seed, elements=arguments.elements, families=families),
                is_timed,
                max_seconds=arguments.max_seconds,
            )
        excess = found.seconds - 2 * found.reference_seconds
        marks = ["problems", found.outcome, *["slow"] * (excess > 0), *["slower"] * (excess > 0.1)]
        for row in (
            family,
            "all",
            *["all that take the reference 0.1 s or more"] * (0.1 <= found.reference_seconds < np.inf),
        ):
            counts[row].update(marks + ["untimed"] * (found.reference_seconds == np.inf))
        if found.outcome != "right" or excess > 0.1:
            times = f"{found.seconds:.2f} s against {found.reference_seconds:.2f}"
            print(f"{found.name}: {found.outcome}, error {found.error:.0e}, {times}; {found.note}", flush=True)
    columns = "problems", "false", "unsolved", "unjudged", "slow", "slower", "untimed"
    print(
        "\n| Family | Problems | False | Unsolved | Unjudged | Over 2x | Over 2x + 0.1 s | Untimed |\n"
        + "|---" * 8
        + "|"
    )
    for family in sorted(counts, key=lambda name: (name.startswith("all"), name)):
        print(f"| {family} |", *(f"{counts[family][column]} |" for column in columns))


if __name__ == "__main__":
    main()
