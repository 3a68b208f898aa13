"""Models for functions that return more than their value: residuals, or the elements of a partially separable sum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.evaluation.elements import Elements
from mlopt.derivative_free.evaluation.samples import Nearby, key
from mlopt.derivative_free.models.geometry import GOOD_PIVOT, REACH, Geometry
from mlopt.derivative_free.models.interpolation import Fit, Model, ScaledHessian, is_credible, least_change
from mlopt.derivative_free.models.polynomials import NewtonBasis, Quadratic, dimension
from mlopt.derivative_free.models.regression import NoisyFit, Regression
from mlopt.derivative_free.models.vectors import Quadratics, fit_columns
from mlopt.derivative_free.scaling import AffineScaling
from mlopt.derivative_free.start import stencil

APART = 1e-2  # of the radius; a fit through closer samples would magnify their rounding
LEAST_PROBE = 1e-8  # of a variable's value: one that has outgrown its size would not feel a step of the tolerance


class ResidualModels(Model):
    """A quadratic for each residual r, and from them the Hessian 2(JᵀJ + Σ r∇²r) of the sum of squares."""

    is_of_values = False
    known: tuple[Array, ScaledHessian] | None = None  # the last residuals, and their Hessians

    def inherit(self, other: Model) -> None:
        super().inherit(other)
        self.known = getattr(other, "known", None)

    def forget(self) -> None:
        super().forget()
        self.known = None

    def fit(self, nearby: Nearby, radius: float) -> Fit:
        return self._of_sum(nearby, self._of_each(nearby, radius))

    def _of_each(self, nearby: Nearby, radius: float, variances: Array | None = None) -> Quadratics:
        residuals = nearby.terms(self.neighbours)
        priors = self._priors(residuals[0], nearby.scaling)
        return fit_columns(nearby, residuals, priors, radius, self.regresses, self.noise, variances)

    def _of_sum(self, nearby: Nearby, models: Quadratics) -> Fit:
        here, jacobian = models.values[0], models.gradients
        self.known = here, ScaledHessian(nearby.scaling, models.hessians)
        hessian = jacobian.T @ jacobian + np.tensordot(here, models.hessians, 1)
        return self.keep(nearby.scaling, Quadratic(2 * here @ jacobian, 2 * hessian))

    def _priors(self, here: Array, scaling: AffineScaling) -> Array:
        """If the last level had other residuals, the least Hessians that give the same Σ r∇²r."""
        if self.known is None:
            return np.zeros((len(here), self.size, self.size))
        last, hessians = self.known[0], self.known[1].in_scaling(scaling)
        if len(last) == len(here):
            return hessians
        return np.multiply.outer(here / (max(here @ here, last @ last) or 1), np.tensordot(last, hessians, 1))


class NoisyResidualModels(ResidualModels, Regression):
    """The same by regression. Each residual has a noise of its own, and a stated one is that of each."""

    def fit(self, nearby: Nearby, radius: float) -> NoisyFit:
        models = self._of_each(nearby, radius, self._variances(np.sqrt(nearby.values[: self.neighbours])))
        self._estimate, variances = float(np.linalg.norm(models.noise)), models.noise**2
        noise = float(np.sqrt(4 * models.values[0] ** 2 @ variances + 2 * variances @ variances))
        return NoisyFit(self._of_sum(nearby, models).quadratic, noise, (models.values**2).sum(axis=1))


class ElementModels(Model):
    """A small quadratic for each element, in its own variables."""

    keeps_axes, is_of_values = True, False

    def __init__(self, size: int, elements: Sequence[np.ndarray]) -> None:
        super().__init__(size)
        self._elements = elements
        self.hessians = [np.zeros((len(element),) * 2) for element in elements]  # in the variables' own units

    def inherit(self, other: Model) -> None:
        super().inherit(other)
        self.hessians = list(getattr(other, "hessians", self.hessians))

    def forget(self) -> None:
        super().forget()
        self.hessians = [np.zeros_like(hessian) for hessian in self.hessians]

    def fit(self, nearby: Nearby, radius: float) -> Fit:
        gradient, hessian = np.zeros(self.size), np.zeros((self.size, self.size))
        values, lengths = nearby.terms(len(nearby.rows)), nearby.scaling.axes.diagonal()
        for number, element in enumerate(self._elements):
            rows = _nearest(nearby.steps[:, element] / radius, 2 * dimension(len(element)))
            if len(rows):
                steps, changes = nearby.steps[np.ix_(rows, element)], values[rows, number] - values[0, number]
                areas = np.outer(lengths[element], lengths[element])
                prior, near = areas * self.hessians[number], slice(2 * len(element))
                prior *= is_credible(prior, steps[near], changes[near])
                gradients, hessians = least_change(steps, changes[None], prior[None], radius)
                self.hessians[number] = np.nan_to_num(hessians[0] / areas, posinf=0, neginf=0)
                gradient[element] += gradients[0]
                hessian[np.ix_(element, element)] += areas * self.hessians[number]
        return self.keep(nearby.scaling, Quadratic(gradient, hessian))


class ElementGeometry(Geometry):
    """Each element's samples must be poised in its own variables; one point serves many elements at once."""

    def __init__(self, elements: Elements) -> None:
        super().__init__(1)
        self._elements, self._groups = elements.variables, elements.groups
        self._share = 1 / np.sqrt(self._groups.sum(axis=1).max())  # so that a whole group moves within the radius

    def improving_steps(self, nearby: Nearby, radius: float, model: Quadratic, most: int | None = None) -> list[Array]:
        scaling, radius = nearby.scaling, self._share * radius
        if all(_is_poised(nearby.steps[:, element] / radius) for element in self._elements if len(element)):
            return []
        points = stencil(replace(scaling, sizes=scaling.axes.diagonal()), radius, self._groups)
        sides = scaling.steps_to(points).reshape(2, len(self._groups), -1)
        return [step for pair in zip(*sides, strict=True) for step in [s for s in pair if nearby.is_new(s)][:1]]

    def spanning(self, nearby: Nearby, radius: float) -> tuple[Array, None]:
        felt = LEAST_PROBE * np.abs(nearby.scaling.inverse @ nearby.scaling.centre)
        return np.diag(felt.clip(self._share * radius)), None


def _nearest(steps: Array, count: int) -> np.ndarray:
    """The nearest distinct, nonzero steps. Samples that differ only in other variables coincide for an element."""
    cells = np.round(steps / APART)
    rows = np.flatnonzero(cells.any(axis=1))
    seen: dict[bytes, int] = {}
    for row in rows[np.argsort(np.einsum("ij,ij->i", steps, steps)[rows], kind="stable")]:
        seen.setdefault(key(cells[row]), row)
        if len(seen) == count:
            break
    return np.array(list(seen.values()), dtype=int)


def _is_poised(steps: Array) -> bool:
    basis = NewtonBasis(steps.shape[1], 1)
    basis.take(steps[np.linalg.norm(steps, axis=1) <= REACH], GOOD_PIVOT)
    return basis.is_complete
