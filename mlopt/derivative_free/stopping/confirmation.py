"""All that a point must pass, for every method: it is stationary, on no plateau, and in no narrow valley."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free import start
from mlopt.derivative_free.evaluation.evaluator import Evaluator
from mlopt.derivative_free.models.polynomials import Quadratic, dimension
from mlopt.derivative_free.scaling import AffineScaling
from mlopt.derivative_free.stopping import plateaus, stationarity
from mlopt.derivative_free.stopping.curvature import ProbeDifferences
from mlopt.derivative_free.stopping.stationarity import WIDER, Probe
from mlopt.derivative_free.termination import SearchStatus

ROUNDS = 3  # of measured Hessians at one place; at a singular minimum none is ever conclusive
ALWAYS_AFFORDABLE = 12  # variables; with more, a Hessian must not cost more than the run has so far
NEGLIGIBLE_GRADIENT = 1e-5  # of the value's fall since the start
SHRUNK = 0.03  # of its unit: a variable this small may have a scale of its own
IMPERCEPTIBLE = 1e-6  # of the largest effect of a variable on the model


@dataclass(frozen=True)
class Restart:
    """The search is to go on with this scaling and radius; with a Hessian, also to a finer resolution."""

    scaling: AffineScaling
    radius: float
    hessian: Array | None = None  # in the probe's scaling


class Confirmation:
    def __init__(self, evaluator: Evaluator, level: int, tolerance: float) -> None:
        self._evaluator, self._level, self.tolerance = evaluator, level, tolerance
        self._place: Array | None = None
        self._rounds = 0

    def __call__(self, probe: Probe, model: Quadratic, may_fall: bool = False) -> SearchStatus | Restart:
        """`model` is that from before the probe's samples, and in its scaling."""
        evaluator, level, scaling = self._evaluator, self._level, probe.scaling
        status = stationarity.check(evaluator, level, probe, self.tolerance, may_fall)
        if status in (SearchStatus.BLOCKED, SearchStatus.ROUGH) or may_fall:
            return status
        if status.is_success and (sizes := self._off_bounds(probe, model)) is not None:
            return Restart(scaling.resized(sizes), start.RADIUS)
        differences = ProbeDifferences(evaluator, level, probe)
        predicted = differences.as_predicted(model.hessian) if status.is_success else None
        is_flat = status.is_success and differences.steepest() <= self._negligible_slope(probe)
        is_shown = is_flat or (predicted is not None and differences.shows_minimum(predicted, self.tolerance))
        if (
            status.is_success
            and (sizes := self._across_plateaus(probe, differences, model, bool(predicted))) is not None
        ):
            return Restart(scaling.resized(sizes), start.RADIUS)
        magnitudes = np.where(scaling.centre == 0, 1, np.abs(scaling.centre) / scaling.units).clip(self.tolerance, 1)
        has_shrunk = magnitudes.min() < SHRUNK
        if has_shrunk and not is_flat and not probe.lagrangian and differences.falls_along_an_axis(self.tolerance):
            return Restart(scaling.resized(scaling.units * magnitudes), start.RADIUS)
        if evaluator.flat and not evaluator.samples[level].has_few_digits:
            differences = ProbeDifferences(evaluator, level, probe.keeping(list(evaluator.flat)))
        is_affordable = dimension(len(probe.along)) <= max(evaluator.calls[level], dimension(ALWAYS_AFFORDABLE))
        if is_shown or evaluator.elements or not is_affordable or not (found := differences.measured()):
            return status
        if not len(found.steps) or (status.is_success and differences.shows_minimum(found, self.tolerance)):
            return status
        reach = max(WIDER * self.tolerance, differences.extents(found.steps).max())
        is_back = self._place is not None and (np.abs(scaling.centre - self._place) <= reach * scaling.units).all()
        self._place, self._rounds = scaling.centre, self._rounds + 1 if is_back or not status.is_success else 1
        if self._rounds < ROUNDS:
            rounded = found.isotropic_scaling(scaling, np.zeros_like(model.gradient), 1.0)
            radius = min(3 * float(differences.extents(found.steps).max()) / rounded.extent, start.RADIUS)
            return Restart(rounded, radius, found.within(model.hessian))
        is_blurred = evaluator.samples[level].has_few_digits and reach > max(plateaus.WIDE, WIDER * self.tolerance)
        return SearchStatus.DIGITS if is_blurred else status

    def _off_bounds(self, probe: Probe, model: Quadratic) -> Array | None:
        """Smaller sizes for the variables at a bound, if one belongs within the tolerance of it but not on it."""
        evaluator, level, scaling = self._evaluator, self._level, probe.scaling
        is_near = (
            np.minimum(scaling.upper - scaling.centre, scaling.centre - scaling.lower) < self.tolerance * scaling.units
        )
        if not is_near.any():
            return None
        is_high = scaling.upper - scaling.centre < scaling.centre - scaling.lower
        whole = stationarity.fall(evaluator, level, scaling.centre)
        inward = (scaling.inverse * np.where(is_high, -self.tolerance, self.tolerance) * scaling.units).T[is_near]
        steep = inward[inward @ model.gradient > WIDER * self.tolerance * whole]  # such a step may pass over a dip
        fall = -probe.changes(evaluator, level, np.vstack([probe.inward, steep / WIDER**2])).min(initial=0)
        onto = np.where(is_high, scaling.upper, scaling.lower)
        rise = probe.changes(evaluator, level, scaling.steps_to(np.where(is_near, onto, scaling.centre)[None]))[0]
        least = stationarity.NEGLIGIBLE * self.tolerance * whole
        shrunk = scaling.units * np.where(is_near, min(WIDER * self.tolerance, 0.1), 1)
        return shrunk if np.fmax(fall, rise) > max(least, 30 * probe.precision(evaluator, level)) else None

    def _negligible_slope(self, probe: Probe) -> float:
        """No valley with it gains anything worth having within the variables' sizes."""
        fall = stationarity.fall(self._evaluator, self._level, probe.scaling.centre)
        return NEGLIGIBLE_GRADIENT * min(fall, 100 * abs(self._evaluator.value(self._level, probe.scaling.centre)))

    def _across_plateaus(
        self, probe: Probe, differences: ProbeDifferences, model: Quadratic, trusts_model: bool
    ) -> Array | None:
        turn = probe.scaling.inverse * probe.scaling.units
        effects = np.abs(model.gradient @ turn) + np.abs((turn * (model.hessian @ turn)).sum(axis=0))
        first = max(self.tolerance, float(differences.extents(probe.along).max(initial=0)))
        is_faint = (effects <= IMPERCEPTIBLE * effects.max()) | (first * effects <= WIDER * differences.precision)
        return plateaus.cross(
            self._evaluator,
            self._level,
            probe.scaling,
            is_faint | (not trusts_model),
            first,
            WIDER * self._negligible_slope(probe),
        )
