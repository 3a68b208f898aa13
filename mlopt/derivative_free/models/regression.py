"""Weighted least-squares models, for values with noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from mlopt.core.bounds import Array
from mlopt.derivative_free.evaluation.samples import Nearby
from mlopt.derivative_free.models.interpolation import MOST_NEIGHBOURS, Fit, Model, clipped_outliers, kernel
from mlopt.derivative_free.models.polynomials import Quadratic, dimension, monomials

NEIGHBOURS, LEAST_NEIGHBOURS = 2.5, 40
NOISE_SHARES = np.logspace(-12, 4, 49)  # the noise's variance over the kernel's


@dataclass(frozen=True)
class NoisyFit(Fit):
    noise: float
    smoothed: Array  # the values of the nearest samples, without their noise

    def corrected(self, gradient: Array) -> Fit:
        return replace(self, quadratic=super().corrected(gradient).quadratic)


class Regression(Model):
    """A sample's weight falls with its noise, and with a quadratic's error at its distance (`interpolation.kernel`).

    How the two compare is found by maximum likelihood, so the noise need not be stated.
    """

    regresses = True

    def __init__(self, size: int, noise: float | None) -> None:
        super().__init__(size)
        self.noise, self._estimate = noise, 0.0

    @cached_property
    def neighbours(self) -> int:
        wanted = max(int(NEIGHBOURS * dimension(self.size)), LEAST_NEIGHBOURS)
        return min(wanted, max(MOST_NEIGHBOURS, 3 * self.size))

    def fit(self, nearby: Nearby, radius: float) -> NoisyFit:
        steps, values, prior = nearby.steps[: self.neighbours], nearby.values[: self.neighbours], self.prior(nearby)
        values = values[0] + np.append(
            0, clipped_outliers(values[1:] - values[0], nearby.lengths[1 : len(values)] / radius)
        )
        left = values - values[0] - Quadratic(np.zeros(self.size), prior)(steps)
        unit = max(radius, float(np.median(nearby.lengths[: self.neighbours])))
        try:
            gradients, hessians, noise, errors = regress(
                steps / unit, left[:, None], self._variances(values), self.noise
            )
        except (np.linalg.LinAlgError, ValueError):  # too few samples, or values that overflow
            return NoisyFit(super().fit(nearby, radius).quadratic, self.noise or 0.0, values)
        quadratic, self._estimate = Quadratic(gradients[0], hessians[0]).scaled(unit), float(noise[0])
        kept = self.keep(nearby.scaling, Quadratic(quadratic.gradient, quadratic.hessian + prior))
        return NoisyFit(kept.quadratic, self._estimate, values - errors[:, 0])

    def _variances(self, values: Array) -> Array:
        """Relative to that near the centre. Noise that is not stated may grow with the value."""
        usual = max(np.median(np.abs(values[: 2 * self.size + 1])), 100 * self._estimate)
        return np.ones_like(values) if self.noise or not usual else (np.abs(values) / usual).clip(1, 1e50) ** 2


def regress(steps: Array, values: Array, variances: Array, noise: float | None) -> tuple[Array, Array, Array, Array]:
    """For each column: the gradient, the Hessian, the standard deviation of the noise, and each value's share of it."""
    size, scales = steps.shape[1], np.where(values.any(axis=0), np.abs(values).max(axis=0), 1.0)
    if len(steps) < size + 4:
        raise ValueError("too few samples to tell noise from curvature")
    signal, linear, middle = kernel(steps), monomials(steps, 1), 1e-4
    weights = 1 / np.sqrt(signal.diagonal() + middle * variances)
    orthogonal, triangle = np.linalg.qr(linear * weights[:, None], mode="complete")
    contrasts = orthogonal[:, size + 1 :] * weights[:, None]  # combinations of values in which no gradient shows
    noisy = (contrasts.T * variances) @ contrasts
    of_noise, modes = scipy.linalg.eigh(noisy, contrasts.T @ signal @ contrasts + middle * noisy)
    of_noise, modes = of_noise.clip(0), contrasts @ modes
    spreads = (1 - middle * of_noise).clip(0) + NOISE_SHARES[:, None] * of_noise
    seen = (values / scales).T @ modes
    misfits = seen**2 @ (1 / spreads).T / len(of_noise)
    strengths = misfits.clip(1e-300) if noise is None else (noise / scales[:, None]) ** 2 / NOISE_SHARES
    surprises = len(of_noise) * (np.log(strengths) + misfits / strengths) + np.log(spreads).sum(axis=1)
    is_likely = surprises <= surprises.min(axis=1, keepdims=True) + (noise is None)
    best = is_likely.argmax(axis=1)  # the least noise that is about as likely
    multipliers = scales * (modes @ (seen / spreads[best]).T)
    errors = NOISE_SHARES[best] * variances[:, None] * multipliers
    rest = orthogonal[:, : size + 1].T @ ((values - errors - signal @ multipliers) * weights[:, None])
    gradients = np.linalg.lstsq(triangle[: size + 1], rest, rcond=1e-12)[0][1:].T
    deviations = scales * np.sqrt(NOISE_SHARES[best] * strengths[np.arange(len(best)), best])
    return gradients, (steps.T * multipliers.T[:, None, :]) @ steps / 2, deviations, errors
