"""What one level passes to the next: where to start, and the curvature."""

from __future__ import annotations

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free import start
from mlopt.derivative_free.factory import Searches
from mlopt.derivative_free.models.interpolation import ScaledHessian
from mlopt.derivative_free.radii import NewtonRadii, Radii
from mlopt.derivative_free.search import Search
from mlopt.derivative_free.stopping.curvature import ProbeDifferences
from mlopt.derivative_free.stopping.stationarity import Probe

FIRST_SPACING, LEAST_SPACING, SPACING_SHARE = 1e-3, 1e-5, 0.02  # of a gradient's samples; the share is of the last move
HESSIAN_SPACING = 2e-3
BLUR_SHARE = 3.0
LAST_STEP = 0.01  # the longest that is taken on a model's word alone


def continued(searches: Searches, level: int, solved: list[Search]) -> Search | None:
    """A search that starts where the coarser optima point to, with their curvature."""
    last, spacing = solved[-1], FIRST_SPACING
    optima = [_optimum(search) for search in solved[-3:]]
    moved = np.diff(last.scaling.steps_to(np.array(optima)), axis=0)
    ahead = np.zeros(searches.size)
    if len(moved):
        # Richardson's extrapolation, at the rate seen so far; a first move is taken to be of second order.
        rate = moved[1] @ moved[0] / (moved[0] @ moved[0] or 1) if len(moved) == 2 else 0.25
        ahead = np.clip(rate, 0, 0.6) * moved[-1]
        spacing = float(np.clip(SPACING_SHARE * np.linalg.norm(moved[-1]), LEAST_SPACING, FIRST_SPACING))
    scaling = last.scaling.at(last.scaling.point(last.scaling.steps_to(optima[-1]) + ahead))
    least = last.radii.resolution if last.noise else searches.options.tol / scaling.extent
    spacing = max(spacing, least, BLUR_SHARE * last.blur)
    if (centre := searches.with_value(level, scaling, spacing)) is None:
        return None
    radius = max(start.RADIUS, spacing)
    radii = (Radii if last.noise else NewtonRadii)(searches.constants, radius, spacing)
    radii.wants_samples = True
    search = searches.search(level, scaling.at(centre), radii, is_noisy=bool(last.noise))
    search.variants.model.inherit(last.variants.model)
    if search.variants.constraints and last.variants.constraints:
        search.variants.constraints.inherit(last.variants.constraints)
    return search


def _optimum(search: Search) -> Array:
    """The model's, which costs no evaluation."""
    search.update_model()
    radius = max(search.radii.resolution, min(search.radii.radius, LAST_STEP))
    return search.scaling.point(search.fit.minimum(radius, search.scaling.constraints, search.variants.in_ball))


def measure_hessian(searches: Searches, search: Search) -> None:
    """A model's Hessian is good only along the way that the search came, but is needed in every direction."""
    search.update_model()
    if search.noise or searches.evaluator.elements:  # regression and small models know theirs well enough
        return
    scaling, spacing = search.scaling, max(HESSIAN_SPACING / search.scaling.extent, BLUR_SHARE**2 * search.blur)
    found = ProbeDifferences(
        searches.evaluator, search.level, Probe.of(scaling, spacing * np.eye(searches.size))
    ).measured()
    search.refit()  # for the models of residuals and constraints
    if found and len(found.steps):  # there are none across active bounds, where the curvature does not matter
        search.variants.model.hessian = ScaledHessian(scaling, found.within(search.objective_fit.quadratic.hessian))
        if searches.constants.adaptation and not search.variants.constraints:
            search.scaling = found.isotropic_scaling(scaling, search.fit.quadratic.gradient, start.RADIUS)
