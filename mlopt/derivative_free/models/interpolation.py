"""Models that interpolate the samples. Each keeps the curvature it has learnt from one fit to the next."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.evaluation.samples import Nearby
from mlopt.derivative_free.models.polynomials import NewtonBasis, Quadratic, dimension, lagrange_polynomials
from mlopt.derivative_free.scaling import AffineScaling
from mlopt.derivative_free.subproblem import BallSolver, LinearConstraints, constrained_step

NEIGHBOURS = 1.5  # times the coefficients of a quadratic
MOST_NEIGHBOURS = 400
CUBIC, BEYOND, NUGGET = 0.01, 1e-6, 1e-10  # the weights in `kernel`
LEAST_PIVOT = 1e-3
REFUTED = 200.0
OUTLYING, TAMED = 1e4, 10.0


@dataclass(frozen=True)
class Fit:
    """The change of the function, as a function of the step from the scaling's centre."""

    quadratic: Quadratic

    @staticmethod
    def flat(size: int) -> Fit:
        return Fit(Quadratic(np.zeros(size), np.zeros((size, size))))

    def change(self, step: Array) -> float:
        return float(self.quadratic(step))

    def minimum(self, radius: float, constraints: LinearConstraints, in_ball: BallSolver) -> Array:
        return constrained_step(self.quadratic, radius, constraints, in_ball)

    def corrected(self, gradient: Array) -> Fit:
        return Fit(Quadratic(self.quadratic.gradient + gradient, self.quadratic.hessian))


@dataclass(frozen=True)
class ScaledHessian:
    """A Hessian, or a stack of them, with its scaling: in the variables' own units it would lose digits."""

    scaling: AffineScaling
    hessian: Array

    def in_scaling(self, scaling: AffineScaling) -> Array:
        turn = self.scaling.inverse @ scaling.axes
        return turn.T @ self.hessian @ turn


class Model:
    """The default: of all that interpolate the nearest samples, the one whose Hessian changes least."""

    degree = 1  # of the polynomials on which the samples must be poised
    finds_valleys = True  # whether its Hessian is good enough to show them to the scaling
    keeps_axes = False  # whether the scaling's axes must remain the variables' own
    is_of_values = True  # rather than of residuals or elements
    regresses = False
    noise: float | None = None  # as the user states it

    def __init__(self, size: int) -> None:
        self.size = size
        self.hessian: ScaledHessian | None = None
        self.was_refuted = False

    @cached_property
    def neighbours(self) -> int:
        return min(int(NEIGHBOURS * dimension(self.size)), max(MOST_NEIGHBOURS, 2 * self.size + 1))

    def fit(self, nearby: Nearby, radius: float) -> Fit:
        steps, changes = nearby.steps[1 : self.neighbours], nearby.values[1 : self.neighbours] - nearby.values[0]
        changes = clipped_outliers(changes, nearby.lengths[1 : self.neighbours] / radius)
        gradients, hessians = least_change(steps, changes[None], self.prior(nearby)[None], radius)
        return self.keep(nearby.scaling, Quadratic(gradients[0], hessians[0]))

    def inherit(self, other: Model) -> None:
        self.hessian = other.hessian

    def forget(self) -> None:
        self.hessian, self.was_refuted = None, True

    def prior(self, nearby: Nearby) -> Array:
        if self.hessian is not None:
            hessian, nearest = self.hessian.in_scaling(nearby.scaling), slice(2 * self.size + 1)
            steps, changes = nearby.steps[nearest], nearby.values[nearest] - nearby.values[0]
            if len(steps) == 1 or is_credible(hessian, steps, changes):
                return hessian
            self.forget()
        return np.zeros((self.size, self.size))

    def keep(self, scaling: AffineScaling, quadratic: Quadratic) -> Fit:
        if not (np.isfinite(quadratic.hessian).all() and np.isfinite(quadratic.gradient).all()):  # overflow
            quadratic = Quadratic(np.sign(np.nan_to_num(quadratic.gradient)), np.zeros((self.size, self.size)))
        self.hessian = ScaledHessian(scaling, quadratic.hessian)
        return Fit(Quadratic(quadratic.gradient, quadratic.hessian))


