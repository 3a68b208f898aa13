"""The one way to a function value: within the bounds, never twice, within the budget, and on disk before it is used."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, as_completed
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from mlopt.core.bounds import Array
from mlopt.core.errors import InputError
from mlopt.core.reductions import Clock
from mlopt.derivative_free.evaluation.calls import Evaluation, call
from mlopt.derivative_free.evaluation.elements import Elements
from mlopt.derivative_free.evaluation.journal import Journal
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
        self._aside: dict[bytes, Evaluation] = {}
        self.evaluations: list[Evaluation] = []
        self.calls, self._seconds = np.zeros(len(problem.levels), dtype=int), np.zeros(len(problem.levels))
        self.iterations = 0
        self.answers: dict[int, Answer] = {}  # on a level where the lowest sample is not the best point
        self.clock = Clock(options.max_seconds)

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
        for point in points if self._aside and level == self.finest else ():
            if evaluation := self._aside.pop(key(point), None):
                samples.add(point, evaluation, point)
        wanted = list({key(point): point for point in points if point not in samples}.values())
        while wanted:
            room = self._room(level)
            self._obtain(level, wanted[:room])
            wanted = [point for point in wanted[room:] if point not in samples]
        return np.array([np.nan if (row := samples.row(point)) is None else samples.values[row] for point in points])

    def merged(self, centre: Array, points: Sequence[Array] | Array) -> list[Array]:
        """For each point, the call that tells its change from the centre. Moves of different elements share one."""
        if self.elements is None or not len(points):
            return list(points)
        return list(self.elements.merged(centre, np.clip(points, self.lower, self.upper)))

    def changes(self, level: int, centre: Array, points: Sequence[Array] | Array) -> Array:
        """From the centre, which has a value, to each point, by the `merged` calls."""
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
            if self._outside.on_iteration:
                with self._outside.as_found():
                    self._outside.on_iteration(self.whole(point), value)
            if self.iterations == self._options.maxiter:
                raise Terminate(SearchStatus.ITERATIONS)

    @contextmanager
    def finest_set_aside(self) -> Iterator[None]:
        """Within the block, searches know only those finest samples that they ask for again."""
        self._aside = {key(e.point[self.free]): e for e in self.evaluations if e.level == self.finest}
        self.samples[-1] = samples = Samples(self.start.size)
        try:
            yield
        finally:
            while self._aside:
                evaluation = self._aside.popitem()[1]
                samples.add(evaluation.point[self.free], evaluation, evaluation.point[self.free])

    def adopt_journal(self) -> None:
        """Take in what the journal holds and this run has not asked for, as after a change of options."""
        for evaluation in self._outside.journal.drain() if self._outside.journal else ():
            if (point := evaluation.point[self.free]) not in self.samples[evaluation.level]:
                self._store(evaluation, point)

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
                    self._run(level, missing, keep)
        finally:
            for point, evaluation in zip(points, found, strict=True):
                if evaluation is not None:
                    self._store(evaluation, point)
        if missing:
            self.adopt_journal()
        if self._outside.on_evaluation:
            self._outside.on_evaluation(self)
        raise_pending()

    def _run(self, level: int, points: dict[int, Array], keep: Callable[[int, Evaluation], None]) -> None:
        problem, executor = self._problem, self._outside.executor
        tasks = {
            place: (problem.levels[level], level, point, problem.args, problem.returns)
            for place, point in points.items()
        }
        if executor is None:
            for place, task in tasks.items():
                keep(place, call(*task))
                if self.clock.is_out:
                    raise Terminate(SearchStatus.TIME)
            return
        futures = {executor.submit(call, *task): place for place, task in tasks.items()}
        try:
            for future in _succeeded(as_completed(futures)):
                keep(futures[future], future.result())
        finally:  # after an interrupt, too
            for future in _succeeded(f for f in futures if not f.cancel() and f.done()):
                keep(futures[future], future.result())
        for future in futures:
            future.result()  # raises what the function raised, now that the others are safe

    def _store(self, evaluation: Evaluation, asked: Array) -> None:
        elements, terms = self._problem.elements, evaluation.terms
        if elements is not None and terms is not None and terms.size != len(elements):
            raise InputError(f"there are {len(elements)} elements, but the function returned {terms.size} numbers")
        self.samples[evaluation.level].add(evaluation.point[self.free], evaluation, asked)
        self.evaluations.append(evaluation)
        self.calls[evaluation.level] += 1
        self._seconds[evaluation.level] += evaluation.seconds


def _succeeded(futures: Iterator[Future[Evaluation]]) -> Iterator[Future[Evaluation]]:
    return (future for future in futures if not future.cancelled() and future.exception() is None)
