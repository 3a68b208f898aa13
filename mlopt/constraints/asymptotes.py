"""Svanberg's convex separable approximation with moving asymptotes, and its minimum by the dual problem.

Each function is Σ p/(U − x) + q/(x − L) plus a constant, with p for the rising entries and q for the falling ones.
Entries are shares of their ranges.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from mlopt.core.bounds import Array, Bound, Bounds, at
from mlopt.core.reductions import entries, total
from mlopt.runtime import workspace
from mlopt.runtime.compiled import inlined, kernel
from mlopt.runtime.threads import each, entrywise, piece_count, spans

# Of the asymptotes from the point. Svanberg begins at 0.5, from which the first steps often sever a structure for good.
FIRST_DISTANCE, NEAREST, FARTHEST = 0.1, 1e-9, 10.0
WARM_DISTANCE = 4.0  # a design from a coarser level or an earlier solve has its structure, and takes long steps
SHRINK, GROW = 0.7, 1.2  # where an entry has turned round, and where it keeps going
REACH = 0.9  # of the way to an asymptote
OTHER_SIDE, FLOOR = 1e-3, 1e-5  # curvature that every entry gets: of its own gradient, and of the mean one
LARGEST_MULTIPLIER = 1e4  # of scaled functions; a constraint that needs more is violated as little as can be
ENTRY_WORK, STRETCH = 8, 512  # an entry's cost, relative to a vector sum; entries that fit in the L1 cache


def next_distances(distances: Array, step: Array, step_before: Array) -> Array:
    _adapt(distances, step, step_before, found := workspace.empty(step.size))
    return found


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

        pieces = spans(size := self.distances.size, piece_count(size * ENTRY_WORK))
        sums = total(each(lambda span: np.abs(self.gradients[:, slice(*span)]).sum(axis=1), pieces), axis=0)
        scales, self.step = np.where(sums != 0, sums, 1.0), workspace.empty(size)
        given = (
            self.gradients,
            FLOOR * sums / entries(self.step),
            self.distances,
            self.room.lower,
            self.room.upper,
            self.step,
        )

        def negated_dual(multipliers: Array) -> tuple[float, Array]:
            weights = np.append(1.0, multipliers)
            self.changes = total(each(partial(_minimize_lagrangian, weights / scales, *given), pieces), axis=0)
            reached = (self.changes + self.values) / scales
            return -float(weights @ reached), -reached[1:]

        found = (self.multipliers * scales[1:] / scales[0]).clip(0, LARGEST_MULTIPLIER)
        if found.size:
            limits, options = [(0, LARGEST_MULTIPLIER)] * found.size, {"ftol": 0, "gtol": 1e-11}
            found = minimize(negated_dual, found, jac=True, method="L-BFGS-B", bounds=limits, options=options).x
        negated_dual(found)
        self.multipliers = found * scales[0] / scales[1:]


@entrywise
@kernel
def _adapt(distances: Array, step: Array, step_before: Array, out: Array) -> None:
    for i in range(out.size):
        turn = step[i] * step_before[i]
        out[i] = min(max(distances[i] * (SHRINK if turn < 0 else GROW if turn > 0 else 1.0), NEAREST), FARTHEST)


@kernel
def _minimize_lagrangian(
    weights: Array,
    gradients: Array,
    floors: Array,
    distances: Array,
    lower: Bound,
    upper: Bound,
    step: Array,
    span: tuple[int, int],
) -> Array:
    """For these entries. Returns how much they change each function."""
    changes, up, down = np.zeros(len(weights)), np.empty(STRETCH), np.empty(STRETCH)
    for first in range(span[0], span[1], STRETCH):
        start, count = np.uint64(first), np.uint64(min(STRETCH, span[1] - first))
        for i in range(count):
            up[i] = down[i] = 0.0
        for k in range(len(weights)):
            slopes, floor, weight = gradients[k], floors[k], weights[k]
            for i in range(count):
                up[i] += weight * _coefficient(slopes[start + i], floor)
                down[i] += weight * _coefficient(-slopes[start + i], floor)
        for i in range(count):
            rising, falling, distance = np.sqrt(up[i]), np.sqrt(down[i]), distances[start + i]
            share = (falling - rising) / (falling + rising) if falling + rising > 0 else 0.0
            move = min(max(distance * min(max(share, -REACH), REACH), at(lower, start + i)), at(upper, start + i))
            step[start + i] = move
            up[i], down[i] = distance * move / (distance - move), distance * move / (distance + move)
        for k in range(len(weights)):
            slopes, floor, change = gradients[k], floors[k], 0.0
            for i in range(count):
                change += _coefficient(slopes[start + i], floor) * up[i]
                change -= _coefficient(-slopes[start + i], floor) * down[i]
            changes[k] += change
    return changes


@inlined
def _coefficient(slope: float, floor: float) -> float:
    """p over the squared distance; q is the same for the opposite slope."""
    return max(slope, 0.0) + OTHER_SIDE * abs(slope) + floor
