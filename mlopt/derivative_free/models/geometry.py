"""Whether the samples near the centre pin the model down, and which points would make them do so."""

from __future__ import annotations

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.evaluation.samples import Nearby
from mlopt.derivative_free.models.polynomials import NewtonBasis, Quadratic, lagrange_polynomials
from mlopt.derivative_free.subproblem import constrained_step

REACH = 3.0  # in radii: samples further out do not count
GOOD_PIVOT = 0.1
POISEDNESS = 10.0  # Λ: no Lagrange polynomial may be larger in the trust region
WEDGE = 0.4


class Geometry:
    """The default: the samples are poised if every Newton fundamental polynomial has a good pivot."""

    improves_after_failure = True

    def __init__(self, degree: int) -> None:
        self.degree = degree

    def improving_steps(self, nearby: Nearby, radius: float, model: Quadratic, most: int | None = None) -> list[Array]:
        """Steps that can be evaluated together; none if the samples are poised, or nothing is left to try."""
        basis, near = self._basis(nearby, radius)
        steps: list[Array] = []
        while not basis.is_complete and len(steps) != most:
            polynomial = basis.polynomial(basis.unfinished[0]).scaled(radius)
            step = largest(polynomial, nearby, radius, model)
            if step is None:
                break
            pivot = min(GOOD_PIVOT, abs(float(polynomial(step))) / 2)  # bounds may allow no good one
            if pivot < GOOD_PIVOT and basis.take(near, pivot):
                continue
            if not basis.take(step[None] / radius, pivot):
                break
            steps.append(step)
        return steps

    def adjusted(self, step: Array, nearby: Nearby, radius: float, model: Quadratic) -> Array:
        return step

    def spanning(self, nearby: Nearby, radius: float) -> tuple[Array, Array | None]:
        """Steps that span all directions: to samples, with the changes of value there, if these are poised."""
        basis, near = NewtonBasis(nearby.steps.shape[1], 1), nearby.within(REACH * radius)
        taken = basis.take(near / radius, GOOD_PIVOT)[1:]
        if basis.is_complete:
            return near[taken], nearby.values[taken] - nearby.values[0]
        return radius * np.eye(near.shape[1]), None

    def _basis(self, nearby: Nearby, radius: float) -> tuple[NewtonBasis, Array]:
        basis, near = NewtonBasis(nearby.steps.shape[1], self.degree), nearby.within(REACH * radius) / radius
        basis.take(np.vstack([np.zeros(near.shape[1]), near]), GOOD_PIVOT)
        return basis, near


class LagrangeGeometry(Geometry):
    """Λ-poisedness: the sample whose Lagrange polynomial grows most gives way to the point where it does."""

    def improving_steps(self, nearby: Nearby, radius: float, model: Quadratic, most: int | None = None) -> list[Array]:
        near = nearby.within(REACH * radius)
        for pivot in (0.5, GOOD_PIVOT, GOOD_PIVOT / 3):  # the best set that there is
            basis = NewtonBasis(near.shape[1], self.degree)
            points = near[basis.take(near / radius, pivot)]
            if basis.is_complete:
                break
        else:  # there are no Lagrange polynomials yet
            return super().improving_steps(nearby, radius, model, most)
        steps: dict[int, Array] = {}
        for _ in range(most or len(points)):
            polynomials = [p.scaled(radius) for p in lagrange_polynomials(points / radius, self.degree)[1:]]
            peaks = [largest(polynomial, nearby, radius, model) for polynomial in polynomials]
            heights = [0 if peak is None else abs(float(p(peak))) for p, peak in zip(polynomials, peaks, strict=True)]
            worst = int(np.argmax(heights))
            if heights[worst] <= POISEDNESS or (peak := peaks[worst]) is None:
                break
            points[worst + 1] = steps[worst] = peak
        return list(steps.values())


class WedgeGeometry(Geometry):
    """Marazzi and Nocedal's way: a step keeps out of a wedge around the points that would tell nothing new."""

    improves_after_failure = False

    def adjusted(self, step: Array, nearby: Nearby, radius: float, model: Quadratic) -> Array:
        length = float(np.linalg.norm(step))
        basis, _ = self._basis(nearby, length)
        if basis.is_complete:
            return step
        polynomial = basis.polynomial(basis.unfinished[0]).scaled(length)
        if (peak := largest(polynomial, nearby, length, model)) is None:
            return step
        for share in np.linspace(0, 1, 21):  # turn toward the peak, but keep half of the decrease
            turned = step + share * (peak - step)
            if model(turned) > model(step) / 2:
                break
            kept = turned
            if abs(polynomial(turned)) >= WEDGE * abs(polynomial(peak)):
                break
        return kept if model(step) < 0 else step


def largest(polynomial: Quadratic, nearby: Nearby, radius: float, model: Quadratic) -> Array | None:
    """A new point where the polynomial is large in size. Of two about as good, the one the model likes better."""
    constraints = nearby.scaling.constraints
    for length in (radius, radius / 2, radius / 5):
        steps = [constrained_step(side, length, constraints) for side in (-polynomial, polynomial)]
        sized = [(abs(float(polynomial(step))), step) for step in steps if nearby.is_new(step)]
        if (most := max((size for size, _ in sized), default=0)) > 0:
            return min((step for size, step in sized if size >= 0.7 * most), key=lambda step: float(model(step)))
    return None