class FullQuadratic(Model):
    """By Newton fundamental polynomials, through the nearest (n + 1)(n + 2)/2 samples that are poised."""

    degree = 2

    def fit(self, nearby: Nearby, radius: float) -> Fit:
        basis, steps, changes = poised_set(nearby, radius, dimension(self.size))
        return self.keep(nearby.scaling, basis.interpolant(steps, changes).scaled(radius))


class MinimumNorm(Model):
    """By Lagrange polynomials: the least Hessian through 2n + 1 samples, with no memory."""

    finds_valleys = False

    def fit(self, nearby: Nearby, radius: float) -> Fit:
        basis, steps, changes = poised_set(nearby, radius, 2 * self.size + 1)
        try:
            terms = list(zip(changes, lagrange_polynomials(steps), strict=True)) if len(steps) > self.size else []
        except np.linalg.LinAlgError:
            terms = []
        if not terms:
            return self.keep(nearby.scaling, basis.interpolant(steps, changes).scaled(radius))
        gradient = np.sum([change * polynomial.gradient for change, polynomial in terms], axis=0)
        hessian = np.sum([change * polynomial.hessian for change, polynomial in terms], axis=0)
        return self.keep(nearby.scaling, Quadratic(gradient, hessian).scaled(radius))


def poised_set(nearby: Nearby, radius: float, most: int) -> tuple[NewtonBasis, Array, Array]:
    """A basis, its points in units of the radius, and the changes of the function there."""
    size = nearby.steps.shape[1]
    basis, steps = NewtonBasis(size), nearby.steps[: 4 * dimension(size)] / radius
    taken = basis.take(steps, LEAST_PIVOT, most)
    changes = clipped_outliers(nearby.values[taken[1:]] - nearby.values[0], nearby.lengths[taken[1:]] / radius)
    return basis, steps[taken], np.append(0, changes)


def is_credible(hessians: Array, steps: Array, changes: Array) -> Array:
    """Of one, or each of a stack: an old Hessian far too large for the nearest samples would take long to wear off."""
    return np.abs((steps @ hessians * steps).sum(axis=-1)).sum(axis=-1) <= REFUTED * np.abs(changes).sum(axis=0)


def clipped_outliers(changes: Array, lengths: Array) -> Array:
    """With values cut down that stand far above all others for their distance, as penalties and overflows do."""
    allowances = lengths + lengths**2
    rates = np.sort(changes / allowances)
    rates = rates[rates > 0][len(rates) // 3 :]
    gaps = np.flatnonzero(rates[1:] > OUTLYING * rates[:-1])
    return np.minimum(changes, TAMED * rates[gaps[0]] * allowances) if len(gaps) else changes


def kernel(steps: Array) -> Array:
    """How the errors of a quadratic model at these steps go together, in units of the trust region.

    The first term alone gives the least change of the Hessian in the Frobenius norm. The second lets the samples
    hold cubic terms, so that these do not spoil the gradient. The last lets a far sample be missed by what lies beyond.
    """
    products = steps @ steps.T
    matrix = products * products * (0.25 + CUBIC * products)
    matrix[np.diag_indices_from(matrix)] *= 1 + NUGGET
    matrix[np.diag_indices_from(matrix)] += BEYOND * products.diagonal() ** 4
    return matrix


def least_change(steps: Array, changes: Array, priors: Array, unit: float) -> tuple[Array, Array]:
    """Gradients (m, n) and Hessians (m, n, n) for m functions that change by (m, k) over the steps (k, n)."""
    count, size = steps.shape
    left, steps = changes - np.einsum("mki,ki->mk", steps @ priors, steps) / 2, steps / unit
    matrix = kernel(steps)
    scales = 1 / np.sqrt(matrix.diagonal().clip(1e-200))
    system = np.zeros((count + size, count + size))
    system[:count, :count] = matrix * scales * scales[:, None]
    system[:count, count:] = steps * scales[:, None]
    system[count:, :count] = system[:count, count:].T
    system[count:, count:] = -1e-14 * np.eye(size)  # a direction without samples gets no gradient
    try:
        solved = np.linalg.solve(system, np.vstack([(left * scales).T, np.zeros((size, len(left)))]))
    except np.linalg.LinAlgError:
        return np.zeros((len(left), size)), priors
    weights = solved[:count].T * scales
    return solved[count:].T / unit, priors + (steps.T * weights[:, None, :]) @ steps / (2 * unit**2)
