"""Level after level, each solved in full: mesh refinement, and the six published versions of MDFO."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from mlopt.derivative_free import start
from mlopt.derivative_free.coarse_steps import CoarseFunction, CoarseQuadratic, moves
from mlopt.derivative_free.factory import Searches
from mlopt.derivative_free.models.polynomials import dimension
from mlopt.derivative_free.radii import Radii
from mlopt.derivative_free.search import CoarseStep, Search
from mlopt.derivative_free.termination import SearchStatus

COARSE_TOLERANCE = 1e-3
COARSE_GRADIENTS = 100  # a coarse level is left after this many times n + 1 evaluations


@dataclass(frozen=True)
class Plan:
    inherits_points: bool = False  # the coarser level's last interpolation set, in place of a new one
    coarse_model: Literal["quadratic", "function"] | None = None
    chooses: bool = True  # between the coarse model and the level's own


PLANS = {
    "default": Plan(),
    "1": Plan(False, "quadratic", chooses=False),
    "2": Plan(True, "quadratic", chooses=False),
    "3a": Plan(False, "quadratic"),
    "3b": Plan(True, "quadratic"),
    "4a": Plan(False, "function"),
    "4b": Plan(True, "function"),
}


def level_by_level(searches: Searches) -> SearchStatus:
    evaluator, plan, form = searches.evaluator, PLANS[searches.options.version], searches.options.cycle or "free"
    coarser: Search | None = None
    coarse_step: CoarseStep | None = None
    for level in range(evaluator.finest + 1):
        search = coarser and _started(searches, level, coarser, plan)
        if (search := search or searches.afresh(level, evaluator.start)) is None:
            continue
        if coarser and plan.coarse_model == "quadratic":
            coarse_step = CoarseQuadratic(coarser, plan.chooses)
        elif coarser and plan.coarse_model == "function":
            coarse_step = CoarseFunction(searches, coarser.level, coarse_step, form, last=coarser)
        if level == evaluator.finest:
            return search.minimize(moves(search, form, coarse_step))
        search.tolerance = max(search.tolerance, COARSE_TOLERANCE)
        limit = COARSE_GRADIENTS * (searches.size + 1)
        status = search.minimize(moves(search, form, coarse_step), lambda: evaluator.calls[level] > limit)  # noqa: B023
        if status is not SearchStatus.UNBOUNDED:
            search.update_model()
            coarser = search
    return SearchStatus.NO_VALUE


def _started(searches: Searches, level: int, coarser: Search, plan: Plan) -> Search | None:
    if not plan.inherits_points:
        return searches.afresh(level, coarser.scaling.centre)
    rows = coarser.nearby.rows[: dimension(searches.size)]
    searches.evaluator.values(level, coarser.samples.points[rows])
    if (centre := searches.with_value(level, coarser.scaling)) is None:
        return None
    radii = Radii(searches.constants, start.RADIUS, min(coarser.radii.resolution, start.RADIUS))
    return searches.search(level, coarser.scaling.at(centre), radii)
