"""Smoothing: projected Gauss–Seidel, which the thesis calls sequential coordinate minimization."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np

from mlopt.core import reductions
from mlopt.core.bounds import Bounds, at
from mlopt.linalg.coordinate import coordinate_minimum
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import Iteration


def projected_gauss_seidel(model: QuadraticModel, iteration: Iteration) -> None:
    """One sweep, run backward after a recursion so that a whole cycle is nearly symmetric."""
    model.relax(model.window, backward=iteration is Iteration.POST_SMOOTHING)


@dataclass(frozen=True)
class SequentialMinimization:
    """The paper's smoothing iteration. Starting on the most critical coordinate guarantees the Cauchy decrease."""

    sweeps: int

    def __call__(self, model: QuadraticModel, iteration: Iteration) -> None:
        window = model.window
        _minimize_along(model, _most_critical(model), window)
        for _ in range(self.sweeps):
            model.sweep(window, backward=False)


def _most_critical(model: QuadraticModel) -> int:
    room = np.where(model.gradient > 0, model.step - model.domain.lower, model.domain.upper - model.step)
    return cast(int, reductions.argmax(np.abs(model.gradient) * np.minimum(room, model.unit)))


def _minimize_along(model: QuadraticModel, index: int, window: Bounds) -> None:
    operator = model.hessian.matrix
    slope, curvature, old = model.gradient[index], operator.diagonal[index], model.step[index]
    model.step[index] = coordinate_minimum(old, slope, curvature, at(window.lower, index), at(window.upper, index))
    move = model.step[index] - old
    rows, values = operator.column(index)
    np.add.at(model.gradient, rows, move * values)
    model.gained(float(-move * (slope + curvature * move / 2)))
