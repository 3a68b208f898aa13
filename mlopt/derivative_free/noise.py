"""What noise changes in a search: the model chooses the centre, and the resolution stops where the noise begins."""

from __future__ import annotations

from math import inf, sqrt
from typing import cast

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.evaluation.evaluator import Answer
from mlopt.derivative_free.models.geometry import REACH
from mlopt.derivative_free.models.regression import NoisyFit, Regression
from mlopt.derivative_free.search import Search, Step
from mlopt.derivative_free.termination import SearchStatus

AUDIBLE = 10.0  # the least rise of the model over the resolution, in standard deviations of the noise
PATIENCE = 8  # rounds of samples at the noise that bring no gain
WIDENING = 1.5


class NoisySearch(Search):
    _seen = _idle = 0
    _believed: float | None = None
    _record = _confirmed = inf

    @property
    def noise(self) -> float:
        return self.fit.noise if isinstance(self.fit, NoisyFit) else 0.0

    @property
    def value(self) -> float:
        return super().value if self._believed is None else float(self._corrected(self.scaling.centre, self._believed))

    def update_model(self) -> None:
        super().update_model()
        smoothed = cast(NoisyFit, self.fit).smoothed
        points = self.samples.points[self.nearby.rows[: len(smoothed)]]
        eligible = (self.nearby.lengths[: len(smoothed)] <= REACH * self.radii.radius) & self._may_visit(points)
        if best := int(np.where(eligible, self._corrected(points, smoothed), inf).argmin()):
            self.scaling = self.scaling.at(points[best])
            self.refit()
        self._believed = float(cast(NoisyFit, self.fit).smoothed[0])
        if not self.confinement:
            self.evaluator.answers[self.level] = Answer(self.scaling.centre, self._believed, self.noise)

    def _move(self) -> None:
        """Only a new sample can draw the centre away, and only if it is lower than luck explains."""
        points, values = self.samples.points[self._seen :], self.samples.values[self._seen :]
        values, self._seen = np.where(self._may_visit(points), self._corrected(points, values), inf), len(self.samples)
        if values.min(initial=inf) < self.value - 2 * self.noise:
            self.scaling, self._believed = self.scaling.at(points[values.argmin()]), None

    def _refine(self, step: Step) -> SearchStatus | None:
        curvature = np.abs(np.linalg.eigvalsh(self.fit.quadratic.hessian)).mean()
        floor = sqrt(2 * AUDIBLE * self.noise / curvature) if curvature else inf if self.noise else 0.0
        radii = self.radii
        if floor > radii.resolution / 2 and self._noise_is_real():
            return self._average(step, min(floor, 2 * radii.resolution))
        if radii.resolution <= 1.5 * self.goal:
            return SearchStatus.NOISE if (status := super()._refine(step)) is SearchStatus.ROUGH else status
        before = radii.resolution
        super()._refine(step)
        radii.resolution = max(radii.resolution, min(floor, before / 2))
        return None

    def _noise_is_real(self) -> bool:
        """The fit also takes for noise what a quadratic cannot follow, but that fades between close points."""
        if cast(Regression, self.variants.model).noise or self._confirmed / 3 < self.noise < 3 * self._confirmed:
            return True
        steps = 0.02 * self.radii.resolution * self._directions()[:3]
        points = np.array([self.scaling.centre, *map(self.scaling.point, steps)])
        misses = self.evaluator.values(self.level, points) - self.fit.quadratic(self.scaling.steps_to(points))
        misses = misses[~np.isnan(misses)]
        if is_real := bool(np.ptp(misses) > 0.3 * self.noise or (len(misses) > 1 and not np.ptp(misses))):
            self._confirmed = self.noise
        return is_real

    def _average(self, step: Step, floor: float) -> SearchStatus | None:
        """More samples, further out each time, show what is left of the gradient."""
        self._idle += 1
        if self.value < self._record - self.noise:
            self._record, self._idle = self.value, 0
        if self._idle >= (PATIENCE if self.level == self.evaluator.finest else 1):
            return SearchStatus.NOISE
        self.radii.resolution = self.radii.radius = floor
        self.radii.was_accurate = False
        steps = step.vector + floor * WIDENING**self._idle * self._directions()
        self.evaluate([self.scaling.point(vector) for vector in (step.vector, *steps)])
        return None

    def _directions(self) -> Array:
        """Opposite pairs along axes that are turned anew each time, in the same way in every run."""
        random, size = np.random.default_rng(len(self.samples)), self.scaling.centre.size
        axes = np.linalg.qr(random.standard_normal((size, size)))[0]
        return np.vstack([axes, -axes])
