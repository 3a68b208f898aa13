"""The one derivative-free trust-region loop. Models, geometry, radii and coarse steps are its parts."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import repeat
from math import inf, isnan

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free import stationarity
from mlopt.derivative_free.evaluation.evaluator import Gate
from mlopt.derivative_free.evaluation.samples import Nearby
from mlopt.derivative_free.failures import Failures
from mlopt.derivative_free.models.geometry import REACH, Geometry
from mlopt.derivative_free.models.interpolation import Fit, Model
from mlopt.derivative_free.radii import SHORT, Radii
from mlopt.derivative_free.scaling import Frame
from mlopt.derivative_free.subproblem import BallSolver
from mlopt.derivative_free.termination import Ending

FAR_OUT, FAR_BELOW = 1e15, -1e150  # a variable over its size, and a value, that mean there is no minimum
RESTART_RADIUS, RESTART_MOVE = 1.0, 1e-2
LOPSIDED = 1e5  # how much more one variable's size may have overstated it than another's
MOST_REPAIRS = 8
LAST_DIGITS, LONGEST_BLUR = 10.0, 0.03


@dataclass(frozen=True)
class Step:
    vector: Array
    decrease: float  # as predicted
    is_fenced: bool = False
    is_coarse: bool = False

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.vector))


CoarseStep = Callable[["Search"], Step | None]


@dataclass(frozen=True)
class Parts:
    model: Model
    geometry: Geometry
    in_ball: BallSolver
    batch: int = 1  # evaluations that can run at once


@dataclass(frozen=True)
class Confinement:
    """What makes a search a finer level's step: a slope added to the function, and the ball it must stay in."""

    frame: Frame
    slope: Array
    radius: float


