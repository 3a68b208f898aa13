"""Going on around points that fail. One failure may be chance; several in a row suggest a region."""

from __future__ import annotations

from math import inf

import numpy as np
from scipy.optimize import nnls

from mlopt.core.bounds import Array
from mlopt.derivative_free.evaluation.samples import Nearby
from mlopt.derivative_free.subproblem import LinearConstraints

PATIENCE = 4  # failed steps in a row before the resolution may fall


class Failures:
    def __init__(self) -> None:
        self.in_a_row = 0
        self.reach = inf  # of the next step
        self.suspects_region = False

    @property
    def worth_another_try(self) -> bool:
        return 0 < self.in_a_row < PATIENCE

    def record(self, length: float, failed: bool, separated: bool) -> None:
        self.in_a_row = self.in_a_row + 1 if failed else 0
        self.reach = 0.7 * length if failed else inf
        self.suspects_region = self.in_a_row >= 2 or (self.suspects_region and (failed or separated))

    def separated(self, nearby: Nearby, radius: float) -> LinearConstraints | None:
        """The bounds, and a plane between the samples and the failed points near them, if one separates them."""
        if not self.suspects_region:
            return None
        distances = np.linalg.norm(nearby.failed, axis=1)
        for reach in (4 * radius, 2 * radius):
            failed = nearby.failed[distances <= reach]
            if len(failed) and (constraint := separating_plane(nearby.within(reach) / radius, failed / radius)):
                return nearby.scaling.constraints.with_rows(constraint[0], radius * constraint[1])
        return None


def separating_plane(inside: Array, outside: Array) -> tuple[Array, float] | None:
    """The normal of the widest gap between two sets of points, and the distance of a plane within that gap."""
    weight, size = 1e3, inside.shape[1]  # of the two rows that make each combination a convex one
    sides = np.repeat(np.eye(2), [len(inside), len(outside)], axis=1)
    points = np.vstack([-inside, outside]).T
    try:
        shares = nnls(np.vstack([points, weight * sides]), np.append(np.zeros(size), [weight, weight]))[0]
    except RuntimeError:
        return None
    gap = points @ shares
    normal = gap / (np.linalg.norm(gap) or 1)
    near, far = (inside @ normal).max(), (outside @ normal).min()
    return (normal, float(near + (far - near) / 3)) if far > near else None
