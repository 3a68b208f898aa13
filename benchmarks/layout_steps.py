"""Moving asymptotes, the default for layouts, beside optimality criteria and mirror descent (SiMPL), on one level.

The other two take one constraint, on the volume. All use mlopt's states and adjoints, and the default's stop.
"""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

import mlopt
from mlopt.api.discretization import Discretization
from mlopt.core.protocols import Iterate
from mlopt.core.tuning import LAYOUT_TOLERANCE

MOST = 300  # states
CASES = {
    "mbb": (None, {}),
    "cantilever": ((20, 10, 10), {"radius": 3.6}),
    "heat-tree": (None, {}),
    "inverter": (None, {"sharpness": 1}),
}
Evaluate = Callable[[np.ndarray], Iterate]


def optimality_criteria(evaluate: Evaluate, x: np.ndarray, weights: np.ndarray, volume: float) -> Iterator[None]:
    """With the usual move limit and damping; where the gradient has either sign, with those for mechanisms."""
    while True:
        gradient = evaluate(x).gradient
        yield
        move, power = (0.2, 0.5) if (gradient <= 1e-6 * np.abs(gradient).max()).all() else (0.1, 0.3)
        gain = np.maximum(-gradient / weights, 1e-10 * np.abs(gradient / weights).max())

        def at(price: float, x=x, gain=gain, move=move, power=power) -> np.ndarray:
            return (x * (gain / np.exp(price)) ** power).clip(x - move, x + move).clip(0, 1)

        x = at(brentq(lambda price: weights @ at(price) - volume, -200, 200))


def mirror_descent(evaluate: Evaluate, x: np.ndarray, weights: np.ndarray, volume: float) -> Iterator[None]:
    """Kim, Lazarov, Surowiec and Keith's: on the logit, with Barzilai–Borwein lengths and Armijo's rule."""
    latent, here = logit(x), evaluate(x)
    length = 1 / np.abs(here.gradient / weights).max()
    yield
    while True:
        moved = latent - length * here.gradient / weights
        reach = np.abs(moved).max() + 50
        moved = moved - brentq(lambda shift, moved=moved: weights @ expit(moved - shift) - volume, -reach, reach)
        there = evaluate(expit(moved))
        yield
        step = there.point - here.point
        if not there.value <= here.value + 1e-4 * here.gradient @ step:
            length /= 2
            continue
        length = np.sqrt(length * (weights * (moved - latent)) @ step / abs((there.gradient - here.gradient) @ step))
        latent, here = moved, there


def run(method: Callable[..., Iterator[None]], problem: mlopt.Integral) -> tuple[float, int]:
    level, seen = Discretization(problem).finest, []
    weights, volume = level.terms(start := level.start())[1].gradient, problem.constraints[0].upper

    def evaluate(point: np.ndarray) -> Iterate:
        seen.append(level.terms(point)[0])
        return seen[-1]

    for _ in method(evaluate, start, weights, volume):
        last = seen[-1]
        order = np.argsort(last.gradient / weights)  # the linearized problem is a knapsack
        best = (volume - np.cumsum(weights[order]) + weights[order]).clip(0, weights[order]) / weights[order]
        fall = last.gradient @ last.point - np.minimum(last.gradient[order], 0) @ best
        if fall <= LAYOUT_TOLERANCE * last.magnitude or len(seen) == MOST:
            break
    return min(one.value for one in seen), len(seen)


def main() -> None:
    print("| Problem | Moving asymptotes | Optimality criteria | Mirror descent |")
    for name, (cells, parameters) in CASES.items():
        problem = mlopt.problem(Path(__file__).parents[1] / "problems" / f"{name}.toml", cells, **parameters)
        result = mlopt.minimize(problem, strategy="af", max_iterations=MOST - 1)
        found = [(result.value, len(result.history)), run(optimality_criteria, problem), run(mirror_descent, problem)]
        print(f"| {name} |", *(f"{value:.5g} in {count} |" for value, count in found), flush=True)


if __name__ == "__main__":
    main()
