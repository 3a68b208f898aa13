"""Steps from a coarser level, corrected to have the finer model's gradient, and the forms in which they recur."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from mlopt.derivative_free.factory import Searches
from mlopt.derivative_free.models.interpolation import Fit, ScaledHessian
from mlopt.derivative_free.models.polynomials import Quadratic
from mlopt.derivative_free.radii import Radii
from mlopt.derivative_free.search import CoarseStep, Confinement, Search, Step

GRADIENT_SHARE, LEAST_GRADIENT = 0.01, 1e-3  # κ_Q and ε_Q of the model choice
PATTERNS = {"v": (False, True, False), "w": (False, True, False, True, False), "free": (True,)}  # True: recurse
MOST_ITERATIONS = 20  # of one visit to a coarser level
NEAR_EDGE = 0.95


def moves(search: Search, form: str, coarse_step: CoarseStep | None) -> Iterator[CoarseStep | None]:
    """The form's pattern, which moves on with each successful step: once below the top, and there again and again.

    A coarse step that fails is followed by the level's own steps until one succeeds.
    """
    pattern, first, tried = PATTERNS[form], search.successes, -1
    while (done := search.successes - first) < len(pattern) or form == "free" or not search.confinement:
        recurses = pattern[done % len(pattern)] and tried != done
        yield coarse_step if recurses else None
        tried = done


def is_worth_recursing(search: Search, coarse: Quadratic) -> bool:
    """The model choice, with gradients in the variables' own units."""
    fine, below = (np.linalg.norm(q.gradient @ search.scaling.inverse) for q in (search.fit.quadratic, coarse))
    return bool(fine >= GRADIENT_SHARE * below and fine > LEAST_GRADIENT)


@dataclass(frozen=True)
class CoarseQuadratic:
    """Minimize the coarser level's last model."""

    coarse: Search
    chooses: bool

    def __call__(self, search: Search) -> Step | None:
        scaling, last = self.coarse.scaling, self.coarse.fit.quadratic
        there = last.gradient + last.hessian @ scaling.steps_to(search.scaling.centre)
        gradient = there @ scaling.inverse @ search.scaling.axes
        hessian = ScaledHessian(scaling, last.hessian).in_scaling(search.scaling)
        if self.chooses and not is_worth_recursing(search, Quadratic(gradient, hessian)):
            return None
        model = Fit(Quadratic(search.fit.quadratic.gradient, hessian))
        step = model.minimum(search.radii.radius, search.scaling.constraints, search.variants.in_ball)
        return _if_useful(search, Step(step, -model.change(step)))


@dataclass
class CoarseFunction:
    """Minimize the coarser level's function itself, by the same loop, which may recurse in its turn."""

    searches: Searches
    level: int
    below: CoarseStep | None
    form: str
    affordable: Callable[[], bool] = lambda: True
    last: Search | None = None  # on this level

    def __call__(self, search: Search) -> Step | None:
        scaling, radius = search.scaling, search.radii.radius
        if not self.affordable() or np.isnan(self.searches.evaluator.value(self.level, scaling.centre)):
            return None
        radii = Radii(search.radii.constants, radius, search.radii.resolution)
        coarse = self.searches.search(self.level, scaling, radii)
        coarse.variants.model.inherit((self.last or search).variants.model)
        self.last = coarse
        # The same samples as the finer model's, so that the errors of the two gradients cancel in their difference.
        coarse.evaluate(list(search.samples.points[search.nearby.rows[: 2 * scaling.centre.size + 1]]))
        coarse.refit()
        if coarse.improve_geometry():
            coarse.refit()
        if not is_worth_recursing(search, coarse.fit.quadratic):
            return None
        coarse.confinement = Confinement(scaling, search.fit.quadratic.gradient - coarse.fit.quadratic.gradient, radius)
        before, resolution = coarse.value, search.radii.resolution

        def is_done() -> bool:
            at_edge = np.linalg.norm(scaling.steps_to(coarse.scaling.centre)) >= NEAR_EDGE * radius
            return bool(at_edge or coarse.radii.resolution < resolution or not self.affordable())

        coarse.minimize(islice(moves(coarse, self.form, self.below), MOST_ITERATIONS), is_done)
        return _if_useful(search, Step(scaling.steps_to(coarse.scaling.centre), before - coarse.value))


def _if_useful(search: Search, step: Step) -> Step | None:
    """Only the level's own model may say that nothing is left to gain."""
    is_long = step.length >= search.radii.shortest and step.decrease > 0
    return replace(step, is_coarse=True) if is_long and search.nearby.is_new(step.vector) else None
