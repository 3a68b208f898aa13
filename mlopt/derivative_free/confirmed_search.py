"""A search that does not take its model's word: it watches for noise, and ends only where the samples agree."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from math import inf

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.constraints.sqp import ConstrainedFit
from mlopt.derivative_free.evaluation.evaluator import Answer
from mlopt.derivative_free.models.geometry import REACH
from mlopt.derivative_free.models.interpolation import Fit, ScaledHessian
from mlopt.derivative_free.models.polynomials import Quadratic
from mlopt.derivative_free.scaling import AffineScaling
from mlopt.derivative_free.search import Search, Step
from mlopt.derivative_free.stopping import noise_level, stationarity
from mlopt.derivative_free.stopping.confirmation import Confirmation, Restart
from mlopt.derivative_free.stopping.curvature import least_eigenvalue
from mlopt.derivative_free.termination import NoiseDetected, SearchStatus

RESTART_RADIUS, RESTART_MOVE = 1.0, 1e-2
LOPSIDED = 1e5  # how much more one variable's size may have overstated it than another's
SWELLING = 20.0  # of the model's curvature between resolutions: tenfold at a kink, a hundredfold in noise
NOISE_SPACINGS = (1e-4, 2e-3, 2e-2)  # of a variable's size; the steps of a remeshed value are smooth from close by
RESTORATIONS = 3
WELL_CONDITIONED = 0.1
FINEST = 1e-3  # of the tolerance: how far doubts may lower the last resolution
_WORTH_A_RESTART = (SearchStatus.BLOCKED, SearchStatus.STALLED, SearchStatus.INFEASIBLE)


class ConfirmedSearch(Search):
    _probe: stationarity.Probe | None = None
    _before_probe: Quadratic
    _restarted_at: Array | None = None
    _least_curvature = inf
    _has_sought_noise = False

    @cached_property
    def _confirmation(self) -> Confirmation:
        return Confirmation(self.evaluator, self.level, self.tolerance)

    @cached_property
    def _spacings(self) -> list[float]:
        return list(NOISE_SPACINGS)

    def _refine(self, step: Step) -> SearchStatus | None:
        curvature, resolution = float(np.linalg.norm(self.fit.quadratic.hessian)), self.radii.resolution
        if curvature > SWELLING * self._least_curvature > 0 and curvature * resolution**2 > 100 * self.precision:
            self._look_for_noise(self._spacings.pop() / self.scaling.extent if self._spacings else resolution)
            self._least_curvature = curvature
        self._least_curvature = min(self._least_curvature or inf, curvature)
        return super()._refine(step)

    def _look_for_noise(self, spacing: float) -> bool:
        """Whether it found some that is slight enough to count as the last digit."""
        evaluator, level, centre = self.evaluator, self.level, self.scaling.centre
        if not self.variants.detects_noise or self.samples.noise:
            return False
        noise = noise_level.estimate(evaluator, level, self.scaling, spacing, self.multipliers)
        if not noise > 30 * self.precision:
            return False
        if noise > stationarity.NEGLIGIBLE * self._confirmation.tolerance * stationarity.fall(evaluator, level, centre):
            raise NoiseDetected(level)
        self.samples.noise = 3 * noise
        return True

    def _end(self, is_blocked: bool) -> SearchStatus | None:
        if self.level != self.evaluator.finest:
            return SearchStatus.CONVERGED
        status = SearchStatus.BLOCKED if is_blocked else self._conclude()
        return None if status in _WORTH_A_RESTART and self._restart() else status

    def _restart(self) -> bool:
        """Forget the curvature and look further afield, as long as that has gained something each time."""
        scaling, last = self.scaling, self._restarted_at
        is_back = last is not None and (np.abs(scaling.centre - last) < RESTART_MOVE * scaling.sizes).all()
        if self.confinement or is_back:
            return False
        self._restarted_at = scaling.centre
        self.variants.model.forget()
        self._go_on(scaling.resized(scaling.units), RESTART_RADIUS)
        return True

    def _go_on(self, scaling: AffineScaling, radius: float) -> None:
        self.scaling, self.fit, self._probe = scaling, Fit.flat(scaling.centre.size), None
        self._least_curvature = inf
        self.radii.restart(radius)

    def _conclude(self) -> SearchStatus | None:
        """Samples on both sides must agree, since a wrong Hessian makes short steps anywhere."""
        spacing = self.radii.resolution
        if np.ptp(np.log(self.scaling.units / self.scaling.sizes)) > np.log(LOPSIDED):  # some have hardly moved
            return SearchStatus.STALLED
        if self.evaluate([self.scaling.landing(spacing)]):
            return None
        if not self._is_feasible(REACH * spacing):
            return SearchStatus.INFEASIBLE
        if not self._probe or np.linalg.norm(self.scaling.steps_to(self._probe.scaling.centre)) > REACH * spacing:
            self.refit()
            self._probe, self._before_probe = self._new_probe(spacing), self.fit.quadratic
            if self.evaluate(self.evaluator.merged(self.scaling.centre, self._probe.points)):
                return None
        if not (
            self._has_sought_noise
            or stationarity.check(self.evaluator, self.level, self._probe, self.tolerance).is_success
        ):
            self._has_sought_noise = True
            if any(
                map(self._look_for_noise, [*(wide / self.scaling.extent for wide in NOISE_SPACINGS[::-1]), spacing])
            ):
                self._go_on(self.scaling, self.goal)
                return None
        outcome = self._confirmation(self._probe, self._before_probe)
        if not isinstance(outcome, Restart):
            return None if outcome.is_success and self._has_found_better() else self._restored(outcome)
        if outcome.hessian is None:
            self.variants.model.hessian = None
        elif (known := self.variants.model.hessian) is not None:  # under constraints it is not the Lagrangian's
            self.tolerance = max(self.tolerance / 10, FINEST * self._confirmation.tolerance)
            curved = self.fit.quadratic.hessian - self.objective_fit.quadratic.hessian
            own = ScaledHessian(known.scaling, curved).in_scaling(self._probe.scaling)
            self.variants.model.hessian = ScaledHessian(self._probe.scaling, outcome.hessian - own)
        self._go_on(outcome.scaling.at(self.scaling.centre), outcome.radius)
        return None

    def _has_found_better(self) -> bool:
        """Among the samples of the confirmation, and beyond the tolerance."""
        before, value = self.scaling, self.value
        self._move()
        distance = np.abs((self.scaling.centre - before.centre) / before.units).max()
        if (
            is_better := distance > stationarity.WIDER * self._confirmation.tolerance
            and self.value < value - self.precision
        ):
            self._go_on(self.scaling, float(np.linalg.norm(before.steps_to(self.scaling.centre))))
        return bool(is_better)

    def _new_probe(self, spacing: float) -> stationarity.Probe:
        """Toward samples that there are, if those steps would test the model's Hessian; else along its eigenvectors."""
        (steps, changes), fit, lagrangian = self.variants.geometry.spanning(self.nearby, spacing), self.fit, None
        if not self.variants.model.finds_valleys:  # a slanted step would not feel a variable that is far too flat
            axes = self.scaling.inverse.T
            steps, changes = spacing * axes / np.linalg.norm(axes, axis=1, keepdims=True), None
        if isinstance(fit, ConstrainedFit):
            gradients, changes = (fit.quadratic.gradient, fit.models.gradients), None
            lagrangian = stationarity.Lagrangian.of(self.samples, self.scaling, *gradients, REACH * spacing)
        probe, hessian = stationarity.Probe.of(self.scaling, steps, changes, lagrangian), fit.quadratic.hessian
        is_fixed = self.evaluator.elements or not self.variants.model.finds_valleys
        if is_fixed or least_eigenvalue(probe.along @ hessian @ probe.along.T) >= WELL_CONDITIONED:
            return probe
        if len(probe.along) == len(steps):
            probe = stationarity.Probe.of(self.scaling, spacing * np.eye(len(steps)), None, lagrangian)
        return replace(probe, along=np.linalg.eigh(probe.along @ hessian @ probe.along.T)[1].T @ probe.along)

    def _is_feasible(self, distance: float) -> bool:
        """Whether each constraint holds within this distance, or within what its noise and digits can show."""
        self.refit()
        if not isinstance(fit := self.fit, ConstrainedFit):
            return True
        allowed = distance * np.linalg.norm(fit.models.gradients, axis=1) + fit.models.noise
        return bool((fit.models.values[0] <= allowed + self.samples.constraint_precisions(self.nearby.rows[0])).all())

    def _restored(self, status: SearchStatus) -> SearchStatus:
        """After steps onto the constraints that were too short to be worth taking on the way."""
        if not (status.is_success and (merit := self.variants.constraints)):
            return status
        goal = max(self.tolerance / self.scaling.extent, self.scaling.rounding)
        for _ in range(RESTORATIONS):
            if self._is_feasible(max(1e-3 * goal, self.scaling.rounding)) or not isinstance(self.fit, ConstrainedFit):
                break
            values, before = self.fit.models.values[0], self.scaling
            step = self.fit.normal_step(values, self.fit.models.gradients, before.constraints, self.radii.radius)
            reached = self.evaluator.constraints(self.level, [before.point(step)])[0]
            if not merit.violation(reached - 3 * self.fit.models.noise) < merit.violation(values):
                break
            self.scaling = before.at(before.point(step))
        is_feasible = self._is_feasible(REACH * max(goal, self.blur))
        self.evaluator.answers[self.level] = self._answer()
        return status if is_feasible else SearchStatus.INFEASIBLE

    def _answer(self) -> Answer:
        return Answer(self.scaling.centre, self.objective)
