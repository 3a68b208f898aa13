"""The one derivative-free trust-region loop. Models, geometry, radii and coarse steps are plugged in."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import repeat
from math import inf, isnan

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.constraints.sqp import ConstrainedFit, Constraints
from mlopt.derivative_free.evaluation.evaluator import Answer, Evaluator
from mlopt.derivative_free.evaluation.samples import Nearby
from mlopt.derivative_free.failures import Failures
from mlopt.derivative_free.models.geometry import REACH, Geometry
from mlopt.derivative_free.models.interpolation import Fit, Model, ScaledHessian
from mlopt.derivative_free.radii import SHORT, Radii
from mlopt.derivative_free.scaling import AffineScaling
from mlopt.derivative_free.subproblem import BallSolver
from mlopt.derivative_free.termination import SearchStatus

FAR_OUT, FAR_BELOW = 1e15, -1e150  # a variable over its size, and a value, that mean there is no minimum
MOST_IMPROVEMENTS = 8
LEAST_CHANGE, MOST_FACTOR = 0.15, 150.0  # between two levels' curvatures
UNCANCELLED = 0.2  # the share of its terms that a second difference must keep, to measure that factor
LAST_DIGITS, LONGEST_BLUR = 10.0, 0.03


@dataclass(frozen=True)
class Step:
    vector: Array
    decrease: float  # as predicted
    is_separated: bool = False
    is_coarse: bool = False

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.vector))


CoarseStep = Callable[["Search"], Step | None]


@dataclass(frozen=True)
class Variants:
    model: Model
    geometry: Geometry
    in_ball: BallSolver
    batch: int = 1  # evaluations that can run at once
    constraints: Constraints | None = None
    detects_noise: bool = False


@dataclass(frozen=True)
class Confinement:
    """What makes a search a finer level's step: a gradient added to the function, and the ball it must stay in."""

    scaling: AffineScaling
    correction: Array
    radius: float


