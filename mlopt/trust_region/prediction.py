"""How well a Taylor model predicted the new gradient: the ground for Hessian reuse and for the next tolerance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlopt.core import reductions, tuning
from mlopt.core.bounds import Array
from mlopt.runtime import workspace
from mlopt.trust_region.quadratic import QuadraticModel
from mlopt.trust_region.rmtr import TrialPoint


@dataclass
class Prediction:
    trial: TrialPoint
    model: QuadraticModel
    criticality_before: float  # the model's, at no step

    @property
    def is_good(self) -> bool:
        """Whether the model's own step was taken, and gave most of the decrease it promised."""
        return self.trial.length == 1 and self.trial.ratio >= tuning.REUSE_RATIO

    @cached_property
    def error(self) -> Array:
        return workspace.computed(np.subtract, self.trial.iterate.gradient, self.model.gradient)

    @cached_property
    def error_criticality(self) -> float:
        model = self.model
        return reductions.criticality(model.step, self.error, model.domain.lower, model.domain.upper, model.unit)

    @property
    def forcing(self) -> float:
        """The reduction of χ that the next step can give, if steps grow with χ, and errors with their square.

        The ratio shows smooth errors too, which χ hides for as long as the gradient is rough.
        """
        if not (self.is_good and self.error_criticality < self.criticality_before):
            return tuning.LOOSEST_FORCING
        error, left = (chi / self.criticality_before for chi in (self.error_criticality, self.model.criticality))
        return min(tuning.LOOSEST_FORCING, max(error * max(error, left), (1 - self.trial.ratio) ** 2))


ReuseRule = Callable[[Prediction], bool]


def keeps_by_norm(prediction: Prediction) -> bool:
    """The paper's rule: the error is small against the new gradient, in the 2-norm."""
    gradient, error = prediction.trial.iterate.gradient, prediction.error
    return prediction.is_good and reductions.dot(error, error) <= tuning.REUSE_ERROR**2 * reductions.dot(
        gradient, gradient
    )


def keeps_by_criticality(prediction: Prediction) -> bool:
    """The same against χ. The 2-norm holds the forces on binding nodes, which hide any error once they dominate.

    A rough gradient can hide a large error too, so the step must have been short.
    """
    model = prediction.model
    is_accurate = prediction.is_good and prediction.error_criticality <= tuning.REUSE_ERROR * model.criticality
    return is_accurate and model.size < tuning.REUSE_STEP * reductions.least(model.region.upper)
