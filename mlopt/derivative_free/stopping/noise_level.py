"""Moré and Wild's estimate of noise, from a table of differences along a line."""

from __future__ import annotations

from math import comb

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.evaluation.evaluator import Evaluator
from mlopt.derivative_free.scaling import AffineScaling

POINTS = 8
AGREEMENT = 4.0  # of the estimates from successive orders of differences


def estimate(
    evaluator: Evaluator, level: int, scaling: AffineScaling, spacing: float, multipliers: Array | None
) -> float:
    """The standard deviation at this spacing; 0 if the values are smooth, but for a kink or a jump."""
    direction = np.random.default_rng(len(evaluator.samples[level])).standard_normal(scaling.centre.size)
    move = scaling.axes @ direction * spacing / np.linalg.norm(direction)
    above, below = (scaling.upper - scaling.centre) / POINTS, (scaling.centre - scaling.lower) / POINTS
    fits = (-below <= move) & (move <= above)
    move = np.where(fits, move, np.abs(move) * np.where(above >= below, 1, -1)).clip(-below, above)
    points = scaling.centre + np.outer(np.arange(1, POINTS + 1), move)  # without the centre, which was lucky
    return deviation(evaluator.changes(level, scaling.centre, points, multipliers))


def deviation(values: Array) -> float:
    """Of equally spaced values."""
    second, third = np.diff(values, 2), np.diff(values, 3)
    levels = [np.sqrt(np.mean(np.diff(values, order) ** 2) / comb(2 * order, order)) for order in (3, 4, 5)]
    scatter = np.abs(second - np.median(second))  # a kink or a jump shows in two of them only
    is_noise = np.count_nonzero(np.diff(np.sign(third[third != 0]))) >= 2 and levels[0] <= AGREEMENT * max(levels[1:])
    return float(levels[0]) if is_noise and np.median(scatter) > 0.03 * scatter.max() else 0.0
