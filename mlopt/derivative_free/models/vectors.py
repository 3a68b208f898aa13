"""A quadratic for each entry of a vector, such as residuals or constraints, through the same samples."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.evaluation.samples import Nearby
from mlopt.derivative_free.models.interpolation import is_credible, least_change
from mlopt.derivative_free.models.regression import regress


@dataclass(frozen=True)
class Quadratics:
    values: Array  # at the nearest samples, without their noise; the first row is the centre's
    gradients: Array
    hessians: Array
    noise: Array

    def __call__(self, step: Array) -> Array:
        return self.values[0] + (self.gradients + self.hessians @ step / 2) @ step


def fit_columns(
    nearby: Nearby,
    values: Array,
    priors: Array | None,
    radius: float,
    regresses: bool,
    noise: float | None = None,
    variances: Array | None = None,
) -> Quadratics:
    """The Hessians change least from `priors`, unless the nearest samples refute those."""
    steps, changes, size = nearby.steps[: len(values)], values - values[0], nearby.steps.shape[1]
    priors = np.zeros((values.shape[1], size, size)) if priors is None else priors
    priors = priors * is_credible(priors, steps[: 2 * size + 1], changes[: 2 * size + 1])[:, None, None]
    expected = np.einsum("mki,ki->km", steps @ priors, steps) / 2
    with suppress(np.linalg.LinAlgError, ValueError):  # too few samples, or values that overflow
        if regresses:
            unit = max(radius, float(np.median(nearby.lengths[: len(values)])))
            variances = np.ones(len(values)) if variances is None else variances
            gradients, hessians, deviations, errors = regress(steps / unit, changes - expected, variances, noise)
            return _finite(values - errors, gradients / unit, priors + hessians / unit**2, deviations)
    return _finite(values, *least_change(steps[1:], changes[1:].T, priors, radius), np.zeros(len(priors)))


def _finite(*arrays: Array) -> Quadratics:
    return Quadratics(*(np.nan_to_num(array, posinf=0, neginf=0) for array in arrays))
