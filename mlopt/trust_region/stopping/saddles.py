"""Leaving a critical point that is no minimum, such as the zero start of a double well."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from mlopt.core import reductions as vectors
from mlopt.core.bounds import Array, Mask
from mlopt.core.protocols import Iterate, MatrixFree
from mlopt.trust_region.acceptance import noise
from mlopt.trust_region.hierarchy import HessianHierarchy
from mlopt.trust_region.objective import Objective

DENSE_UNKNOWNS = 400
PRODUCTS = 30
SIGNIFICANT = 1e-9  # negative curvature, as a share of the largest diagonal entry
LENGTHS = 4.0 ** -np.arange(12)  # as shares of the radius


def lower_point(objective: Objective) -> Iterate | None:
    """A clearly lower point along a direction of negative curvature, if one can be found."""
    current, bounds, hessian = objective.iterate, objective.bounds, objective.recent_hessian
    level = objective.level
    if hessian.transfer is None or level.is_fourth_order:  # whose last Hessian may be Gauss–Newton's
        operator = level.hessian(current.point) if level.is_fourth_order else hessian.operator
        transfer = level.transfer(operator, adapted=False)
        hessian = HessianHierarchy(operator, transfer, hessian.unknowns, hessian.monitor)
    binding = np.empty(current.point.size, dtype=bool)
    any_binding = vectors.find_binding(current.point, current.gradient, bounds.lower, bounds.upper, binding)
    search = _negative_by_products if level.is_matrix_free else _negative_direction
    direction = search(hessian, binding if any_binding else None)
    if direction is None:
        return None
    direction *= objective.radius / vectors.max_norm(direction)
    for length in LENGTHS:
        for sign in (1, -1):
            trial = objective.evaluate_step(sign * length * direction)
            if trial.is_finite and trial.value < current.value - noise(current):
                return trial
    return None


def _negative_direction(hessian: HessianHierarchy, binding: Mask | None) -> Array | None:
    """Smooth directions come from the eigenvectors of a small Galerkin level, local ones from each level's diagonal."""
    diagonal = hessian.operator.diagonal
    if hessian.unknowns <= DENSE_UNKNOWNS and diagonal.size <= 5 * DENSE_UNKNOWNS:
        return _negative_eigenvector(hessian, binding)
    if hessian.transfer and (coarse := _negative_direction(hessian.coarse(binding), None)) is not None:
        direction = hessian.transfer.prolong(coarse)
        return direction if binding is None else np.where(binding, 0.0, direction)
    if diagonal.min() >= 0:
        return None
    diagonal = diagonal if binding is None else np.where(binding, 0.0, diagonal)
    if diagonal.min() >= -SIGNIFICANT * diagonal.max():
        return None
    return (np.arange(diagonal.size) == diagonal.argmin()).astype(float)


def _negative_by_products(hessian: HessianHierarchy, binding: Mask | None) -> Array | None:
    """Conjugate gradients on the surrogate, from an irregular vector, soon meet any pronounced negative curvature."""
    assert isinstance(hessian.operator, MatrixFree)
    if hessian.operator.is_convex:
        return None
    cheap, precondition = hessian.surrogate or hessian, hessian.preconditioner(binding)
    diagonal = hessian.operator.diagonal
    residual = diagonal * np.random.default_rng(0).uniform(-1, 2, diagonal.size)
    direction = precondition(residual)
    first = square = vectors.dot(residual, direction)
    for _ in range(PRODUCTS):
        if not square > SIGNIFICANT**2 * first:
            break
        product = cheap.times(direction)
        if not (curvature := vectors.dot(direction, product)) > 0:
            return direction
        residual -= square / curvature * product
        descent = precondition(residual)
        previous, square = square, vectors.dot(residual, descent)
        direction = descent + square / previous * direction
    return None


def _negative_eigenvector(hessian: HessianHierarchy, binding: Mask | None) -> Array | None:
    matrix = hessian.matrix.dense()
    direction = np.zeros(len(matrix))
    kept = np.flatnonzero(matrix.any(axis=0) if binding is None else matrix.any(axis=0) & ~binding)
    matrix = matrix[np.ix_(kept, kept)]
    if not kept.size or not np.isfinite(matrix).all():
        return None
    try:
        scipy.linalg.cholesky(matrix + SIGNIFICANT * np.abs(matrix).max() * np.eye(kept.size), check_finite=False)
        return None
    except np.linalg.LinAlgError:
        vector = scipy.linalg.eigh(matrix, subset_by_index=(0, 0))[1][:, 0]
    direction[kept] = vector * np.sign(vector[np.abs(vector).argmax()])  # the same sign on every machine
    return direction
