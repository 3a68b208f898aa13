"""Making calls, here or on an executor, and making them again after a fault."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, as_completed
from itertools import count
from time import sleep

from mlopt.core.bounds import Array
from mlopt.core.errors import warn_of_input
from mlopt.core.reductions import Clock
from mlopt.derivative_free.evaluation.calls import Evaluation, call
from mlopt.derivative_free.evaluation.workers import Cluster
from mlopt.derivative_free.problem import BlackBox
from mlopt.derivative_free.termination import SearchStatus, Terminate

FAULT_RETRIES = 2  # at least
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 60.0  # seconds; it doubles with each retry
Keep = Callable[[int, Evaluation], None]


class Runner:
    def __init__(self, problem: BlackBox, executor: Executor | None, clock: Clock) -> None:
        self._problem, self._executor, self._clock = problem, executor, clock
        self._faulty: set[str] = set()  # workers

    def run(self, level: int, points: dict[int, Array], keep: Keep) -> None:
        """Each final outcome is kept as it arrives. One that is to be retried is not, even if the run ends first."""
        for attempt in count():
            failed = self._attempt(level, points, keep, attempt)
            if not (points := {place: points[place] for place in failed}):
                return
            if self._clock.is_out:
                raise Terminate(SearchStatus.TIME)
            for evaluation in failed.values():
                if evaluation.worker and evaluation.worker not in self._faulty:
                    self._faulty.add(evaluation.worker)
                    warn_of_input(f"on the worker {evaluation.worker}, {evaluation.failure}")
            if attempt or not all(evaluation.worker for evaluation in failed.values()):  # another worker need not wait
                sleep(min(FIRST_PAUSE * 2.0 ** min(attempt, 20), LONGEST_PAUSE))

    def _attempt(self, level: int, points: dict[int, Array], keep: Keep, attempt: int) -> dict[int, Evaluation]:
        """Returns the failures that deserve another."""
        problem, executor, failed = self._problem, self._executor, dict[int, Evaluation]()

        def finish(place: int, evaluation: Evaluation) -> None:
            if evaluation.failure and attempt < max(problem.retries, FAULT_RETRIES * evaluation.is_fault):
                failed[place] = evaluation
            else:
                keep(place, evaluation)

        tasks = {place: (problem.levels[level], level, point, problem.signature) for place, point in points.items()}
        if executor is None:
            for place, task in tasks.items():
                finish(place, call(*task))
                if self._clock.is_out:
                    raise Terminate(SearchStatus.TIME)
            return failed
        if attempt and isinstance(executor, Cluster):
            executor = executor.without(self._faulty)
        futures = {executor.submit(call, *task): place for place, task in tasks.items()}
        try:
            for future in _succeeded(as_completed(futures)):
                finish(futures[future], future.result())
        finally:  # after an interrupt, too
            for future in _succeeded(f for f in futures if not f.cancel() and f.done()):
                finish(futures[future], future.result())
        for future in futures:
            future.result()  # raises what the function raised, now that the others are safe
        return failed


def _succeeded(futures: Iterator[Future[Evaluation]]) -> Iterator[Future[Evaluation]]:
    return (future for future in futures if not future.cancelled() and future.exception() is None)
