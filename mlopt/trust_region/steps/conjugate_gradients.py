"""Projected truncated conjugate gradients: the Taylor step of the coarsest level, and of strategies MR and AF.

Conjugate gradients run on the variables that are not binding. They are not restarted at each bound they cross, which
on a fine grid would leave little more than steepest descent. Once outside the bounds they go on for a while, and end in
a search along the projected path, which brings many variables to their bounds at once. A matrix-free Hessian
brings its own inner product.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mlopt.core import reductions, vectors
from mlopt.core.bounds import Array, Bounds
from mlopt.trust_region.quadratic import QuadraticModel

SMALLEST_REDUCTION = 1e-12  # of χ in one call; rounding allows little more
OUTSIDE_REDUCTION = 0.1  # of the free variables' χ, after which a point outside the bounds is projected
FREE_SHARE = 0.9  # once the free variables hold less of χ than this, others want to leave their bounds
SUFFICIENT = 0.01
SEARCH_SHRINK = 0.5
SEARCH_TRIALS = 60


def conjugate_directions(
    residual: Array, precondition: Callable[[Array], Array], dot: Callable[[Array, Array], Any] = reductions.dot
) -> Iterator[tuple[Array, float]]:
    """The directions of preconditioned CG, each with rᵀM⁻¹r. After each, the caller updates the residual in place."""
    descent = precondition(residual)
    direction = np.negative(descent, out=None if descent is residual else descent)
    square = -dot(residual, direction)
    while square > 0:
        yield direction, square
        descent = precondition(residual)
        previous, square = square, dot(residual, descent)
        direction *= square / previous
        direction -= descent


def projected_cg(model: QuadraticModel, most: int | None = None, most_on_face: int | None = None) -> None:
    bounds = model.window
    target = max(model.tolerance, SMALLEST_REDUCTION * _criticality(model, model.gradient, bounds))
    iterations = most or 2 * model.hessian.unknowns + 10
    while iterations > 0 and _criticality(model, model.gradient, bounds) > target:
        before = model.decrease
        iterations -= _run_on_face(model, bounds, target, min(iterations, most_on_face or iterations))
        if model.is_spent(model.decrease - before):
            return


def _criticality(model: QuadraticModel, gradient: Array, bounds: Bounds) -> float:
    return reductions.criticality(model.step, gradient, bounds.lower, bounds.upper, model.unit)


def _run_on_face(model: QuadraticModel, bounds: Bounds, target: float, iterations: int) -> int:
    """Conjugate gradients until the set of free variables has to change. Returns the iterations made."""
    binding, width = model.binding(bounds), float(reductions.greatest(bounds.upper - bounds.lower))
    move, gradient, decrease = np.zeros_like(model.step), model.gradient.copy(), 0.0
    residual = gradient if binding is None else np.where(binding, 0.0, gradient)
    precondition = (model.guide or model.hessian).operator.preconditioner(binding)
    first, done = _criticality(model, residual, bounds), 0
    most_decrease = width * float(reductions.total(np.abs(residual)))  # that a convex model can have within the bounds
    for direction, square in conjugate_directions(residual, precondition):
        if done == iterations:
            break
        done += 1
        product = model.hessian.times(direction)
        curvature = reductions.dot(direction, product)
        if not curvature > 0 or decrease + square / curvature * square / 2 > most_decrease:
            _projected_search(model, move + direction * (width / reductions.max_norm(direction)), bounds)
            return done
        length = square / curvature
        vectors.add_scaled(move, length, direction)
        vectors.add_scaled(gradient, length, product)
        decrease += length * square / 2
        whole = free = _criticality(model, gradient, bounds)
        if binding is not None:
            vectors.masked(gradient, binding, residual)
            free = _criticality(model, residual, bounds)
        if not whole > target or free < FREE_SHARE * whole or model.hessian.monitor.clock.is_out:
            break
        if free < OUTSIDE_REDUCTION * first and reductions.count_outside(model.step, move, bounds.lower, bounds.upper):
            break
    if reductions.count_outside(model.step, move, bounds.lower, bounds.upper):
        _projected_search(model, move, bounds)
    else:
        model.step += move
        model.gradient = gradient
        model.gained(decrease)
    return done


def _projected_search(model: QuadraticModel, move: Array, bounds: Bounds) -> None:
    """Make the projection of `move`, or of a shorter one, so that the model falls by a share of its slope."""
    for trial in range(SEARCH_TRIALS):
        step, projected = model.step.copy(), SEARCH_SHRINK**trial * move
        slope = reductions.move_inside(step, projected, bounds.lower, bounds.upper, model.gradient)
        product = model.hessian.times(projected)
        decrease = -slope - reductions.dot(projected, product) / 2
        if decrease > max(0.0, -SUFFICIENT * slope):
            model.step, model.gradient = step, model.gradient + product
            model.gained(decrease)
            return
