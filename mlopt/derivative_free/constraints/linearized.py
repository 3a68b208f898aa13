"""Inequalities c + J s ≤ 0 on a step within bounds: the way to them, and their multipliers."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from mlopt.core.bounds import Array
from mlopt.derivative_free.subproblem import LinearConstraints

SOFTNESS = 1e-6  # so slight that consistent inequalities are met, and yet dependent ones do no harm


def nearest(values: Array, jacobian: Array, bounds: LinearConstraints) -> Array | None:
    """The shortest step that meets them all, if there is one."""
    lengths = np.linalg.norm(jacobian, axis=1)
    if (values[lengths == 0] > 0).any():
        return None
    rows, values = jacobian[lengths > 0] / lengths[lengths > 0, None], values[lengths > 0] / lengths[lengths > 0]
    step = _damped(values, rows, bounds, SOFTNESS)
    return step if (values + rows @ step).max(initial=0) <= 1e-4 * values.max(initial=0) else None


def normal_step(values: Array, jacobian: Array, bounds: LinearConstraints, radius: float) -> Array:
    """About the least ‖max(c + J s, 0)‖₂ within the radius, by Levenberg and Marquardt's damping."""
    step = nearest(values, jacobian, bounds)
    if step is not None and np.linalg.norm(step) <= radius:
        return step
    unit = np.linalg.norm(jacobian[values > 0], axis=1).max(initial=0)
    longer = None
    for damping in 1e-4 * 3.0 ** np.arange(30 if unit else 0):
        step = _damped(values / unit, jacobian / unit, bounds, damping)
        if step @ step <= radius**2:
            if longer is None:
                return step
            leg = longer - step  # a dogleg to the edge
            along, square = step @ leg, leg @ leg
            return step + leg * (np.sqrt(along**2 + square * (radius**2 - step @ step)) - along) / square
        longer = step
    return np.zeros(jacobian.shape[1])


def multipliers(gradient: Array, values: Array, jacobian: Array, bounds: LinearConstraints, radius: float) -> Array:
    """Least-squares estimates that fade with the distance in radii: of the inequalities, then of the bounds."""
    lengths = np.append(np.linalg.norm(jacobian, axis=1), np.ones(len(bounds.distances)))
    slacks = np.append(-values, bounds.distances).clip(0) / (radius * lengths)
    near, found, unit = slacks < 1, np.zeros(len(lengths)), np.linalg.norm(gradient)
    if near.any() and 0 < unit < np.inf:
        normals = np.vstack([jacobian, bounds.normals])[near] / lengths[near, None]
        matrix = np.vstack([normals.T, np.diag((slacks[near] - 0.5).clip(0))])
        found[near] = unit * _nonnegative(matrix, np.pad(-gradient / unit, (0, len(normals)))) / lengths[near]
    return found


def _damped(values: Array, jacobian: Array, bounds: LinearConstraints, damping: float) -> Array:
    """The least ‖max(c + J s, 0)‖² + damping²‖s‖², as Lawson and Hanson's problem of least distance."""
    size, unit = jacobian.shape[1], values.max(initial=0) / max(damping, 1)
    if not unit > 0:
        return np.zeros(size)
    limits = np.append(-values, bounds.distances) / unit
    rows = np.hstack([np.vstack([jacobian, bounds.normals]), -damping * np.eye(len(limits), len(values))])
    matrix = -np.column_stack([rows, limits])[limits < 1e12].T
    matrix, last = matrix / np.linalg.norm(matrix, axis=0), np.eye(len(matrix))[-1]
    residual = matrix @ _nonnegative(matrix, last) - last
    return -unit * residual[:size] / residual[-1] if residual[-1] < 0 else np.zeros(size)


def _nonnegative(matrix: Array, target: Array) -> Array:
    try:
        return nnls(matrix, target, maxiter=30 * matrix.shape[1])[0]
    except (RuntimeError, ValueError):  # cycling, or values that overflow
        return np.zeros(matrix.shape[1])
