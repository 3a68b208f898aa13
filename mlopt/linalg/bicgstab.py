"""Van der Vorst's BiCGStab, with its passes over vectors fused and on threads."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.reductions import dot, summed
from mlopt.core.vectors import add_scaled
from mlopt.runtime import workspace
from mlopt.runtime.compiled import kernel
from mlopt.runtime.threads import entrywise

BREAKDOWN = np.finfo(float).eps ** 2


def bicgstab(times: Callable[[Array], Array], load: Array, tolerance: float, most: int) -> Array | None:
    """From zero, for a load of norm 1, until the residual's is below the tolerance. None if it does not get there."""
    solution, residual, direction = workspace.zeros(load.size), workspace.copied(load), workspace.copied(load)
    square = overlap = dot(load, load)
    for _ in range(most):
        if square < tolerance**2:
            return solution
        product = times(direction)
        if not abs(overlap) >= BREAKDOWN or not (slope := dot(load, product)):
            return None
        if _reduce(residual, length := overlap / slope, product) < tolerance**2:
            add_scaled(solution, length, direction)
            return solution
        along, size = _projection(image := times(residual), residual)
        if not (size > 0 and abs(weight := along / size) >= BREAKDOWN):
            return None
        before, (square, overlap) = overlap, _advance(solution, residual, length, direction, weight, image, load)
        _redirect(direction, overlap / before * length / weight, weight, product, residual)
    return solution if square < tolerance**2 else None


@summed
@kernel
def _reduce(residual: Array, length: float, product: Array) -> float:
    square = 0.0
    for i in range(residual.size):
        residual[i] -= length * product[i]
        square += residual[i] * residual[i]
    return square


@summed
@kernel
def _projection(image: Array, residual: Array) -> tuple[float, float]:
    along = size = 0.0
    for i in range(image.size):
        along += image[i] * residual[i]
        size += image[i] * image[i]
    return along, size


@summed
@kernel
def _advance(
    solution: Array, residual: Array, length: float, direction: Array, weight: float, image: Array, shadow: Array
) -> tuple[float, float]:
    """Returns the new residual's products with itself and with the shadow residual."""
    square = overlap = 0.0
    for i in range(solution.size):
        solution[i] += length * direction[i] + weight * residual[i]
        residual[i] -= weight * image[i]
        square += residual[i] * residual[i]
        overlap += shadow[i] * residual[i]
    return square, overlap


@entrywise
@kernel
def _redirect(direction: Array, kept: float, weight: float, product: Array, residual: Array) -> None:
    for i in range(direction.size):
        direction[i] = residual[i] + kept * (direction[i] - weight * product[i])
