"""A primal–dual active-set method, for a model whose Hessian is a positive diagonal D plus a smoothing operator K.

Where K dwarfs D, projecting a Newton step ruins it, and a method that stays feasible crawls. This one is infeasible.
A point z predicts s(z), the feasible minimum with K's force frozen at z. The model is minimized on the face of the
active set of s(z), and z moves toward that minimum for as long as the dual function rises.
"""

from __future__ import annotations

from itertools import islice

import numpy as np

from mlopt.core import reductions, tuning
from mlopt.core.bounds import Array, Mask
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.steps.conjugate_gradients import conjugate_directions, projected_cg


def active_sets(model: QuadraticModel) -> None:
    """Conjugate gradients finish, and do all the work if the model is of another kind or not convex."""
    if (diagonal := model.hessian.operator.local_diagonal) is not None:
        _primal_dual(model, diagonal)
    if not model.finished:
        projected_cg(model, tuning.MOST_FACES, tuning.FACE_ITERATIONS)


def _primal_dual(model: QuadraticModel, diagonal: Array) -> None:
    bounds, start, first_gradient = model.domain, model.step, model.gradient
    binding = model.binding(bounds)
    active = np.zeros(start.size, dtype=bool) if binding is None else binding
    point, gradient = _minimum_on_face(model, start, first_gradient, active)
    blind = 0
    for _ in range(tuning.MOST_FACES):
        wanted = point - gradient / diagonal
        predicted = bounds.project(wanted)
        predicted_gradient = gradient + model.hessian.times(predicted - point)
        decrease = -reductions.dot(first_gradient + predicted_gradient, predicted - start) / 2
        if decrease > model.decrease:
            model.step, model.gradient = predicted, predicted_gradient
            model.gained(decrease - model.decrease)
        before, active = active, predicted != wanted
        if model.finished or not np.isfinite(decrease) or reductions.equal(before, active):
            return
        minimum, its_gradient = _minimum_on_face(model, predicted, predicted_gradient, active)
        move, change = minimum - point, its_gradient - gradient
        length = _dual_search(model, diagonal, wanted, point, move, change - diagonal * move)
        length, blind = (1.0, blind + 1) if length is None else (length, blind)
        if blind > tuning.BLIND_MOVES or not reductions.dot(move, change) > 0:
            return
        point, gradient = point + length * move, gradient + length * change
        if length < 1:
            active = np.zeros(0, dtype=bool)  # the same set again would not mean that this is the solution


def _minimum_on_face(model: QuadraticModel, point: Array, gradient: Array, active: Mask) -> tuple[Array, Array]:
    hessian, move, residual = model.hessian, np.zeros_like(point), ~active * gradient
    if not (enough := tuning.FACE_ACCURACY * reductions.norm(residual)):
        return point, gradient
    directions = conjugate_directions(residual, hessian.operator.preconditioner(active), reductions.inner)
    for direction, square in islice(directions, tuning.FACE_ITERATIONS):
        product = ~active * hessian.times(direction)
        length = square / reductions.inner(direction, product)
        move += length * direction
        residual += length * product
        if reductions.norm(residual) < enough:
            break
    return point + move, gradient + hessian.times(move)


def _dual_search(
    model: QuadraticModel, diagonal: Array, wanted: Array, point: Array, move: Array, force: Array
) -> float | None:
    """Where the dual function stops rising along the move, whose product with K is `force`. None if it never rises."""
    shift, offset, curvature = force / diagonal, reductions.dot(force, point), reductions.dot(force, move)

    def slope(length: float) -> float:
        return reductions.dot(force, model.domain.project(wanted - length * shift)) - offset - length * curvature

    first = slope(0.0)
    if not (first > 0 and curvature > 0):
        return None
    if slope(1.0) >= -first / 2:
        return 1.0
    low, high = 0.0, 1.0
    for _ in range(tuning.BISECTIONS):
        middle = (low + high) / 2 if low else high / 4
        low, high = (middle, high) if slope(middle) > 0 else (low, middle)
        if low > 0.8 * high:
            break
    return (low + high) / 2