class Search:
    """Minimization on one level. The centre of `scaling` must have a value."""

    def __init__(
        self,
        evaluator: Evaluator,
        level: int,
        variants: Variants,
        scaling: AffineScaling,
        radii: Radii,
        tolerance: float,
    ) -> None:
        self.evaluator, self.level, self.variants, self.scaling, self.radii = evaluator, level, variants, scaling, radii
        self.tolerance, self.samples = tolerance, evaluator.samples[level]
        self.confinement: Confinement | None = None
        self.successes = 0
        self._failures = Failures()
        self.nearby, self.fit = Nearby.of(self.samples, scaling), Fit.flat(scaling.centre.size)
        self.objective_fit = self.fit

    def minimize(
        self, coarse_steps: Iterator[CoarseStep | None] | None = None, until: Callable[[], bool] = lambda: False
    ) -> SearchStatus:
        """`coarse_steps` says for each iteration how to recurse, if at all."""
        radii, improvements = self.radii, 0  # consecutive geometry-improving rounds
        for coarse_step in coarse_steps or repeat(None):
            if until():
                break
            self.update_model()
            if radii.wants_samples:
                radii.wants_samples = self.improve_geometry() and len(self.samples.failed) > len(self.nearby.failed)
                self.update_model()
            step = (coarse_step and coarse_step(self)) or self._taylor_step()
            if self._is_worth(step):
                has_more, improvements = self._try(step), 0
            else:
                radii.after_short_step()
                is_trusted = radii.was_accurate and radii.resolution > self.goal
                has_more = not is_trusted and improvements < MOST_IMPROVEMENTS and self.improve_geometry()
                improvements = has_more * (improvements + 1)
            if status := self._diverged() if has_more else self._refine(step):
                return status
        return SearchStatus.PAUSED

    @property
    def goal(self) -> float:
        """The resolution at which every variable is known to the tolerance."""
        return max(self.tolerance / self.scaling.extent, self.scaling.rounding, self.blur)

    @property
    def blur(self) -> float:
        """The length over which the model's change is lost in the last digit of the values."""
        quadratic, least = self.fit.quadratic, LAST_DIGITS * self.precision
        gradient, curvature = np.linalg.norm(quadratic.gradient), np.linalg.norm(quadratic.hessian, axis=0).max()
        length = 2 * least / (gradient + np.sqrt(gradient**2 + 2 * curvature * least))
        return float(min(np.nan_to_num(length), LONGEST_BLUR))

    @property
    def precision(self) -> float:
        """The least change of the Lagrangian that shows at the centre."""
        own, multipliers = self.samples.precision(self.nearby.values[0]), self.multipliers
        return (
            own
            if multipliers is None
            else own + float(multipliers @ self.samples.constraint_precisions(self.nearby.rows[0]))
        )

    @property
    def multipliers(self) -> Array | None:
        return self.fit.multipliers if isinstance(self.fit, ConstrainedFit) else None

    @property
    def value(self) -> float:
        """The centre's merit."""
        return self.merit_at(self.level, self.scaling.centre)

    def merit_at(self, level: int, point: Array) -> float:
        """On any level, with this search's penalty. NaN where it fails."""
        value = self.evaluator.value(level, point)
        return (
            value if isnan(value) else float(self._merit(point, value, self.evaluator.constraints(level, [point])[0]))
        )

    @property
    def objective(self) -> float:
        return self.evaluator.value(self.level, self.scaling.centre)

    @property
    def noise(self) -> float:
        return 0.0

    def update_model(self) -> None:
        """Move to the best sample, let the scaling follow the last model, and fit a new one."""
        if self.variants.constraints and self.variants.constraints.weights is None:
            self.refit()
        self._move()
        if (share := self.radii.constants.adaptation) and not self.confinement:
            adapted = self.scaling.stretched if self.variants.model.keeps_axes else self.scaling.adapted
            self.scaling = adapted(self.fit.quadratic, self.radii.radius, share)
        self.refit()

    def refit(self) -> None:
        self.nearby = Nearby.of(self.samples, self.scaling)
        self.fit = self.objective_fit = self.variants.model.fit(self.nearby, self.radii.radius)
        if constraints := self.variants.constraints:
            self.fit = constraints.fit(self.fit, self.variants.model, self.nearby, self.radii.radius)
        if self.confinement:
            self.fit = self.fit.corrected(self.confinement.correction)

    def improve_geometry(self, most: int | None = None) -> bool:
        """Add samples where the model lacks them; whether any were added."""
        steps = self.variants.geometry.improving_steps(self.nearby, self.radii.spacing, self.fit.quadratic, most)
        return self.evaluate([self.scaling.point(step) for step in steps])

    def rescale_hessian(self, factor: float) -> None:
        model = self.variants.model
        if model.hessian and model.is_of_values:
            model.hessian = ScaledHessian(model.hessian.scaling, factor * model.hessian.hessian)

    def evaluate(self, points: list[Array]) -> bool:
        """Whether any of them was new."""
        before = self.evaluator.calls[self.level]
        self.evaluator.values(self.level, points)
        return bool(self.evaluator.calls[self.level] > before)

    def _merit(self, points: Array, values: Array | float, constraints: Array) -> Array:
        """Of one point, or of each row: what the search makes fall."""
        if penalized := self.variants.constraints:
            return values + penalized.penalty * penalized.violation(constraints)
        own = self.confinement
        return values + own.scaling.steps_to(points) @ own.correction if own else np.asarray(values)

    def _merits(self, points: Array, values: Array, constraints: Array) -> Array:
        """Infinite where the centre may not move to."""
        may_visit = np.ones(len(points), dtype=bool)
        if own := self.confinement:
            may_visit = np.linalg.norm(own.scaling.steps_to(points), axis=1) <= 1.001 * own.radius
        if penalized := self.variants.constraints:  # the penalty suits this neighbourhood only
            here = penalized.violation(self.evaluator.constraints(self.level, [self.scaling.centre])[0])
            may_visit = np.linalg.norm(self.scaling.steps_to(points), axis=1) <= REACH * self.radii.radius
            may_visit |= penalized.violation(constraints) <= here
        return np.where(may_visit, self._merit(points, values, constraints), inf)

    def _move(self) -> None:
        merits = self._merits(self.samples.points, self.samples.values, self.samples.constraints)
        if merits.min() < self.value:
            self.scaling = self.scaling.at(self.samples.points[merits.argmin()])
        if self.variants.constraints:
            self.evaluator.answers[self.level] = Answer(self.scaling.centre, self.objective)

    def _taylor_step(self) -> Step:
        radius = min(self.radii.radius, self._failures.reach)
        if own := self.confinement:
            left = own.radius - float(np.linalg.norm(own.scaling.steps_to(self.scaling.centre)))
            radius = min(radius, max(left, 1e-3 * radius))
        step = self.fit.minimum(radius, self.scaling.constraints, self.variants.in_ball)
        if constraints := self._failures.separated(self.nearby, self.radii.radius):
            along = self.fit.minimum(min(self.radii.radius, 2 * radius), constraints, self.variants.in_ball)
            is_worth = np.linalg.norm(along) >= self.radii.shortest and self.fit.change(along) < 0
            if is_worth and self.nearby.is_new(along) and (constraints.normals[-1] @ step > constraints.distances[-1]):
                return Step(along, -self.fit.change(along), is_separated=True)
        if np.linalg.norm(step) >= self.radii.shortest:
            step = self.variants.geometry.adjusted(step, self.nearby, radius, self.fit.quadratic)
        return Step(step, -self.fit.change(step))

    def _is_worth(self, step: Step) -> bool:
        """After a failure the step was shortened on purpose."""
        shortest = min(max(self.radii.shortest, SHORT * self.goal), self._failures.reach / 2)
        return step.length >= shortest and step.decrease > 0

    def _try(self, step: Step) -> bool:
        """Evaluate and accept or reject the step; whether anything is left to do at this resolution."""
        radii, point, before = self.radii, self.scaling.point(step.vector), self.value
        is_new, was_least = point not in self.samples, min(radii.radius, step.length) <= 1.001 * radii.resolution
        value = self.evaluator.values(self.level, [point, *self._guesses(point, step)])[0]
        self._failures.record(step.length, isnan(value), step.is_separated)
        if isnan(value) and self._failures.worth_another_try:
            return True
        ratio = -inf if isnan(value) or not is_new else (before - self.merit_at(self.level, point)) / step.decrease
        if radii.is_calibrating and not isnan(value) and self._calibrated():
            return True  # the same gradient serves for another try
        is_no_measure = step.is_coarse and ratio >= radii.constants.successful  # of how far the own model holds
        radii.after_step(max(step.length, is_no_measure * radii.radius / radii.constants.grow), ratio, self.goal)
        self._move()
        self.evaluator.end_iteration(self.level, self.scaling.centre, self.objective)
        if ratio >= radii.constants.successful:
            self.successes += 1
            return True
        if radii.wants_samples or not (was_least or self.variants.geometry.improves_after_failure):
            return True
        self.nearby = Nearby.of(self.samples, self.scaling)
        return self.improve_geometry(self.variants.batch) or not was_least

    def _calibrated(self) -> bool:
        """Oren and Luenberger's self-scaling: a coarser level's values may be any multiple of this one's.

        The samples of the gradient and the first step determine the gradient and the factor together.
        """
        self.radii.is_calibrating, model, size = False, self.variants.model, self.scaling.centre.size
        nearby, own = Nearby.of(self.samples, self.scaling), slice(1, size + 2)
        steps, changes = nearby.steps[own], nearby.values[own] - nearby.values[0]
        if not (len(steps) > size and model.hessian and model.is_of_values and self.multipliers is None):
            return False
        expected = (steps @ model.hessian.in_scaling(self.scaling) * steps).sum(axis=1) / 2
        weights = np.linalg.svd(steps)[0][:, -1]  # of the one second difference that these samples have
        factor = (weights @ changes) / (weights @ expected)
        is_clear = abs(weights @ expected) > max(UNCANCELLED * np.abs(weights) @ expected, 100 * self.precision)
        if is_off := bool(is_clear and 1 / MOST_FACTOR < factor < MOST_FACTOR and abs(factor - 1) > LEAST_CHANGE):
            self.rescale_hessian(factor)
        return is_off

    def _guesses(self, point: Array, step: Step) -> list[Array]:
        """Work for idle workers: the samples that will be wanted if the step succeeds."""
        if self.variants.batch == 1:
            return []
        there = Nearby.of(self.samples, self.scaling.at(point))
        spacing = self.radii.spacing_after(step.length, self.goal)
        steps = self.variants.geometry.improving_steps(there, spacing, self.fit.quadratic, self.variants.batch - 1)
        return [there.scaling.point(step) for step in steps]

    def _diverged(self) -> SearchStatus | None:
        is_far = (np.abs(self.scaling.centre) > FAR_OUT * self.scaling.sizes).any()
        return SearchStatus.UNBOUNDED if is_far or self.value < FAR_BELOW else None

    def _refine(self, step: Step) -> SearchStatus | None:
        is_blocked, self._failures.in_a_row, self._failures.reach = self._failures.in_a_row > 0, 0, inf
        if self.radii.resolution <= 1.5 * self.goal:
            return self._end(is_blocked)
        self.radii.refine(self.goal)
        if constraints := self.variants.constraints:
            constraints.needs_weights = True
        return None

    def _end(self, is_blocked: bool) -> SearchStatus | None:
        """At the last resolution; None to go on."""
        raise NotImplementedError
