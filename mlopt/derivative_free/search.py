"""The one derivative-free trust-region loop. Models, geometry, radii and coarse steps are plugged in."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import repeat
from math import inf, isnan

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free import stationarity
from mlopt.derivative_free.evaluation.evaluator import Evaluator
from mlopt.derivative_free.evaluation.samples import Nearby
from mlopt.derivative_free.failures import Failures
from mlopt.derivative_free.models.geometry import REACH, Geometry
from mlopt.derivative_free.models.interpolation import Fit, Model
from mlopt.derivative_free.radii import SHORT, Radii
from mlopt.derivative_free.scaling import AffineScaling
from mlopt.derivative_free.subproblem import BallSolver
from mlopt.derivative_free.termination import SearchStatus

FAR_OUT, FAR_BELOW = 1e15, -1e150  # a variable over its size, and a value, that mean there is no minimum
RESTART_RADIUS, RESTART_MOVE = 1.0, 1e-2
LOPSIDED = 1e5  # how much more one variable's size may have overstated it than another's
MOST_IMPROVEMENTS = 8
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
        self._probe: stationarity.Probe | None = None
        self._restarted_at: Array | None = None
        self.nearby, self.fit = Nearby.of(self.samples, scaling), Fit.flat(scaling.centre.size)

    def minimize(
        self, coarse_steps: Iterator[CoarseStep | None] | None = None, until: Callable[[], bool] = lambda: False
    ) -> SearchStatus:
        """`coarse_steps` says for each iteration how to recurse, if at all."""
        radii, improvements = self.radii, 0  # rounds of them in a row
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
        quadratic, least = self.fit.quadratic, LAST_DIGITS * self.samples.precision(self.nearby.values[0])
        gradient, curvature = np.linalg.norm(quadratic.gradient), np.linalg.norm(quadratic.hessian, axis=0).max()
        length = 2 * least / (gradient + np.sqrt(gradient**2 + 2 * curvature * least))
        return float(min(np.nan_to_num(length), LONGEST_BLUR))

    @property
    def value(self) -> float:
        return float(self._corrected(self.scaling.centre, self.evaluator.value(self.level, self.scaling.centre)))

    @property
    def noise(self) -> float:
        return 0.0

    def update_model(self) -> None:
        """Move to the best sample, let the scaling follow the last model, and fit a new one."""
        self._move()
        if (share := self.radii.constants.adaptation) and not self.confinement:
            adapted = self.scaling.stretched if self.variants.model.keeps_axes else self.scaling.adapted
            self.scaling = adapted(self.fit.quadratic, self.radii.radius, share)
        self.refit()

    def refit(self) -> None:
        self.nearby = Nearby.of(self.samples, self.scaling)
        self.fit = self.variants.model.fit(self.nearby, self.radii.radius)
        if self.confinement:
            self.fit = self.fit.corrected(self.confinement.correction)

    def improve_geometry(self, most: int | None = None) -> bool:
        """Add samples where the model lacks them; whether any were added."""
        steps = self.variants.geometry.improving_steps(self.nearby, self.radii.spacing, self.fit.quadratic, most)
        return self.evaluate([self.scaling.point(step) for step in steps])

    def evaluate(self, points: list[Array]) -> bool:
        """Whether any of them was new."""
        before = self.evaluator.calls[self.level]
        self.evaluator.values(self.level, points)
        return bool(self.evaluator.calls[self.level] > before)

    def _corrected(self, points: Array, values: Array | float) -> Array:
        own = self.confinement
        return values + own.scaling.steps_to(points) @ own.correction if own else np.asarray(values)

    def _may_visit(self, points: Array) -> np.ndarray | bool:
        own = self.confinement
        return own is None or np.linalg.norm(own.scaling.steps_to(points), axis=1) <= 1.001 * own.radius

    def _move(self) -> None:
        points = self.samples.points
        values = np.where(self._may_visit(points), self._corrected(points, self.samples.values), inf)
        if values.min() < self.value:
            self.scaling = self.scaling.at(points[values.argmin()])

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
        ratio = -inf if isnan(value) or not is_new else (before - float(self._corrected(point, value))) / step.decrease
        is_no_measure = step.is_coarse and ratio >= radii.constants.successful  # of how far the own model holds
        radii.after_step(max(step.length, is_no_measure * radii.radius / radii.constants.grow), ratio, self.goal)
        self._move()
        self.evaluator.end_iteration(self.level, self.scaling.centre, self.value)
        if ratio >= radii.constants.successful:
            self.successes += 1
            return True
        if radii.wants_samples or not (was_least or self.variants.geometry.improves_after_failure):
            return True
        self.nearby = Nearby.of(self.samples, self.scaling)
        return self.improve_geometry(self.variants.batch) or not was_least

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
        blocked, self._failures.in_a_row, self._failures.reach = self._failures.in_a_row > 0, 0, inf
        if self.radii.resolution > 1.5 * self.goal:
            self.radii.refine(self.goal)
            return None
        if self.level != self.evaluator.finest:
            return SearchStatus.CONVERGED
        status = SearchStatus.BLOCKED if blocked else self._conclude()
        return None if status in (SearchStatus.BLOCKED, SearchStatus.STALLED) and self._restart() else status

    def _restart(self) -> bool:
        """Forget the curvature and look further afield, as long as that has gained something each time."""
        scaling, last = self.scaling, self._restarted_at
        is_back = last is not None and (np.abs(scaling.centre - last) < RESTART_MOVE * scaling.sizes).all()
        if self.confinement or is_back:
            return False
        self._restarted_at, self._probe = scaling.centre, None
        self.scaling = scaling.resized(scaling.units)
        self.variants.model.forget()
        self.radii.restart(RESTART_RADIUS)
        self.fit = Fit.flat(scaling.centre.size)
        return True

    def _conclude(self) -> SearchStatus | None:
        """Samples on both sides must agree, since a wrong Hessian makes short steps anywhere."""
        spacing = self.radii.resolution
        if np.ptp(np.log(self.scaling.units / self.scaling.sizes)) > np.log(LOPSIDED):  # some have hardly moved
            return SearchStatus.STALLED
        if self.evaluate([self.scaling.landing(spacing)]):
            return None
        if not self._probe or np.linalg.norm(self.scaling.steps_to(self._probe.scaling.centre)) > REACH * spacing:
            steps, changes = self.variants.geometry.spanning(self.nearby, spacing)
            if not self.variants.model.finds_valleys:  # a slanted step would not feel a variable that is far too flat
                axes = self.scaling.inverse.T
                steps, changes = spacing * axes / np.linalg.norm(axes, axis=1, keepdims=True), None
            self._probe = stationarity.Probe.of(self.scaling, steps, changes)
            if self.evaluate(self.evaluator.merged(self.scaling.centre, self._probe.points)):
                return None
        return stationarity.check(self.evaluator, self.level, self._probe, self.tolerance)
