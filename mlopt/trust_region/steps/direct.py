"""The Taylor step by a sparse factorization, for Hessians on which cycles contract poorly."""

from __future__ import annotations

from functools import partial

import numpy as np

from mlopt.core import reductions, tuning
from mlopt.core.bounds import Array, Mask
from mlopt.trust_region.quadratic import QuadraticModel


def direct_step(model: QuadraticModel) -> None:
    """A sweep, which moves what has no curvature, and then the Newton step as far as the trust region allows."""
    for _ in range(tuning.DIRECT_ROUNDS):
        before = model.decrease
        model.sweep(model.domain, backward=False)
        move, active = _primal_dual(model)
        if model.hessian.solver.shift:
            _advance(model, move)
            return _follow_negative_curvature(model, active)
        if model.is_exact:  # the objective is this convex model, so there is nothing to distrust
            model.widen(4 * reductions.max_norm(model.step + move))
        if not _advance(model, move) or model.tolerance <= 0 or model.is_spent(model.decrease - before):
            return None
    return None


def _primal_dual(model: QuadraticModel) -> tuple[Array, Mask]:
    """The move to the minimum within the bounds, and its active set. Projecting a stiff body's step would ruin it.

    A contact front moves by few nodes from one face to the next, so the method goes on for as long as the model falls.
    """
    hessian, gradient = model.hessian, model.gradient
    if model.bounds.is_everything:
        return hessian.solve(-gradient, active := np.zeros(gradient.size, dtype=bool)), active
    room = model.feasible.seen_from(model.step)
    low, high, seen = (room.lower >= 0) & (gradient > 0), (room.upper <= 0) & (gradient < 0), set()
    value = np.inf
    while True:
        move, active = np.where(low, room.lower, np.where(high, room.upper, 0.0)), low | high
        move += hessian.solve(-gradient - hessian.times(move), active)
        force = gradient + hessian.times(move)
        seen.add(np.packbits([low, high]).tobytes())
        low, high = np.where(low, force > 0, move < room.lower), np.where(high, force < 0, move > room.upper)
        is_over = hessian.solver.shift or hessian.monitor.clock.is_out
        if len(seen) % tuning.DIRECT_FACES == 0:
            before, value = value, _change(model, room.project(move))
            is_over = is_over or not value < before
        if is_over or np.packbits([low, high]).tobytes() in seen:
            return room.project(move), active


def _change(model: QuadraticModel, move: Array) -> float:
    return reductions.dot(move, model.gradient + model.hessian.times(move) / 2)


def _advance(model: QuadraticModel, move: Array) -> bool:
    """Make the move. If it leaves the trust region, shorten it or clip it, whichever gains more, and return False."""
    room = model.region.seen_from(model.step)
    if is_inside := reductions.is_within(move, room):
        candidates = [move]
    else:
        share = reductions.least(np.where(move > 0, room.upper, room.lower)[move != 0] / move[move != 0])
        candidates = [share * move, room.project(move)]
        candidates.sort(key=partial(_change, model))
    if reductions.is_finite(move := candidates[0]):
        reached, feasible = model.step + move, model.feasible
        near = 4 * np.spacing(np.abs(move))
        move[reached <= feasible.lower + near], move[reached >= feasible.upper - near] = -np.inf, np.inf  # land exactly
        model.descend(move, model.domain)
    return is_inside


def _follow_negative_curvature(model: QuadraticModel, active: Mask) -> None:
    """Inverse iteration with the shifted factors finds it, also where the gradient has no share in it."""
    hessian, sizes = model.hessian, np.abs(model.hessian.operator.diagonal)
    direction = np.random.default_rng(0).uniform(-1, 2, sizes.size)
    for _ in range(tuning.INVERSE_ITERATIONS):
        direction = hessian.solve(sizes * direction, active)
        direction /= reductions.max_norm(direction) or 1.0
    if reductions.dot(direction, hessian.times(direction)) < 0:
        hessian.negative_curvature = direction.copy()
        left = reductions.least(model.region.upper) - reductions.max_norm(model.step)
        model.descend(-np.copysign(left, reductions.dot(model.gradient, direction)) * direction, model.domain)
