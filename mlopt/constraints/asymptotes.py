"""Svanberg's convex separable approximation with moving asymptotes, and its minimum by the dual problem.

Each function is Σ p/(U − x) + q/(x − L) plus a constant, with p for the rising entries and q for the falling ones.
Entries are shares of their ranges.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlopt.core.bounds import Array, Bounds

# Of the asymptotes from the point. Svanberg begins at 0.5, from which the first steps often sever a structure for good.
FIRST_DISTANCE, NEAREST, FARTHEST = 0.1, 1e-9, 10.0
WARM_DISTANCE = 4.0  # a design from a coarser level or an earlier solve has its structure, and takes long steps
SHRINK, GROW = 0.7, 1.2  # where an entry has turned round, and where it keeps going
REACH = 0.9  # of the way to an asymptote
OTHER_SIDE, FLOOR = 1e-3, 1e-5  # curvature that every entry gets: of its own gradient, and of the mean one
LARGEST_MULTIPLIER = 1e4  # of scaled functions; a constraint that needs more is violated as little as can be


def next_distances(distances: Array, step: Array, step_before: Array) -> Array:
    turns = step * step_before
    return (distances * np.where(turns < 0, SHRINK, np.where(turns > 0, GROW, 1.0))).clip(NEAREST, FARTHEST)


def fitted_distances(distances: Array, step: Array, sizes: Array, before: Array, after: Array) -> Array:
    """After a poor step. An entry that has gone past its minimum gets the curvature of its secant, if that is more.

    `before` and `after` are the Lagrangian's gradients, and `sizes` add up those of its terms. Without this, a few
    entries hold back all others, as those in the void do under self-weight.
    """
    is_past = (after * step > 0) & (after != before)
    secant = np.divide(2 * sizes * np.abs(step), np.abs(after - before), out=distances.copy(), where=is_past)
    return secant.clip(NEAREST, distances)


@dataclass
class SeparableModel:
    """Of the objective, and of constraints `values` ≤ 0. `solve` sets `step`, `changes` and `multipliers`."""

    values: Array  # the objective's is 0
    gradients: Array
    distances: Array
    room: Bounds  # for the step
    multipliers: Array
    is_coarsest = True

    def solve(self) -> None:
        from scipy.optimize import minimize

        sizes, distances = np.abs(self.gradients), self.distances
        scales = np.where(sizes.any(axis=1), sizes.sum(axis=1), 1.0)
        extra = OTHER_SIDE * sizes + FLOOR * sizes.mean(axis=1, keepdims=True)
        rising, falling = ((np.maximum(sign * self.gradients, 0) + extra) / scales[:, None] for sign in (1, -1))
        low, high = np.maximum(self.room.lower, -REACH * distances), np.minimum(self.room.upper, REACH * distances)

        def negated_dual(multipliers: Array) -> tuple[float, Array]:
            weights = np.append(1.0, multipliers)
            up, down = np.sqrt(weights @ rising), np.sqrt(weights @ falling)
            self.step = step = (distances * np.nan_to_num((down - up) / (down + up))).clip(low, high)
            changes = rising @ (distances * step / (distances - step)) - falling @ (
                distances * step / (distances + step)
            )
            self.changes, reached = scales * changes, changes + self.values / scales
            return -float(weights @ reached), -reached[1:]

        found = (self.multipliers * scales[1:] / scales[0]).clip(0, LARGEST_MULTIPLIER)
        if found.size:
            limits, options = [(0, LARGEST_MULTIPLIER)] * found.size, {"ftol": 0, "gtol": 1e-11}
            found = minimize(negated_dual, found, jac=True, method="L-BFGS-B", bounds=limits, options=options).x
        negated_dual(found)
        self.multipliers = found * scales[0] / scales[1:]
