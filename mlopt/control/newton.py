"""Solving a state equation, given its residual and its Jacobian as functions of the state."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

import numpy as np

from mlopt.control.jacobian import Jacobian
from mlopt.core.bounds import Array
from mlopt.core.reductions import norm, total
from mlopt.linalg.direct import Unsolvable

ACCURACY = 1e-11  # of a state or an adjoint, in the 2-norm
STEP_ACCURACY = 1e-4  # of a Newton step
SETTLED = 100 * ACCURACY  # a step this short is the last
ROUNDED = 1e-7  # so is one this short that gains nothing
SHRUNK = 100  # an answer this much smaller than its correction has lost digits
STEPS, DAMPED_STEPS, REFINEMENTS = 100, 30, 6
UNBALANCED = 1e-3  # of the load: a residual that no rounding explains
LEAST_DAMPING = 1e-9

Residual = Callable[[Array], Array]
Linearize = Callable[[Array], Jacobian]


def linear(residual: Residual, linearize: Linearize, state: Array, transposed: bool = False) -> tuple[Array, Jacobian]:
    """With iterative refinement where the matrix is so ill-conditioned that multigrid has failed on it."""
    jacobian, last = linearize(state), inf
    for count in range(REFINEMENTS):
        step = jacobian.solve(finite(residual(state)), ACCURACY, float(ACCURACY * norm(state)), transposed)
        state, size = state - step, float(norm(step))
        is_rough = jacobian.is_factorized and ROUNDED * norm(state) < size < last / 2
        if not (is_rough or (count < 2 and size > SHRUNK * norm(state))):
            break
        last = size
    return state, jacobian


def damped(residual: Residual, linearize: Linearize, state: Array) -> tuple[Array, Jacobian]:
    """Newton's method. A step is shortened until the next one, with the same Jacobian, would be shorter than it."""
    load, least_size, shortened = finite(residual(state)), float(1e-6 * norm(state)), 0
    for _ in range(STEPS):
        jacobian, size = linearize(state), max(float(norm(state)), least_size)
        step = jacobian.solve(load, STEP_ACCURACY, ACCURACY * size)
        if norm(step) <= SETTLED * size:
            return state - step, jacobian
        length, error = 1.0, norm(jacobian.estimate(load))
        while not norm(jacobian.estimate(load := residual(state - length * step))) <= (1 - length / 4) * error:
            if norm(step) <= ROUNDED * size:
                return state, jacobian
            length /= 3
            if length < LEAST_DAMPING:
                raise Unsolvable("Newton's method makes no progress; it may have no solution, or need a better start")
        state, shortened = state - length * step, shortened + (length < 1)
        if shortened > DAMPED_STEPS:
            break
    raise Unsolvable("Newton's method does not converge; it may have no solution, or need a better start")


def check(residual: Residual, state: Array, start: Array) -> None:
    """Rounding can hide that a matrix is singular. The state is then huge, and so its corrections look small."""
    left, *loads = (total(np.abs(residual(own))) for own in (state, start, state / 2, 0 * state))
    if not left <= UNBALANCED * np.nansum(loads):
        raise Unsolvable("its loads stay unbalanced; is a boundary value missing, so that a body can slide or turn?")


def finite(residual: Array) -> Array:
    if not np.isfinite(total(residual)):
        raise Unsolvable("its residual is not finite; give a start or bounds where the weak form is defined")
    return residual
