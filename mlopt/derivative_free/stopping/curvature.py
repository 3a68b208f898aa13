"""The Hessian on a probe's steps. Across a narrow valley every step turns upward, however steeply its floor falls."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy.linalg

from mlopt.core.bounds import Array
from mlopt.derivative_free.evaluation.evaluator import Evaluator
from mlopt.derivative_free.models.polynomials import Quadratic
from mlopt.derivative_free.scaling import AffineScaling
from mlopt.derivative_free.stopping.stationarity import WIDER, Probe

VISIBLE = 20.0  # a second difference, in units of the values' precision
LONGEST = 0.5  # of a step, in the variables' units
AGREEMENT = 0.35  # of a second difference with its prediction


def least_eigenvalue(matrix: Array) -> float:
    """With the diagonal scaled to one."""
    if not ((matrix.diagonal() > 0).all() and np.isfinite(matrix).all()):
        return -np.inf
    lengths = np.sqrt(matrix.diagonal())
    return float(np.linalg.eigvalsh(matrix / lengths / lengths[:, None]).min(initial=1))


@dataclass(frozen=True)
class Curvature:
    """The function at tᵀ`steps` from the probe's centre is about slopes·t + ½ tᵀ·matrix·t."""

    steps: Array
    slopes: Array
    matrix: Array

    def within(self, hessian: Array) -> Array:
        """That Hessian, with this curvature along the steps."""
        inverse = np.linalg.pinv(self.steps)
        return hessian + inverse @ (self.matrix - self.steps @ hessian @ self.steps.T) @ inverse.T

    def isotropic_scaling(self, scaling: AffineScaling, gradient: Array, radius: float) -> AffineScaling:
        """The scaling in which it is alike in all directions, as far as a gradient does not outweigh it."""
        along, size = self.within(np.zeros_like(scaling.axes)), len(gradient)
        hessian = self.within(np.linalg.norm(along, 2) * np.eye(size))
        return scaling.adapted(Quadratic(gradient, hessian), radius, share=1)


class ProbeDifferences:
    """Finite differences around a probe's centre."""

    def __init__(self, evaluator: Evaluator, level: int, probe: Probe) -> None:
        self._evaluator, self._level, self._probe = evaluator, level, probe
        self.precision = probe.precision(evaluator, level)
        self._visible = VISIBLE * self.precision

    def extents(self, steps: Array) -> Array:
        """The most that each step changes a variable, in its unit."""
        return np.abs(self._in_units(steps)).max(axis=-1)

    def steepest(self) -> float:
        """The most that the gradient along the probe, or its rounding, changes the value over a unit."""
        inverse, slopes = np.linalg.pinv(self._in_units(self._probe.along)), self._differences(self._probe.along)[0]
        return float(np.linalg.norm(inverse @ slopes) + self.precision / 10 * np.linalg.norm(inverse))

    def as_predicted(self, hessian: Array) -> Curvature | None:
        """A model's Hessian, if it foretold the probe's second differences so well that it can hide no valley."""
        steps = self._probe.along
        (slopes, diagonal), matrix = self._differences(steps), steps @ hessian @ steps.T
        is_right = np.linalg.norm(diagonal / matrix.diagonal() - 1) < least_eigenvalue(matrix) / 3
        return Curvature(steps, slopes, matrix) if is_right and (diagonal >= self._visible).all() else None

    def falls_along_an_axis(self, length: float) -> bool:
        """Slanted steps all turn upward if one variable is far steeper than the others."""
        scaling = self._probe.scaling
        steps = [step for step in length * (scaling.inverse * scaling.units).T if self._allows(step)]
        slopes, curvatures = np.abs(self._differences(np.reshape(steps, (-1, scaling.centre.size))))
        return bool((slopes > WIDER * curvatures + 30 * self.precision).any())

    def measured(self) -> Curvature | None:
        """On steps made long enough for it to show; one along which it never does is left out. None after a failure."""
        steps = self._probe.along.copy()
        while True:
            slopes, diagonal = self._differences(steps)
            factors = np.sqrt(2 * self._visible / np.abs(diagonal).clip(1e-300)).clip(2, 10)
            factors = np.minimum(factors, LONGEST / self.extents(steps))
            is_lost = (np.abs(diagonal) < self._visible) & (factors > 1.1)
            is_lost &= np.array([self._allows(step) for step in factors[:, None] * steps], dtype=bool)
            if not is_lost.any():
                break
            steps[is_lost] *= factors[is_lost, None]
        shown = ~(np.abs(diagonal) <= self._visible / 4)
        steps, slopes, matrix = steps[shown], slopes[shown], np.diag(diagonal[shown])
        pairs = [(i, j, 1 if self._allows(steps[i] + steps[j]) else 0.5) for i, j in combinations(range(len(steps)), 2)]
        changes = self._changes(np.array([share * (steps[i] + steps[j]) for i, j, share in pairs]))
        for (i, j, share), change in zip(pairs, changes, strict=True):
            mixed = (change - share * (slopes[i] + slopes[j])) / share**2 - (matrix[i, i] + matrix[j, j]) / 2
            matrix[i, j] = matrix[j, i] = mixed
        return Curvature(steps, slopes, matrix) if np.isfinite(matrix).all() else None

    def shows_minimum(self, found: Curvature, tolerance: float) -> bool:
        """Whether Newton's step is short or gains nothing, and the quadratic holds where it is flattest."""
        if not len(found.steps):
            return True
        lengths, least = np.sqrt(found.matrix.diagonal().clip(0)), least_eigenvalue(found.matrix)
        if not least * lengths.min() ** 2 > max(2 * self.precision, 1e-12 * lengths.min() ** 2):
            return False
        shares = -np.linalg.solve(found.matrix, found.slopes)
        if self.extents(shares @ found.steps) > WIDER * tolerance and -found.slopes @ shares > self.precision:
            return False
        moves = self._in_units(found.steps)
        flattest = scipy.linalg.eigh(moves @ moves.T, found.matrix)[1][:, -1]
        mixed = np.linalg.eigh(found.matrix / lengths / lengths[:, None])[1][:, 0] if least < 0.5 else 1.0
        return all(self._holds_along(found, shares) for shares in (flattest, mixed / lengths)[: len(lengths)])

    def _holds_along(self, found: Curvature, shares: Array) -> bool:
        """At another length than the steps', since along a curved valley a straight line rises as the fourth power."""
        shares = shares / np.linalg.norm(shares)
        expected = float(shares @ found.matrix @ shares)
        factor = 0.5 if expected >= 4 * self._visible else max(2.0, float(np.sqrt(self._visible / expected)))
        step = factor * shares @ found.steps
        if not self._allows(step) or self.extents(step) > 2 * LONGEST:
            return False
        sides = np.array([1, -1] if self._evaluator.samples[self._level].has_few_digits else [1])
        seen = 2 * (self._changes(np.outer(sides, step)) - sides * factor * (shares @ found.slopes))
        return not (np.abs(seen / (factor**2 * expected) - 1) > AGREEMENT).any()

    def _in_units(self, steps: Array) -> Array:
        return steps @ self._probe.scaling.axes.T / self._probe.scaling.units

    def _allows(self, step: Array) -> bool:
        return self._probe.scaling.allows(step) and self._probe.scaling.allows(-step)

    def _changes(self, steps: Array) -> Array:
        return self._probe.changes(self._evaluator, self._level, steps)

    def _differences(self, steps: Array) -> tuple[Array, Array]:
        ahead, behind = np.split(self._changes(np.vstack([steps, -steps])), 2)
        return (ahead - behind) / 2, ahead + behind
