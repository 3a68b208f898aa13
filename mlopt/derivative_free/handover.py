"""What one level passes to the next: where to start, and the curvature."""

from __future__ import annotations

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free import start
from mlopt.derivative_free.evaluation.samples import Nearby
from mlopt.derivative_free.factory import Searches
from mlopt.derivative_free.models.geometry import Geometry
from mlopt.derivative_free.models.interpolation import Curvature, FullQuadratic
from mlopt.derivative_free.radii import NewtonRadii, Radii
from mlopt.derivative_free.search import Search

FIRST_SPACING, LEAST_SPACING, SPACING_SHARE = 1e-3, 1e-5, 0.02  # of a slope's samples; the share is of the last move
HESSIAN_SPACING = 2e-3
BLUR_SHARE = 3.0
LAST_STEP = 0.01  # the longest that is taken on a model's word alone


def continued(searches: Searches, level: int, solved: list[Search]) -> Search | None:
    """A search that starts where the coarser optima point to, with their curvature."""
    last, spacing = solved[-1], FIRST_SPACING
    optima = [_optimum(search) for search in solved[-3:]]
    moved = np.diff(last.frame.steps_to(np.array(optima)), axis=0)
    ahead = np.zeros(searches.size)
    if len(moved):
        # Richardson's extrapolation, at the rate seen so far; a first move is taken to be of second order.
        rate = moved[1] @ moved[0] / (moved[0] @ moved[0] or 1) if len(moved) == 2 else 0.25
        ahead = np.clip(rate, 0, 0.6) * moved[-1]
        spacing = float(np.clip(SPACING_SHARE * np.linalg.norm(moved[-1]), LEAST_SPACING, FIRST_SPACING))
    frame = last.frame.at(last.frame.point(last.frame.steps_to(optima[-1]) + ahead))
    spacing = max(
        spacing, last.radii.resolution if last.noise else searches.options.tol / frame.extent, BLUR_SHARE * last.blur
    )
    if (centre := searches.with_value(level, frame, spacing)) is None:
        return None
    radius = max(start.RADIUS, spacing)
    radii = (Radii if last.noise else NewtonRadii)(searches.constants, radius, spacing)
    radii.wants_samples = True
    search = searches.search(level, frame.at(centre), radii)
    search.parts.model.inherit(last.parts.model)
    return search


def _optimum(search: Search) -> Array:
    """The model's, which costs no evaluation."""
    search.update_model()
    radius = max(search.radii.resolution, min(search.radii.radius, LAST_STEP))
    return search.frame.point(search.fit.minimum(radius, search.frame.walls, search.parts.in_ball))


def measure_curvature(searches: Searches, search: Search) -> None:
    """A model's Hessian is good only along the way that the search came, but is needed in every direction."""
    search.update_model()
    if search.noise or searches.gate.elements:  # regression and small models know theirs as well as it can be known
        return
    frame, spacing = search.frame, max(HESSIAN_SPACING / search.frame.extent, BLUR_SHARE**2 * search.blur)
    basis = Geometry(2).repairs(search.nearby.only(search.nearby.rows[:1]), spacing, search.fit.quadratic)
    points = [frame.point(step) for step in basis]
    for _ in range(2):  # once more for those that failed
        search.evaluate(points)
        rows = [row for point in (frame.centre, *points) if (row := search.samples.row(point)) is not None]
        own = Nearby.of(search.samples, frame).only(np.array(rows))
        points += [frame.point(step) for step in Geometry(2).repairs(own, spacing, search.fit.quadratic)]
    measured = FullQuadratic(searches.size).fit(own, spacing).quadratic
    search.refit()  # for the models of residuals
    search.parts.model.curvature = Curvature(frame, measured.hessian)
    search.frame = frame.adapted(measured, start.RADIUS, share=1 if searches.constants.adaptation else 0)