class Search:
    """Minimization on one level. The centre of `frame` must have a value."""

    def __init__(self, gate: Gate, level: int, parts: Parts, frame: Frame, radii: Radii, tolerance: float) -> None:
        self.gate, self.level, self.parts, self.frame, self.radii = gate, level, parts, frame, radii
        self.tolerance, self.samples = tolerance, gate.samples[level]
        self.confinement: Confinement | None = None
        self.successes = 0
        self._failures = Failures()
        self._probe: stationarity.Probe | None = None
        self._restarted_at: Array | None = None
        self.nearby, self.fit = Nearby.of(self.samples, frame), Fit.flat(frame.centre.size)

    def minimize(
        self, coarse_steps: Iterator[CoarseStep | None] | None = None, until: Callable[[], bool] = lambda: False
    ) -> Ending:
        """`coarse_steps` says for each iteration how to recurse, if at all."""
        radii, repairs = self.radii, 0  # rounds of them in a row
        for coarse_step in coarse_steps or repeat(None):
            if until():
                break
            self.update_model()
            if radii.wants_samples:
                radii.wants_samples = self.repair() and len(self.samples.failed) > len(self.nearby.failed)
                self.update_model()
            step = (coarse_step and coarse_step(self)) or self._taylor_step()
            if self._is_worth(step):
                has_more, repairs = self._try(step), 0
            else:
                radii.after_short_step()
                is_trusted = radii.was_accurate and radii.resolution > self.goal
                has_more = not is_trusted and repairs < MOST_REPAIRS and self.repair()
                repairs = has_more * (repairs + 1)
            if ending := self._diverged() if has_more else self._refine(step):
                return ending
        return Ending.PAUSED

    @property
    def goal(self) -> float:
        """The resolution at which every variable is known to the tolerance."""
        return max(self.tolerance / self.frame.extent, self.frame.rounding, self.blur)

    @property
    def blur(self) -> float:
        """The length over which the model's change is lost in the last digit of the values."""
        quadratic, least = self.fit.quadratic, LAST_DIGITS * self.samples.precision(self.nearby.values[0])
        slope, bend = np.linalg.norm(quadratic.gradient), np.linalg.norm(quadratic.hessian, axis=0).max()
        return float(min(np.nan_to_num(2 * least / (slope + np.sqrt(slope**2 + 2 * bend * least))), LONGEST_BLUR))

    @property
    def value(self) -> float:
        return float(self._tilted(self.frame.centre, self.gate.value(self.level, self.frame.centre)))

    @property
    def noise(self) -> float:
        return 0.0

    def update_model(self) -> None:
        """Move to the best sample, let the frame follow the last model, and fit a new one."""
        self._move()
        if (share := self.radii.constants.adaptation) and not self.confinement:
            adapted = self.frame.stretched if self.parts.model.keeps_axes else self.frame.adapted
            self.frame = adapted(self.fit.quadratic, self.radii.radius, share)
        self.refit()

    def refit(self) -> None:
        self.nearby = Nearby.of(self.samples, self.frame)
        self.fit = self.parts.model.fit(self.nearby, self.radii.radius)
        if self.confinement:
            self.fit = self.fit.tilted(self.confinement.slope)

    def repair(self, most: int | None = None) -> bool:
        """Add samples where the model lacks them; whether any were added."""
        steps = self.parts.geometry.repairs(self.nearby, self.radii.spacing, self.fit.quadratic, most)
        return self.evaluate([self.frame.point(step) for step in steps])

    def evaluate(self, points: list[Array]) -> bool:
        """Whether any of them was new."""
        before = self.gate.calls[self.level]
        self.gate.values(self.level, points)
        return bool(self.gate.calls[self.level] > before)

    def _tilted(self, points: Array, values: Array | float) -> Array:
        own = self.confinement
        return values + own.frame.steps_to(points) @ own.slope if own else np.asarray(values)

    def _may_visit(self, points: Array) -> np.ndarray | bool:
        own = self.confinement
        return own is None or np.linalg.norm(own.frame.steps_to(points), axis=1) <= 1.001 * own.radius

    def _move(self) -> None:
        points = self.samples.points
        values = np.where(self._may_visit(points), self._tilted(points, self.samples.values), inf)
        if values.min() < self.value:
            self.frame = self.frame.at(points[values.argmin()])

    def _taylor_step(self) -> Step:
        radius = min(self.radii.radius, self._failures.reach)
        if own := self.confinement:
            radius = min(radius, max(own.radius - np.linalg.norm(own.frame.steps_to(self.frame.centre)), 1e-3 * radius))
        step = self.fit.minimum(radius, self.frame.walls, self.parts.in_ball)
        if walls := self._failures.fenced(self.nearby, self.radii.radius):
            along = self.fit.minimum(min(self.radii.radius, 2 * radius), walls, self.parts.in_ball)
            is_worth = np.linalg.norm(along) >= self.radii.shortest and self.fit.change(along) < 0
            if is_worth and self.nearby.is_new(along) and (walls.normals[-1] @ step > walls.distances[-1]):
                return Step(along, -self.fit.change(along), is_fenced=True)
        if np.linalg.norm(step) >= self.radii.shortest:
            step = self.parts.geometry.adjusted(step, self.nearby, radius, self.fit.quadratic)
        return Step(step, -self.fit.change(step))

    def _is_worth(self, step: Step) -> bool:
        """After a failure the step was shortened on purpose."""
        shortest = min(max(self.radii.shortest, SHORT * self.goal), self._failures.reach / 2)
        return step.length >= shortest and step.decrease > 0

    def _try(self, step: Step) -> bool:
        """Evaluate and judge the step; whether anything is left to do at this resolution."""
        radii, point, before = self.radii, self.frame.point(step.vector), self.value
        is_new, was_least = point not in self.samples, min(radii.radius, step.length) <= 1.001 * radii.resolution
        value = self.gate.values(self.level, [point, *self._guesses(point, step)])[0]
        self._failures.record(step.length, isnan(value), step.is_fenced)
        if isnan(value) and self._failures.worth_another_try:
            return True
        ratio = -inf if isnan(value) or not is_new else (before - float(self._tilted(point, value))) / step.decrease
        is_no_measure = step.is_coarse and ratio >= radii.constants.successful  # of how far the own model holds
        radii.after_step(max(step.length, is_no_measure * radii.radius / radii.constants.grow), ratio, self.goal)
        self._move()
        self.gate.end_iteration(self.level, self.frame.centre, self.value)
        if ratio >= radii.constants.successful:
            self.successes += 1
            return True
        if radii.wants_samples or not (was_least or self.parts.geometry.repairs_after_failure):
            return True
        self.nearby = Nearby.of(self.samples, self.frame)
        return self.repair(self.parts.batch) or not was_least

    def _guesses(self, point: Array, step: Step) -> list[Array]:
        """Work for idle workers: the samples that will be wanted if the step succeeds."""
        if self.parts.batch == 1:
            return []
        there, spacing = Nearby.of(self.samples, self.frame.at(point)), self.radii.spacing_after(step.length, self.goal)
        steps = self.parts.geometry.repairs(there, spacing, self.fit.quadratic, self.parts.batch - 1)
        return [there.frame.point(step) for step in steps]

    def _diverged(self) -> Ending | None:
        is_far = (np.abs(self.frame.centre) > FAR_OUT * self.frame.sizes).any()
        return Ending.UNBOUNDED if is_far or self.value < FAR_BELOW else None

    def _refine(self, step: Step) -> Ending | None:
        blocked, self._failures.in_a_row, self._failures.reach = self._failures.in_a_row > 0, 0, inf
        if self.radii.resolution > 1.5 * self.goal:
            self.radii.refine(self.goal)
            return None
        if self.level != self.gate.finest:
            return Ending.CONVERGED
        ending = Ending.BLOCKED if blocked else self._conclude()
        return None if ending in (Ending.BLOCKED, Ending.STALLED) and self._restart() else ending

    def _restart(self) -> bool:
        """Forget the curvature and look further afield, as long as that has gained something each time."""
        frame, last = self.frame, self._restarted_at
        if self.confinement or (last is not None and (np.abs(frame.centre - last) < RESTART_MOVE * frame.sizes).all()):
            return False
        self._restarted_at, self._probe = frame.centre, None
        self.frame = Frame.around(frame.centre, frame.units, frame.lower, frame.upper)
        self.parts.model.forget()
        self.radii.restart(RESTART_RADIUS)
        self.fit = Fit.flat(frame.centre.size)
        return True

    def _conclude(self) -> Ending | None:
        """Samples on both sides must agree, since a wrong Hessian makes short steps anywhere."""
        spacing = self.radii.resolution
        if np.ptp(np.log(self.frame.units / self.frame.sizes)) > np.log(LOPSIDED):  # some variables have hardly moved
            return Ending.STALLED
        if self.evaluate([self.frame.landing(spacing)]):
            return None
        if not self._probe or np.linalg.norm(self.frame.steps_to(self._probe.frame.centre)) > REACH * spacing:
            steps, changes = self.parts.geometry.spanning(self.nearby, spacing)
            if not self.parts.model.finds_valleys:  # a slanted step would not feel a variable that is far too flat
                axes = self.frame.inverse.T
                steps, changes = spacing * axes / np.linalg.norm(axes, axis=1, keepdims=True), None
            self._probe = stationarity.Probe.of(self.frame, steps, changes)
            if self.evaluate(self.gate.merged(self.frame.centre, self._probe.points)):
                return None
        return stationarity.judge(self.gate, self.level, self._probe, self.tolerance)
