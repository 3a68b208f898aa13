"""The criticality that a tolerance refers to."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlopt.core import reductions
from mlopt.core.bounds import Array, Bounds
from mlopt.core.protocols import Iterate

Measure = Callable[[Iterate, Bounds], float]


def linearized_decrease(iterate: Iterate, bounds: Bounds) -> float:
    """χ^tr: over the feasible steps of max-norm at most 1."""
    return reductions.criticality(iterate.point, iterate.gradient, bounds.lower, bounds.upper, 1.0)


@dataclass(frozen=True)
class BackwardError:
    """The least weighted change of gradient and bounds that makes the point critical.

    Each entry either loses its gradient or gets its bound moved onto it. The outer measure adds these up (χ^out,1), and
    the inner one takes the largest (χ^in,∞).
    """

    total: Callable[[Array], float]
    weights: tuple[float, float, float]  # on the gradient, the lower and the upper bounds

    def __call__(self, iterate: Iterate, bounds: Bounds) -> float:
        (on_gradient, on_lower, on_upper), point = self.weights, iterate.point
        moved = np.where(iterate.gradient > 0, on_lower * (point - bounds.lower), on_upper * (bounds.upper - point))
        return float(self.total(np.minimum(on_gradient * np.abs(iterate.gradient), moved)))
