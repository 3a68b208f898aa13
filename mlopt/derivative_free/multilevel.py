"""The default MDFO. Coarse levels find the place and the curvature; each finer one measures a gradient and corrects.

Nothing is taken on trust: the coarse levels' share of the cost grows only while the finest level confirms their gains,
and a level to which they are no gain starts again on its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from math import inf

import numpy as np

from mlopt.core.bounds import Array
from mlopt.derivative_free.coarse_steps import CoarseFunction, moves
from mlopt.derivative_free.evaluation.evaluator import Evaluator
from mlopt.derivative_free.factory import Searches
from mlopt.derivative_free.handover import continued, measure_hessian
from mlopt.derivative_free.radii import NewtonRadii
from mlopt.derivative_free.search import CoarseStep, Search
from mlopt.derivative_free.termination import SearchStatus

DEAREST = 0.6  # a level that costs more of the finest one's saves nothing
COARSE_TOLERANCE = 1e-3
HESSIAN_COST = 0.5  # the most that measuring curvature may cost, in gradients on the finest level
CORRECTED = 0.2  # of the distance between two levels' optima: a Newton step this short is a coarse level's last
FAR = 0.1  # a move that puts the coarser level in doubt
WIDELY = 0.5  # of the coarsest level's gain: a difference between two levels' values that calls for a look at x0
ALLOWANCE = 2.0  # times n + 1 finest evaluations


class Allowance:
    """What the coarse levels may cost. It doubles each time that their point proves better on the finest level."""

    def __init__(self, searches: Searches) -> None:
        self._evaluator, self._limit = searches.evaluator, ALLOWANCE * (searches.size + 1)
        self._before = _coarse_cost(searches.evaluator)  # as for other starts
        self._failures = 0
        self.is_withdrawn = False

    def permits(self, coarse: Search) -> bool:
        evaluator, point = self._evaluator, coarse.scaling.centre
        if _coarse_cost(evaluator) - self._before > self._limit and not self.is_withdrawn:
            evaluator.value(evaluator.finest, evaluator.start)
            earlier = min((coarse.merit_at(evaluator.finest, x) for x in evaluator.samples[-1].points), default=inf)
            value = coarse.merit_at(evaluator.finest, point)
            self._failures += np.isnan(value)
            self.is_withdrawn = value >= earlier or self._failures > 1
            self._limit *= 2
        return not self.is_withdrawn

    def renew(self, coarse: Search) -> bool:
        """For the next level, if this one was right on the whole and only its optimum is displaced."""
        if self.is_withdrawn:
            self.is_withdrawn = not _gains_agree(coarse, self._evaluator.finest, coarse.scaling.centre)
        return not self.is_withdrawn


class Correction:
    """A search that starts from the coarser levels' answer, and the monitor of signs that they misled it."""

    def __init__(self, search: Search, coarser: Search) -> None:
        self.search, self._coarser, self._first = search, coarser, search.scaling
        self._samples = len(search.samples)

    @property
    def is_surprised(self) -> bool:
        """By a Newton step that went wrong, or because none has gone right."""
        radii, is_late = self.search.radii, len(self.search.samples) - self._samples > self._first.centre.size + 3
        return isinstance(radii, NewtonRadii) and (radii.was_wrong or (is_late and not radii.was_right))

    @property
    def has_moved_far(self) -> bool:
        return bool(np.linalg.norm(self._first.steps_to(self.search.scaling.centre)) > FAR)

    def gains_agree(self) -> bool:
        return _gains_agree(self._coarser, self.search.level, self.search.scaling.centre)

    def is_lost(self) -> bool:
        in_doubt = self.is_surprised or self.has_moved_far
        return self.search.variants.model.was_refuted or (in_doubt and not self.gains_agree())

    def is_done(self) -> bool:
        """Whether what the last Newton step has left is small beside the distance between the levels' optima."""
        radii, distance = self.search.radii, np.linalg.norm(self.search.scaling.steps_to(self._coarser.scaling.centre))
        return isinstance(radii, NewtonRadii) and radii.newton_step <= CORRECTED * distance


def full_multilevel(searches: Searches) -> SearchStatus:
    evaluator = searches.evaluator
    levels = [level for level in range(evaluator.finest) if evaluator.costs[level] <= DEAREST]
    solved = _solve_coarse_levels(searches, levels)
    if not (solved and (finest := continued(searches, evaluator.finest, solved))):
        return _start_over(searches)
    correction = Correction(finest, solved[-1])
    if abs(finest.value - solved[-1].value) > WIDELY * _gain(solved[0]):
        if not correction.gains_agree():
            return _start_over(searches)
        if _gain(finest) > 0 < _gain(solved[-1]):  # or the sample at x0 would bend the Hessian in its direction alone
            finest.rescale_hessian(_gain(finest) / _gain(solved[-1]))
    status = finest.minimize(recursion(searches, finest, levels), correction.is_lost)
    if status is SearchStatus.PAUSED:
        return alone(searches) if correction.gains_agree() else _start_over(searches)
    is_beaten = finest.merit_at(evaluator.finest, evaluator.start) < finest.value - 3 * finest.noise
    return _start_over(searches) if is_beaten else status


