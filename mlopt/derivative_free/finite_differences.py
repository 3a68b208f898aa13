"""TRFD, and the quadratic regularization it is compared with: BFGS on differences whose spacing follows the step.

Each variable is scaled by its size, and the objective by its first gradient, so the constants need no tuning.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from math import inf, isnan, sqrt

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free import feasible, start
from mlopt.derivative_free.evaluation.evaluator import Answer, Evaluator
from mlopt.derivative_free.feasible import InBounds
from mlopt.derivative_free.models.interpolation import Fit
from mlopt.derivative_free.models.polynomials import Quadratic
from mlopt.derivative_free.options import SearchOptions
from mlopt.derivative_free.problem import BlackBox
from mlopt.derivative_free.scaling import AffineScaling
from mlopt.derivative_free.search import FAR_BELOW, FAR_OUT
from mlopt.derivative_free.stopping.confirmation import Confirmation, Restart
from mlopt.derivative_free.stopping.stationarity import Probe
from mlopt.derivative_free.termination import SearchStatus

LEAST_SPACING, WIDEST_SPACING = 1e-8, 1e-2
TELLS_NO_SIZE = 1e-4  # a start value this small may just stand for zero
TRIES = 3
SUCCESSFUL, LEAST_WEIGHT = 0.15, 1e-12  # η and σ_min


@dataclass
class TrustRegion:
    radius: float = start.RADIUS

    def spacing(self, accuracy: float) -> float:
        return min(accuracy, self.radius)

    def subproblem(self, model: Quadratic) -> tuple[Quadratic, float]:
        return model, self.radius

    def accepts(self, decrease: float, predicted: float, length: float) -> bool:
        is_accepted = decrease >= SUCCESSFUL * predicted
        self.radius = min(2 * self.radius, 4 * length + self.radius) if is_accepted else min(self.radius, length) / 2
        return is_accepted


@dataclass
class Regularization:
    weight: float = 1 / start.RADIUS

    def spacing(self, accuracy: float) -> float:
        return 0.4 * accuracy / self.weight

    def subproblem(self, model: Quadratic) -> tuple[Quadratic, float]:
        hessian = model.hessian + self.weight * np.eye(len(model.gradient))
        return Quadratic(model.gradient, hessian), float(np.linalg.norm(model.gradient)) / self.weight or 1.0

    def accepts(self, decrease: float, predicted: float, length: float) -> bool:
        is_accepted = decrease >= self.weight * length**2 / 8
        self.weight = max(self.weight / 2, LEAST_WEIGHT) if is_accepted else 2 * self.weight
        return is_accepted


class Differences:
    """Gradients on the finest level, from points within the bounds."""

    def __init__(self, evaluator: Evaluator, is_central: bool = False) -> None:
        self._evaluator, self.least, self.is_central = evaluator, LEAST_SPACING, is_central

    def gradient(self, scaling: AffineScaling, spacing: float) -> Array:
        """NaN for a variable that has no value on either side."""
        evaluator, size = self._evaluator, scaling.centre.size
        value = evaluator.value(evaluator.finest, scaling.centre)
        while True:
            spacing = max(spacing, self.least, scaling.rounding)
            points = start.stencil(scaling, spacing / sqrt(size), np.eye(size))
            changes = self._values(scaling, points) - value
            is_lost = np.nan_to_num(np.abs(changes)).max() < 30 * evaluator.samples[evaluator.finest].precision(value)
            if spacing >= WIDEST_SPACING or not (is_lost or np.isnan(changes).reshape(2, -1).all(axis=0).any()):
                break
            spacing = min(10 * spacing, WIDEST_SPACING)
            self.least = spacing if is_lost else self.least
        lengths = scaling.steps_to(points).sum(axis=1)
        (near, far), (first, other) = lengths.reshape(2, -1), (changes / lengths).reshape(2, -1)
        both = (first * far - other * near) / (far - near)
        return np.where(np.isnan(first), other, np.where(np.isfinite(both), both, first))

    def _values(self, scaling: AffineScaling, points: Array) -> Array:
        """Of a stencil, whose second half is a reserve unless the differences are central. Moves points that fail."""
        evaluator, size, values = self._evaluator, scaling.centre.size, np.full(len(points), np.nan)
        wanted = np.arange(2 * size if self.is_central else size)
        for _ in range(TRIES):  # a failure may be chance
            values[wanted] = evaluator.values(evaluator.finest, points[wanted])
            wanted = wanted[np.isnan(values[wanted])]
            points[wanted] += 0.1 * (scaling.centre - points[wanted])
        if not self.is_central:
            values[wanted + size] = evaluator.values(evaluator.finest, points[wanted + size])
        return values


def minimize(problem: BlackBox, options: SearchOptions, evaluator: Evaluator, scaling: AffineScaling) -> SearchStatus:
    domain, level = feasible.of(problem, evaluator), evaluator.finest
    scaling = domain.start(scaling)
    centre = start.find_value(evaluator, level, scaling, start.RADIUS, np.eye(scaling.centre.size))
    if centre is None or isnan(evaluator.value(level, (scaling := domain.start(scaling.at(centre))).centre)):
        return SearchStatus.NO_VALUE
    if options.radius is None and domain.can_check_stationarity and (np.abs(centre) < TELLS_NO_SIZE).any():
        scaling = start.resized(evaluator, level, scaling)
    differences, confirmation = Differences(evaluator), Confirmation(evaluator, level, options.tol)
    accuracy, has_stalled = options.tol, False
    while True:
        scaling, status = _settle(evaluator, scaling, domain, differences, options.replace(tol=accuracy))
        spacing = max(options.tol / scaling.extent, differences.least)
        found = _check_stationarity(evaluator, scaling, domain, spacing, confirmation) if status.is_success else status
        if isinstance(found, Restart):  # the axes stay the variables' own
            samples, sizes = evaluator.samples[level], found.scaling.sizes
            scaling = scaling.at(samples.points[samples.values.argmin()] if domain.has_only_bounds else scaling.centre)
            scaling = scaling.resized(sizes if found.hessian is None else np.linalg.norm(found.scaling.axes, axis=1))
        elif found is not SearchStatus.STALLED or has_stalled:
            return found
        accuracy, has_stalled = max(accuracy / 100, min(options.tol / 100, 1e-10)), found is SearchStatus.STALLED


def final_status(evaluator: Evaluator, scaling: AffineScaling, domain: InBounds, tolerance: float) -> SearchStatus:
    """For a published method, whose tolerance is no distance and which cannot go on if the check fails."""
    scaling = scaling.resized(np.minimum(np.abs(scaling.centre).clip(1), scaling.upper - scaling.lower))
    tolerance = 10 * tolerance
    found = _check_stationarity(
        evaluator, scaling, domain, tolerance, Confirmation(evaluator, evaluator.finest, tolerance)
    )
    if isinstance(found, Restart) or (
        not domain.can_check_stationarity and _falls_on(evaluator, scaling, domain, tolerance)
    ):
        return SearchStatus.STALLED
    return found


def _falls_on(evaluator: Evaluator, scaling: AffineScaling, domain: InBounds, tolerance: float) -> bool:
    """Whether a projected gradient step beyond the tolerance lowers the value, however small the gradient is."""
    scaling = scaling.resized(np.full_like(scaling.sizes, scaling.sizes.max()))
    gradient = Differences(evaluator, True).gradient(scaling, tolerance)
    if not 0 < (length := np.linalg.norm(gradient)) < inf:
        return False
    step = domain.projected(scaling, -10 * tolerance / length * gradient)
    here, there = (evaluator.value(evaluator.finest, own) for own in (scaling.centre, scaling.point(step)))
    return bool(np.linalg.norm(step) > tolerance and there < here)


def _check_stationarity(
    evaluator: Evaluator, scaling: AffineScaling, domain: InBounds, spacing: float, confirmation: Confirmation
) -> SearchStatus | Restart:
    size, spacing = scaling.centre.size, max(spacing, scaling.rounding)
    if domain.has_only_bounds:
        evaluator.value(evaluator.finest, scaling.landing(spacing))
    lagrangian = domain.lagrangian(scaling, partial(Differences(evaluator, True).gradient, scaling, spacing), spacing)
    probe = Probe.of(scaling, spacing * np.eye(size), None, lagrangian)
    return confirmation(probe, Fit.flat(size).quadratic, may_fall=not domain.can_check_stationarity)


def _settle(
    evaluator: Evaluator, scaling: AffineScaling, domain: InBounds, differences: Differences, options: SearchOptions
) -> tuple[AffineScaling, SearchStatus]:
    """Descend until no step is left; then again with central differences and a new matrix, until that moves nothing."""
    while True:
        before = scaling
        scaling, status = _descend(evaluator, scaling, domain, differences, options)
        moved = np.linalg.norm(scaling.steps_to(before.centre)) * scaling.extent
        has_settled = differences.is_central and moved <= max(3 * options.tol, differences.least)
        if has_settled or status is SearchStatus.UNBOUNDED:
            return scaling, status
        differences.is_central = True


def _descend(
    evaluator: Evaluator, scaling: AffineScaling, domain: InBounds, differences: Differences, options: SearchOptions
) -> tuple[AffineScaling, SearchStatus]:
    control = TrustRegion() if options.method == "trfd" else Regularization()
    value, hessian, unit = evaluator.value(evaluator.finest, scaling.centre), np.eye(scaling.centre.size), 0.0
    last: tuple[Array, Array] | None = None  # the step that led here, and the gradient before it
    # The second time, the matrix stays as small as the gradient is, so that steps along a flat valley are long.
    failures, is_first = 0, not differences.is_central
    short_steps, patience = 0, scaling.centre.size + 1 if differences.is_central else 0
    domain.record(Answer(scaling.centre, value))
    while True:
        spacing = options.tol if differences.is_central else control.spacing(options.tol)
        gradient = differences.gradient(scaling, spacing)
        if np.isnan(gradient).any():
            return scaling, SearchStatus.BLOCKED
        unit = unit or float(np.linalg.norm(gradient))
        if not 0 < unit < inf:
            return scaling, SearchStatus.UNBOUNDED if unit else SearchStatus.CONVERGED
        model = Quadratic(gradient / unit, hessian)
        if last:
            hessian = _bfgs(hessian, last[0], model.gradient - last[1], is_first)
            model, last, is_first = Quadratic(model.gradient, hessian), None, False
        step = domain.minimum(scaling, *control.subproblem(model))
        length, predicted = float(np.linalg.norm(step)), -float(model(step))
        # Short by the model's own wish, not because the control holds it back.
        is_short = length * scaling.extent <= options.tol and (
            not differences.is_central
            or np.linalg.norm(domain.minimum(scaling, model, 1)) * scaling.extent <= options.tol
        )
        has_settled = is_short and short_steps >= patience and not 0 < failures < TRIES
        if has_settled or length <= scaling.rounding or not predicted > 0:
            return scaling, SearchStatus.BLOCKED if failures >= TRIES else SearchStatus.CONVERGED
        trial = evaluator.value(evaluator.finest, point := scaling.point(step))
        failures = failures + 1 if isnan(trial) else 0
        if control.accepts((value - trial) / unit, predicted, length):
            scaling, value, last = scaling.at(point), trial, (step, model.gradient)
            short_steps = short_steps + 1 if is_short else 0
            domain.record(Answer(point, value))
            evaluator.end_iteration(evaluator.finest, point, value)
            if value < FAR_BELOW or (np.abs(point) > FAR_OUT * scaling.sizes).any():
                return scaling, SearchStatus.UNBOUNDED


def _bfgs(hessian: Array, step: Array, change: Array, is_first: bool) -> Array:
    """Without positive curvature along the step there is nothing to learn, but that the matrix is too large there."""
    curvature, pushed = step @ change, hessian @ step
    if not curvature > 1e-12 * np.linalg.norm(step) * np.linalg.norm(change):
        return hessian - 0.8 * np.outer(pushed, pushed) / (step @ pushed)
    if is_first:
        hessian = curvature / (step @ step) * np.eye(len(step))
        pushed = hessian @ step
    return hessian + np.outer(change, change) / curvature - np.outer(pushed, pushed) / (step @ pushed)
