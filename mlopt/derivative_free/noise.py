"""What noise changes in a search: the model chooses the centre, and the resolution stops where the noise begins."""

from __future__ import annotations

from math import hypot, inf, sqrt
from typing import cast

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.confirmed_search import ConfirmedSearch
from mlopt.derivative_free.constraints.sqp import ConstrainedFit
from mlopt.derivative_free.evaluation.evaluator import Answer
from mlopt.derivative_free.models.geometry import REACH
from mlopt.derivative_free.models.regression import NoisyFit
from mlopt.derivative_free.search import Step
from mlopt.derivative_free.stopping import noise_level
from mlopt.derivative_free.termination import SearchStatus

SIGNAL_TO_NOISE = 10.0  # the least rise of the model over the resolution, in standard deviations of the noise
PATIENCE, LEAST_PATIENCE = 8, 3  # rounds of samples that bring no gain; the latter once every direction is audible
WIDENING = 1.5


class NoisySearch(ConfirmedSearch):
    _seen = _idle = 0
    _believed: tuple[float, Array] | None = None  # the centre's value and constraints, without their noise
    _record = _confirmed = inf

    @property
    def noise(self) -> float:
        """Of the Lagrangian."""
        own, fit = self.objective_fit.noise if isinstance(self.objective_fit, NoisyFit) else 0.0, self.fit
        return hypot(own, *fit.multipliers * fit.models.noise) if isinstance(fit, ConstrainedFit) else own

    @property
    def value(self) -> float:
        return super().value if self._believed is None else float(self._merit(self.scaling.centre, *self._believed))

    @property
    def objective(self) -> float:
        return super().objective if self._believed is None else self._believed[0]

    def update_model(self) -> None:
        super().update_model()
        values, constraints = self._smoothed()
        points, is_near = self.samples.points[self.nearby.rows], self.nearby.lengths <= REACH * self.radii.radius
        merits = self._merits(points[: len(values)], values, constraints)
        if best := int(np.where(is_near[: len(values)], merits, inf).argmin()):
            self.scaling = self.scaling.at(points[best])
            self.refit()
        if not self.confinement:
            self.evaluator.answers[self.level] = self._answer()

    def refit(self) -> None:
        super().refit()
        values, constraints = self._smoothed()
        self._believed = float(values[0]), constraints[0]

    def _answer(self) -> Answer:
        return Answer(self.scaling.centre, self.objective, cast(NoisyFit, self.objective_fit).noise)

    def _smoothed(self) -> tuple[Array, Array]:
        """The values and constraints of the nearest samples."""
        values, fit = cast(NoisyFit, self.objective_fit).smoothed, self.fit
        return values, fit.models.values if isinstance(fit, ConstrainedFit) else np.empty((len(values), 0))

    def _move(self) -> None:
        """Only a new sample can draw the centre away, and only if it is lower than luck explains."""
        samples, new = self.samples, slice(self._seen, None)
        merits, self._seen = (
            self._merits(samples.points[new], samples.values[new], samples.constraints[new]),
            len(samples),
        )
        if merits.min(initial=inf) < self.value - 2 * self.noise:
            self.scaling, self._believed = self.scaling.at(samples.points[new][merits.argmin()]), None

    def _refine(self, step: Step) -> SearchStatus | None:
        curvature = np.abs(np.linalg.eigvalsh(self.fit.quadratic.hessian)).mean()
        floor = sqrt(2 * SIGNAL_TO_NOISE * self.noise / curvature) if curvature else inf if self.noise else 0.0
        radii = self.radii
        if floor > radii.resolution / 2 and self._noise_is_real():
            return self._average(step, min(floor, 2 * radii.resolution))
        if radii.resolution <= 1.5 * self.goal:
            status = super()._refine(step)
            return self._restored(SearchStatus.NOISE) if status is SearchStatus.ROUGH else status
        before = radii.resolution
        super()._refine(step)
        radii.resolution = max(radii.resolution, min(floor, before / 2))
        return None

    def _noise_is_real(self) -> bool:
        """The fit also takes for noise what a quadratic cannot follow."""
        if self.variants.model.noise or self._confirmed / 3 < self.noise < 3 * self._confirmed:
            return True
        spacing = self.radii.resolution / 3
        found = noise_level.estimate(self.evaluator, self.level, self.scaling, spacing, self.multipliers)
        if is_real := max(found, self.precision) > self.noise / 5:
            self._confirmed = self.noise
        return is_real

    def _average(self, step: Step, floor: float) -> SearchStatus | None:
        """More samples, further out each time, show what is left of the gradient."""
        self._idle += 1
        if self.value < self._record - self.noise:
            self._record, self._idle = self.value, 0
        flattest = np.linalg.eigvalsh(self.fit.quadratic.hessian)[0] * (floor * WIDENING ** (self._idle - 1)) ** 2 / 2
        patience = LEAST_PATIENCE if flattest >= SIGNAL_TO_NOISE * self.noise else PATIENCE
        if self._idle >= (patience if self.level == self.evaluator.finest else 1):
            return self._restored(SearchStatus.NOISE)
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
