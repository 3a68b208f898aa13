"""The recursive step for a matrix-free Hessian: the same variables and bounds, under a cheaper operator."""

from __future__ import annotations

import numpy as np

from mlopt.levels import MatrixFree
from mlopt.trust_region import vector_kernels as vectors
from mlopt.trust_region.quadratic import Quadratic
from mlopt.trust_region.recursion import Reduction

REDUCTION = 1e-3  # of χ; a surrogate is seldom truer than that
SAFETY = 0.1  # a surrogate may underrate what is left to gain
MISMATCH = 0.2  # of the curvature along a step, from which the surrogate is sharpened


def surrogate_step(model: Quadratic, minimize: Reduction) -> bool:
    """The surrogate finds the contact set and the step; one costly product then tells what the step is worth."""
    surrogate, box = model.curvature.surrogate, model.domain
    assert surrogate is not None and isinstance(model.curvature.operator, MatrixFree)
    coarse = Quadratic(surrogate, model.gradient.copy(), model.feasible, model.region, unit=model.unit)
    coarse.step, coarse.tolerance = model.step.copy(), REDUCTION * model.criticality
    minimize(coarse)
    if not coarse.decrease > 0:
        return False
    if coarse.decrease < (SAFETY * model.energy_reduction) ** 2 * model.decrease:  # not worth the product
        return True
    direction = coarse.step - model.step
    slope = vectors.dot(model.gradient, direction)
    expected = vectors.dot(coarse.gradient, direction) - slope
    direction[coarse.step <= box.lower], direction[coarse.step >= box.upper] = -np.inf, np.inf  # to land exactly
    before, after = model.descend(direction, box)
    if abs(after - before - expected) > MISMATCH * max(abs(expected), -slope):
        model.curvature.operator.sharpen()
    return True
