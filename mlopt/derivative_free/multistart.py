"""Several starts: each descends on the coarsest level, and successive halving on the finer ones picks the best."""

from __future__ import annotations

from math import ceil

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.derivative_free.factory import Searches
from mlopt.derivative_free.termination import SearchStatus

TOLERANCE = 1e-2  # of a descent, in the variables' sizes
SAME = 3 * TOLERANCE  # two ends that are this close are one minimum


def best_start(searches: Searches, levels: list[int]) -> Array:
    """The lowest minimum that the starts lead to on the first of the levels, as the last one judges."""
    evaluator, ends = searches.evaluator, list[Array]()
    for point in _starts(searches):
        end = _descended(searches, levels[0], point)
        if end is not None and not any(np.abs((end - other) / searches.scaling.sizes).max() <= SAME for other in ends):
            ends.append(end)
    for level in levels:
        if len(ends) <= 1:
            break
        values = evaluator.values(level, ends)
        if np.isnan(values).all():
            continue
        samples = evaluator.samples[level]
        violations = [np.inf if (row := samples.row(end)) is None else samples.violations[row] for end in ends]
        order = np.lexsort([values, np.where(np.less_equal(violations, 10 * TOLERANCE), 0, violations)])
        ends = [ends[place] for place in order[: max(2, ceil(len(ends) / 2))]]
    return ends[0] if ends else evaluator.start


def _starts(searches: Searches) -> Array:
    """The user's own first. A count is filled from a Latin hypercube; an open side ends two sizes from the start."""
    evaluator, starts, scaling = searches.evaluator, searches.options.starts, searches.scaling
    if isinstance(starts, int):
        from scipy.stats import qmc  # a second to import

        lower = np.where(np.isfinite(scaling.lower), scaling.lower, scaling.centre - 2 * scaling.sizes)
        upper = np.where(np.isfinite(scaling.upper), scaling.upper, scaling.centre + 2 * scaling.sizes)
        others = lower + (upper - lower) * qmc.LatinHypercube(searches.size, rng=0).random(starts - 1)
    elif any(len(point) != evaluator.free.size for point in starts):
        raise InputError(f"each of the starts must have {evaluator.free.size} entries, one a variable")
    else:
        others = np.array(starts)[:, evaluator.free].clip(scaling.lower, scaling.upper)
    return np.vstack([evaluator.start, others])


def _descended(searches: Searches, level: int, point: Array) -> Array | None:
    """Blind to the other starts' samples, which would draw it to their minimum."""
    evaluator = searches.evaluator
    try:
        with evaluator.set_aside(level):
            if (search := searches.afresh(level, point)) is None:
                return None
            search.tolerance = min(search.tolerance, TOLERANCE / 100)  # so that it is left before it would confirm
            status = search.minimize(until=lambda: search.radii.resolution * search.scaling.extent < TOLERANCE / 2)
            return None if status is SearchStatus.UNBOUNDED else search.scaling.centre
    finally:
        evaluator.answers.pop(level, None)
