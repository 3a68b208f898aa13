"""What a coarse level may spend. It only supplies a start, so it goes on while the next finer level gains from it."""

from __future__ import annotations

from math import inf

from mlopt.core import tuning
from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.protocols import LevelProblem
from mlopt.core.ranks import together
from mlopt.trust_region.objective import Objective, evaluate


class Budget:
    def __init__(self, objective: Objective, finer: LevelProblem) -> None:
        self._objective, self._finer = objective, finer
        self._first, self._last = objective.iterate.point, (objective.iterate.value, inf)
        self._own_start = inf  # the finer objective at its own start, once that is needed
        self.is_misleading = False
        objective.most_iterations = min(objective.most_iterations, objective.iterations + tuning.FIRST_BUDGET)

    def renew(self, limit: int) -> bool:
        """Called when it is spent. The level is misleading if its answer is worse than the finer level's own start."""
        objective, (coarse_before, before) = self._objective, self._last
        if before == inf:
            self._own_start = self._value_at(None)
            self._top = before = self._value_at(self._first)
        coarse, value = self._last = objective.iterate.value, self._value_at(objective.iterate.point)
        self.is_misleading = value > self._own_start
        gain = before - value
        if objective.iterations >= limit or not gain > max(tuning.CONFIRMED_GAIN * (coarse_before - coarse), 0):
            return False
        cost = objective.iterations * (objective.level.unknowns + tuning.ITERATION_OVERHEAD)
        if gain < tuning.SIGNIFICANT_GAIN * (self._top - value) or cost > tuning.BUDGET_COST * (
            objective.monitor.finest_unknowns + tuning.ITERATION_OVERHEAD
        ):
            return False
        objective.most_iterations, objective.status = min(2 * objective.iterations, limit), None
        return True

    def _value_at(self, point: Array | None) -> float:
        try:
            with together():
                there = self._finer.start() if point is None else self._finer.interpolate(self._objective.level, point)
        except InputError:
            return inf
        iterate = evaluate(self._finer, there, self._objective.monitor)
        return iterate.value if iterate.is_finite else inf
