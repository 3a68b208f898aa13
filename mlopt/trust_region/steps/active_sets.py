"""A primal–dual active-set method, for a model whose Hessian is a positive diagonal D plus a smoothing operator K.

Where K dwarfs D, projecting a Newton step ruins it, and a method that stays feasible crawls. This one is infeasible.
A point z predicts s(z), the feasible minimum with K's force frozen at z. The model is minimized on the face of the
active set of s(z), and z moves toward that minimum for as long as the dual function rises.
"""

from __future__ import annotations

from functools import partial
from itertools import islice

import numpy as np

from mlopt.core import reductions, tuning, vectors
from mlopt.core.bounds import Array, Bound, Bounds, Mask, at
from mlopt.runtime import workspace
from mlopt.runtime.compiled import exact_kernel, kernel
from mlopt.runtime.threads import entrywise
from mlopt.runtime.workspace import computed, copied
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
        before, active, predicted = active, np.empty(start.size, dtype=bool), workspace.empty(start.size)
        _predict(point, gradient, diagonal, bounds.lower, bounds.upper, predicted, active)
        model.hessian.add_product(computed(np.subtract, predicted, point), predicted_gradient := copied(gradient))
        if (decrease := _decrease(start, first_gradient, predicted, predicted_gradient)) > model.decrease:
            model.step, model.gradient = predicted, predicted_gradient
            model.gained(decrease - model.decrease)
        if model.finished or not np.isfinite(decrease) or reductions.equal(before, active):
            return
        move, change = _minimum_on_face(model, predicted, predicted_gradient, active)
        move -= point
        change -= gradient
        length = _dual_search(point, gradient, move, change, diagonal, bounds)
        length, blind = (1.0, blind + 1) if length is None else (length, blind)
        if blind > tuning.BLIND_MOVES or not reductions.dot(move, change) > 0:
            return
        vectors.add_scaled(point, length, move)
        vectors.add_scaled(gradient, length, change)
        if length < 1:
            active = np.zeros(0, dtype=bool)  # the same set again would not mean that this is the solution


@entrywise
@exact_kernel
def _predict(
    point: Array, gradient: Array, diagonal: Array, lower: Bound, upper: Bound, out: Array, active: Mask
) -> None:
    for i in range(point.size):
        wanted = point[i] - gradient[i] / diagonal[i]
        out[i] = min(max(wanted, at(lower, i)), at(upper, i)) if wanted == wanted else wanted
        active[i] = out[i] != wanted


@reductions.summed
@kernel
def _decrease(start: Array, first_gradient: Array, point: Array, gradient: Array) -> float:
    total = 0.0
    for i in range(start.size):
        total -= (first_gradient[i] + gradient[i]) * (point[i] - start[i])
    return total / 2


def _minimum_on_face(model: QuadraticModel, point: Array, gradient: Array, active: Mask) -> tuple[Array, Array]:
    """In new arrays."""
    hessian, point, gradient = model.hessian, copied(point), copied(gradient)
    vectors.masked(gradient, active, residual := workspace.empty(point.size))
    if not (enough := tuning.FACE_ACCURACY * reductions.norm(residual)):
        return point, gradient
    directions = conjugate_directions(residual, hessian.operator.preconditioner(active), reductions.inner)
    for direction, square in islice(directions, tuning.FACE_ITERATIONS):
        product = hessian.times(direction)  # the direction is zero on the active set
        vectors.add_scaled(point, length := square / reductions.inner(direction, product), direction)
        vectors.add_scaled(gradient, length, product)
        vectors.masked(gradient, active, residual)
        if reductions.norm(residual) < enough:
            break
    return point, gradient


@reductions.summed
@kernel
def _dual_slope(
    point: Array,
    gradient: Array,
    move: Array,
    change: Array,
    diagonal: Array,
    lower: Bound,
    upper: Bound,
    length: float,
) -> tuple[float, float]:
    """At this length along the move, which changes the gradient by `change`; and K's curvature along it."""
    slope = curvature = 0.0
    for i in range(point.size):
        force = change[i] - diagonal[i] * move[i]
        wanted = point[i] - (gradient[i] + length * force) / diagonal[i]
        slope += force * (min(max(wanted, at(lower, i)), at(upper, i)) - point[i] - length * move[i])
        curvature += force * move[i]
    return slope, curvature


def _dual_search(
    point: Array, gradient: Array, move: Array, change: Array, diagonal: Array, bounds: Bounds
) -> float | None:
    """Where the dual function stops rising along the move. None if it never rises."""
    along = partial(_dual_slope, point, gradient, move, change, diagonal, bounds.lower, bounds.upper)
    first, curvature = along(0.0)
    if not (first > 0 and curvature > 0):
        return None
    if along(1.0)[0] >= -first / 2:
        return 1.0
    low, high = 0.0, 1.0
    for _ in range(tuning.BISECTIONS):
        middle = (low + high) / 2 if low else high / 4
        low, high = (middle, high) if along(middle)[0] > 0 else (low, middle)
        if low > 0.8 * high:
            break
    return (low + high) / 2
