"""The one way to a function value: within the bounds, never twice, within the budget, and on disk before it is used."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.reductions import Clock
from mlopt.derivative_free.evaluation import outages
from mlopt.derivative_free.evaluation.calls import Evaluation
from mlopt.derivative_free.evaluation.elements import Elements
from mlopt.derivative_free.evaluation.inequalities import Inequalities
from mlopt.derivative_free.evaluation.journal import Journal
from mlopt.derivative_free.evaluation.runner import Runner
from mlopt.derivative_free.evaluation.samples import Samples, key
from mlopt.derivative_free.options import SearchOptions
from mlopt.derivative_free.problem import BlackBox
from mlopt.derivative_free.termination import SearchStatus, Terminate
from mlopt.runtime.interrupts import raise_pending

DEFAULT_GRADIENTS = 500  # without maxfev, the finest level gets this many times n + 1 calls


class Answer(NamedTuple):
    point: Array
    value: float
    noise: float | None = None


@dataclass(frozen=True)
class Surroundings:
    """Where evaluations run and who hears of them. None of it changes the run."""

    executor: Executor | None = None
    journal: Journal | None = None
    on_evaluation: Callable[[Evaluator], object] | None = None
    on_iteration: Callable[[Array, float], object] | None = None  # on the finest level
    as_found: Callable[[], AbstractContextManager[object]] = nullcontext  # restores the caller's numerical settings


class Evaluator:
    """Methods see the free variables alone; those fixed by their bounds are put in here."""

    def __init__(self, problem: BlackBox, options: SearchOptions, surroundings: Surroundings) -> None:
        self._problem, self._options, self._outside = problem, options, surroundings
        lower, upper = np.array(problem.bounds, dtype=float).T
        self.free = lower < upper
        self._whole = problem.start.clip(lower, upper)
        self.start, self.lower, self.upper = self._whole[self.free], lower[self.free], upper[self.free]
        self.elements = None if problem.elements is None else Elements(problem.elements, self.free)
        self.finest, self.costs = len(problem.levels) - 1, problem.planned_costs
        self.samples = [Samples(self.start.size) for _ in problem.levels]
        self.inequalities = Inequalities(problem.constraints)
        self.linear_constraints = self.inequalities.linear(self._whole, self.free)
        self._aside: list[dict[bytes, Evaluation]] = [{} for _ in problem.levels]
        self.evaluations: list[Evaluation] = []
        self.calls, self._seconds = np.zeros(len(problem.levels), dtype=int), np.zeros(len(problem.levels))
        self.iterations = 0
        self.answers: dict[int, Answer] = {}  # on a level where the lowest sample is not the best point
        self.flat: dict[int, bool] = {}  # by variable without effect at the answer: whether it had none anywhere
        self.clock = Clock(options.max_seconds)
        self._runner, self._reported = Runner(problem, surroundings.executor, self.clock), b""

    @property
    def reported_costs(self) -> Array:
        """As given; or else the mean time of a call, over that on the finest level."""
        if self._problem.costs is not None or not self._seconds[-1]:
            return self.costs
        means = self._seconds / self.calls.clip(1)
        return np.where(self.calls > 0, means / means[-1], self.costs)

    @property
    def cost(self) -> float:
        return float(self.calls @ self.reported_costs)

    def whole(self, point: Array) -> Array:
        whole = self._whole.copy()
        whole[self.free] = point
        return whole

    def value(self, level: int, point: Array) -> float:
        return float(self.values(level, [point])[0])

    def values(self, level: int, points: Sequence[Array] | Array) -> Array:
        """NaN where a point fails. The new ones go to the executor together."""
        samples, points = self.samples[level], [point.clip(self.lower, self.upper) for point in points]
        if not np.isfinite(points).all():
            raise Terminate(SearchStatus.UNBOUNDED)
        self._take_back(level, points)
        wanted = list({key(point): point for point in points if point not in samples}.values())
        while wanted:
            room = self._room(level)
            self._obtain(level, wanted[:room])
            if outages.is_suspect(outages.last_failures(self.evaluations)):
                self.rule_out_outage()
            wanted = [point for point in wanted[room:] if point not in samples]
        return np.array([np.nan if (row := samples.row(point)) is None else samples.values[row] for point in points])

    def merged(self, centre: Array, points: Sequence[Array] | Array) -> list[Array]:
        """For each point, the call that tells its change from the centre. Moves of different elements share one."""
        if self.elements is None or not len(points):
            return list(points)
        return list(self.elements.merged(centre, np.clip(points, self.lower, self.upper)))

    def constraints(self, level: int, points: Sequence[Array] | Array) -> Array:
        """A row a point, and a column an inequality. The level must have a value somewhere."""
        self.values(level, points)
        samples, points = self.samples[level], [point.clip(self.lower, self.upper) for point in points]
        failed = np.full(samples.constraints.shape[1], np.nan)
        rows = [failed if (row := samples.row(point)) is None else samples.constraints[row] for point in points]
        return np.array(rows).reshape(len(points), failed.size)

    def changes(
        self, level: int, centre: Array, points: Sequence[Array] | Array, multipliers: Array | None = None
    ) -> Array:
        """Of the objective or the Lagrangian from the centre, which has a value, by the `merged` calls."""
        if multipliers is not None:
            moves = self.constraints(level, points) - self.constraints(level, [centre])
            return self.changes(level, centre, points) + moves @ multipliers
        if self.elements is None or not len(points):
            return self.values(level, points) - self.value(level, centre)
        samples, moved = self.samples[level], np.clip(points, self.lower, self.upper)
        called = [centre, *self.merged(centre, moved)]
        self.values(level, called)
        failed = np.full(len(self.elements.variables), np.nan)
        terms = np.array([failed if (row := samples.row(point)) is None else samples.terms[row] for point in called])
        return np.where(self.elements.touched(centre, moved), terms[1:] - terms[0], 0).sum(axis=1)

    def end_iteration(self, level: int, point: Array, value: float) -> None:
        if level == self.finest:
            self.iterations += 1
            self.report(point, value)
            if self.iterations == self._options.maxiter:
                raise Terminate(SearchStatus.ITERATIONS)

    def report(self, point: Array, value: float, if_new: bool = False) -> None:
        """To the user's callback."""
        state = key(np.append(point, value))
        if self._outside.on_iteration and not (if_new and state == self._reported):
            self._reported = state
            with self._outside.as_found():
                self._outside.on_iteration(self.whole(point), value)

    def rule_out_outage(self) -> None:
        """After failures, make control runs until one has a value; or else end the run."""
        last = self.evaluations[-1]
        known = [level for level in (last.level, *range(self.finest + 1)) if len(self.samples[level])]
        if not known and last.is_fault:
            raise Terminate(SearchStatus.NO_VALUE)
        if not (known and last.failure):
            return
        level, samples, failed = known[0], self.samples[known[0]], 0
        for point in (point.clip(self.lower, self.upper) for point in outages.controls(samples.points)):
            if point not in samples and key(point) not in self._aside[level]:
                self._room(level)
                self._obtain(level, [point])
                if samples.row(point) is not None:
                    return
                if (failed := failed + 1) == outages.IN_A_ROW or self.evaluations[-1].is_fault:
                    raise Terminate(SearchStatus.OUTAGE)

    @contextmanager
    def set_aside(self, *levels: int) -> Iterator[None]:
        """Within the block, searches know only those samples of these levels that they ask for again."""
        for level in levels:
            self._aside[level] = {key(e.point[self.free]): e for e in self.evaluations if e.level == level}
            self.samples[level] = Samples(self.start.size)
            self.answers.pop(level, None)
        try:
            yield
        finally:
            for level in levels:
                self._take_back(level, [evaluation.point[self.free] for evaluation in self._aside[level].values()])

    def adopt_journal(self) -> None:
        """Take in what the journal holds and this run has not asked for, as after a change of options."""
        for evaluation in self._outside.journal.drain() if self._outside.journal else ():
            if (point := evaluation.point[self.free]) not in self.samples[evaluation.level]:
                self._store(evaluation, point)

    def _take_back(self, level: int, points: list[Array]) -> None:
        for point in points if self._aside[level] else ():
            if evaluation := self._aside[level].pop(key(point), None):
                self.samples[level].add(point, evaluation, point, self.inequalities)

    def _room(self, level: int) -> int:
        """How many more calls the budget allows. Coarse levels leave enough of it for one call on the finest."""
        options, room = self._options, 1 << 30
        if self.clock.is_out and self.evaluations:
            raise Terminate(SearchStatus.TIME)
        if level == self.finest:
            room = (options.maxfev or DEFAULT_GRADIENTS * (self.start.size + 1)) - int(self.calls[level])
            if room < 1:
                raise Terminate(SearchStatus.EVALUATIONS)
        left = (options.max_cost or inf) - self.cost - (level != self.finest and not self.calls[-1])
        if (room := int(min(room, left / (self.reported_costs[level] or 1e-9) + 1e-9))) < 1:
            raise Terminate(SearchStatus.COST)
        return room

    def _obtain(self, level: int, points: list[Array]) -> None:
        """Evaluations are stored in the order asked for, whichever finishes first, so that every run is the same."""
        journal, wholes = self._outside.journal, [self.whole(point) for point in points]
        found = [journal.recall(level, whole) if journal else None for whole in wholes]
        missing = {place: whole for place, whole in enumerate(wholes) if found[place] is None}

        def keep(place: int, evaluation: Evaluation) -> None:
            if found[place] is None:
                found[place] = evaluation
                if journal:
                    journal.append(evaluation)

        try:
            if missing:
                with self._outside.as_found():
                    self._runner.run(level, missing, keep)
        finally:
            for point, evaluation in zip(points, found, strict=True):
                if evaluation is not None:
                    self._store(evaluation, point)
        if journal and not all(journal.is_retried(level, whole) for whole in missing.values()):
            self.adopt_journal()
        if self._outside.on_evaluation:
            self._outside.on_evaluation(self)
        raise_pending()

    def _store(self, evaluation: Evaluation, asked: Array) -> None:
        elements, terms = self._problem.elements, evaluation.terms
        if elements is not None and terms is not None and terms.size != len(elements):
            raise InputError(f"there are {len(elements)} elements, but the function returned {terms.size} numbers")
        self.samples[evaluation.level].add(evaluation.point[self.free], evaluation, asked, self.inequalities)
        self.evaluations.append(evaluation)
        self.calls[evaluation.level] += 1
        self._seconds[evaluation.level] += evaluation.seconds
