"""The one-dimensional problem that every sweep solves at every node."""

from mlopt.runtime.compiled import kernel


@kernel
def coordinate_minimum(old: float, slope: float, curvature: float, low: float, high: float) -> float:
    """The minimum in [low, high] of a parabola given at `old`; without curvature, the end that lies downhill.

    It has no branches, so that loops around it vectorize.
    """
    new = old - slope / curvature
    edge = low if slope > 0 else old
    edge = high if slope < 0 else edge
    new = new if curvature > 0 else edge
    new = low if new < low else new
    return high if new > high else new
