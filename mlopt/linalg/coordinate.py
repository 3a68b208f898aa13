"""The one-dimensional problem that every sweep solves at every node."""

from mlopt.runtime.compiled import inlined, kernel
from mlopt.runtime.lanes import Lanes, where


@inlined
def coordinate_minima(old: Lanes, slope: Lanes, curvature: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """The minimum in [low, high] of a parabola given at `old`; without curvature, the end that lies downhill."""
    edge = where(slope < 0.0, high, where(slope > 0.0, low, old))
    new = where(curvature > 0.0, old - slope / curvature, edge)
    new = where(new < low, low, new)
    return where(new > high, high, new)


@kernel
def coordinate_minimum(old: float, slope: float, curvature: float, low: float, high: float) -> float:
    """The same for numbers. It has no branches, so that loops around it vectorize."""
    return coordinate_minima(old, slope, curvature, low, high)