def alone(searches: Searches, levels: list[int] | None = None) -> SearchStatus:
    """On the finest level from its best point, with steps from `levels` if there are any."""
    evaluator = searches.evaluator
    evaluator.value(evaluator.finest, evaluator.start)
    samples = evaluator.samples[evaluator.finest]
    best = samples.points[samples.best(searches.options.tol)] if len(samples) else evaluator.start
    evaluator.answers.pop(evaluator.finest, None)  # that of a search which was abandoned
    search = searches.afresh(evaluator.finest, best)
    return search.minimize(recursion(searches, search, levels or [])) if search else SearchStatus.NO_VALUE


def recursion(searches: Searches, search: Search, levels: list[int]) -> Iterator[CoarseStep | None] | None:
    """Steps from the coarser levels' functions, for as long as they cost less than the finest level has."""
    evaluator, options, step = searches.evaluator, searches.options, None
    if not (options.cycle or options.strategy == "mf"):
        return None
    form, before = options.cycle or "v", _coarse_cost(evaluator)
    for level in levels:
        step = CoarseFunction(
            searches, level, step, form, lambda: _coarse_cost(evaluator) - before < evaluator.calls[-1]
        )
    return moves(search, form, step)


def _solve_coarse_levels(searches: Searches, levels: list[int]) -> list[Search]:
    """The last of them that agree with each other, coarsest first."""
    allowance, solved = Allowance(searches), list[Search]()
    costs = {level: (searches.size + 3) / 2 * searches.evaluator.costs[level] for level in levels}  # of curvature
    measured = max((level for level in levels if costs[level] <= HESSIAN_COST), default=min(levels, default=0))
    for level in levels:
        solved, is_known = _solve_level(searches, level, solved, allowance)
        if solved and not allowance.renew(solved[-1]):
            return []
        if solved and (level == measured or (not is_known and costs[level] <= 2 * HESSIAN_COST)):
            measure_hessian(searches, solved[-1])
    return solved


def _solve_level(
    searches: Searches, level: int, solved: list[Search], allowance: Allowance
) -> tuple[list[Search], bool]:
    """The list with this level, and whether the curvature that it was given has held."""
    evaluator, point = searches.evaluator, searches.evaluator.start
    if solved and (warm := continued(searches, level, solved)):
        correction = Correction(warm, solved[-1])
        warm.tolerance = max(warm.tolerance, min(COARSE_TOLERANCE, warm.radii.resolution * warm.scaling.extent))
        status = warm.minimize(
            until=lambda: correction.is_lost() or correction.is_done() or not allowance.permits(warm)
        )
        if status is not SearchStatus.UNBOUNDED and not correction.is_lost():
            return [*solved, warm], not (isinstance(warm.radii, NewtonRadii) and warm.radii.was_wrong)
        point = evaluator.start if warm.merit_at(level, evaluator.start) <= warm.value else warm.scaling.centre
    if allowance.is_withdrawn or (search := searches.afresh(level, point)) is None or not _varies(search):
        return [], False
    search.tolerance = max(search.tolerance, COARSE_TOLERANCE)
    search.update_model()
    status = search.minimize(until=lambda: not allowance.permits(search))
    if status is SearchStatus.UNBOUNDED:
        return [], False
    agrees = bool(solved) and _gains_agree(solved[-1], level, search.scaling.centre)
    return [*solved * agrees, search], False


def _start_over(searches: Searches) -> SearchStatus:
    """Exactly the run that there would have been without coarse levels, which bounds what they can waste."""
    evaluator = searches.evaluator
    with evaluator.set_aside(evaluator.finest):
        status = alone(searches)
        own = len(evaluator.samples[-1])
    is_beaten = len(evaluator.samples[-1]) and evaluator.samples[-1].best(searches.options.tol) >= own
    return alone(searches) if is_beaten and not (evaluator.finest in searches.noisy_levels and own) else status


def _varies(search: Search) -> bool:
    return bool(np.ptp(search.samples.values) or np.ptp(search.samples.constraints, axis=0).any())


def _gain(search: Search) -> float:
    return search.merit_at(search.level, search.evaluator.start) - search.value


def _gains_agree(coarse: Search, level: int, point: Array) -> bool:
    """Whether `level` too is lower at the point than at x0. By how much says little, since its scale may differ."""
    return not coarse.merit_at(level, point) > coarse.merit_at(level, coarse.evaluator.start)


def _coarse_cost(evaluator: Evaluator) -> float:
    return float(evaluator.calls[:-1] @ evaluator.costs[:-1])
