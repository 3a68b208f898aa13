"""Krylov acceleration of cycles on one Taylor model.

After each cycle the model is minimized over the plane of that cycle's move and the previous iteration's. Without
bounds this is the conjugate gradient method with the cycle as its preconditioner; the Hessian products it needs are
differences of gradients that the cycles have computed anyway. With bounds the move is projected and checked.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

from mlopt.core import reductions, tuning, vectors
from mlopt.core.bounds import Array, Bound, at
from mlopt.runtime import workspace
from mlopt.runtime.compiled import bare_kernel
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import Reduction

INDEPENDENCE = 1e-8  # of the two directions, below which the plane is taken for a line


class ModelPoint(NamedTuple):
    step: Array
    gradient: Array


def repeat_while_fast(cycle: Reduction, model: QuadraticModel) -> bool:
    """Run cycles as they are. False if they are so slow that acceleration is worth its four vectors."""
    last_gain = inf
    while True:
        before = model.decrease
        cycle(model)
        if model.is_spent(gain := model.decrease - before) or _is_accurate(model, gain):
            return True
        if not gain < tuning.FAST_CYCLE * last_gain:
            return False
        last_gain = gain


def accelerate(cycle: Reduction, model: QuadraticModel, least_share: float = 0.0) -> None:
    """Run cycles until the model is finished. A move that needs a product must promise this share of a cycle's gain."""
    older, last = (ModelPoint(workspace.copied(model.step), workspace.copied(model.gradient)) for _ in range(2))
    for _ in range(model.most_cycles):
        before = model.decrease
        cycle(model)
        if model.is_spent(model.decrease - before):
            return
        _minimize_on_plane(model, last, older, least_share * (model.decrease - before))
        if model.finished or _is_accurate(model, model.decrease - before):
            return
        older, last = last, older
    model.ran_out = True


def _copy(target: ModelPoint, source: ModelPoint) -> None:
    workspace.copy_into(target.step, source.step)
    workspace.copy_into(target.gradient, source.gradient)


def _is_accurate(model: QuadraticModel, gain: float) -> bool:
    return gain <= model.energy_reduction**2 * model.decrease


def _minimize_on_plane(model: QuadraticModel, last: ModelPoint, older: ModelPoint, least_gain: float) -> None:
    """The plane is spanned by z = now − last and p = last − older. `older` becomes the state that is reached."""
    now, bounds = ModelPoint(model.step, model.gradient), model.domain
    gz, gp, zz, zp, pp = plane_products(*now, *last, *older, bounds.lower, bounds.upper)
    determinant = zz * pp - zp * zp
    if not zz > 0:
        return _copy(older, now)
    if determinant > INDEPENDENCE * zz * pp > 0:
        a, b = (gp * zp - gz * pp) / determinant, (gz * zp - gp * zz) / determinant
    else:
        a, b = -gz / zz, 0.0
    gain = -(a * gz + b * gp) / 2
    if not combine(*now, *last, *older, bounds.lower, bounds.upper, a, b):
        model.gained(gain)
        return _copy(now, older)
    if not 0 <= gain < least_gain:
        vectors.add_scaled(older.step, -1.0, model.step)
        model.descend(older.step, bounds)
    return _copy(older, now)


@reductions.summed
@bare_kernel
def plane_products(
    step: Array,
    gradient: Array,
    last_step: Array,
    last_gradient: Array,
    older_step: Array,
    older_gradient: Array,
    lower: Bound,
    upper: Bound,
) -> tuple[float, float, float, float, float]:
    """gᵀz, gᵀp, zᵀHz, zᵀHp and pᵀHp, over the entries that are not on a bound."""
    gz = gp = zz = zp = pp = 0.0
    for i in range(step.size):
        free = (step[i] > at(lower, i)) & (step[i] < at(upper, i))
        z, p = step[i] - last_step[i], last_step[i] - older_step[i]
        z, p = (z if free else 0.0), (p if free else 0.0)
        hz, hp = gradient[i] - last_gradient[i], last_gradient[i] - older_gradient[i]
        gz += gradient[i] * z
        gp += gradient[i] * p
        zz += z * hz
        zp += z * hp
        pp += p * hp
    return gz, gp, zz, zp, pp


@reductions.summed
@bare_kernel
def combine(
    step: Array,
    gradient: Array,
    last_step: Array,
    last_gradient: Array,
    older_step: Array,
    older_gradient: Array,
    lower: Bound,
    upper: Bound,
    a: float,
    b: float,
) -> int:
    """Overwrite the older state with that after the move a z + b p. Entries on a bound do not move.

    Returns how many entries were kept on a bound or would pass one; the gradient is valid only if there are none.
    """
    spoilt = 0
    for i in range(step.size):
        low, high = at(lower, i), at(upper, i)
        free = (step[i] > low) & (step[i] < high)
        move = a * (step[i] - last_step[i]) + b * (last_step[i] - older_step[i])
        spoilt += (step[i] + move < low) | (step[i] + move > high) | ((not free) & (move != 0))
        older_step[i] = step[i] + (move if free else 0.0)
        change = a * (gradient[i] - last_gradient[i]) + b * (last_gradient[i] - older_gradient[i])
        older_gradient[i] = gradient[i] + change
    return spoilt
